"""Relations that fit as exactly as a controller's, and are none."""

from __future__ import annotations

from itertools import permutations
from typing import Literal

import numpy as np

from mfioc_ros.discovery.coupling import (
    correlation,
    feedthrough,
    innovations,
    is_derivative,
    is_filtered,
)
from mfioc_ros.discovery.design import LEVEL
from mfioc_ros.discovery.roles import Roles, is_unit, same
from mfioc_ros.discovery.signals import Signal, are_copies

Identity = Literal["copy", "multiple", "error", "sum", "derivative", "integral", "filter"]

_ALL = 0.95  # of the command's surprises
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
    if any(map(relation.integral, roles.states)):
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
    """Whether one of its "states" may be the result, as in a = (a + b) - b.

    Sensors' surprises add up in what is computed from them, so the result has the largest.
    """
    command, relation = roles.command, roles.relation
    if len(roles.states) == 1 or len(roles.positions) >= max(2, len(roles.loose)):
        return False
    # One push moves only a rate, so there the sign has to vouch for negative feedback.
    paired = {*roles.rates, *roles.rates.values()}
    suspects = [
        s for s in roles.states if s not in paired or not (roles.references or opposes(roles))
    ]
    inputs = list(relation.weights)
    series = [command.values, *(each.at(command.t) for each in inputs)]
    own, *others = innovations(series, command.is_free(command.values))
    if own.std() < 1e-6 * command.values.std():
        return bool(suspects) and not dies_away(command)
    parts = {each: relation.gain(each) * x for each, x in zip(inputs, others, strict=True)}
    sizes = {each: parts[each].std() / own.std() for each in suspects}
    return any(
        size > _ALL or (size > 1 - _ALL and abs(correlation(parts[each], own)) > 0.999)
        for each, size in sizes.items()
    )


def is_rearranged_sum(roles: Roles) -> bool:
    """Whether a state has the weight 1, as the parts of a sum do, with no set point beside it."""
    references = [each for each in roles.references.values() if each.stepwise or each.hint]
    unit = [state for state in roles.states if is_unit(roles.relation.gain(state))]
    whole = len(roles.positions) > 1 and not roles.loose and not roles.references
    return any(s in roles.loose or not (references or whole) for s in unit)


def opposes(roles: Roles) -> bool:
    """Whether every state acts with the sign of negative feedback on a plant of positive gain."""
    relation = roles.relation
    return all(relation.gain(each) < 0 and relation.integral(each) <= 0 for each in roles.states)


def dies_away(signal: Signal) -> bool:
    """Whether the run is one free decay, in which every signal foretells itself."""
    first, *_, last = np.array_split(signal.values, 3)
    return bool(last.std() < 0.1 * first.std())


def is_position(roles: Roles) -> bool:
    """Whether its derivative is logged, as a state's is."""
    t, values = roles.command.t, roles.command.values
    return any(is_derivative(each.at(t), values, t) for each in roles.nearby)


def is_recursion(roles: Roles) -> bool:
    """Whether a "state" is only the command a few samples ago, so that the law is a filter's."""
    u = roles.command.values
    return any(
        np.median(np.abs(state.at(roles.command.t)[lag:] - u[:-lag]))
        < 1e-3 * np.median(np.abs(np.diff(u)))
        for state in roles.states
        for lag in range(1, 9)
    )


def is_plant(roles: Roles) -> bool:
    """Whether it is u = m a + c v + k x, the plant's equation solved for its input."""
    relation = roles.relation
    lags = {state: relation.weights[state][:LEVEL] for state in roles.states}
    differenced = [state for state in lags if lags[state].min() < 0 < lags[state].max()]
    if len(roles.states) > 1 and any(state not in roles.references for state in differenced):
        return True
    t = roles.command.t
    chain = [(rate, of) for rate, of in roles.rates.items() if of in roles.rates]
    return any(relation.gain(a) > 0 and is_derivative(a.at(t), v.at(t), t) for a, v in chain)


def is_acceleration(roles: Roles) -> bool:
    """Whether an unclipped copy of it is a state's derivative, which the plant's equation gives."""
    command, t = roles.command, roles.command.t
    copies = [each for each in roles.nearby if not each.saturates and are_copies(command, each)]
    if command.hint in ("reference", "output"):  # a commanded velocity is a derivative too
        copies = [each for each in copies if not same(each.values.std(), command.values.std())]
        copies = [] if command.saturates else copies
    return any(is_derivative(copy.at(t), s.at(t), t) for copy in copies for s in roles.states)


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
            if each.hint in ("measurement", "quantity") and each not in roles.states:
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
