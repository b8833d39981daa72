"""Whether a relation is a controller at work.

`u = -K x` has no direction, and a weighted sum of sensors satisfies it too. So a loop needs a mark
that feedback leaves, and must be none of the look-alikes.
"""

from __future__ import annotations

import numpy as np

from mfioc_ros.discovery import lookalikes
from mfioc_ros.discovery.coupling import (
    correlation,
    feedthrough,
    influence,
    is_filtered,
    is_predictable,
)
from mfioc_ros.discovery.roles import Roles, is_unit, lead, same
from mfioc_ros.discovery.signals import Signal
from mfioc_ros.support.arrays import Array

_LEADS = 2.0  # how much more a reference must tell of its state than the state of it
_LAGGING = 0.5  # the error of a state that does not keep up, as a share of its reference's motion
_ACTS = 0.05  # of a state's prediction error, what the clipping must explain
_FOLLOWS, _CLOSELY = 0.3, 0.95  # correlations of a state with its reference


def marks(roles: Roles, vouched: bool) -> list[str]:
    """The marks of feedback that it bears, in words. `vouched`: the user calls it a command."""
    command, close = roles.command, roles.relation.close
    if lookalikes.is_bookkeeping(roles) or (not vouched and _is_unlikely(roles)):
        return []
    clipped, named = is_clipped(roles), vouched or command.hint == "command"
    found = {
        "its logged terms add up to it": _has_terms(roles, clipped),
        "the state follows its reference": close and _tracks(roles, named or clipped),
        "the state is held at its set point": _holds(roles, named or clipped),
        "it saturates, and the state feels that": close and clipped and _clipping_acts(roles),
        "it feeds back positions with their rates": close and _is_state_feedback(roles),
        "it is named as a command": named and _bears_out_name(roles, clipped, vouched),
    }
    held = [words for words, holds in found.items() if holds]
    if not held or vouched:
        return held
    if is_predictable(command.values):
        return []
    if _has_terms(roles, clipped):
        return held
    alike = (
        lookalikes.is_plant,
        lookalikes.is_solved_backwards,
        lookalikes.is_recursion,
        lookalikes.is_rearranged_sum,
    )
    if any(test(roles) for test in alike):
        return []
    if named:
        return held
    if lookalikes.is_acceleration(roles) or (command.hint == "quantity" and not clipped):
        return []
    return [] if lookalikes.is_position(roles) or lookalikes.has_simpler_source(roles) else held


def is_undecided(roles: Roles) -> bool:
    """Whether it joins signals that drive each other, as a controller would."""
    if lookalikes.is_bookkeeping(roles) or _is_unlikely(roles):
        return False
    if len(roles.relation.weights) == 1:
        return is_clipped(roles)
    if (
        not roles.relation.static
        or lookalikes.is_plant(roles)
        or is_predictable(roles.command.values)
    ):
        return False
    return roles.command.hint == "command" or _moves_states(roles)


def is_clipped(roles: Roles) -> bool:
    """Whether the command stays at a limit while its relation asks for more."""
    command, relation = roles.command, roles.relation
    free = command.is_free(command.values)
    if free.all() or not free.any():
        return False
    moves = np.abs(np.diff(command.values))
    if not relation.static:
        return bool(np.abs(relation.misses()[~free]).mean() > 0.2 * moves[moves > 0].mean())
    unmet = relation.proportional(command.t) - command.values
    unmet -= np.median(unmet[free])
    beyond = (unmet * np.where(command.values >= command.limits[1], 1, -1))[~free]
    return bool(np.median(beyond) > 3 * np.median(np.abs(unmet[free])) + 1e-3 * moves.mean())


def _is_unlikely(roles: Roles) -> bool:
    return (
        roles.command.hint in ("error", "term", "measurement")
        or any(state.hint in ("command", "reference") for state in roles.states)
        or lookalikes.is_far_fetched(roles)
    )


def _has_terms(roles: Roles, clipped: bool) -> bool:
    """Whether it is P + I + D, or two of them clipped. x + dx/dt alone is a sum like any other."""
    terms = roles.terms
    enough = len(terms) + clipped > 2 and set(roles.states).isdisjoint(terms)
    scaled = not any(is_unit(roles.relation.gain(state)) for state in roles.states)
    return enough and scaled and not lookalikes.are_physical(terms)


def _tracks(roles: Roles, supported: bool) -> bool:
    """Whether it acts on r - x, and x comes after r. `supported`: it is named, or clipped."""
    pairs = [(x, r) for x, r in roles.references.items() if r in roles.relation.weights]
    return (
        any(
            _acts_on_error(roles, *pair, supported) and _follows(roles, *pair, supported)
            for pair in pairs
        )
        and _moves_states(roles)
        and _moves_all(roles)
    )


def _acts_on_error(roles: Roles, state: Signal, reference: Signal, supported: bool) -> bool:
    """Whether their gains are opposite. A plain set point may have a weight of its own."""
    relation = roles.relation
    if reference.hint == "command" and not (supported or roles.command.hint == "output"):
        return False  # it is the plant's input
    if relation.gain(state) * relation.gain(reference) > 0:
        return False
    within = 0.003 + relation.residual / 2
    gains = relation.gain, relation.integral
    opposed = any(same(gain(state), -gain(reference), within) for gain in gains)
    return opposed or (supported and _is_set_point(reference))


def _follows(roles: Roles, state: Signal, reference: Signal, supported: bool) -> bool:
    relation, t = roles.relation, roles.command.t
    x, r = state.at(t), reference.at(t)
    if correlation(x, r) < _FOLLOWS or lookalikes.leaps_with(state, reference):
        return False
    # A signal less its filtered self is a high-pass filter. A simulated plant is as exact as a
    # filter, but takes a step to respond.
    rich = bool(roles.rates or relation.integral(state))
    if not supported and is_filtered(r, x) and (not rich or abs(feedthrough(r, x)) > 1e-4):
        return False
    # Under a bare gain, r = x + u / K has the same shape, so x must really keep up with r.
    bare = not (rich or reference.stepwise or reference.hint or is_clipped(roles))
    if bare and ((r - x).std() > _LAGGING * r.std() or _mirrors(r, x) or lead(state, reference)):
        return False
    # A smooth reference foretells itself, so only its name can say that it leads.
    if reference.hint == "reference" and correlation(x, r) > _CLOSELY:
        return True
    return lead(reference, state) > _LEADS * (0.0 if reference.stepwise else lead(state, reference))


def _is_set_point(reference: Signal) -> bool:
    return reference.stepwise or reference.hint == "reference"


def _mirrors(r: Array, x: Array) -> bool:
    """Whether x moves with r whatever the error, as a command does with its feed-forward."""
    causes = np.column_stack([np.diff(r), (r - x)[:-1], np.ones(len(r) - 1)])
    return bool(np.linalg.lstsq(causes, np.diff(x), rcond=None)[0][0] > 0.5)


def _holds(roles: Roles, supported: bool) -> bool:
    """Whether the law rests where a set point says. Alone that could be a sensor's calibration."""
    relation = roles.relation
    if len(roles.states) != 1 or not roles.references:
        return False
    ((state, reference),) = roles.references.items()
    apart = np.median(np.abs(state.values - reference.at(state.t)))
    if not reference.stepwise or apart > np.ptp(state.values):
        return False
    if reference in relation.weights:
        acts = _acts_on_error(roles, state, reference, supported)
        return supported and acts and not lookalikes.leaps_with(state, reference)
    return relation.gain(state) < 0 and (supported or bool(relation.integral(state)))


def _clipping_acts(roles: Roles) -> bool:
    """A clipped multiple of one signal is a sensor as often as a controller, so it takes a rate."""
    relation = roles.relation
    return bool(roles.rates) and relation.static and relation.exact and _clipping_foretells(roles)


def _clipping_foretells(roles: Roles) -> bool:
    """Whether the clipped command foretells a state better than all the law's inputs do."""
    command, t = roles.command.values, roles.command.t
    # Before a program starts and after it ends, its channels are constant too.
    if np.count_nonzero(np.diff(roles.command.is_free(command))) < 4:
        return False
    inputs = {each: each.at(t) for each in roles.relation.weights}
    return any(
        influence(command, inputs[state], [inputs[each] for each in inputs if each is not state])
        > _ACTS
        for state in roles.states[:6]
    )


def _is_state_feedback(roles: Roles) -> bool:
    relation, positions = roles.relation, roles.positions
    if len(positions) < 2 or 3 * len(roles.loose) > len(positions):
        return False
    plain = all(each.stepwise or relation.is_plain(each) for each in relation.weights)
    own = all(same(relation.gain(each), 1.0, 2e-3) for each in roles.feedforward)
    return plain and own and _moves_states(roles) and _answers_states(roles)


def _bears_out_name(roles: Roles, clipped: bool, vouched: bool) -> bool:
    """Whether the data lets a channel with a command's name be this law's output."""
    relation, first = roles.relation, roles.states[0]
    # The weights of a passive plant's equation are all positive; negative feedback has others.
    passive = all(relation.gain(each) >= 0 for each in roles.states)
    passive &= len(roles.positions) <= 1
    if len(relation.weights) == 1:
        if first.hint == "error":
            return True
        if relation.static:
            return vouched or (clipped and relation.close)
        measured = first.hint in ("quantity", "measurement") and not relation.pole
        return not passive and (vouched or clipped or relation.exact or measured)
    if vouched:
        return True
    if len(roles.states) == 1 and not all(s.stepwise or s.hint for s in roles.feedforward):
        return False  # a sum, solved for one of its parts
    if roles.references:
        follow = [correlation(s.values, r.at(s.t)) > _FOLLOWS for s, r in roles.references.items()]
        sure = any(map(_is_set_point, roles.references.values()))
        return sure and any(follow) and not passive
    if passive or len(set(roles.rates.values())) < len(roles.rates):
        return False
    if not relation.static:
        if lookalikes.opposes(roles):
            return relation.exact or (clipped and relation.close)
        return relation.exact and len(roles.positions) > 1
    return relation.exact or (_moves_all(roles) and _moves_states(roles) and _answers_states(roles))


def _moves_states(roles: Roles) -> bool:
    """Whether the command tells of some state's future what that state's own past does not."""
    command = roles.command
    return any(influence(command.values, state.at(command.t)) for state in roles.states)


def _moves_all(roles: Roles) -> bool:
    """Whether no state is a bystander, which nothing else in the loop moves."""
    members = [roles.command, *roles.relation.weights]
    moved = [any(lead(m, state) for m in members if m is not state) for state in roles.loose]
    return all(moved) or len(roles.positions) > 1 or lookalikes.dies_away(roles.command)


def _answers_states(roles: Roles) -> bool:
    """Whether the states tell of the command's future, as they cannot if it is set from outside."""
    if is_predictable(roles.command.values):
        return False
    return lookalikes.dies_away(roles.command) or any(
        lead(state, roles.command) for state in roles.states
    )
