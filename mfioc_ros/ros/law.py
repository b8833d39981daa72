"""An estimate as a control law for another robot. Imports without ROS."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mfioc_ros.controller.law import LawState
from mfioc_ros.controller.stored import control_law
from mfioc_ros.errors import InputError
from mfioc_ros.ros.matching import match_commands, match_states, memory_of
from mfioc_ros.ros.parameters import FollowerOptions
from mfioc_ros.signals.selectors import parse_selector
from mfioc_ros.signals.timing import SECOND, keeps_step
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.validity import has_followable_gain

_UNCERTAIN = 1 / 3  # a gain that is not three standard errors from zero has no certain sign
_TIMED = 50  # states, over which their rate is measured
_ROUNDING = 1e-6  # of K: the error of a command's gain that is zero


class FollowedLaw:
    """An estimate's law, running on signals in the order of the follower's selectors.

    Raises InputError for an estimate that cannot be followed. `misgivings` are the reasons for
    which `strict` refuses one too.
    """

    def __init__(self, estimate: EstimateRecord, options: FollowerOptions) -> None:
        _check_gain(estimate, len(options.command_limit))
        self._commands, of_commands = match_commands(estimate.command_names, options.command_fields)
        self._own_commands = np.argsort(self._commands)
        limits = np.outer(options.command_limit, [-1, 1])[self._own_commands]
        self._safe = np.array(options.safe_command or np.zeros(len(limits)))[self._own_commands]
        law = control_law(estimate).within(limits)
        self._law = law if options.whole_law else law.linear_part()
        self._states, of_states = _match(law.names, options)
        self._references, count = self._states, len(options.state)
        if law.reference_names != law.names:
            self._references = list(range(count := len(law.reference_names)))
        if len(options.reference) not in (0, count):
            raise InputError(
                f"its law tracks {', '.join(law.reference_names)}, and reference has "
                f"{len(options.reference)} entries. Give one for each state. Write 0 for none."
            )
        if len(self._law.extra_names) != len(options.signals):
            raise InputError(
                f"its law reads {', '.join(self._law.extra_names) or 'nothing'} beside the states, "
                f"and signals selects {len(options.signals)}. Select the same ones."
            )
        found = (of_states, of_commands, _left_out(estimate, options), *_lacking(estimate, options))
        self.misgivings = [text for text in found if text]
        if self.misgivings and options.strict:
            raise InputError(self.misgivings[0])
        self._times: deque[int] = deque(maxlen=_TIMED)
        self._memory: LawState
        self.reset()

    def __call__(
        self,
        x: Array,
        reference: Array,
        feedforward: Array,
        time: int = 0,
        signals: Iterable[float] = (),
    ) -> Array:
        """The command for a state sampled at `time`, in ns. Empty arrays are signals not given."""
        if self._times and time < self._times[-1]:
            self._times.clear()
        # The same sample again must not move the memory.
        if not (self._law.has_memory and time in self._times):
            self._times.append(time)
            self._law.step(
                self._memory,
                x[self._states],
                reference[self._references] if len(reference) else None,
                feedforward[self._own_commands] if len(feedforward) else None,
                dict(zip(self._law.extra_names, signals, strict=True)),
                self.other_step,
            )
        return np.asarray(self._memory.command)[self._commands]

    @property
    def other_step(self) -> float | None:
        """The states' mean step in seconds, if the law has memory and was found at another."""
        if len(self._times) < _TIMED or not (self._law.dt and self._law.has_memory):
            return None
        step = (self._times[-1] - self._times[0]) / (_TIMED - 1) / SECOND
        return None if keeps_step(step, self._law.dt) else step

    def take_over(self, previous: FollowedLaw) -> None:
        """Go on with the memory of the law before."""
        self._memory, self._times = (
            self._law.resume(previous._law, previous._memory),
            previous._times,
        )

    def reset(self) -> None:
        """Forget the past, in which the robot was under the safe command."""
        self._memory = replace(self._law.start(), command=self._safe)
        self._times.clear()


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


def _check_gain(estimate: EstimateRecord, commands: int) -> None:
    K, K_std = estimate.K, estimate.K_std
    if K is None or not has_followable_gain(estimate):
        raise InputError(
            f"its status is {estimate.status}. Only a trusted, stabilising gain is followed."
        )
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


def _left_out(estimate: EstimateRecord, options: FollowerOptions) -> str | None:
    """What the robot's law has, and the follower will not apply."""
    if estimate.unlogged is not None:
        return (
            f"its law is incomplete: {estimate.unlogged.max():.0%} of a command comes from a term "
            "that is not logged. Log it, and name it as reference, feedforward or in terms."
        )
    parts = [f"a term in {term['name']}" for term in estimate.terms]
    parts += ["a dead band"] * (estimate.dead_band is not None)
    parts += ["a rate limit"] * (estimate.rate_limit is not None)
    if options.whole_law or not parts:
        return None
    return f"its law has {' and '.join(parts)}, and without it commands differently. Set whole_law."


def _lacking(estimate: EstimateRecord, options: FollowerOptions) -> list[str]:
    return [
        f"its law has a moving {role} for {', '.join(names)}, and without it commands differently. "
        f"Set {role}, to numbers if it is to stay constant."
        for role, given in (("reference", options.reference), ("feedforward", options.feedforward))
        if (names := estimate.inputs.get(role)) and not given
    ]
