"""The search for one command's terms, the simplest kinds first."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary, proxy

import numpy as np

from mfioc_ros.law.memory.command import Command
from mfioc_ros.law.memory.pieces import Levels, Pieces
from mfioc_ros.law.memory.selection import Subsets
from mfioc_ros.law.memory.terms import ADDED, RAMP, Log, Term
from mfioc_ros.support.arrays import Array

# What a term must gain in twice the log likelihood: four deviations for a logged state, and more
# for each step away from the plainest law, so that ties go to the simpler.
_COST = {"state": 16.0, "reference": 20.0, "integral": 22.0, "diff": 25.0, "ramp": -0.01}
_MOST_ROWS = 2000  # count as independent, since a real residual is never quite white
_FORGETTING = 30  # times that the levels are forgotten in a log, so that no one jump rules


@dataclass(frozen=True)
class Choice:
    """Terms, and for each other choice that fits as well, the term that it would replace."""

    terms: tuple[Term, ...]
    rivals: tuple[tuple[Term, Term], ...] = ()


def candidates(log: Log, taus: Mapping[int, float]) -> list[Term]:
    """Every term that a command may have, with these time constants for the differences."""
    terms = [RAMP, *map(Term, range(len(log.moves)))]
    terms += [Term(column, "reference") for column in log.logged if log.moves[column]]
    terms += [Term(log.candidate("integral", column)) for column in log.integrable]
    for column in log.logged:
        terms += differences(log, column, taus.get(column, 0.0))
    return list(dict.fromkeys(terms))


def differences(log: Log, column: int, tau: float) -> list[Term]:
    """Of a state's error and, if its reference moves, of the measurement and the reference."""
    state = log.candidate("diff", column, tau)
    apart = [Term(state, "measured"), Term(state, "reference")] if log.moves[column] else []
    return [*apart[:1], Term(state), *apart[1:]]


_VIEWS: WeakKeyDictionary[Log, dict[tuple[Pieces, int], View]] = WeakKeyDictionary()


def view_of(log: Log, pieces: Pieces, width: int) -> View:
    """Kept for as long as the log is, since its commands mostly share one."""
    views = _VIEWS.setdefault(log, {})
    if (pieces, width) not in views:
        views[pieces, width] = View(proxy(log), pieces, width)
    return views[pieces, width]


class View:
    """A log's terms on some pieces, at one time scale."""

    def __init__(self, log: Log, pieces: Pieces, width: int) -> None:
        self._log, self._columns, self._noise = log, dict[Term, Array](), dict[Term, Array]()
        self._pieces, self._width = pieces.without(log.steps.lost, pieces.breaks), width
        piece = self._pieces.averages(np.zeros((len(log), 1)), width)[1]
        self._levels = Levels(piece, min(_FORGETTING / max(len(piece), 1), 0.3) ** 2)
        self.rows = self._levels.count

    def whiten(self, values: Array) -> Array:
        """Any columns."""
        return self._levels.whiten(self._pieces.averages(values, self._width)[0])

    def columns(self, terms: Sequence[Term]) -> Array:
        """Of these terms, in rows."""
        return self._whitened(self._columns, self._log.values, terms)

    def noise(self, terms: Sequence[Term]) -> Array:
        """A sample of the most logging noise that they may hold, in rows."""
        return self._whitened(self._noise, self._log.noise, terms)

    def _whitened(
        self, known: dict[Term, Array], make: Callable[[list[Term]], Array], terms: Sequence[Term]
    ) -> Array:
        if new := [term for term in terms if term not in known]:
            known.update(zip(new, self.whiten(make(new)).T, strict=True))
        return np.reshape([known[term] for term in terms], (len(terms), self.rows))


def choose(command: Command, view: View, taus: Mapping[int, float]) -> Choice:
    """The best subset of the candidates."""
    log = command.log
    terms = candidates(log, taus)
    table = np.vstack([view.columns(terms), view.whiten(command.y[:, None]).T])
    kinds, gram = np.array([kind_of(log, term) for term in terms]), table @ table.T
    costs = np.array([_COST[kind] for kind in kinds])
    subsets = Subsets.of(gram, costs, min(max(view.rows - len(log.moves), 1), _MOST_ROWS))
    sources, memory = np.array([log.source(t) for t in terms]), np.isin(kinds, ["integral", "diff"])

    def best(allowed: Array) -> list[int]:
        """From the best law without differences, and from all terms on that law's states."""
        cheapest, simple = np.argsort(costs, kind="stable"), allowed & (kinds != "diff")
        plain = subsets.search(cheapest[simple[cheapest]], simple)
        near = cheapest[(allowed & np.isin(sources, sources[plain]))[cheapest]]
        chosen = min((subsets.search(each, allowed) for each in (plain, near)), key=subsets.score)
        if not memory[chosen].any():
            return chosen
        held = np.union1d(chosen, np.flatnonzero(kinds == "state"))
        noise = view.noise([terms[index] for index in held])
        return subsets.without_smoothers(chosen, held, memory, noise, sources[held] - ADDED)

    chosen = best(kinds != "")
    without_ramp = [index for index in chosen if terms[index] != RAMP]
    if subsets.score(without_ramp) < subsets.score(chosen) + _COST["state"] / 2:
        chosen = without_ramp  # it was only kept at hand for the integrals
    elif "integral" not in kinds[chosen]:
        chosen = best(kinds != "ramp")
    swaps = subsets.rivals(chosen, memory | (kinds == "reference"))
    for out, into in swaps:  # of references that step together, that of the command's own state
        other = [into if index == out else index for index in chosen]
        own = [
            Term(terms[index].state) in [terms[each] for each in chosen] for index in (out, into)
        ]
        tie = subsets.score(other) < subsets.score(chosen) + _COST["state"]
        if (
            kinds[out] == kinds[into] == "reference"
            and own == [False, True]
            and tie
            and into not in chosen
        ):
            chosen, swaps = other, [*swaps, (into, out)]
    pairs = [
        (terms[out], terms[into]) for out, into in swaps if out in chosen and into not in chosen
    ]
    return Choice(
        tuple(terms[index] for index in sorted(chosen)),
        tuple((out, into) for out, into in pairs if out.state != into.state),
    )


def kind_of(log: Log, term: Term) -> str:
    """One of the kinds that have a cost."""
    if derived := log.definition(term):
        return "integral" if derived.kind == "integral" else "diff"
    return "state" if term.part == "error" else term.part
