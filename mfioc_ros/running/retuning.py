"""Whether other gains explain some commands, and the published ones do not.

A regression of the residual shows a change that noise hides in each row, or that only the few rows
of a transient show.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import orth

from mfioc_ros.running.residuals import Residuals
from mfioc_ros.running.yardstick import Yardstick
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.support.arrays import Array

_LEAST = 0.02  # of the feedback; a robot's law may differ by less from one motion to the next
_MOST = 0.5  # of the feedback; a row that is further out is an outlier
_STANDARD_ERRORS = 5.0  # beyond what the regressors explain by chance: once in days of checks
_SCATTER = 1.5  # deviations of the fit's residual; what leaves more is no mere change of gain
_IMPURITY = 0.1  # of what is explained, on top of that: without noise, any flaw would be more
_ROUNDING = 1e-6  # relative
_ROWS_EACH = 4  # for each regressor; fewer would leave no scatter to judge by


def retuned(yardstick: Yardstick, fresh: Residuals, pairing: Pairing) -> Array:
    """For each command, whether its gains have changed, in all of these rows or the last span."""
    stretches = fresh, fresh.rows(slice(-yardstick.span, None))
    return np.array(
        [
            any(_is_retuned(yardstick, rows, command, pairing) for rows in stretches)
            for command in range(fresh.u.shape[1])
        ]
    )


def _is_retuned(yardstick: Yardstick, rows: Residuals, command: int, pairing: Pairing) -> bool:
    linear = _linear(yardstick, rows, command)
    if linear.sum() < yardstick.span / 2:
        return False
    residual = rows.residual[linear, command]
    asked = rows.feedback[linear, command] - residual
    size, fast = asked.std(), yardstick.fast[command]
    if not (size > yardstick.noise[command] and residual.std() > _LEAST * size):
        return False
    # Noise that lasts for several rows averages out as white noise of this deviation would.
    deviation = max(fast, yardstick.slow[command] * np.sqrt(yardstick.span // 3))
    error = deviation * np.sqrt(1 / len(asked) + yardstick.leverage(rows, pairing)[linear].mean())
    states = pairing.wrapped(rows.error[linear] - yardstick.centre)
    # One factor on all gains, or each on its own. Noise in the logged state passes for `bias`.
    for regressors, bias in (
        (asked[:, None], fast**2 / size),
        (np.column_stack([asked, states]), fast),
    ):
        explained, scatter, rank = _regress(residual, regressors)
        chance = (_STANDARD_ERRORS + np.sqrt(rank - 1)) * error + bias
        clean = scatter < _SCATTER * fast + _IMPURITY * explained
        if clean and explained > max(_LEAST * size, chance):
            return True
    return False


def _linear(yardstick: Yardstick, rows: Residuals, command: int) -> Array:
    """The rows that are no outliers, and in which neither the command nor the law is at a limit."""
    residual = rows.residual[:, command]
    law, asked = rows.u[:, command] - residual, rows.feedback[:, command] - residual
    known = np.isfinite(residual) & ~rows.saturated[:, command]
    if not known.any():
        return known
    noise = yardstick.noise[command]
    near = np.abs(residual) <= 2 * noise + _MOST * np.abs(asked)
    low, high = law[known].min(), law[known].max()
    inside = np.minimum(law - low, high - law) > _ROUNDING * (high - low)
    return np.asarray(known & near & inside)


def _regress(values: Array, regressors: Array) -> tuple[float, float, int]:
    """The deviations of the part that is explained and of the rest, and the regressors' rank.

    Each row's rest is that of the fit without it, so an outlier cannot explain itself.
    """
    values, regressors = values - values.mean(), regressors - regressors.mean(axis=0)
    basis = orth(regressors / (regressors.std(axis=0) + np.finfo(float).tiny), _ROUNDING)
    leverage = (basis**2).sum(axis=1)
    if len(values) < _ROWS_EACH * basis.shape[1]:
        return 0.0, np.inf, basis.shape[1]
    fitted = basis @ (basis.T @ values)
    return float(fitted.std()), float(((values - fitted) / (1 - leverage)).std()), basis.shape[1]
