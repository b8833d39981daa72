"""The whole law, run on an estimate's `response`."""

from __future__ import annotations

import numpy as np

from mfioc_ros.controller.law import LawState
from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.errors import InputError
from mfioc_ros.plant.response import COMMANDS
from mfioc_ros.signals.pairing import wrap
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord


def run_response(
    estimate: EstimateRecord,
    law: StateFeedback,
    memory: LawState,
    start: Array,
    inputs: list[tuple[Array | None, Array | None]],
) -> tuple[Array, Array]:
    """All states and the commands, at one step for each reference and feed-forward.

    Before the start the robot was held, at the rates that the law's differences start with.
    """
    logged, m = law.logged, len(estimate.command_names)
    slope = _slope(estimate, len(logged), m)
    on_state, on_move, on_commands, drift = np.hsplit(slope, [len(logged), 2 * len(logged), -1])
    rest = np.asarray(estimate.state_offset)[logged]
    wraps = np.isin(law.names, estimate.angles)
    x, states, commands = start, [], []
    for tick, given in enumerate(inputs):
        x = np.where(wraps, rest + wrap(x - rest), x)
        commands.append(law.step(memory, x, *given))
        states.append(memory.state)
        unforced = on_state @ x + drift[:, 0]
        if not tick:
            move = _first_move(law, memory.state)
            steady = on_commands.reshape(len(x), COMMANDS, m).sum(axis=1)
            holding = np.linalg.lstsq(steady, move - on_move @ move - unforced, rcond=None)[0]
            acting = np.tile(holding, COMMANDS)
        acting = np.append(commands[-1], acting[:-m])
        move = unforced + on_move @ move + on_commands @ acting
        x = x + move
    return np.array(states), np.array(commands)


def _first_move(law: StateFeedback, state: Array) -> Array:
    move = np.zeros(len(state))
    for each in law.derived:
        if each.kind == "diff":
            move[each.source] = law.dt * (state[each.column] - each.offset) / each.scale
    return move[law.logged]


def _slope(estimate: EstimateRecord, count: int, m: int) -> Array:
    try:
        return np.array(estimate.response, dtype=float).reshape(count, 2 * count + COMMANDS * m + 1)
    except (TypeError, ValueError) as cause:
        raise InputError("this estimate's response does not fit its states. Fit again.") from cause
