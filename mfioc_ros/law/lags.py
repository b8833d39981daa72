"""A quick scan of many lags for the one that is worth a full fit.

Lags are compared by the residual of an instrumental fit: that of least squares would favour a
later state, which has already felt the command. A smaller residual is still not enough. In a
smooth decay every lag fits, each with its own gain, and a smaller gain passes on less logging
noise. So a lag is left only when its residual is shown to hold motion, not just noise.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from mfioc_ros.law.law import Law
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.ticks import median
from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.stats.regression import least_squares, rms, whiten
from mfioc_ros.support.arrays import Array

LONGEST_DELAY = 0.5  # seconds, or eight commands if that is more
_ROWS = 1000
_NEAR = np.arange(-3, 4)


def likeliest_lag(pairing: Pairing, law: Law, good: Array) -> int:
    """The lag, in state steps, that the data demands; the law's own if it demands no other.

    Each lag is fitted to the `good` rows of the law, and to no state of one of its outliers.
    """
    n, samples, suspect, lag = pairing.x.shape[1], law.samples, law.outliers, round(law.lag)
    rows = np.searchsorted(pairing.row, samples.row[good & ~suspect])
    if len(rows) < 2 * n + 10:
        return lag
    reach = max(longest_lag(pairing), abs(lag))
    centre = column_medians(samples.x[:, :n])
    commands = pairing.take(_some(rows, n))
    trials = _Trials(commands, lag, centre, samples.tick[suspect], reach, law.noise)
    if not trials.usable:
        return lag
    trials.add(np.array([lag]))
    # What happened during a long delay shows in no neighbouring state, but it is never white.
    if suspect.sum() < 2 and law.white and trials.is_plainly_right(lag):
        return lag
    coarse = np.rint(1.7 ** np.arange(3, 30)).astype(int)
    trials.add(np.concatenate([lag + _NEAR, coarse, -coarse]))
    visited = {lag}
    while (better := trials.better_than(lag)) not in visited:
        lag = better
        visited.add(lag)
        wide = np.rint(lag * np.array([0.7, 0.85, 1.15, 1.3])).astype(int)
        trials.add(np.concatenate([lag + _NEAR, wide]))
    if suspect.sum() < 2:
        return lag
    # Between pushes every lag may fit. A wrong one then shows only as outliers at each push.
    around = np.convolve(suspect, np.ones(9), "same") > 0
    rows = np.searchsorted(pairing.row, samples.row[around & (good | suspect)])
    return trials.least_contradicted(lag, pairing.take(rows[:_ROWS]))


def longest_lag(pairing: Pairing) -> float:
    """The longest delay that is looked for, in state steps: at most an eighth of the run."""
    per_command = max(1.0, median(np.diff(pairing.command_tick)))
    return min(max(LONGEST_DELAY / pairing.step, 8 * per_command), len(pairing) * per_command / 8)


def _some(rows: Array, n: int) -> Array:
    """A spread of rows. The start stays whole: a free decay shows its delay only there."""
    limit = max(_ROWS, 20 * n)
    if len(rows) <= limit:
        return rows
    return np.union1d(rows[:50], rows[np.linspace(0, len(rows) - 1, limit).astype(int)])


class _Trials:
    """The residuals of one set of commands under many lags."""

    def __init__(
        self,
        commands: Pairing,
        lag: int,
        centre: Array,
        glitches: Array,
        reach: float,
        noise: Array,
    ) -> None:
        self.commands, self.centre, self.glitches, self.reach = commands, centre, glitches, reach
        index, found = commands.locate(commands.command_tick - lag)
        self.usable = found.sum() > commands.x.shape[1] + 5
        self.slopes: dict[int, Array] = {}
        self.residuals: dict[int, Array] = {}
        self.valid: dict[int, Array] = {}
        self.noise_passed: dict[int, Array] = {}
        if self.usable:
            errors = self._errors(commands, index)[found]
            self.mean = errors.mean(axis=0)
            self.whitener = whiten(errors - self.mean)[1] * np.sqrt(len(errors))
            self.noise = noise
            self.u_mean = commands.feedback.mean(axis=0)
            self.u_scale = np.maximum(rms(commands.feedback - self.u_mean), 1e-300)
            self.u = (commands.feedback - self.u_mean) / self.u_scale

    def _errors(self, commands: Pairing, index: Array) -> Array:
        centre = self.centre if commands.reference is None else commands.reference
        return commands.wrapped(np.take(commands.x, index, axis=0) - centre)

    def _regressors(self, commands: Pairing, index: Array) -> Array:
        whitened = (self._errors(commands, index) - self.mean) @ self.whitener
        return np.concatenate([whitened, np.ones((*index.shape, 1))], axis=-1)

    def add(self, lags: Array) -> None:
        """Fit each of these lags, with the state before as the instrument."""
        lags = np.setdiff1d(lags[np.abs(lags) <= max(self.reach, 3)], list(self.valid))
        if not len(lags):
            return
        ticks = self.commands.command_tick - lags[:, None]
        index, found = self.commands.locate(ticks)
        earlier = np.maximum(index - 1, 0)
        valid = found & (ticks - self.commands.tick[earlier] <= 4) & (index > 0)
        if len(self.glitches):
            valid &= ~(np.isin(ticks, self.glitches) | np.isin(ticks - 1, self.glitches))
        weight = valid[..., None].astype(float)
        x, z = self._regressors(self.commands, index), self._regressors(self.commands, earlier)
        tools = (z * weight).transpose(0, 2, 1)
        ridge = 1e-14 * len(self.u) * np.eye(x.shape[2])
        slopes = np.linalg.solve(tools @ x + ridge, tools @ self.u)
        residuals = (self.u - x @ slopes) * weight
        passed = self.noise @ (self.whitener @ slopes[:, :-1]) ** 2
        for place, lag in enumerate(lags.tolist()):
            self.valid[lag], self.residuals[lag] = valid[place], residuals[place]
            self.slopes[lag], self.noise_passed[lag] = slopes[place], passed[place]

    def is_plainly_right(self, lag: int) -> bool:
        """Whether a lag explains most of the command, and leaves only noise."""
        rows = self.valid.get(lag)
        if rows is None or not rows.any() or (rms(self.residuals[lag][rows]) > 0.5).any():
            return False
        return not self._motion_in_residual(lag, lag + 1, rows).any()

    def better_than(self, current: int) -> int:
        """The nearest lag that removes much of what any removes, or `current`."""
        fewest = max(self.valid[current].sum() // 2, len(self.mean) + 4)
        lags = [lag for lag, valid in self.valid.items() if valid.sum() > fewest]
        if current not in lags:
            return current
        lags.sort(key=lambda lag: abs(lag - current))
        valid = np.array([self.valid[lag] for lag in lags])
        sizes = np.abs([self.residuals[lag] for lag in lags])
        variance = np.einsum("ijk,ijk->ik", sizes, sizes) / valid.sum(axis=1)[:, None]
        if (exact := variance.max(axis=1) < 1e-18).any():
            return lags[int(exact.argmax())]

        unit = 1 / np.maximum(variance.min(axis=0), 1e-20)
        shared = valid & valid[0]
        passed = np.array([self.noise_passed[lag] for lag in lags])
        gain = (((sizes[0] ** 2 - sizes**2) @ unit) * shared).sum(axis=1)
        gain -= 1.3 * np.maximum(passed[0] - passed, 0) @ unit * shared.sum(axis=1)
        change = (((sizes[0] - sizes) ** 2 @ unit) * shared).sum(axis=1)
        chance = 2 * np.sqrt(change * (variance * unit).max(axis=1))
        gain = np.where(gain > 5 * chance + 10 * len(unit), gain, 0)
        if not gain.any():
            return current
        best = int((gain >= 0.5 * gain.max()).argmax())
        motion = self._motion_in_residual(current, lags[best], shared[best]) @ unit
        return lags[best] if motion > 0.1 * gain[best] else current

    def least_contradicted(self, current: int, commands: Pairing) -> int:
        """Of the lags that fit about as well, one that leaves far fewer outliers in `commands`."""
        deviation = {
            lag: rms(self.residuals[lag][valid]) + 1e-9
            for lag, valid in self.valid.items()
            if valid.sum() > len(self.mean) + 4
        }
        if current not in deviation:
            return current
        lags = [lag for lag in deviation if (deviation[lag] < 3 * deviation[current]).all()]
        lags.sort(key=lambda lag: abs(lag - current))
        index, found = commands.locate(commands.command_tick - np.array(lags)[:, None])
        fitted = self._regressors(commands, index) @ np.array([self.slopes[lag] for lag in lags])
        misfit = np.abs((commands.feedback - self.u_mean) / self.u_scale - fitted)
        limit = 5 * np.max([deviation[lag] for lag in lags], axis=0)
        counts = ((misfit > limit).any(axis=2) | ~found).sum(axis=1)
        best = int(counts.argmin())
        return lags[best] if counts[best] <= 0.6 * counts[0] - 1 else current

    def _motion_in_residual(self, lag: int, rival: int, rows: Array) -> Array:
        """The energy of a lag's residual that states at other times explain, as noise cannot be."""
        others = np.array(sorted({lag - 2, lag - 1, lag + 1, lag + 2, rival}))
        index, found = self.commands.locate(self.commands.command_tick - others[:, None])
        rows = rows & (found.mean(axis=0) > 0.5)
        states = np.hstack(list(self._errors(self.commands, index)))[rows]
        residual = self.residuals[lag][rows]
        if len(states) < states.shape[1] + 10:
            return np.zeros(residual.shape[1])
        fit = least_squares(states, residual)
        explained = ((residual - fit.residual) ** 2).sum(axis=0)
        freedom, variance = states.shape[1] + 1, np.diag(fit.noise)
        evident = explained > chdtri(freedom, 1e-5) * variance
        return np.where(evident, explained - freedom * variance, 0)
