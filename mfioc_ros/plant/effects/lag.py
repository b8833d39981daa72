"""An actuator that follows its command with a first-order lag."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.plant.effects.delay import Delay
from mfioc_ros.plant.evidence import Evidence, Signals
from mfioc_ros.plant.explanation import Design, Effect, Explanation
from mfioc_ros.plant.filters import lagging, unbroken
from mfioc_ros.plant.step_fit import StepFit
from mfioc_ros.signals.derived import SETTLING
from mfioc_ros.support.arrays import Array

_POLES = (0.2, 0.5, 0.75, 0.9, 0.96)  # first guesses: from half a step to 25 steps
_LEAST_GUESS = 0.3  # steps
_QUICKEST = 1e-4  # a pole that leaves no tail, so that the lag is a part of a step's delay
_SETTLED = 2e-3  # of the time constant; the slope term takes up what is left
_UNSETTLED = 1.05  # a lag that one more step would lengthen by this factor has not been reached
_LONGEST = 0.5  # of the run, for the actuator to forget where it started
_AGREES = 0.5  # the share by which the lag's size and its decay may disagree


@dataclass(frozen=True)
class Lag(Effect):
    """`z[k+1] = pole z[k] + (1 - pole) u[k]` is the actuator at each sample.

    `z - u` is a term with a response of its own, so the command's is that of the plant without the
    lag. Its slope by the pole is another, which carries the pole's error into that of A and B.
    """

    pole: float
    stage = 2
    timing = True

    def apply(self, evidence: Evidence, design: Design) -> Design:
        """Add the two terms, on the steps that do not depend on where the actuator started."""

        def terms(signals: Signals) -> Array:
            behind = self.behind(evidence.departure.along(signals.u))
            return np.hstack([behind, lagging(behind, self.pole) / (1 - self.pole)])

        known = unbroken(evidence.steps.linked, round(SETTLING * self.steps))
        return replace(design, rows=design.rows & known).adding(self, terms)

    def behind(self, u: Array) -> Array:
        """`z - u`, for an actuator that starts where its command does."""
        return np.asarray(lagging(u - u[0], self.pole) - (u - u[0]))

    @property
    def steps(self) -> float:
        """The time constant."""
        return float(-1 / np.log(self.pole))

    def refined(self, fit: StepFit) -> Lag:
        """One step of Gauss-Newton, of at most half the way to either end."""
        size, slope = fit.as_commands(Lag)
        if max(size, slope) <= 0 or self._is_too_slow(fit):
            return self
        # A tail far longer than the pole's comes out as a slope that outweighs a negative size.
        step = slope / size if size > 0 else self.pole
        pole = np.clip(self.pole + step, self.pole / 3, (1 + self.pole) / 2)
        better = Lag(max(float(pole), _QUICKEST))
        return better if abs(better.steps / self.steps - 1) > _SETTLED else self

    def surplus_delay(self, fit: StepFit) -> float:
        """A lag holds a command back by its time constant, on average."""
        size, slope = fit.as_commands(Lag)
        return float((size + slope / (1 - self.pole)) / (1 - self.pole) - self.steps)

    def is_plausible(self, fit: StepFit) -> bool:
        """Its size agrees with its decay, unless a part of a step's delay takes up the rest."""
        delay = fit.explanation.find(Delay)
        agrees = (delay and delay.partial) or abs(self.surplus_delay(fit)) < _AGREES * self.steps
        decays = self.pole > _QUICKEST and not self._is_too_slow(fit)
        reached = self.refined(fit).steps < _UNSETTLED * self.steps
        return bool(agrees and decays and reached and fit.as_commands(Lag)[0] > 0)

    def _is_too_slow(self, fit: StepFit) -> bool:
        return SETTLING * self.steps > _LONGEST * len(fit.evidence.rows)


def propose(fit: StepFit) -> Iterator[Explanation]:
    """A lag beside any delay, and other ways to split the lateness found between the two."""
    explanation = fit.explanation
    lag, delay = explanation.find(Lag), explanation.find(Delay)
    if lag is None and fit.lingers:
        commands = fit.design.foreseen.u
        guesses = [Lag(pole) for pole in _POLES]
        yield explanation.plus(
            max(guesses, key=lambda each: fit.explained_by(each.behind(commands)).sum())
        )
    if lag is None or fit.lingers:
        late = (lag.steps if lag else 0.0) + (delay.steps(fit) if delay else 0.0)
        for whole in sorted({0, int(late / 2), max(int(late) - 1, 0), int(late)} if late else ()):
            rest = explanation.plus(Delay(whole, False)) if whole else explanation.without(Delay)
            yield rest.plus(Lag(float(np.exp(-1 / max(late - whole, _LEAST_GUESS)))))
