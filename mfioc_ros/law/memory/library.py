"""The search for one command's terms, the simplest kinds first."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mfioc_ros.law.memory.command import Command
from mfioc_ros.law.memory.regressors import ADDED, RAMP, Regressor, SignalLog
from mfioc_ros.law.memory.selection import SubsetSearch
from mfioc_ros.law.memory.thresholds import COST
from mfioc_ros.law.memory.view import View
from mfioc_ros.support.arrays import Array

_CLOSE = 1e-4  # of the command's energy: a law that leaves less is no local minimum
_MOST_ROWS = 2000  # count as independent, since a real residual is never quite white


@dataclass(frozen=True)
class Subset:
    """Terms, and for each other choice that fits as well, the term that it would replace."""

    terms: tuple[Regressor, ...]
    rivals: tuple[tuple[Regressor, Regressor], ...] = ()
    pruned: tuple[Regressor, ...] = ()  # too small or too unsure to state, but not refuted


def candidates(log: SignalLog, taus: Mapping[int, float]) -> list[Regressor]:
    """Every term that a command may have, with these time constants for the differences."""
    terms = [RAMP, *map(Regressor, range(len(log.moves)))]
    terms += [Regressor(column, "reference") for column in log.logged if log.moves[column]]
    terms += [Regressor(log.candidate("integral", column)) for column in log.integrable]
    for column in log.logged:
        terms += differences(log, column, taus.get(column, 0.0))
    return list(dict.fromkeys(terms))


def differences(log: SignalLog, column: int, tau: float) -> list[Regressor]:
    """Of a state's error and, if its reference moves, of the measurement and the reference.

    A velocity that is fed forward does not pass through the measurement's filter.
    """
    state = log.candidate("diff", column, tau)
    if not log.moves[column]:
        return [Regressor(state)]
    fed = [Regressor(each, "reference") for each in (state, log.candidate("diff", column))]
    return [Regressor(state, "measured"), Regressor(state), *dict.fromkeys(fed)]


def choose(command: Command, view: View, taus: Mapping[int, float]) -> Subset:
    """The best subset of the candidates."""
    log = command.log
    terms = candidates(log, taus)
    kinds = np.array([kind_of(log, term) for term in terms])
    costs = np.array([COST[kind] for kind in kinds])
    rows = min(max(view.rows - len(log.moves), 1), _MOST_ROWS)
    subsets = SubsetSearch.of(view.gram(terms, command.y), costs, rows)
    sources, memory = np.array([log.source(t) for t in terms]), np.isin(kinds, ["integral", "diff"])

    def best(allowed: Array) -> list[int]:
        """From the best law without differences, and from all terms on that law's states."""
        cheapest, simple = np.argsort(costs, kind="stable"), allowed & (kinds != "diff")
        plain = subsets.search(cheapest[simple[cheapest]], simple)
        near = cheapest[(allowed & np.isin(sources, sources[plain]))[cheapest]]
        chosen = subsets.search(plain, allowed)
        if set(chosen) != set(plain) or subsets.share_left(chosen) > _CLOSE:
            chosen = min(chosen, subsets.search(near, allowed), key=subsets.score)
        if not memory[chosen].any():
            return chosen
        held = np.union1d(chosen, np.flatnonzero(np.isin(kinds, ["state", "reference"])))
        noise = view.noise([terms[index] for index in held])
        return subsets.without_smoothers(chosen, held, memory, noise, sources[held] - ADDED)

    chosen = best(kinds != "")
    without_ramp = [index for index in chosen if terms[index] != RAMP]
    if subsets.score(without_ramp) < subsets.score(chosen) + COST["state"] / 2:
        chosen = without_ramp  # it was only kept at hand for the integrals
    elif "integral" not in kinds[chosen]:
        chosen = best(kinds != "ramp")
    chosen = _on_own_axes(subsets, chosen, terms)
    swaps = subsets.rivals(chosen, memory | (kinds == "reference"))
    pairs = [(terms[out], terms[into]) for out, into in swaps]
    return Subset(
        tuple(terms[index] for index in sorted(chosen)),
        tuple((out, into) for out, into in pairs if out.state != into.state),
    )


def _on_own_axes(subsets: SubsetSearch, chosen: list[int], terms: list[Regressor]) -> list[int]:
    """Of references that step together, those of the states that the command answers."""
    answered = {terms[index].state for index in chosen if terms[index].part == "error"}
    references = [index for index, term in enumerate(terms) if term.part == "reference"]
    own = {index for index in references if terms[index].state in answered}
    if not set(references) & set(chosen) - own:
        return chosen
    other = sorted(own | set(chosen) - set(references))
    other = subsets.search(other, np.isin(np.arange(len(terms)), other))
    return other if subsets.score(other) < subsets.score(chosen) + COST["state"] else chosen


def kind_of(log: SignalLog, term: Regressor) -> str:
    """One of the kinds that have a cost."""
    if derived := log.definition(term):
        return "integral" if derived.kind == "integral" else "diff"
    return "state" if term.part == "error" else term.part
