"""Each channel's relations to the others, in terms of the signals that a controller would read.

Many relations fit alike where a log holds copies, errors, P, I and D terms and several commands.
Each of those gives way to what it is computed from, if that can take its place.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.discovery.design import WIDTH, Regressors
from mfioc_ros.discovery.identities import Identities
from mfioc_ros.discovery.lookalikes import identity
from mfioc_ros.discovery.regression import EXACT, Relation, closest, explain
from mfioc_ros.discovery.roles import Roles, assign, is_unit, with_positions, with_set_points
from mfioc_ros.discovery.signals import Signal
from mfioc_ros.support.arrays import Array

_NARROW = 36  # channels among which alternatives are sought
_PROMISING = 0.8  # the most that a relation may leave before its outliers are trimmed
_REBUILT = 0.03  # what a logged term's sources may leave of it
_MOST_BANS = 8
_MOST_RELATIONS = 3
_DELAYS = (-1, *range(3, 13))  # samples; the relation itself covers 0 to 2
_SPANS = (4, 16)
_COMPUTED = ("command", "output", "term")


class Explainer:
    """Finds the relations among some signals. Ask for targets on the same times in a row."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        self._moving = [each for each in signals if each.changes]
        self._stepwise = [each for each in signals if each.stepwise or each.hint == "reference"]
        self._t: Array | None = None
        self._design: Regressors | None = (
            None  # on the latest target's times only, as each is large
        )
        self._screened: dict[Signal, set[Signal]] = {}

    def readings(self, target: Signal) -> list[Roles]:
        """The target's relations, each read as a control law."""
        if target.t is not self._t:
            self._t, self._screened = target.t, {}
            self._design = Regressors.on(target.t, self._moving)
        design, free = self._design, _free(target)
        if design and free.mean() < 0.25 and len(design.rows) < 0.9 * len(free):
            design = Regressors.on(target.t, self._moving, free)  # the common sample has too few
        return self._readings(design, target)

    def harder(self, target: Signal) -> Iterator[Roles]:
        """Those that hold after a delay, in a third of the run, or only on averages of rows."""
        if len(self._moving) <= _NARROW and (design := Regressors.on(target.t, self._moving)):
            shifted = [design.delayed(target, rows) for rows in _DELAYS]
            found = [explain(each, target, (), "static", trim=0) for each in shifted]
            best = int(np.argmin([each.residual if each else 1.0 for each in found]))
            yield from (r for r in self._readings(shifted[best], target) if r.relation.close)
        free = _free(target)
        thirds = 3 * np.arange(len(free)) // len(free)
        for third in range(3):
            part = Regressors.on(target.t, self._moving, free & (thirds == third))
            yield from (each for each in self._readings(part, target) if each.relation.close)
        for span in _SPANS:
            clear = np.convolve(target.is_free(target.values), np.ones(2 * span))[: len(free)]
            coarse = Regressors.on(target.t, self._moving, clear == 2 * span, span)
            yield from self._readings(coarse, target, static=True)
            yield from self._readings(coarse, target)

    def _readings(
        self, design: Regressors | None, target: Signal, static: bool = False
    ) -> list[Roles]:
        near = self._near(design, target) if design else set()
        if design is None or not near:
            return []
        chosen = [each for each in design.signals if each in near or each is target]
        # Of copies the first is taken: that beside the target, or else among the most others.
        topics = Counter(each.topic for each in chosen)
        chosen.sort(key=lambda s: (s.hint in _COMPUTED, s.topic != target.topic, -topics[s.topic]))
        found = _Alternatives(design.narrowed(chosen), target).readings(static)
        found = (replace(with_set_points(r, self._stepwise), nearby=tuple(chosen)) for r in found)
        return [with_positions(each) for each in found]

    def _near(self, design: Regressors, target: Signal) -> set[Signal]:
        """The channels that explain the target, and those that can replace them."""
        if len(design.signals) <= _NARROW:
            return set(design.signals)
        near: set[Signal] = set()
        for _ in range(2 * _MOST_RELATIONS):
            if len(near) > _NARROW // 2 or not (more := _screen(design, target, near)):
                break
            near |= more
        for each in [each for each in design.signals if each in near]:
            if each not in self._screened:
                self._screened[each] = _screen(self._design or design, each, ())
            if len(self._screened[each]) <= WIDTH and len(near) < _NARROW:
                near |= self._screened[each]
        return near


def _free(target: Signal) -> Array:
    """The rows in which it moves, clear of its limits, as it did in the row before."""
    free = target.is_free(target.values) & (np.diff(target.values, prepend=0) != 0)
    return np.asarray(free & np.roll(free, 1))


def _screen(design: Regressors, target: Signal, banned: Collection[Signal]) -> set[Signal]:
    found = explain(design, target, banned, "filter", trim=0)
    return set(found.weights) if found and found.surprise < _PROMISING else set()


class _Alternatives:
    """The relations of one target among a few channels."""

    def __init__(self, design: Regressors, target: Signal) -> None:
        self.design, self.target, self.identities = design, target, Identities(design, target)
        self.copies = self.identities.copies(target)

    def readings(self, static: bool) -> Iterator[Roles]:
        """That of its logged terms, or else the closest and any further exact ones; then copies."""
        if (terms := self.identities.terms()) and (relation := self._behind(terms)):
            yield replace(assign(relation), terms=terms)
            return
        used = set(self.copies)
        for count in range(_MOST_RELATIONS):
            relation = closest(self.design, self.target, used, static=static or count > 0)
            if relation is None or not (relation.exact if count else relation.related):
                break
            yield self._see_through(relation if count else self._on_states(relation))
            used = used.union(*map(self.identities.copies, relation.weights))
            if not relation.exact:
                break
        for copy in self.design.signals:
            if copy in self.copies and (relation := self._among({copy}, static=True)):
                yield assign(relation)
                if pair := self.identities.error(copy, set()):
                    yield assign(self._among(set(pair), static=True) or relation)

    def _on_states(self, relation: Relation) -> Relation:
        """The relation without other commands, if it is as close; else on positions and rates."""
        signals = set(self.design.signals) - self.copies
        given = {each for each in signals if each.stepwise or each.hint in ("reference", "term")}
        unnamed = {each for each in signals if each.hint not in ("command", "output")}
        kinematic, calm = self.identities.kinematic(), unnamed - self.identities.leaping()
        for allowed in (unnamed & kinematic | given, calm | given):
            if relation.close and not set(relation.weights) <= allowed:
                other = self._among(allowed, relation.static)
                if other and _is_as_close(other, relation):
                    return other
        return relation

    def _among(self, inputs: set[Signal], static: bool = False) -> Relation | None:
        return closest(self.design, self.target, set(self.design.signals) - inputs, static=static)

    def _behind(self, terms: Sequence[Signal]) -> Relation | None:
        """The relation to what the terms are computed from. One that cannot be rebuilt stays."""
        sources: set[Signal] = set()
        computed = 0
        banned = {*terms, *self.copies}
        # The proportional term comes first, as its sources are the surest.
        for term in sorted(terms, key=lambda each: not self._multiple_of(each, banned)):
            known = closest(self.design, term, set(self.design.signals) - sources)
            if known and _is_rebuilt(known):
                computed += identity(assign(known)) != "filter" and not known.pole > 0.9
            else:
                sources |= self._sources(term, banned)
                computed += term not in sources
        if computed < 2:  # a sum of signals, and not of gains times signals
            return None
        # An integral that rests at its clamp much of the time is rebuilt better by the fit.
        integral = min(terms, key=lambda each: np.diff(each.values).std() / each.values.std())
        alone = self._among(sources - {integral})
        return alone if alone and alone.exact else self._among(sources)

    def _multiple_of(self, term: Signal, banned: set[Signal]) -> set[Signal]:
        """The two channels behind an error, or else the channel of which this is a multiple."""
        copies = self.identities.copies(term) - banned - {term}
        ordered = [each for each in self.design.signals if each in copies]
        return set(self.identities.error(term, banned) or ordered[:1])

    def _sources(self, term: Signal, banned: set[Signal]) -> set[Signal]:
        if sources := self._multiple_of(term, banned):
            return sources
        filtered = closest(self.design, term, banned, most=1)
        return set(filtered.weights) if filtered and _is_rebuilt(filtered) else {term}

    def _see_through(self, relation: Relation) -> Roles:
        """Replace errors and single terms by their sources, and other commands by states."""
        roles, banned, tried = assign(relation), set(self.copies), set[Signal]()
        for _ in range(_MOST_BANS):
            suspect = next((each for each in self._suspects(roles) if each not in tried), None)
            if suspect is None:
                break
            tried.add(suspect)
            bans, rival = banned | {suspect}, None
            if self._is_computed(roles, suspect):
                inputs = set(roles.relation.weights) - bans | self._sources(suspect, bans)
                other = None if suspect in inputs else self._among(inputs)
                rival = assign(other) if other and _is_as_close(other, roles.relation) else None
            if rival is None and roles.relation.close:
                bans = banned | self.identities.copies(suspect)
                rival = self._tidier(roles, bans)
            if rival:
                roles, banned = rival, bans
        return roles

    def _suspects(self, roles: Roles) -> Iterator[Signal]:
        yield from (each for each in roles.relation.weights if self._is_computed(roles, each))
        if roles.relation.close:
            yield from (each for each in roles.states if _is_command_like(each))
            yield from roles.loose if roles.references or roles.rates else ()

    def _is_computed(self, roles: Roles, signal: Signal) -> bool:
        """Whether it is an error, or is added with weight 1, as a term is."""
        relation = roles.relation
        added = signal in roles.feedforward and is_unit(relation.gain(signal))
        return (added and not signal.stepwise) or bool(self.identities.error(signal, self.copies))

    def _tidier(self, roles: Roles, banned: set[Signal]) -> Roles | None:
        """A relation that fits as well without these channels, and looks more like a controller."""
        other = closest(self.design, self.target, banned, static=roles.relation.static)
        if other is None or not _is_as_close(other, roles.relation):
            return None
        rival = assign(other)
        return rival if _untidiness(rival) < _untidiness(roles) else None


def _is_rebuilt(term: Relation | None) -> bool:
    """Many outliers are a poor sign, but for an integral, which is reset and clamped."""
    if term is None or term.residual > _REBUILT:
        return False
    return term.exact or term.outliers < _REBUILT or any(map(term.integral, term.weights))


def _is_command_like(signal: Signal) -> bool:
    return signal.hint in _COMPUTED or signal.saturates


def _untidiness(roles: Roles) -> tuple[int, int]:
    added = sum(not each.stepwise for each in roles.feedforward)
    return sum(map(_is_command_like, roles.states)), len(roles.loose) + added


def _is_as_close(other: Relation, relation: Relation) -> bool:
    trims_more = other.outliers > relation.outliers + 0.01
    return other.residual < 1.5 * relation.residual + 10 * EXACT and not trims_more
