"""A loop of a law on a robot: its stability, margins and step response, with their errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfioc_ros.controller.law import StateSpace
from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.motion.margins import Margins, is_stable, loop_gains, margins
from mfioc_ros.motion.mechanism import Mechanism
from mfioc_ros.motion.model import Part, Robot
from mfioc_ros.motion.simulation import ClosedLoop, close, restricted
from mfioc_ros.motion.step import StepFigures, StepResponse, step_figures, step_response
from mfioc_ros.motion.structure import Subsystem
from mfioc_ros.support.arrays import Array

_FOLLOWS = 0.2  # of a step in its reference: a state that ends nearer to rest does not follow it


@dataclass(frozen=True, eq=False)
class ControlLoop:
    """One loop of a law, on the part of the robot that holds it."""

    law: StateFeedback
    loop: Subsystem
    part: Part
    dt: float
    # The closed loop and its gains under each mechanism tried, which a part's loops share.
    solved: dict[tuple[tuple[int, ...], bytes], tuple[ClosedLoop, Array]]

    @classmethod
    def each(
        cls, robot: Robot, law: StateFeedback, loops: Sequence[Subsystem]
    ) -> list[ControlLoop | None]:
        """None for a loop that no one part holds."""
        solved: dict[tuple[tuple[int, ...], bytes], tuple[ClosedLoop, Array]] = {}
        parts = [robot.part_with(*loop) for loop in loops]
        return [
            cls(law, loop, part, robot.dt, solved) if part else None
            for loop, part in zip(loops, parts, strict=True)
        ]

    @cached_property
    def controller(self) -> StateSpace:
        """All of the law that acts on the part, for small motions."""
        model = self.part.mechanism
        return restricted(replace(self.law, dt=self.dt).linearise(), model.states, model.commands)

    @cached_property
    def commands(self) -> list[int]:
        """The loop's commands among the part's."""
        return [self.part.mechanism.commands.index(command) for command in self.loop.commands]

    def closed(self, model: Mechanism | None = None) -> ClosedLoop:
        """Around the part's mechanism, or another."""
        return close((model or self.part.mechanism).sampled(self.dt), self.controller)

    @cached_property
    def is_stable(self) -> bool:
        """On the mechanism that fits best."""
        return is_stable(self.closed())

    @cached_property
    def stepped(self) -> int | None:
        """The state whose reference is stepped, among the part's: one that was, if it follows."""
        model, names = self.part.mechanism, self.law.names
        moved = sorted(self.loop.states, key=lambda s: names[s] not in self.law.moving_references)
        for state in map(model.states.index, moved) if self.is_stable else ():
            if abs(step_response(self.closed(), self.controller, state).y[-1]) > _FOLLOWS:
                return state
        return None

    def step_response(self) -> StepResponse | None:
        """Of the state that is `stepped`."""
        state = self.stepped
        return None if state is None else step_response(self.closed(), self.controller, state)

    @cached_property
    def _figures(self) -> list[Array]:
        def figures(model: Mechanism) -> Array:
            key = model.commands, model.vector.tobytes()
            if key not in self.solved:
                self.solved[key] = (loop := self.closed(model)), loop_gains(loop)
            (loop, gains), state = self.solved[key], self.stepped
            step = StepFigures(*[np.nan] * len(StepFigures._fields))
            if state is not None:
                step = step_figures(step_response(loop, self.controller, state))
            return np.array([*margins(gains[self.commands], self.dt), *step])

        return np.hsplit(np.array(self.part.with_errors(figures)), [len(Margins._fields)])

    @property
    def margins(self) -> tuple[Margins, Margins]:
        """And their standard errors."""
        value, error = self._figures[0].tolist()
        return Margins(*value), Margins(*error)

    @property
    def step(self) -> tuple[StepFigures, StepFigures]:
        """And their standard errors."""
        value, error = self._figures[1].tolist()
        return StepFigures(*value), StepFigures(*error)

    def is_surely_stable(self, sigmas: float) -> bool:
        """On the rivals too, and with every margin more than so many standard errors."""
        value, error = (np.abs(each[:3]) for each in self.margins)
        # Errors in decibels run wild where a gain is near 0 or infinity, so ratios are compared.
        value[1:], error[1:] = 10 ** (value[1:] / 20) - 1, error[1:] * np.log(10) / 20
        rivals = all(is_stable(self.closed(rival)) for rival in self.part.rivals)
        return self.is_stable and rivals and not (value < sigmas * error).any()
