"""Relations that fit as exactly as a controller's, and are none."""

from __future__ import annotations

from itertools import permutations
from typing import Literal

import numpy as np

from mfioc_ros.discovery.coupling import (
    correlation,
    feedthrough,
    innovation,
    is_derivative,
    is_filtered,
)
from mfioc_ros.discovery.design import LEVEL
from mfioc_ros.discovery.roles import Roles, is_unit, same
from mfioc_ros.discovery.signals import Signal, are_copies

Identity = Literal["copy", "multiple", "error", "sum", "derivative", "integral", "filter", "term"]

_AT_ONCE = 0.4  # of a reference's jump
_UNITS = (1.0, 180 / np.pi, 30 / np.pi, 1e3)  # factors that convert, and are no one's gain


def identity(roles: Roles) -> Identity | None:
    """What the relation is if it is no controller; None for a weighted sum of several signals."""
    relation = roles.relation
    inputs = list(relation.weights)
    gains = [abs(relation.gain(each)) for each in inputs]
    if len(inputs) == 1:
        if relation.static:
            return "copy" if is_unit(gains[0]) else "multiple"
        if _acts_directly(roles, inputs[0]):
            return "filter"
        return "integral" if relation.integral(inputs[0]) else "derivative"
    if not relation.static or not _are_alike(gains):
        return None
    return "error" if len(inputs) == 2 and roles.references else "sum"


def is_bookkeeping(roles: Roles) -> bool:
    """Whether it is a copy, a sum, an error in some unit, a filter of those, or a lone I or D."""
    relation = roles.relation
    if not any(_acts_directly(roles, state) for state in roles.states):
        return True
    if any(map(relation.integral, relation.weights)):
        return False
    gains = [abs(relation.gain(each)) for each in relation.weights]
    if len(gains) == 1:
        return is_unit(gains[0])
    if len(gains) == 2 and roles.references:
        gain = abs(relation.gain(roles.states[0]))
        return any(is_unit(gain * unit) or is_unit(gain / unit) for unit in _UNITS)
    return _are_alike(gains)


def is_far_fetched(roles: Roles) -> bool:
    """Whether it needs odd inputs, enough of which explain much of any signal."""
    relation = roles.relation
    if relation.exact:
        return False
    if any(not (each.stepwise or is_unit(relation.gain(each))) for each in roles.feedforward):
        return True
    if relation.close and len(roles.loose) <= 2:
        return False
    return len(relation.weights) > 6 or not (relation.static or len(roles.loose) <= 1)


def is_solved_backwards(roles: Roles) -> bool:
    """Whether one of its "states" is really the result, as in a = (a + b) - b.

    Sensors' surprises add up in what is computed from them, so the result has the largest.
    """
    t, relation = roles.command.t, roles.relation
    free = roles.command.is_free(roles.command.values)
    own = innovation(roles.command.values, free)
    # A position, its rate and a reference are no results, and one push may move them together.
    suspects = roles.loose + [
        s for s in roles.references if len(roles.states) > 1 + len(roles.rates)
    ]
    return len(relation.weights) > 1 and any(
        abs(relation.gain(state)) * innovation(state.at(t), free) > 0.999 * own > 0
        for state in suspects
    )


def is_plant(roles: Roles) -> bool:
    """Whether it is u = m a + c v + k x, the plant's equation solved for its input."""
    relation = roles.relation
    differenced = [s for s in roles.states if np.count_nonzero(relation.weights[s][:LEVEL]) > 1]
    if len(roles.states) > 1 and any(state not in roles.references for state in differenced):
        return True
    if any(position in roles.rates for position in roles.rates.values()):
        return all(relation.gain(each) > 0 for each in roles.rates)
    return False


def is_acceleration(roles: Roles) -> bool:
    """Whether an unclipped copy of it is a state's derivative, which the plant's equation gives."""
    t = roles.command.t
    copies = [
        each.at(t)
        for each in roles.nearby
        if are_copies(roles.command, each) and not each.saturates
    ]
    return any(is_derivative(copy, state.at(t), t) for copy in copies for state in roles.states)


def has_simpler_source(roles: Roles) -> bool:
    """Whether it is a filter or a copy of one measured channel, which a law only imitates."""
    command, t = roles.command, roles.command.t
    errors = [reference.at(t) - state.at(t) for state, reference in roles.references.items()]
    own = {command, *roles.terms, *roles.references.values()}
    own |= set(roles.states) if len(roles.relation.weights) == 1 else set()
    for each in roles.nearby:
        if each in own or any(are_copies(each, other) for other in own - {command}):
            continue
        if are_copies(command, each):
            if each.hint in ("measurement", "quantity"):
                return True
        elif is_filtered(values := each.at(t), command.values):
            # Its own error and terms are no rivals, nor what is filtered from the command.
            related = any(is_filtered(error, values) for error in errors)
            sent = each.hint in ("command", "output") and each not in roles.relation.weights
            if not related and not sent and not _is_smoother(each, command):
                return True
    return False


def are_physical(terms: tuple[Signal, ...]) -> bool:
    """Whether one is another's derivative with no gain between them, as a position's rate is."""
    t = terms[0].t
    return any(is_derivative(a.at(t), b.at(t), t) for a, b in permutations(terms, 2))


def leaps_with(signal: Signal, reference: Signal) -> bool:
    """Whether it jumps in the very sample in which its reference does, as nothing physical can."""
    r = reference.at(signal.t)
    if not reference.stepwise:
        return abs(feedthrough(r, signal.values)) > _AT_ONCE
    jumps, steps = np.diff(signal.values), np.diff(r)
    return bool(abs(jumps @ steps) > _AT_ONCE * (steps @ steps))


def _is_smoother(one: Signal, other: Signal) -> bool:
    """A first-order filter can be undone, so its output gives its input exactly too."""
    a, b = (correlation(x[1:], x[:-1]) for x in (one.at(other.t), other.values))
    return 1 - a < 0.8 * (1 - b)


def _acts_directly(roles: Roles, signal: Signal) -> bool:
    relation = roles.relation
    gain, size = abs(relation.gain(signal)), np.abs(relation.weights[signal]).sum()
    return bool(gain > 1e-3 * size and gain > 1.01 * abs(relation.integral(signal)))


def _are_alike(gains: list[float]) -> bool:
    return all(same(gain, gains[0], 5e-3) for gain in gains)
