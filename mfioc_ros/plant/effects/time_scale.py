"""A log so fast that one step is mostly the sensors' filters and the encoders' counts."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.plant.evidence import Evidence
from mfioc_ros.plant.explanation import Design, Effect, Explanation
from mfioc_ros.plant.filters import driven, mean_ahead
from mfioc_ros.plant.step_fit import StepFit
from mfioc_ros.stats.instruments import mean
from mfioc_ros.stats.validation import Score
from mfioc_ros.support.arrays import Array

_FORGOTTEN = 0.5  # the correlation with its past at which a state has moved on
_SPANS_AT_LEAST = 30  # of the loop's own, in a run
_ROWS_EACH = 4  # for each instrument


@dataclass(frozen=True)
class TimeScale(Effect):
    """The equations are summed over `span` steps: `x(t+T) - x(t) = A ∫x + B ∫u + c T`."""

    span: int
    stage = 5

    def apply(self, evidence: Evidence, design: Design) -> Design:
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
        """Each span is worth a try."""
        return self


def own_time_scale(x: Array) -> int:
    """The steps, as a power of two, over which the typical state moves on."""
    x = x - mean(x)
    energy, span = np.einsum("ij,ij->j", x, x) + 1e-300, 1
    while 2 * span * _SPANS_AT_LEAST < len(x):
        if np.median(np.einsum("ij,ij->j", x[2 * span :], x[: -2 * span]) / energy) < _FORGOTTEN:
            break
        span *= 2
    return span


def propose(fit: StepFit, horizon: int) -> list[Explanation]:
    """Spans up to the loop's own, with the effects found and with none."""
    longest = min(horizon, len(fit.residual) // (_ROWS_EACH * fit.evidence.instruments.width))
    spans = [span for span in (longest // 16, longest // 4, longest) if span > 1]
    bases = [fit.explanation, *[Explanation()] * bool(fit.explanation.effects)]
    return [base.plus(TimeScale(span)) for base in bases for span in spans]


def score_over(fit: StepFit, horizon: int) -> Score:
    """What the held-out errors of single steps add up to over the horizon."""
    rows = fit.score.rows
    errors = np.zeros_like(fit.evidence.moves)
    errors[rows] = fit.held_out
    errors = driven(fit.loop.transition, errors, np.zeros(len(errors)), horizon)
    return Score(rows, errors[rows], fit.score.floor)
