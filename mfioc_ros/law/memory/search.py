"""The search for a command's law: by turns its terms, and the rows that follow them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from mfioc_ros.law.memory.axis import Axis, solved
from mfioc_ros.law.memory.command import Command, filters
from mfioc_ros.law.memory.filters import around, refine, scan
from mfioc_ros.law.memory.integral import Clamp, find_clamp, without_jumps
from mfioc_ros.law.memory.library import Choice, choose, view_of
from mfioc_ros.law.memory.pieces import Pieces
from mfioc_ros.law.memory.pruning import tidy
from mfioc_ros.law.memory.regression import COARSER
from mfioc_ros.support.arrays import Array

_ROUNDS = 3
_FEWEST_AVERAGES = 150  # to choose terms by
_SAME_ROWS = 0.002  # the share of the rows that may return without another round

Finder = Callable[[Command, int], "Axis | None"]  # of a command's law, from a time scale to look at


def fit_axis(command: Command, find: Finder, doubted: Array) -> Axis | None:
    """Alternate between the terms and the rows, starting without the `doubted` ones."""
    whole, clamp, width = command, Clamp(), 1
    command, axis = replace(command, pieces=whole.pieces.without(doubted)), None
    for _ in range(_ROUNDS):
        found = find(command, width)
        if found is None:
            break
        axis = replace(found, clamp=clamp)
        if axis.is_sharp and not doubted.any():
            break
        if len(axis.integrals) == 1 and (axis.structure or clamp.near is not None):
            clamp = find_clamp(axis.on(whole).solution)
        pieces = whole.pieces if clamp.near is None else whole.pieces.without(clamp.near)
        pieces, doubted = without_jumps(axis.solution, pieces, axis.settled), 0 * doubted
        coarser = _for_choosing(axis.solution.width, len(pieces.rows))
        if _alike(pieces, command.pieces) and (coarser == width or not axis.structure):
            break
        command, width = replace(command, pieces=pieces), coarser
    return axis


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
