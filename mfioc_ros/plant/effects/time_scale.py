"""A log so fast that one step is mostly the sensors' filters and the encoders' counts."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.plant.evidence import Transitions
from mfioc_ros.plant.explanation import Effect, Effects, StepDesign
from mfioc_ros.plant.filters import correlation_span, driven, mean_ahead
from mfioc_ros.plant.step_fit import StepFit
from mfioc_ros.stats.validation import Score
from mfioc_ros.support.arrays import Array

_SPANS_AT_LEAST = 30  # of the loop's own, in a run
_ROWS_EACH = 4  # for each instrument
_FEWEST_ROWS = 100  # fewer sums would pass the tests of their residual only for being few


@dataclass(frozen=True)
class TimeScale(Effect):
    """The equations are summed over `span` steps: `x(t+T) - x(t) = A ∫x + B ∫u + c T`."""

    span: int
    stage = 5

    def apply(self, evidence: Transitions, design: StepDesign) -> StepDesign:
        """Within a span only the added commands are instruments; the state's past comes before."""
        filters = ((np.arange(evidence.moves.shape[1]), self._sum),)
        if design.exogenous:
            return replace(design, filters=filters, stride=self.span)
        added = evidence.departure.external
        instruments = self._sum(added), self._sum(self._sum(added))
        return replace(design, filters=filters, stride=self.span, instruments=instruments)

    def _sum(self, values: Array) -> Array:
        return mean_ahead(values, self.span)

    @property
    def key(self) -> Hashable:
        """Tells spans apart, so that each is fitted once."""
        return self


def own_time_scale(x: Array) -> int:
    """The typical state's correlation time in steps, if the run holds many such spans."""
    return correlation_span(x, len(x) // _SPANS_AT_LEAST)


def propose(fit: StepFit, horizon: int) -> list[Effects]:
    """Spans up to the loop's own, with the effects found and with none."""
    fewest = max(_ROWS_EACH * fit.evidence.instruments.width, _FEWEST_ROWS)
    longest = min(horizon, len(fit.residual) // fewest)
    spans = [span for span in (longest // 16, longest // 4, longest) if span > 1]
    # Without the added commands as instruments, a disturbance would be taken for the plant.
    bare = bool(fit.explanation.effects) and not fit.design.exogenous
    bases = [fit.explanation, *[Effects()] * bare]
    return [base.plus(TimeScale(span)) for base in bases for span in spans]


def score_over(fit: StepFit, horizon: int) -> Score:
    """What the held-out errors of single steps add up to over the horizon."""
    rows = fit.score.rows
    errors = np.zeros_like(fit.evidence.moves)
    errors[rows] = fit.held_out
    errors = driven(fit.loop.transition, errors, np.zeros(len(errors)), horizon)
    return Score(rows, errors[rows], fit.score.floor)
