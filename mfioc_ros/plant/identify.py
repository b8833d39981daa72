"""The plant stage: from a law to the dynamics that the weights are solved on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.plant.checks import Checks, check, mean_behaviour
from mfioc_ros.plant.clamp import Clamp, read_clamps
from mfioc_ros.plant.closed_loop import SteppedPlant, fit_loop
from mfioc_ros.plant.departure import moving_reference
from mfioc_ros.plant.effects.disturbance import Disturbance
from mfioc_ros.plant.effects.fast_loop import FastLoop
from mfioc_ros.plant.gather import gather
from mfioc_ros.plant.given import Given, input_models, match, pair_models
from mfioc_ros.plant.hold import Rates
from mfioc_ros.plant.identified import continuous_readings, identified_models
from mfioc_ros.plant.loop import MARGINAL, LoopStep
from mfioc_ros.plant.model import Model, disagreement, stepping
from mfioc_ros.plant.skew import sensor_skew
from mfioc_ros.plant.timebase import NoLogarithmError, logarithm
from mfioc_ros.signals.task import Task

_SLOWEST = 10  # runs: the time constant given to a mode that the run cannot show to decay


@dataclass(frozen=True)
class OneStepFit:
    """The fitted step, its checks, and the continuous or discrete models that give it."""

    plant: SteppedPlant
    checks: Checks
    given: Given | None
    time_base: str | None  # the option
    clamps: Mapping[int, Clamp]  # for each command that passes its given limit

    @property
    def law(self) -> Law:
        """The law that closes the loop."""
        return self.plant.evidence.law

    @property
    def dt(self) -> float:
        """Seconds from one sample to the next."""
        return self.plant.loop.dt

    @property
    def rough(self) -> bool:
        """Whether the closed loop is not to be trusted."""
        return self.checks.flaw is not None

    @property
    def hides_states(self) -> bool:
        """Whether there is a sign of a lag, a delay, a filtered rate or a nonlinearity."""
        plant, law = self.plant, self.law
        effects = plant.explanation.effects
        if plant.delay or not all(isinstance(each, Disturbance | FastLoop) for each in effects):
            return True
        if plant.own.covariance is None or not self.checks.identified:
            return False
        scale = np.append(law.state_scale[plant.evidence.memory.own], law.command_scale)
        return any(sensor_skew(rates, scale, self.dt).any() for rates, _ in self._rates)

    @cached_property
    def loop(self) -> LoopStep:
        """The step that is reported. It is stable, unless the run diverges."""
        flaw, loop, count = self.checks.flaw, self.plant.loop, len(self.law.samples)
        if flaw == "diverges":
            return loop
        if flaw == "unsteady":
            loop = mean_behaviour(self.plant)
        if flaw or loop.radius > MARGINAL:
            continuous = self.rough and self.time_base != "discrete"
            loop = loop.steadied(1 - 1 / (_SLOWEST * count), continuous)
        unsure = flaw or (loop.covariance is not None and loop.radius > 1 - 1 / count)
        # Rest is at a moving reference of zero, which the run need not have come near.
        still = not moving_reference(self.law).any()
        free = self.law.decay is not None  # the whole run has then shown where it rests
        return loop.resting_among(self.law.samples.x) if unsure and still and not free else loop

    @cached_property
    def readings(self) -> list[Model]:
        """Likeliest first; empty when no model in the time base makes this step."""
        models = self._read(self.time_base == "discrete")
        return self._read(True) if not models and self.time_base == "auto" else models

    def in_other_base(self) -> list[Model]:
        """The same plant in the other time base."""
        return self._read(not self.readings[0].discrete) if self.readings else []

    def disagreement(self, model: Model) -> float:
        """How far beyond noise the data contradicts a model, as a share of the motion."""
        if not self.checks.errors_hold:
            return 0.0
        modelled = stepping(model, self.loop, self.law.K)
        return disagreement(self.plant, modelled, self.checks.identified)

    def _read(self, discrete: bool) -> list[Model]:
        try:
            models = self._with_input(discrete)
        except NoLogarithmError:
            models = []
        if models and self._may_refute_gain:
            return models
        try:
            return [*models, self._representative(discrete)]
        except NoLogarithmError:
            return models

    @property
    def _may_refute_gain(self) -> bool:
        """Whether K is `not_optimal` if no cost explains it, or a representative stands in."""
        if self.given is not None and self.given.dynamics.A is not None:
            return True
        # Few laws with memory were designed by LQR, and the others are no less sound.
        by_hand = self.given is None and bool(self.law.derived)
        return not (by_hand or self.rough or self.plant.loop.radius > MARGINAL)

    @cached_property
    def _rates(self) -> list[tuple[Rates, float]]:
        return continuous_readings(self.plant)

    def _with_input(self, discrete: bool) -> list[Model]:
        plant, given = self.plant, self.given
        if given is None:
            return identified_models(plant, self._rates, discrete) if self.checks.identified else []
        if given.dynamics.A is not None:
            return pair_models(plant, given, given.dynamics.A, discrete, self.checks.identified)
        B = given.input_matrix(plant.evidence.memory.own)
        if B is None or not self.checks.errors_hold:
            return []
        return input_models(plant, B, given.dynamics.dt, discrete)

    def _representative(self, discrete: bool) -> Model:
        step = self.loop.transition
        closed_loop = step if discrete else logarithm(step) / self.dt
        return Model("representative", np.asarray(closed_loop), None, self.dt, discrete)


def identify_plant(task: Task, law: Law) -> OneStepFit | None:
    """None if too few samples follow one another to show any motion."""
    evidence = gather(law, task.options.hold)
    if evidence is None:
        return None
    acting, clamps = read_clamps(evidence)
    if acting is not law:
        evidence = gather(acting, task.options.hold) or evidence
    given = None if task.dynamics is None else match(task.dynamics, law, evidence.steps.dt)
    B = None
    if given is not None and given.dynamics.A is None and given.dynamics.dt is None:
        B = given.input_matrix(evidence.memory.own)
    plant = fit_loop(evidence, B)
    return OneStepFit(plant, check(plant), given, task.options.time_base, clamps)
