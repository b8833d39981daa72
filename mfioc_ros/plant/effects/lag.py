"""An actuator that follows its command with a first-order lag."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.plant.effects.delay import InputDelay
from mfioc_ros.plant.evidence import PlantSignals, Transitions
from mfioc_ros.plant.explanation import Effect, Effects, StepDesign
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
_EARLY = 3.0  # times what a lag lets through, for a command that came a step before it was logged
_PROMPT_ERROR = 0.02  # of the whole response
_RUNAWAY = 1.1  # each step; no gain is designed for a plant that only a lag keeps from this
_SWAPS = 2
_SLOWER = 2.0  # times the lag found: a slower mode is the plant's, whatever the data allows


@dataclass(frozen=True, eq=False)
class Lag(Effect):
    """`z[k+1] = pole z[k] + (1 - pole) u[k]` is the actuator at each sample.

    `z - u` is a term with a response of its own, so the command's is that of the plant without the
    lag. Its slope by the pole is another, which carries the pole's error into that of A and B.
    """

    poles: Array  # one for all the commands, or one for each
    swapped: int = 0  # counts from 1 the plant's modes that were tried in its place
    stage = 2
    timing = True

    def apply(self, evidence: Transitions, design: StepDesign) -> StepDesign:
        """Add the two terms, on the steps that do not depend on where the actuator started."""

        def terms(signals: PlantSignals) -> Array:
            behind = self.behind(evidence.departure.along(signals.u))
            return np.hstack([behind, self._follow(behind) / (1 - self.poles)])

        known = unbroken(evidence.steps.linked, round(SETTLING * self.steps.max()))
        return replace(design, rows=design.rows & known).adding(self, terms)

    def behind(self, u: Array) -> Array:
        """`z - u`, for an actuator that starts where its command does."""
        return np.asarray(self._follow(u - u[0]) - (u - u[0]))

    def _follow(self, u: Array) -> Array:
        return np.hstack(list(map(lagging, np.hsplit(u, len(self.poles)), self.poles)))

    @property
    def steps(self) -> Array:
        """The time constants."""
        return np.asarray(-1 / np.log(self.poles))

    def refined(self, fit: StepFit) -> Lag:
        """One step of Gauss-Newton, of at most half the way to either end."""
        if self._is_too_slow(fit):
            return self
        size, slope = fit.as_commands(Lag, len(self.poles))
        # A tail far longer than the pole's comes out as a slope that outweighs a negative size.
        step = np.where(size > 0, slope / size, self.poles * (slope > 0))
        poles = np.clip(self.poles + step, self.poles / 3, (1 + self.poles) / 2)
        better = replace(self, poles=np.maximum(poles, _QUICKEST))
        return better if np.abs(better.steps / self.steps - 1).max() > _SETTLED else self

    def surplus_delay(self, fit: StepFit) -> float:
        """A lag holds a command back by its time constant, on average."""
        size, slope = fit.as_commands(Lag, len(self.poles))
        return float(np.mean((size + slope / (1 - self.poles)) / (1 - self.poles) - self.steps))

    def is_plausible(self, fit: StepFit) -> bool:
        """Its size agrees with its decay, unless a part of a step's delay takes up the rest."""
        delay, slowest = fit.explanation.find(InputDelay), self.poles.argmax()
        agrees = abs(self.surplus_delay(fit)) < _AGREES * self.steps.mean()
        decays = self.poles[slowest] > _QUICKEST and not self._is_too_slow(fit)
        reached = self.refined(fit).steps.max() < _UNSETTLED * self.steps[slowest]
        sound = decays and reached and self._holds_back(fit) and fit.loop.radius < _RUNAWAY
        return bool(sound and (agrees or (delay and delay.partial)))

    def _holds_back(self, fit: StepFit) -> bool:
        """Whether a command does little more within its own step than the lag lets through.

        A slow filter of the command also foresees any smooth disturbance, but holds nothing back.
        """
        whole, behind = (each.reshape(len(self.poles), -1) for each in fit.responses(Lag)[:2])
        prompt = np.linalg.norm(whole - behind, axis=1) / np.linalg.norm(whole, axis=1)
        most = _EARLY * (1 - self.steps * (1 - self.poles)) + _PROMPT_ERROR
        return bool((prompt < np.minimum(most, 1))[self.poles.argmax()])

    def _is_too_slow(self, fit: StepFit) -> bool:
        return bool(SETTLING * self.steps.max() > _LONGEST * len(fit.evidence.rows))

    @property
    def key(self) -> Hashable:
        """Refining leads from none of these starts to another."""
        return Lag, len(self.poles), self.swapped


def propose(fit: StepFit) -> Iterator[Effects]:
    """A lag beside any delay, and other ways to split the lateness found between the two."""
    explanation = fit.explanation
    lag, delay = explanation.find(Lag), explanation.find(InputDelay)
    if lag is None and fit.lingers:
        commands = fit.design.foreseen.u
        guesses = [Lag(np.array([pole])) for pole in _POLES]
        yield explanation.plus(
            max(guesses, key=lambda each: fit.explained_by(each.behind(commands)).sum())
        )
    if lag is None or fit.lingers:
        late = (lag.steps.mean() if lag else 0.0) + (delay.steps(fit) if delay else 0.0)
        for whole in sorted({0, int(late / 2), max(int(late) - 1, 0), int(late)} if late else ()):
            rest = (
                explanation.plus(InputDelay(whole, False))
                if whole
                else explanation.without(InputDelay)
            )
            yield rest.plus(Lag(np.exp([-1 / max(late - whole, _LEAST_GUESS)])))
    if lag and fit.lingers and len(lag.poles) < len(fit.evidence.K):
        apart = Lag(np.repeat(lag.poles, len(fit.evidence.K)))
        yield explanation.plus(apart)
        yield explanation.without(InputDelay).plus(apart)
    if lag and not lag.swapped and len(lag.poles) == 1:
        yield from map(explanation.plus, _swaps(fit, lag))


def _swaps(fit: StepFit, lag: Lag) -> list[Lag]:
    """The plant's real modes in the lag's place.

    A lag and such a mode can change places, at another B, and the robot answers its
    command just the same. Only the way in which disturbances die away tells.
    """
    modes = np.linalg.eigvals(fit.loop.transition + fit.loop.response @ fit.evidence.K)
    poles = modes.real[(modes.imag == 0) & (modes.real > _QUICKEST)]
    poles = np.sort(poles[poles < lag.poles[0] ** (1 / _SLOWER)])[-_SWAPS:]
    return [Lag(np.array([pole]), place) for place, pole in enumerate(poles, 1)]
