"""A plant under its sampled expert, one tick at a time or as a whole run."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.sim.expert import Expert, design, frozen, gain_table, held
from mfioc_ros.sim.firmware import Firmware, design_lqi, design_pid
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.plants import PLANTS
from mfioc_ros.support.arrays import Array

MAX_SAMPLES = 10_000_000
_MAX_PERIOD = 10.0
_INTEGRATION_STEP = 0.01
_DIVERGED = 1e9
_DESIGNERS = {"lqr": design, "lqi": design_lqi, "pid": design_pid, "lqg": design}


class Sample(NamedTuple):
    """What is logged at one tick: `u = clip(feedforward - K (x - reference))`, plus noise."""

    t: float
    x: Array
    u: Array
    reference: Array
    feedforward: Array


class Run(NamedTuple):
    """A whole log, with samples in rows."""

    t: Array
    x: Array
    u: Array
    reference: Array
    feedforward: Array


class Simulation:
    """The robot at time `t`. `x` is its true state and `observed` is that state as logged."""

    def __init__(self, options: SimOptions) -> None:
        self.options = options
        self.plant = plant = PLANTS[options.plant]
        self.dt = options.dt or plant.dt
        if self.dt > _MAX_PERIOD:
            raise InputError(f"dt must be at most {_MAX_PERIOD:g} s, not {self.dt:g}.")
        step = self.dt if options.time_base == "discrete" else None
        if plant.speeds and options.expert != "lqr":
            raise InputError(f"the {options.plant}'s expert is a table of lqr gains. Use that one.")
        try:
            factors = (1.0, options.switch_factor) if plant.speeds else ()
            self._tables = [gain_table(plant, step, factor) for factor in factors]
            designer = _DESIGNERS[options.expert]
            self._experts = designer(plant, step, 1.0), designer(plant, step, options.switch_factor)
        except InputError:
            raise
        except (ValueError, np.linalg.LinAlgError) as error:
            raise InputError(
                f"no expert can be designed with dt {self.dt:g} and switch_factor "
                f"{options.switch_factor:g}. Keep them nearer their defaults."
            ) from error
        self.firmware = Firmware(plant, options, self.dt)
        self._held = held(plant, self.dt)
        # A stream for each source, so that switching one on leaves the others as they were.
        sources = ("process", "push", "measurement", "logging", "dither", "reference")
        self._random = {
            name: np.random.default_rng([options.seed, index]) for index, name in enumerate(sources)
        }
        self._tick = 0
        self._seen: deque[Array] = deque(maxlen=self._ticks(options.delay) + 1)
        self._reference = np.zeros(len(plant.x0))
        self._dither = np.zeros(len(plant.command_names))
        self._arrive(plant.x0.copy())

    @property
    def t(self) -> float:
        return round(self._tick * self.dt, 9)

    @property
    def expert(self) -> Expert:
        """The design in force now."""
        switch = self.options.switch_at
        switched = switch is not None and self.t >= switch
        if self._tables:
            return replace(self._experts[switched], K=self._tables[switched](self.speed))
        return self.firmware.as_run(self._experts[switched])

    @property
    def speed(self) -> float:
        """Zero for a plant that does not vary with one."""
        return float(self.plant.speed(self.t)) if self.plant.speeds else 0.0

    @property
    def state_names(self) -> tuple[str, ...]:
        """Of the columns of the expert's K: the plant's states, then the expert's own."""
        return self.plant.state_names + self.firmware.names

    def step(self, command: Array | None = None, dither: Array | None = None) -> Sample:
        """Log this tick, then hold the expert's command, or `command` in its place, for one step.

        `dither` is added to the expert's own, and logged with it as feed-forward.
        Raises InputError when the robot has diverged.
        """
        options = self.options
        feedforward = self._dither
        if command is None:
            feedback = self._expert_command()
            feedforward = self._dither if dither is None else self._dither + dither
            command = feedforward + feedback
        limit = options.command_limit or math.inf
        u = np.clip(command, -limit, limit)
        self.firmware.applied(u, saturated=u != command)
        logged = u + self._noise("logging", options.logging_noise, len(u))
        sample = Sample(self.t, self.observed, logged, self._reference, feedforward)
        if self.plant.speeds:
            self._held = held(frozen(self.plant, self.speed), self.dt)
        self._tick += 1
        self._arrive(self._move(u) + self._disturbance())
        return sample

    def _expert_command(self) -> Array:
        options = self.options
        if self._due(options.dither_hold):
            self._dither = self._noise("dither", options.dither, len(self._dither))
        if options.reference_step and self._tick and self._due(options.reference_interval):
            target = self._random["reference"].uniform(-1, 1, self.plant.steered)
            self._reference = np.zeros(len(self.x))
            self._reference[: len(target)] = options.reference_step * target
        command: Array = -self.expert.K @ self.firmware.errors(self._seen[0], self._reference)
        return command

    def _move(self, u: Array) -> Array:
        x, motion = self.x, self.plant.motion
        if motion is None:
            moved: Array = self._held[0] @ x + self._held[1] @ u
            return moved
        parts = math.ceil(self.dt / _INTEGRATION_STEP)
        h = self.dt / parts
        for _ in range(parts):  # classical Runge-Kutta
            self._check(x)
            k1 = motion(x, u)
            k2 = motion(x + h / 2 * k1, u)
            k3 = motion(x + h / 2 * k2, u)
            x = x + h / 6 * (k1 + 2 * (k2 + k3) + motion(x + h * k3, u))
        return x

    def _disturbance(self) -> Array:
        options, n = self.options, len(self.x)
        level = self.plant.process_noise if options.process_noise is None else options.process_noise
        jump = self._noise("process", level, n)
        if options.push and self._due(options.push_interval):
            pushed = len(self.plant.joints)
            jump[-pushed:] += self._noise("push", options.push, pushed)
        return jump

    def _arrive(self, x: Array) -> None:
        self._check(x)
        self.x = x
        self._seen.append(x + self._noise("measurement", self.options.measurement_noise, len(x)))
        self.observed = self._seen[-1] + self._noise("logging", self.options.logging_noise, len(x))

    def _check(self, x: Array) -> None:
        if not np.abs(x).max() < _DIVERGED:
            raise InputError(
                f"the simulated {self.options.plant} diverged at {self.t:g} s. Use a smaller dt, "
                "delay, noise or step, or a higher command_limit."
            )

    def _noise(self, source: str, deviation: float, size: int) -> Array:
        return self._random[source].normal(0, deviation, size) if deviation else np.zeros(size)

    def _due(self, interval: float) -> bool:
        return self._tick % max(1, self._ticks(interval)) == 0

    def _ticks(self, seconds: float) -> int:
        return round(min(seconds / self.dt, 2**31 - 2))


def simulate(options: SimOptions) -> Run:
    """Run from the plant's first state for the whole duration, both ends included."""
    simulation = Simulation(options)
    steps = (options.duration or simulation.plant.duration) / simulation.dt
    if steps >= MAX_SAMPLES:
        raise InputError(
            f"that is {steps:.3g} samples and the limit is {MAX_SAMPLES:,}. "
            "Use a shorter duration or a longer dt."
        )
    count = int(steps + 1e-6) + 1
    n, m = simulation.plant.B.shape
    run = Run(np.empty(count), *(np.empty((count, width)) for width in (n, m, n, m)))
    for row in range(count):
        for column, value in zip(run, simulation.step(), strict=True):
            column[row] = value
    return run
