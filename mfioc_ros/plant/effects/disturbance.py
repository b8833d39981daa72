"""A disturbance that lasts, as wind or a slope does."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.plant.evidence import PlantSignals, Transitions
from mfioc_ros.plant.explanation import Effect, Effects, StepDesign
from mfioc_ros.plant.filters import correlation_span, driven, lagging
from mfioc_ros.plant.forecast import MEMORIES, forecast
from mfioc_ros.plant.loop import LoopStep
from mfioc_ros.plant.step_fit import StepFit
from mfioc_ros.stats.instruments import past_means
from mfioc_ros.support.arrays import Array

_OCTAVES = ((1, 1), (2, 2), *((2**k + 1, 2 ** (k + 1)) for k in range(1, 9)))  # rows
_WHITENING = 0.995  # the most of a running mean that is taken out: some slow motion must remain
_WORTH_IT = 0.3  # of a state's residual: to whiten for less would mostly amplify its sensor's noise
_FEWEST_SPANS = 24  # a step or two can be mistaken for any slow force
_ROWS_EACH = 10  # for each instrument


@dataclass(frozen=True, eq=False)
class Disturbance(Effect):
    """The state's past has felt it too, so the only instruments are the added commands.

    They enter as their own past, and as the motion that they would cause in `pilot`. The equations
    that it dominates lose a share of their running mean, which whitens it.
    """

    pilot: LoopStep
    states: Array
    memory: float
    share: float
    settled: bool = False
    stage = 0

    def apply(self, evidence: Transitions, design: StepDesign) -> StepDesign:
        """Instruments: the state and command that the added commands alone would cause."""
        added = evidence.departure.external - evidence.departure.external.mean(axis=0)
        loop = self.pilot.steadied(1 - 1 / len(added), continuous=False)
        pushes = lagging(added, 0.0) @ loop.response.T
        x = driven(loop.transition, pushes, np.zeros(len(added)))
        spans = _OCTAVES[: max(len(added) // (_ROWS_EACH * added.shape[1]), 1)]
        return replace(
            design,
            foreseen=PlantSignals(
                x + loop.centre, added - x @ evidence.K.T + evidence.seen.u.mean(axis=0)
            ),
            instruments=(x, added, past_means(added, spans)),
            exogenous=True,
            filters=((self.states, self._whiten),) if len(self.states) else (),
        )

    def _whiten(self, values: Array) -> Array:
        return np.asarray(values - self.share * lagging(values, self.memory))

    def refined(self, fit: StepFit) -> Effect:
        """With instruments from this fit, once, since the first were biased by the disturbance."""
        return self if self.settled else replace(_from_residual(fit), settled=True)

    def foresee(self, residual: Array) -> Array:
        """The prewhitened residual: each state's, less the running mean that best predicts it."""
        return np.asarray(residual - forecast(residual).best())


def propose(fit: StepFit) -> Iterator[Effects]:
    """A disturbance, if the residual is autocorrelated and the added commands vary enough."""
    added = fit.evidence.departure.external
    if fit.design.exogenous or not added.any() or not fit.carries_on:
        return
    if correlation_span(added, len(added)) * _FEWEST_SPANS < len(added):
        yield fit.explanation.plus(_from_residual(fit))


def _from_residual(fit: StepFit) -> Disturbance:
    found = forecast(fit.residual)
    best = int(np.log(np.maximum(1 - found.shares, 1e-12)).sum(axis=1).argmin())
    share = min(float(found.multiples[best, found.shares[best].argmax()]), _WHITENING)
    states = np.flatnonzero(found.shares[best] > _WORTH_IT)
    return Disturbance(fit.loop, states, MEMORIES[best], share)
