"""The search for one command's terms, the simplest kinds first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary, proxy

import numpy as np

from mfioc_ros.law.memory.command import Command
from mfioc_ros.law.memory.pieces import Levels, Pieces
from mfioc_ros.law.memory.selection import Subsets
from mfioc_ros.law.memory.terms import RAMP, Log, Term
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
    terms += [Term(log.candidate("integral", column)) for column in log.logged]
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
        self._log, self._columns = log, dict[Term, Array]()
        self._pieces, self._width = pieces.without(log.steps.lost, pieces.breaks), width
        piece = self._pieces.averages(np.zeros((len(log), 1)), width)[1]
        self._levels = Levels(piece, min(_FORGETTING / max(len(piece), 1), 0.3) ** 2)
        self.rows = self._levels.count

    def whiten(self, values: Array) -> Array:
        """Any columns."""
        return self._levels.whiten(self._pieces.averages(values, self._width)[0])

    def columns(self, terms: Sequence[Term]) -> Array:
        """Of these terms, in rows."""
        if new := [term for term in terms if term not in self._columns]:
            self._columns.update(zip(new, self.whiten(self._log.values(new)).T, strict=True))
        return np.reshape([self._columns[term] for term in terms], (len(terms), self.rows))


def choose(command: Command, view: View, taus: Mapping[int, float]) -> Choice:
    """The best subset that is reached from a law without differences, or from its states."""
    log = command.log
    terms = candidates(log, taus)
    table = np.vstack([view.columns(terms), view.whiten(command.y[:, None]).T])
    kinds = np.array([kind_of(log, term) for term in terms])
    costs = np.array([_COST[kind] for kind in kinds])
    subsets = Subsets.of(
        table @ table.T, costs, min(max(view.rows - len(log.moves), 1), _MOST_ROWS)
    )
    anything, cheapest = np.ones(len(terms), dtype=bool), np.argsort(costs, kind="stable")
    plain = subsets.search(cheapest[kinds[cheapest] != "diff"], kinds != "diff")
    in_play = {log.source(terms[index]) for index in plain}
    near = [index for index in cheapest if log.source(terms[index]) in in_play]
    chosen = min((subsets.search(each, anything) for each in (plain, near)), key=subsets.score)
    swaps = subsets.rivals(chosen, np.isin(kinds, ["integral", "diff"]), _COST["state"])
    pairs = [(terms[out], terms[into]) for out, into in swaps]
    if (
        0 in chosen
        and subsets.score([i for i in chosen if i]) < subsets.score(chosen) + _COST["state"] / 2
    ):
        chosen.remove(0)  # the ramp was only kept at hand for the integrals
    return Choice(
        tuple(terms[index] for index in sorted(chosen)),
        tuple((out, into) for out, into in pairs if out.state != into.state),
    )


def kind_of(log: Log, term: Term) -> str:
    """One of the kinds that have a cost."""
    if derived := log.definition(term):
        return "integral" if derived.kind == "integral" else "diff"
    return "state" if term.part == "error" else term.part
