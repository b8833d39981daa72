"""An estimate as a control law for another robot. Imports without ROS."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.estimate import Estimate
from mfioc_ros.ros.matching import match_commands, match_states, memory_of
from mfioc_ros.ros.parameters import FollowerOptions
from mfioc_ros.running.controller import Controller
from mfioc_ros.running.observer import Observer
from mfioc_ros.signals.selectors import parse_selector
from mfioc_ros.signals.timing import SECOND, keeps_step
from mfioc_ros.support.arrays import Array

_UNCERTAIN = 1 / 3  # a gain that is not three standard errors from zero has no certain sign
_TIMED = 50  # states, over which their rate is measured
_ROUNDING = 1e-6  # of K: the error of a command's gain that is zero


class Law:
    """The estimate's whole law, for signals in the order of the follower's selectors.

    Raises InputError for an estimate that cannot be followed. `misgivings` are the reasons for
    which `strict` refuses one too.
    """

    def __init__(self, estimate: Estimate, options: FollowerOptions) -> None:
        _check_gain(estimate, len(options.command_limit))
        self._commands, of_commands = match_commands(estimate.command_names, options.command_fields)
        self._own_commands = np.argsort(self._commands)
        limits = np.outer(options.command_limit, [-1, 1])[self._own_commands]
        self._controller: Any = (_Observing if estimate.observer else Controller)(estimate, limits)
        self._states, of_states = _match(self._controller.names, options)
        found = (of_states, of_commands, *_lacking(estimate, options))
        self.misgivings = [text for text in found if text]
        if self.misgivings and options.strict:
            raise InputError(self.misgivings[0])
        self._dt = estimate.dt
        self._times: deque[int] = deque(maxlen=_TIMED)
        self._last: Array | None = None

    def __call__(self, x: Array, reference: Array, feedforward: Array, time: int = 0) -> Array:
        """The command for a state sampled at `time`, in ns. Empty arrays are signals not given."""
        if self._times and time < self._times[-1]:
            self._times.clear()
        if self._last is not None and self._controller.has_memory and time in self._times:
            return self._last  # the same sample again must not move the memory
        self._times.append(time)
        command: Array = self._controller.step(
            x[self._states],
            reference[self._states] if len(reference) else None,
            feedforward[self._own_commands] if len(feedforward) else None,
            self.other_step,
        )
        self._last = command[self._commands]
        return self._last

    @property
    def other_step(self) -> float | None:
        """The states' mean step in seconds, if the law has memory and was found at another."""
        if len(self._times) < _TIMED or not (self._dt and self._controller.has_memory):
            return None
        step = (self._times[-1] - self._times[0]) / (_TIMED - 1) / SECOND
        return None if keeps_step(step, self._dt) else step

    def take_over(self, previous: Law) -> None:
        """Go on with the memory of the law before."""
        if type(previous._controller) is type(self._controller):
            self._controller.take_over(previous._controller)
        self._times = previous._times

    def reset(self) -> None:
        """Forget the past, in which the robot was not under this law."""
        self._controller.reset()
        self._times.clear()


class _Observing(Observer):
    """An observer that is stepped as a Controller is. It knows only its own rate."""

    has_memory = True

    @property
    def names(self) -> list[str]:
        return self.measured

    def step(self, y: Array, reference: Any, feedforward: Any, dt: float | None) -> Array:
        u = self.command(y, reference, feedforward)
        self.advance(u)
        return u


def _match(names: list[str], options: FollowerOptions) -> tuple[list[int], str | None]:
    """Where in `state` each name is. States that the law computes may be listed there or not."""
    state = [parse_selector(text) for text in options.state]
    read = [i for i, each in enumerate(state) if not (each.operator and each.operator.of in state)]
    if len(names) != len(read):
        raise InputError(
            f"it has {len(names)} states ({', '.join(names)}) and state selects {len(read)}. "
            "Select the same ones."
        )
    order, misgiving = match_states(names, [options.state[i] for i in read])
    places = [read[index] for index in order]
    for name, place in zip(names, places, strict=True):
        for text in (options.state[place], *options.reference[place : place + 1]):
            if memory_of(text) not in (None, memory_of(name)):
                raise InputError(f"its state {name} is not computed as {text} is. Select the same.")
    return places, misgiving


def _check_gain(estimate: Estimate, commands: int) -> None:
    K, K_std = estimate.K, estimate.K_std
    if estimate.status != "ok" or K is None:
        raise InputError(f"its status is {estimate.status}. Only an ok estimate is followed.")
    if len(K) != commands:
        raise InputError(
            f"it has {len(K)} commands and command_limit has {commands}. Give one limit for each."
        )
    errors = np.nan_to_num(np.zeros_like(K) if K_std is None else K_std)
    for name, gain, error in zip(estimate.command_names, K, errors, strict=True):
        if math.hypot(*error) > _UNCERTAIN * math.hypot(*gain) + _ROUNDING * abs(K).max():
            worst = int(error.argmax())
            raise InputError(
                f"its gain from {estimate.state_names[worst]} to {name} is {gain[worst]:.3g} ± "
                f"{error[worst]:.2g}, too uncertain to drive with. Let the robot move more."
            )


def _lacking(estimate: Estimate, options: FollowerOptions) -> list[str]:
    return [
        f"its law has a moving {role} for {', '.join(names)}, and without it commands differently. "
        f"Set {role}, to numbers if it is to stay constant."
        for role, given in (("reference", options.reference), ("feedforward", options.feedforward))
        if (names := estimate.inputs.get(role)) and not given
    ]
