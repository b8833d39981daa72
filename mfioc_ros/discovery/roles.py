"""Reading a relation as a control law: which inputs are states, references and feed-forwards."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np

from mfioc_ros.discovery.coupling import correlation, influence, is_derivative, is_rate
from mfioc_ros.discovery.design import WIDTH
from mfioc_ros.discovery.regression import Relation
from mfioc_ros.discovery.signals import FEWEST_ROWS, Signal

_SAME = 0.05  # gains that differ by less than this share are one gain
_UNIT = 2e-3
_ROWS = 2000  # at which levels are compared
_TOGETHER = 0.3  # the correlation of a state with the reference that it follows, at the least


@dataclass(frozen=True)
class Roles:
    """u = ff - K (x - r), with or without memory."""

    relation: Relation
    states: tuple[Signal, ...]
    references: dict[Signal, Signal]  # of the states that have one
    feedforward: tuple[Signal, ...]
    rates: dict[Signal, Signal]  # for a state that is the derivative of another, that other
    terms: tuple[Signal, ...] = ()  # logged parts of the command, which add up to it
    nearby: tuple[Signal, ...] = ()  # the channels among which the relation was sought

    @property
    def command(self) -> Signal:
        return self.relation.target

    @property
    def positions(self) -> set[Signal]:
        """The states whose rates are states too."""
        return set(self.rates.values()) - set(self.rates)

    @property
    def loose(self) -> list[Signal]:
        """The states that have no reference, and are neither a rate nor have one."""
        placed = {*self.references, *self.rates, *self.rates.values()}
        return [state for state in self.states if state not in placed]


def is_unit(weight: float) -> bool:
    return abs(abs(weight) - 1) < _UNIT


def same(one: float, other: float, within: float = _SAME) -> bool:
    return bool(one) and math.isclose(one, other, rel_tol=within)


def assign(relation: Relation) -> Roles:
    """Inputs with opposite gains are a state and its reference; one of gain 1 is added as it is."""
    t, free = relation.target.t, list(relation.weights)
    references: dict[Signal, Signal] = {}
    pairs = [(_mismatch(relation, *pair), pair) for pair in combinations(free, 2)]
    for mismatch, (one, other) in sorted(pairs, key=lambda each: each[0]):
        if mismatch < 1 and one in free and other in free:
            reference, state = _leader_first(one, other)
            if not state.stepwise and (mismatch < _SAME or _is_set_point(reference, state)):
                references[state] = reference
                free = [each for each in free if each not in (one, other)]
    feedforward = [
        each
        for each in free
        if each.stepwise
        or each.hint == "reference"
        or (relation.is_plain(each) and is_unit(relation.gain(each)) and relation.gain(each) > 0)
    ]
    states = [s for s in relation.weights if s in {*references, *free} - {*feedforward}]
    values, rates = {state: state.at(t) for state in states}, dict[Signal, Signal]()
    for rate, position in permutations(states, 2):
        if is_derivative(values[rate], values[position], t):
            rates[rate] = position
    for pair in permutations(states, 2):  # in other units
        if {*rates, *rates.values()}.isdisjoint(pair) and is_rate(*map(values.__getitem__, pair)):
            rates[pair[0]] = pair[1]
    return Roles(relation, tuple(states), references, tuple(feedforward), rates)


def _mismatch(relation: Relation, one: Signal, other: Signal) -> float:
    """How far two inputs are from acting as their difference: 0 if they do, 1 if not at all."""
    t = relation.target.t
    gains = [(each(one), -each(other)) for each in (relation.gain, relation.integral)]
    apart = min((abs(a - b) / max(abs(a), abs(b)) for a, b in gains if a and b), default=1.0)
    named = (one.hint == "reference") != (other.hint == "reference")
    if apart >= 1 or (apart < _UNIT or (apart < _SAME and named)):
        return apart
    return apart if correlation(one.at(t), other.at(t)) > _TOGETHER else 1.0


def _is_set_point(reference: Signal, state: Signal) -> bool:
    """Whether it is plainly this state's reference, though their gains differ."""
    size = np.ptp(state.values) / np.ptp(reference.values)
    return (reference.stepwise or reference.hint == "reference") and bool(0.3 < size < 3)


def _leader_first(one: Signal, other: Signal) -> tuple[Signal, Signal]:
    marks = [(each.stepwise, each.hint in ("reference", "command")) for each in (one, other)]
    if marks[0] != marks[1]:
        return (one, other) if marks[0] > marks[1] else (other, one)
    return (one, other) if lead(one, other) >= lead(other, one) else (other, one)


def lead(cause: Signal, effect: Signal) -> float:
    return influence(cause.at(effect.t), effect.values)


def with_positions(roles: Roles) -> Roles:
    """Add the positions of its rates. They are smooth, so a noisy log's differences hide them."""
    relation, t = roles.relation, roles.command.t
    if relation.exact or len(roles.states) < 2 or roles.references:
        return roles
    others = [s for s in roles.nearby if s not in relation.weights and s is not roles.command]
    rates = {a: b for a in roles.loose for b in others if is_derivative(a.at(t), b.at(t), t)}
    unseen = dict.fromkeys(rates.values(), np.zeros(WIDTH))
    relation = replace(relation, weights=unseen | relation.weights)
    return replace(
        roles, relation=relation, states=(*unseen, *roles.states), rates=roles.rates | rates
    )


def with_set_points(roles: Roles, stepwise: Sequence[Signal]) -> Roles:
    """Add the references that differences cannot show: they step only in saturation, or never."""
    command = roles.command
    free = command.is_free(command.values)
    if free.sum() < FEWEST_ROWS or not roles.relation.close or not roles.states:
        return roles
    free &= np.cumsum(free) % (free.sum() // _ROWS + 1) == 0
    t = command.t[free]
    levels = {each: each.at(t) if each.changes else each.values[:1] for each in stepwise}
    moving = [each for each in levels if each.changes and np.ptp(levels[each])]
    relation = roles.relation
    while moving and not any(map(relation.integral, relation.weights)):
        left = (command.values - relation.proportional(command.t))[free]
        best = max(moving, key=lambda each: abs(correlation(left, levels[each])))
        if left.std() < 0.02 * command.values.std() or correlation(left, levels[best]) ** 2 < 0.9:
            break
        moving.remove(best)
        weight = np.polyfit(levels[best], left, 1)[0] * (1 - relation.pole)
        weights = relation.weights.get(best, 0.0) + weight * np.eye(WIDTH)[0]
        relation = replace(relation, weights={**relation.weights, best: weights})
        roles = replace(assign(relation), terms=roles.terms)
    if len(roles.states) != 1 or roles.references or roles.feedforward:
        return roles
    state = roles.states[0]
    x = state.at(command.t)[free]
    if relation.integral(state):
        rest = -relation.drift / (1 - relation.pole) / relation.integral(state)
    else:
        rest = float(np.median(x - command.values[free] / (relation.gain(state) or np.inf)))
    reach = min(0.3 * x.std() + 2e-3 * abs(rest), 0.02 * abs(rest))
    near = [each for each in levels if np.abs(levels[each] - rest).max() < reach]
    near.sort(key=lambda each: each.hint != "reference")
    return replace(roles, references={state: near[0]}) if near else roles
