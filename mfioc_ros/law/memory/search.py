"""The search for a command's law: by turns its terms, and the rows that follow them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mfioc_ros.law.memory.axis import SHARP, Axis, solved
from mfioc_ros.law.memory.clamp import Clamp, find_clamp, guess_clamp
from mfioc_ros.law.memory.command import Command, filters
from mfioc_ros.law.memory.filters import around, refine, scan
from mfioc_ros.law.memory.jumps import without_jumps
from mfioc_ros.law.memory.library import Choice, choose
from mfioc_ros.law.memory.pieces import Pieces
from mfioc_ros.law.memory.pruning import tidy
from mfioc_ros.law.memory.scales import COARSER
from mfioc_ros.law.memory.selection import project
from mfioc_ros.law.memory.terms import RAMP, Term
from mfioc_ros.law.memory.view import view_of
from mfioc_ros.support.arrays import Array

_ROUNDS = 3  # of terms and rows; they mostly agree after one
_WORSE = 2.0  # times the residual, for a round's law to be given up for the one before
_PROOF = 0.01  # of the command
_FEW_PIECES = 10  # leave the rows long enough for a misfit to show
_NOISY = 0.02  # of the command: such a residual may hide a misfit, though it passes for noise
_MOST_GUESSES = 2  # of the state whose integral is clamped
_FEWEST_AVERAGES = 150  # to choose terms by
_SAME_ROWS = 0.002  # the share of the rows that may return without another round

Finder = Callable[[Command, int], "Axis | None"]  # of a command's law, from a time scale to look at


def fit_axis(command: Command, find: Finder, doubted: Array) -> Axis | None:
    """The law of a command, with a clamp on its integral if that is what it needs."""
    axis = _on_its_rows(command, find, command.pieces.without(doubted), Clamp())
    if axis is None or not _may_be_clamped(axis):
        return axis
    near = _near_a_clamp(axis, command)
    inside = (
        None if near is None else find(replace(command, pieces=command.pieces.without(near)), 1)
    )
    if near is None or inside is None or len(inside.integrals) != 1:
        return axis
    clamp = find_clamp(inside.on(command).solution)
    if clamp.near is None:  # its levels do not show, but a close fit between its stays proves it
        proven = not inside.structure and inside.unexplained < min(
            _PROOF, axis.unexplained / _WORSE**2
        )
        near = near & command.pieces.usable
        return replace(inside, clamp=Clamp(near=near)) if proven else axis
    clear = replace(command, pieces=command.pieces.without(clamp.near))
    clamped = _on_its_rows(clear, find, clear.pieces, clamp)
    if clamped is None or len(clamped.integrals) != 1:
        return axis
    mended = clamped.structure <= axis.structure / 2 or clamped.unexplained < axis.unexplained / 2
    return clamped if mended else axis


def _on_its_rows(whole: Command, find: Finder, start: Pieces, clamp: Clamp) -> Axis | None:
    """Alternate between the terms and the rows that follow them, beginning with `start`."""
    command, width = replace(whole, pieces=start), 1
    axis: Axis | None = None
    for _ in range(_ROUNDS):
        found = find(command, width)
        if found is None or (axis and found.unexplained > _WORSE * max(axis.unexplained, SHARP)):
            break  # a coarse scale can hide a quick filter
        axis = replace(found, clamp=clamp)
        pieces = without_jumps(axis.solution, whole.pieces, axis.settled)
        coarser = _for_choosing(axis.solution.width, len(pieces.rows))
        # Noise at a fine scale can hide an integral, which a coarser search would show.
        hidden = axis.structure or (not axis.integrals and axis.unexplained > _PROOF)
        if _alike(pieces, command.pieces) and (coarser == width or not hidden):
            break
        command, width = replace(command, pieces=pieces), coarser
    return axis


def _may_be_clamped(axis: Axis) -> bool:
    """Many short pieces, or much that passes for noise, can hide a clamp's misfit."""
    chopped = bool(axis.integrals) and len(np.unique(axis.command.pieces.piece)) > _FEW_PIECES
    return not axis.is_sharp and (bool(axis.structure) or chopped or axis.unexplained > _NOISY)


def _near_a_clamp(axis: Axis, whole: Command) -> Array | None:
    log = whole.log
    for source in _likely_integrated(axis)[:_MOST_GUESSES]:
        integral = Term(log.candidate("integral", source))
        own = [term for term in axis.terms if term != RAMP and log.source(term) == source]
        own += [Term(source, "reference")] * bool(log.moves[source])
        terms = list(dict.fromkeys([*map(Term, log.logged), *own, integral]))
        if (near := guess_clamp(whole, terms, integral)) is not None:
            return near
    return None


def _likely_integrated(axis: Axis) -> list[int]:
    """The logged states that have an integral or a moving reference, the weightiest first."""
    log, solution = axis.command.log, axis.solution
    sizes = (np.abs(solution.coefficients) * solution.X.std(axis=0))[: len(axis.terms)]
    weighty = [log.source(axis.terms[index]) for index in np.argsort(-sizes)]
    sources = dict.fromkeys([*weighty, *_likest(axis.command)])
    integrated = {log.source(term) for term in axis.integrals}
    return [s for s in sources if s in log.logged and (s in integrated or log.moves[s])]


def _likest(command: Command) -> list[int]:
    """The logged states by their weight in a static law, which no difference can displace."""
    log = command.log
    view = view_of(log, command.pieces, 1)
    columns = view.columns([Term(column) for column in log.logged])
    gains = project(columns, view.whiten(command.y[:, None])[:, 0])[0]
    return [log.logged[i] for i in np.argsort(-np.abs(gains) * np.linalg.norm(columns, axis=1))]


def _alike(new: Pieces, old: Pieces) -> bool:
    differing = (new.usable != old.usable).sum()
    dropped = (old.usable & ~new.usable).any() or (new.breaks & ~old.breaks).any()
    return bool(differing <= _SAME_ROWS * len(new.rows) and not dropped)


def _for_choosing(width: int, rows: int) -> int:
    """This time scale, or the coarsest that leaves enough averages to choose terms by."""
    while width > 1 and rows < _FEWEST_AVERAGES * width:
        width //= COARSER
    return width


def search(command: Command, width: int) -> Axis | None:
    """The law of a command, from all terms that it may have."""
    view = view_of(command.log, command.pieces, width)
    choice = choose(command, view, {})
    axis = solved(command, choice)
    if axis and _may_filter(axis) and any((taus := scan(command, view, choice.terms)).values()):
        tuned = refine(command, around(command.log, choice.terms, taus), width)
        taus = {each.source: each.tau for each in filters(tuned)}
        axis = solved(command, choose(command, view, taus))
    return axis and tidy(axis)


def _may_filter(axis: Axis) -> bool:
    """A filter shows as a plain difference, or else in the residual."""
    differences = any(term.added and term.added.kind == "diff" for term in axis.terms)
    return not axis.is_sharp and (differences or bool(axis.structure))


def refit(choice: Choice, command: Command, width: int) -> Axis | None:
    """The law of a command from terms that were found before."""
    axis = solved(command, choice)
    return axis and tidy(axis)
