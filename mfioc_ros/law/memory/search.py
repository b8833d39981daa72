"""The search for a command's law: by turns its terms, and the rows that follow them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import label

from mfioc_ros.law.memory.axis import Axis, solved
from mfioc_ros.law.memory.clamp import find_stays
from mfioc_ros.law.memory.command import Command, filters
from mfioc_ros.law.memory.filters import all_filtered, around, refine, scan, weightiest
from mfioc_ros.law.memory.library import Subset, choose
from mfioc_ros.law.memory.pieces import Pieces
from mfioc_ros.law.memory.pruning import prune
from mfioc_ros.law.memory.regression import COARSER
from mfioc_ros.law.memory.regressors import Regressor
from mfioc_ros.law.memory.resets import find_reset, without_jumps
from mfioc_ros.law.memory.thresholds import CLEARLY, SHARP, SLIGHT, SMALL
from mfioc_ros.law.memory.view import View, view_of
from mfioc_ros.stats.thresholds import SIGMAS

_ROUNDS = 3  # of terms and rows; they mostly agree after one
_AS_WELL = 1.1  # times the residual
_FEW_PIECES = 10  # leave the rows long enough for a misfit to show
_NOISY = 0.02  # of the command: such a residual may hide a misfit, though it passes for noise
_MOST_CLAMPS = 2  # on the integrals of one command
_FEWEST_AVERAGES = 75  # to choose terms by
_SAME_ROWS = 0.002  # the share of the rows that may return without another round

Finder = Callable[[Command, int], "Axis | None"]  # of a command's law, from a time scale to look at


def fit_axis(command: Command, find: Finder) -> Axis | None:
    """The law of a command, with the reset or the clamp that its integral needs."""
    axis = on_its_rows(command, find)
    if axis is None or command.stays or not command.thorough:
        return axis
    reset = _with_reset(command, axis, find) if _may_be_clamped(axis) or axis.leaps > 1 else None
    if reset and not reset.is_misfit and reset.leaps <= 1:
        return reset
    clamped = _with_clamp(command, axis, find)
    if reset is None:
        return clamped
    # A zone and a clamp can each mend part of the other's misfit, and a clamp by dropping rows.
    both = _with_clamp(replace(command, log=reset.command.log), reset, find)
    more = len(both.command.pieces.rows) > len(clamped.command.pieces.rows)
    as_well = not both.is_misfit and both.unexplained < CLEARLY * max(clamped.unexplained, SLIGHT)
    better = both.structure < clamped.structure / SIGMAS or (more and as_well)
    return both if better else clamped


def _pid_terms(axis: Axis) -> tuple[list[Regressor], list[Regressor]]:
    """The integrals that a command may well have, and all else of a PID on their states."""
    command, log = axis.command, axis.command.log
    view, integrated = view_of(log, command.pieces, 1), set(map(log.source, axis.integrals))
    # No difference can displace a state from a static law.
    ranked = [
        s
        for law in (axis.terms, [*map(Regressor, log.logged)])
        for s in weightiest(command, view, law)
    ]
    sources = [s for s in dict.fromkeys(ranked) if s in integrated or log.moves[s]][:_MOST_CLAMPS]
    integrals = [Regressor(log.candidate("integral", source)) for source in sources]
    terms = around(log, [*map(Regressor, log.logged)], sources, "measured")
    terms += [t for t in axis.terms if t.added and t.added.kind == "diff" and filters([t])]
    return integrals, [term for term in dict.fromkeys(terms) if term not in integrals]


def _with_reset(command: Command, axis: Axis, find: Finder) -> Axis | None:
    integrals, others = _pid_terms(axis)
    plain = command.log.definition(integrals[0]) if integrals else None
    rule = plain and find_reset(command, [*others, *integrals[1:]], plain)
    reset = rule and on_its_rows(replace(command, log=command.log.with_reset(rule)), find)
    if not rule or not reset or rule.source not in map(command.log.source, reset.integrals):
        return None
    smoother = CLEARLY * reset.leaps < axis.leaps and not _is_worse(reset, axis)
    return reset if smoother or (_mends(reset, axis) and axis.is_misfit) else None


def _with_clamp(command: Command, axis: Axis, find: Finder) -> Axis:
    if not _may_be_clamped(axis):
        return axis
    integrals, others = _pid_terms(axis)
    stays = find_stays(command, others, integrals, axis.solution.width)
    if stays is None and _may_invert(axis):
        static = [term for term in others if not term.added]
        stays = find_stays(command, static, integrals, axis.solution.width)
    if stays is None or (clamped := on_its_rows(replace(command, stays=stays), find)) is None:
        return axis
    kept = set(stays.sides) & set(map(command.log.source, clamped.integrals))
    return clamped if kept and _mends(clamped, axis) else axis


def _mends(new: Axis, old: Axis) -> bool:
    return new.structure <= old.structure / CLEARLY or new.unexplained < old.unexplained / CLEARLY


def on_its_rows(whole: Command, find: Finder) -> Axis | None:
    """Alternate between the terms and the rows that follow them."""
    rows = whole.pieces.without(whole.stays.near) if whole.stays else whole.pieces
    command, width = replace(whole, pieces=rows.without(whole.log.leaps)), 1
    axis: Axis | None = None
    for _ in range(_ROUNDS):
        found = find(command, width)
        if found is None or (axis and _is_worse(found, axis)):
            break  # a coarse scale can hide a quick filter
        leaps = label(command.pieces.breaks & ~rows.breaks & ~whole.log.leaps)[1]
        axis = replace(found, leaps=leaps)
        if not command.thorough:
            break
        pieces = without_jumps(axis.solution, rows, axis.settled)
        coarser = _for_choosing(max(axis.solution.width, COARSER), len(pieces.rows))
        # Noise at a fine scale can hide an integral, which a coarser search would show.
        hidden = axis.is_misfit or (not axis.integrals and axis.unexplained > SMALL)
        if _alike(pieces, command.pieces) and (coarser == width or not hidden):
            break
        command, width = replace(command, pieces=pieces), coarser
    return axis


def _is_worse(new: Axis, old: Axis) -> bool:
    """The true law may pass on more noise than a wrong one, but it leaves less else."""
    noisier = new.unexplained > CLEARLY * max(old.unexplained, SHARP)
    return noisier and new.structure >= old.structure / CLEARLY


def _may_be_clamped(axis: Axis) -> bool:
    """Many short pieces, or much that passes for noise, can hide a clamp's misfit."""
    chopped = bool(axis.integrals) and len(np.unique(axis.command.pieces.piece)) > _FEW_PIECES
    noisy = axis.unexplained > _NOISY
    return not axis.is_sharp and (axis.is_misfit or chopped or noisy or _may_invert(axis))


def _may_invert(axis: Axis) -> bool:
    """Differences that read the plant backwards can do as well as any integral."""
    led = any(term.part == "reference" for term in axis.terms)
    return led and _has_differences(axis) and not axis.integrals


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
    subset = choose(command, view, {})
    axis = solved(command, subset)
    if axis is None or not command.thorough:
        return axis if axis is None or axis.is_misfit else prune(axis)
    may_filter = not axis.is_sharp and (axis.structure or _has_differences(axis))
    if may_filter and filters(scanned := scan(command, view, subset.terms)):
        taus = {each.source: each.tau for each in filters(refine(command, scanned, width))}
        axis = solved(command, choose(command, view, taus)) or axis
    return _filtered_whole(axis, view) or prune(axis)


def _has_differences(axis: Axis) -> bool:
    """A filter shows as a plain difference, or else in the residual."""
    return any(term.added and term.added.kind == "diff" for term in axis.terms)


def _filtered_whole(axis: Axis, view: View) -> Axis | None:
    """The law with one low-pass on the command, if that does as well as a less likely one.

    With the plant's help, differences or several integrals can imitate such a filter exactly.
    """
    command = axis.command
    if not (axis.structure or _has_differences(axis) or len(axis.integrals) > 1 or axis.cancels):
        return None
    terms = all_filtered(command, view, axis.terms)
    whole = terms and solved(command, Subset(refine(command, terms, axis.solution.width)))
    if not whole or not (states := filters(whole.terms)):
        return None
    taus = np.full(len(whole.solution.coefficients), states[0].tau)
    as_well = whole.unexplained < SLIGHT or (
        whole.unexplained <= _AS_WELL * axis.unexplained and whole.structure <= axis.structure
    )
    return prune(whole) if as_well and whole.solution.significance(taus)[-1] >= 1 else None


def refit(subset: Subset, command: Command, width: int) -> Axis | None:
    """The law of a command from terms that were found before."""
    axis = solved(command, subset)
    return prune(axis) if axis and command.thorough else axis
