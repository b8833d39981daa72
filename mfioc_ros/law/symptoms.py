"""What the residual of a refused law looks like, for naming its cause."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks, periodogram

from mfioc_ros.law.differences import gains_of_differences
from mfioc_ros.law.law import Law
from mfioc_ros.stats.outliers import despiked
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.thresholds import NEGLIGIBLE, OUTLIER
from mfioc_ros.stats.variety import FEWEST_ROWS
from mfioc_ros.support.arrays import Array

_INDEPENDENT = 0.5  # the correlation between successive samples
_MOST_LINES = 4
_LOBE = 2  # bins on each side of a line, under a Hann window
_PERIODIC = 0.8  # the share of the power in lines: coloured noise has peaks too


def is_undersampled(law: Law) -> bool:
    """Whether the command and the feedback both have next to no memory of the last sample."""
    rows = ~law.saturated & ~law.samples.spikes
    u = law.samples.feedback[rows]
    both = np.hstack([u, law.samples.x[rows] @ law.K.T])
    moves = rms(np.diff(both, axis=0)) ** 2
    return len(u) >= FEWEST_ROWS and bool((moves > 2 * (1 - _INDEPENDENT) * both.var(axis=0)).all())


def leftover_term(law: Law) -> Array:
    """`u + K e` for the command that fits worst, with the K that such a term biases least."""
    gains = [] if law.derived else gains_of_differences(law)
    K = gains[0][0] if gains else law.K
    term = (law.left + law.samples.error @ (K - law.K).T)[law.used]
    return np.asarray(term[:, (law.residual_rms / law.command_scale).argmax()])


def line_frequencies(term: Array, t: Array) -> list[float]:
    """In hertz, the few spectral lines that hold nearly all of a term; none if it has more."""
    if len(t) < FEWEST_ROWS or (np.diff(t) <= 0).any():
        return []
    even, step = np.linspace(t[0], t[-1], len(t), retstep=True)
    hertz, power = periodogram(np.interp(even, t, term), 1 / step, "hann")
    power = np.maximum(power - np.median(power), 0)
    peaks = find_peaks(power, power.max() / 20, distance=2 * _LOBE + 1)[0]
    lobes = [slice(peak - _LOBE, peak + _LOBE + 1) for peak in peaks[peaks > _LOBE]]
    if (
        len(lobes) > _MOST_LINES
        or sum(power[each].sum() for each in lobes) <= _PERIODIC * power.sum()
    ):
        return []
    return [float(np.average(hertz[each], weights=power[each])) for each in lobes]


def has_steps(term: Array) -> bool:
    """Whether a term is mostly the sum of its own leaps, as glitches and kicks are not."""
    level = despiked(despiked(term))
    moves = level[2::2] - level[:-2:2]
    usual = median_filter(np.abs(moves), FEWEST_ROWS // 4)
    leaps = moves * (np.abs(moves) > OUTLIER * usual + NEGLIGIBLE * term.std())
    return bool(leaps.any() and np.corrcoef(np.cumsum(leaps), level[2::2])[0, 1] ** 2 > 0.5)
