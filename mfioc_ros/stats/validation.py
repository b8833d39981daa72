"""Cross-validation on blocks of rows, and the one test by which rival models are compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.stats.regression import Regression, rms
from mfioc_ros.stats.thresholds import MAD, OUTLIER, SIGMAS
from mfioc_ros.support.arrays import Array

BLOCKS = 20
MATERIAL = 0.1  # the share of a residual's energy that a richer model must remove to be worth it
_TAILS = 4.0  # of the Student loss, under which an outlier costs its logarithm, never nothing
_LEAST_ODDS = 10.0  # nats, for the many models that are tried
_USUAL_SIGMAS, _USUAL_ODDS = 1.0, 2.0  # the same two, for a doubt rather than a decision
_NOISE_MARGIN = 1.3  # for the error in an estimate of logging noise


@dataclass(frozen=True)
class Score:
    """What a model left of the rows that it was not fitted to."""

    rows: Array  # increasing labels, by which rivals are lined up
    residual: Array  # one column for each target
    floor: Array  # for each target, the size below which a residual is rounding
    passed: Array | float = 0.0  # the variance that white logging noise would leave in each column


@dataclass(frozen=True)
class Comparison:
    """A challenger against an incumbent."""

    gain: float  # in log likelihood, for each independent row's worth of data
    chance: float  # the deviation of `gain` between equally good models
    share: float  # of the incumbent's residual energy that is removed, in the best column

    @property
    def suggestive(self) -> bool:
        """Whether the challenger predicts better than an equally good model usually would."""
        return self.gain > _USUAL_SIGMAS * self.chance + _USUAL_ODDS

    @property
    def significant(self) -> bool:
        """Whether the challenger predicts better than chance would let it."""
        return self.gain > SIGMAS * self.chance + _LEAST_ODDS

    @property
    def clear(self) -> bool:
        """Whether it is better both significantly and materially."""
        return self.significant and self.share > MATERIAL


def compare(challenger: Score, incumbent: Score) -> Comparison:
    """The Student log likelihood ratio on the rows that both have, over the correlation time."""
    new, old = _lined_up(challenger, incumbent)
    if not len(new):
        return Comparison(0.0, 0.0, 0.0)
    floor = np.maximum(challenger.floor, incumbent.floor)
    sizes = [np.maximum(column_medians(np.abs(each)) / MAD, floor) for each in (new, old)]
    handicap = _handicap(challenger, incumbent, *sizes)
    unit = np.minimum(sizes[0] * handicap, sizes[1])
    new, old = new * (handicap / unit), old / unit
    new_energy, old_energy = new**2, old**2
    gains = (_TAILS + 1) / 2 * np.log((_TAILS + old_energy) / (_TAILS + new_energy))
    span = _correlation_time(new)
    gain = float((gains.sum(axis=0) / span).sum())
    chance = float(np.sqrt((np.minimum(gains**2, 1).sum(axis=0) / span).sum()))
    # Rows that are wild under both models say nothing of what either removes.
    fair = (np.minimum(new_energy, old_energy) < OUTLIER**2) | (new_energy < 0.25 * old_energy)
    before, after = ((energy * fair).sum(axis=0) for energy in (old_energy, new_energy))
    return Comparison(gain, chance, float(((before - after) / (before + 1e-300)).max()))


def simplest_adequate(scores: Sequence[Score]) -> int:
    """Of models listed from the simplest, the first that no later one clearly beats."""
    return next(
        place
        for place, score in enumerate(scores)
        if not any(compare(rival, score).clear for rival in scores[place + 1 :])
    )


def held_out(fit: Regression, regressors: Array) -> Array:
    """Each block's residual under the fit to all the other blocks, without refitting."""
    count, size = regressors.shape
    if fit.exact or count < 2 * (size + 2):
        return fit.residual
    centred = regressors - regressors.mean(axis=0)
    scale = np.maximum(rms(centred), 1e-300)
    inputs = _in_blocks(np.column_stack([centred / scale, np.ones(count)]))
    weights = _in_blocks(np.column_stack([fit.influence * scale, np.full(count, 1 / count)]))
    residual, across = _in_blocks(fit.residual), weights.transpose(0, 2, 1)
    remaining = (1 + 1e-9) * np.eye(size + 1) - across @ inputs
    moved: Array = residual + inputs @ np.linalg.solve(remaining, across @ residual)
    return moved.reshape(-1, fit.residual.shape[1])[:count]


def block_covariance(fit: Regression) -> Array:
    """The cluster-robust covariance of `slope.T.ravel()`, which holds for a coloured residual."""
    pulls = _in_blocks(fit.residual).transpose(0, 2, 1) @ _in_blocks(fit.influence)
    flat = pulls.reshape(BLOCKS, -1)
    covariance: Array = flat.T @ flat * BLOCKS / (BLOCKS - 1)
    return covariance


def _in_blocks(values: Array) -> Array:
    padded = np.zeros((-(-len(values) // BLOCKS) * BLOCKS, values.shape[1]))
    padded[: len(values)] = values
    return padded.reshape(BLOCKS, -1, values.shape[1])


def _lined_up(one: Score, other: Score) -> tuple[Array, Array]:
    if np.array_equal(one.rows, other.rows):
        return one.residual, other.residual
    _, mine, theirs = np.intersect1d(one.rows, other.rows, assume_unique=True, return_indices=True)
    return one.residual[mine], other.residual[theirs]


def _handicap(challenger: Score, incumbent: Score, new: Array, old: Array) -> Array:
    """The factor on the challenger's errors that offsets its passing on less logging noise.

    Noise that the system itself saw is in neither residual, so no more is counted than they hold.
    """
    mine, theirs = challenger.passed + 0 * new, incumbent.passed + 0 * old
    logged = np.minimum(np.minimum(new**2 / (mine + 1e-300), old**2 / (theirs + 1e-300)), 1)
    spared = _NOISE_MARGIN * logged * np.maximum(theirs - mine, 0)
    factor: Array = np.sqrt(1 + spared / new**2)
    return factor


def _correlation_time(residual: Array) -> Array:
    """`(1 + ρ) / (1 - ρ)` for each column's lag-one autocorrelation ρ: rows that count as one."""
    clipped = np.clip(residual, -3, 3)
    energy = np.maximum(np.einsum("ij,ij->j", clipped, clipped), len(clipped) / 4)
    carried = np.clip(np.einsum("ij,ij->j", clipped[1:], clipped[:-1]) / energy, 0, 1 - 1e-6)
    span: Array = np.minimum((1 + carried) / (1 - carried), max(len(clipped) / (2 * BLOCKS), 1))
    return span
