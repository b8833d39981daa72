"""Whether other gains explain some commands, and the published ones do not.

A regression of the residual shows a change that noise hides in each row, or that only the few rows
of a transient show.
"""

from __future__ import annotations

import numpy as np

from mfioc_ros.controller.holds import Misfit, holds
from mfioc_ros.running.residuals import Residuals
from mfioc_ros.running.yardstick import Yardstick
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord

_LEAST = 0.02  # of the feedback; a robot's law may differ by less from one motion to the next
_MOST = 0.5  # of the feedback; a row that is further out is an outlier
_FALSE_ALARM = 1e-8  # for each of a few tests a second: once in a year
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


def same_gain(new: EstimateRecord, old: EstimateRecord | None, doubt: int = 1) -> bool:
    """Whether no entry of K differs by as much as `retuned` can see.

    With `doubt` 1 the errors of `new` count against that, and with -1 in its favour.
    """
    if old is None or old.K is None or new.K is None or new.state_names != old.state_names:
        return False
    if new.command_names != old.command_names:
        return False
    reach = abs(new.K - old.K) + doubt * 3 * np.nan_to_num(np.asarray(new.K_std), nan=np.inf)
    return bool((reach <= _LEAST * np.maximum(abs(old.K), _LEAST * abs(old.K).max())).all())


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
    count, leverage = len(asked), yardstick.leverage(rows, pairing)[linear].sum()
    variance = np.asarray(deviation**2 * (1 + leverage))
    states = pairing.wrapped(rows.error[linear] - yardstick.centre)
    # One factor on all gains, or each on its own. Noise in the logged state passes for `bias`.
    for directions, bias in (
        (asked[:, None], fast**2 / size),
        (np.column_stack([asked, states]), fast),
    ):
        misfit = Misfit.along(directions, residual)
        explained, slack = (
            np.sqrt(misfit.energy / count),
            count * (2 * bias**2 + (_LEAST * size) ** 2),
        )
        clean = np.sqrt(misfit.scatter) < _SCATTER * fast + _IMPURITY * explained
        testable = count >= _ROWS_EACH * misfit.freedom
        if testable and clean and not holds(misfit, variance, slack, _FALSE_ALARM):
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
