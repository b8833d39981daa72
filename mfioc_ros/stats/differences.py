"""The slope of `y = x θ + g(t) + noise`, where g is unknown but smooth or stepping.

Differences of order d remove g but for its jumps, which are trimmed (Yatchew's estimator):

    Δᵈ y = Δᵈ x θ + residual,      Δ v[k] = v[k] - v[k - stride]

At a stride of one this is least squares, and needs x without noise. At longer strides the
differences of the rows before and after share no sample with a row's own, so they serve as
instruments, and white noise does no harm.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import comb

from mfioc_ros.stats.instruments import Instruments
from mfioc_ros.stats.outliers import column_medians, fit_majority
from mfioc_ros.stats.regression import Regression, instrumental, least_squares, rms
from mfioc_ros.stats.screening import Screen, spread_of
from mfioc_ros.stats.thresholds import OUTLIER, SIGMAS, SINGLE_PRECISION
from mfioc_ros.stats.validation import MATERIAL, block_covariance
from mfioc_ros.support.arrays import Array

_CLEAN = 0.25  # the least share of the differences that must be free of jumps
_ROWS_EACH = 10  # differences for each regressor
_LONG = 32  # rows
_KEEPS_ITS_SIDE = 0.3  # the mean product of a term's signs that far apart
_CLOSE = 0.05  # of a difference: a clean row that misses by more is not worth the whole fit


@dataclass(frozen=True)
class Differenced:
    """A regression on differences, each scaled so that white noise keeps its size."""

    taps: Array  # (order + 1) × differences: the rows that each is made of, the newest first
    x: Array
    y: Array
    kept: Array  # the differences that were regressed
    regression: Regression

    @cached_property
    def residual(self) -> Array:
        """`Δᵈ y - Δᵈ x θ` for every difference, kept or not."""
        return np.asarray(self.y - self.regression.predict(self.x))

    @cached_property
    def share(self) -> float:
        """The RMS residual as a share of the differences, for the target that fits worst."""
        return float((rms(self.regression.residual) / (rms(self.y[self.kept]) + 1e-300)).max())

    @cached_property
    def covariance(self) -> Array:
        """The covariance of `slope.T.ravel()`, for a residual that may be coloured."""
        return np.asarray(self.regression.covariance() + block_covariance(self.regression))

    def follows_past(self) -> bool:
        """Whether earlier differences of x explain most of the residual, as of a missing state."""
        rows = spread_of(self.kept & np.roll(self.kept, 1) & np.roll(self.kept, 2))
        if len(rows) < _ROWS_EACH * 3 * self.x.shape[1]:
            return False
        screen = Screen(self.x[rows], self.y[rows])
        left = screen.left_by(np.hstack([self.x[rows - 1], self.x[rows - 2]]))
        return bool((2 * (left**2).sum(axis=0) < screen.energy).all())

    def including(self, more: Array) -> Differenced:
        """The least-squares fit with these differences too."""
        kept = self.kept | more
        return replace(self, kept=kept, regression=least_squares(self.x[kept], self.y[kept]))

    def innovation(self, order: int) -> float:
        """What an autoregression cannot predict of `Δᵈ x θ`, as a multiple of the residual.

        Motion without innovations is a few modes, of which g may be made too.
        """
        size = rms(self.y[self.kept]) + 1e-300
        fitted = (self.x @ self.regression.slope / size).sum(axis=1)
        rows = spread_of(self.kept & (np.arange(len(fitted)) >= order))
        if len(rows) < 3 * order:
            return 0.0
        past = fitted[rows[:, None] - np.arange(1, order + 1)]
        slope = trimmed_slope(past, fitted[rows, None])[0]
        surprise = np.median(np.abs(fitted[rows] - past @ slope[:, 0]))
        left = np.median(np.abs((self.regression.residual / size).sum(axis=1)))
        return float(surprise / (left + 100 * SINGLE_PRECISION))


def fit_differences(
    x: Array, y: Array, step: Array, usable: Array, order: int, stride: int = 1
) -> Differenced | None:
    """The fit on usable rows, which `step` numbers; None if too few of them agree."""
    wanted = step - stride * np.arange(order + 1)[:, None]
    taps = np.searchsorted(step, wanted)
    taps = taps[:, ((step[taps] == wanted) & usable[taps]).all(axis=0)]
    weights = (-1) ** np.arange(order + 1) * comb(order, np.arange(order + 1))
    dx, dy = (np.tensordot(weights / np.linalg.norm(weights), each[taps], 1) for each in (x, y))
    # A target that stands still, as it does at a limit, would fit a slope of zero exactly.
    valid = (y[taps] != y[taps[0]]).any(axis=0).all(axis=1)
    if stride > 1:
        apart = np.diff(step[taps[0]], prepend=-1, append=-1) != 1
        valid &= ~apart[1:] & ~apart[:-1]
    if valid.sum() < _ROWS_EACH * (x.shape[1] + 2):
        return None
    start, size = valid, rms(y)
    if stride == 1:
        some = spread_of(valid)
        slope, miss = trimmed_slope(dx[some], dy[some])
        if miss > _CLOSE:
            return None
        left = np.abs((dy - dx @ slope) / rms(dy[some])).max(axis=1)
        start = left <= OUTLIER * np.quantile(left[some], _CLEAN) + SINGLE_PRECISION
    else:
        tools = Instruments(np.roll(dx, 1, axis=0) + np.roll(dx, -1, axis=0))

    def regress(rows: Array) -> Regression:
        if stride == 1:
            return least_squares(dx[rows], dy[rows], size)
        return instrumental(dx[rows], dy[rows], tools.over(rows), size)

    regression, kept = fit_majority(regress, dx, dy, valid, start, y[taps[0]])
    return Differenced(taps, dx, dy, kept, regression)


def trimmed_slope(x: Array, y: Array, rounds: int = 12) -> tuple[Array, Array]:
    """The slope through the origin that the best quarter of the rows fit, and their relative miss.

    Rows are scaled to unit length and reweighted (Geman-McClure), so none has leverage. Leading
    axes of x are separate problems.
    """
    x_scale, y_scale = (np.abs(each).mean(axis=-2, keepdims=True) + 1e-300 for each in (x, y))
    x, y = x / x_scale, y / y_scale
    length = np.sqrt((x**2).mean(-1, keepdims=True) + (y**2).mean(-1, keepdims=True)) + 1e-300
    x, y = x / length, y / length
    weights, ridge = np.ones(length.shape), 1e-14 * x.shape[-2] * np.eye(x.shape[-1])
    place = int(_CLEAN * x.shape[-2])
    for _ in range(rounds):
        weighted = np.swapaxes(x * weights, -1, -2)
        slope = np.linalg.solve(weighted @ x + ridge, weighted @ y)
        miss = ((y - x @ slope) ** 2).mean(axis=-1, keepdims=True)
        typical = np.partition(miss, place, axis=-2)[..., [place], :] + 1e-24
        weights = (1 + miss / (4 * typical)) ** -2
    return slope * y_scale / np.swapaxes(x_scale, -1, -2), np.sqrt(typical[..., 0, 0])


def slope_drifts(dx: Array, dy: Array, x: Array, kept: Array) -> bool:
    """Whether g is a function of x, as gravity compensation is.

    It then passes noise on too, and differences give θ plus g's slope, which moves with x.
    """
    rows = spread_of(kept)
    products = dx[rows, :, None] * (x[rows] - x[rows].mean(axis=0))[:, None]
    shares = Screen(dx[rows], dy[rows]).shares(products.reshape(len(rows), -1))
    return bool(shares.max() > MATERIAL + 2 * SIGMAS**2 / len(rows))


def correlation_time(term: Array) -> float:
    """In rows, `2 var(g) / mean(Δg²)`: for a term that is held, the length of its blocks."""
    moves = (np.diff(term, axis=0) ** 2).mean(axis=0) + 1e-300
    side = np.sign(term - column_medians(term))  # which a transient or stray rows cannot sway
    lasts = (side[_LONG:] * side[:-_LONG]).sum(axis=0).max() > _KEEPS_ITS_SIDE * len(side)
    return float(np.clip((2 * term.var(axis=0) / moves).max(), _LONG if lasts else 1, len(term)))
