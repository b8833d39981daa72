"""What the steps of a run show of a plant that varies with s.

    z⁺ - z = (A(s) - I) z + B(s) v + drift(s)

(z, v) is (x, u), or (x - r, u - ff) where the feed-forward holds the robot on its reference.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.controller.schedule import GainTable, Knots
from mfioc_ros.law.law import Law
from mfioc_ros.law.schedule.knots import VaryingData, best_knots
from mfioc_ros.law.schedule.term import products
from mfioc_ros.plant.along import PlantAlong
from mfioc_ros.plant.prediction import HORIZON, Prediction
from mfioc_ros.stats.instruments import Instruments
from mfioc_ros.stats.outliers import column_medians, despiked
from mfioc_ros.stats.regression import Regression, instrumental, rms
from mfioc_ros.stats.screening import spread_of
from mfioc_ros.stats.structure import foreseeable
from mfioc_ros.stats.thresholds import MAD, OUTLIER, SIGMAS
from mfioc_ros.support.arrays import Array

_MOST_KNOTS = 6
_ROWS = 20_000
_ROWS_EACH = 10  # for each coefficient
_SLACK = 2.5  # on Sargan's test, since a step's residual holds the noise of two samples
SHARP = 0.1  # the standard error, as a share, up to which a plant counts as identified


@dataclass(frozen=True)
class StepsAlong:
    """A discrete plant, or with B zero the closed loop, and how well it makes the run's steps."""

    plant: PlantAlong
    tracks: bool  # it is about the reference, and not about the origin
    drift: Array  # at each of its points
    doubt: float  # as a share of the motion: its standard error, or how far the run contradicts it
    surprises: Array  # each row less the model's step to it; zero where it follows no other

    @property
    def has_input(self) -> bool:
        """Whether B is known."""
        return bool(self.plant.B.any())


def steps_along(
    law: Law, table: GainTable, given: PlantAlong | None, dt: float
) -> StepsAlong | None:
    """On the given plant, else on an identified one, else the closed loop alone."""
    readings = [_Steps(law, table, tracks, dt) for tracks in (True, False)]
    count = len(readings[0].rows)
    if given is not None and count >= _ROWS_EACH:
        plant = given.at_step(dt)
        return min(readings, key=lambda each: each.misfit(plant)).against(plant)
    if count < _fewest_rows(law):
        return None
    if law.samples.is_driven and law.delay < dt / 2:
        found = readings[1].identified(with_input=True)
        if found.doubt < SHARP:
            return found
    found = readings[0].identified(with_input=False)
    return found if found.doubt < 1 else None


def _fewest_rows(law: Law) -> int:
    return 2 * _ROWS_EACH * (sum(law.K.shape) + 1)


class _Steps:
    """The run in one of the two sets of coordinates."""

    def __init__(self, law: Law, table: GainTable, tracks: bool, dt: float) -> None:
        samples, self._law, self._tracks, self._dt = law.samples, law, tracks, dt
        self._s, self._scale = table.variable.values(samples), law.state_scale
        added = samples.u - samples.feedback
        self._z = samples.error if tracks else samples.x
        self._v = law.applied - added if tracks else law.applied
        self._inputs = law.applied - samples.feedback
        self._moves = np.diff(samples.x, axis=0)
        if samples.reference is not None:
            self._inputs = np.hstack([self._inputs, samples.reference])
            self._moves = self._moves - tracks * nominal_moves(samples.reference)
        self._linked = np.diff(samples.tick) == 1
        sound = self._linked & ~(law.outliers | samples.spikes)[1:] & ~law.outliers[:-1]
        self.rows = spread_of(np.append(False, sound[1:] & sound[:-1]), _ROWS)

    def misfit(self, plant: PlantAlong) -> float:
        """The usual size of what the plant leaves of a step."""
        left = self._left(plant)[self.rows] / self._scale
        return float(np.quantile(np.abs(left - column_medians(left)), 0.9, axis=0).sum())

    def against(self, plant: PlantAlong) -> StepsAlong:
        """The doubt is what the states still foresee of the plant's residual, beyond chance."""
        left = self._left(plant)
        rows = self._calm(left[self.rows])
        doubt = np.nan  # too few rows neither confirm nor contradict it
        if len(rows) >= _fewest_rows(self._law):
            knots = Knots(np.unique(np.quantile(self._s[rows], [0, 0.5, 1])))
            fit, columns = self._regress(knots, rows, self._z, left)
            moved = rms((columns - columns.mean(axis=0)) @ fit.slope)
            chance = SIGMAS * self._errors(fit, columns)
            doubt = self._share(np.where(moved > chance / 2, moved, 0), rows, self._moves - left)
        drift = left[rows].mean(axis=0)
        drifts = np.tile(drift, (len(plant.knots), 1))
        return StepsAlong(plant, self._tracks, drifts, doubt, self._surprises(left - drift))

    def identified(self, with_input: bool) -> StepsAlong:
        """By instrumental variables, on the knots that least squares asks for."""
        n, m = self._law.K.T.shape
        factors = np.hstack([self._z, self._v]) if with_input else self._z
        ones, some = np.ones((len(self.rows), 1)), self.rows
        target = self._moves[some] / (rms(self._moves[some]) + 1e-300)
        data = VaryingData(self._s[some], np.hstack([factors[some], ones]), ones[:, :0], target)
        most = min(_MOST_KNOTS, len(some) // (_ROWS_EACH * data.factors.shape[1]))
        rough = best_knots(data, most, tables=False)
        knots, rows = rough.knots or Knots(data.levels), self._calm(rough.residual)
        fit, columns = self._regress(knots, rows, factors, self._moves)
        count, size = len(knots), len(knots) * factors.shape[1]
        slopes = fit.slope[:size].reshape(count, -1, n).swapaxes(1, 2)
        A, B = (
            np.eye(n) + slopes[..., :n],
            slopes[..., n:] if with_input else np.zeros((count, n, m)),
        )
        drift = fit.intercept + np.vstack([np.zeros(n), fit.slope[size:]])
        places = (len(fit.slope) * np.arange(n)[:, None] + np.arange(size)).reshape(n, count, -1)
        order = places.swapaxes(0, 1).ravel()
        covariance = fit.covariance()[np.ix_(order, order)]
        plant = PlantAlong(knots, A, B, self._dt, True, "identified", covariance)
        bias = np.sqrt(foreseeable(fit, _SLACK) / len(rows))
        left = self._left(plant) - knots.interpolate(drift, self._s[:-1])
        doubt = self._share(
            np.hypot(self._errors(fit, columns), 3 * bias), rows, self._moves - left
        )
        if with_input:
            errors = np.sqrt(covariance.diagonal()).reshape(count, n, -1)[..., n:]
            sizes = (np.linalg.norm(e / self._scale[:, None], axis=(0, 1)) for e in (errors, B))
            full_rank = fit.basis.shape[1] == columns.shape[1]
            doubt = max(doubt, float(np.divide(*sizes).max()) if full_rank else np.inf)
        return StepsAlong(plant, self._tracks, drift, doubt, self._surprises(left))

    def _left(self, plant: PlantAlong) -> Array:
        (A, B), z, v = plant.at(self._s[:-1]), self._z[:-1], self._v[:-1]
        return np.asarray(self._moves + z - (A @ z[..., None] + B @ v[..., None])[..., 0])

    def _calm(self, left: Array) -> Array:
        """The rows without a push or a reset."""
        size = np.abs(left - column_medians(left))
        usual = np.maximum(column_medians(size) / MAD, np.quantile(size, 0.95, axis=0) / 2)
        return np.asarray(self.rows[(size <= OUTLIER * usual).all(axis=1)])

    def _regress(
        self, knots: Knots, rows: Array, factors: Array, target: Array
    ) -> tuple[Regression, Array]:
        """The instruments are the row before and the logged inputs, whose noise is another."""
        shares = knots.shares(self._s[rows])
        columns = np.hstack([products(shares, factors[rows]), shares[:, 1:]])
        known = [self._z[rows - 1], self._v[rows - 1], self._inputs[rows], self._inputs[rows - 1]]
        tools = Instruments(products(shares, np.hstack([*known, np.ones((len(rows), 1))])))
        span = tools.over(np.ones(len(rows), dtype=bool))
        return instrumental(columns, target[rows], span, rms(self._z[rows])), columns

    def _errors(self, fit: Regression, columns: Array) -> Array:
        """The RMS by which the slopes' errors move each state's step."""
        centred, size = columns - columns.mean(axis=0), len(fit.slope)
        blocks = fit.covariance().reshape(-1, size, len(fit.intercept), size)
        return np.asarray(
            np.sqrt(np.einsum("iaib,ab->i", blocks, centred.T @ centred / len(columns)))
        )

    def _share(self, sizes: Array, rows: Array, moves: Array) -> float:
        motion = np.linalg.norm(moves[rows].std(axis=0) / self._scale)
        return float(np.linalg.norm(sizes / self._scale) / (motion + 1e-300))

    def _surprises(self, left: Array) -> Array:
        return np.vstack([np.zeros(left.shape[1]), left * self._linked[:, None]])


def predict_along(law: Law, table: GainTable, steps: StepsAlong) -> Prediction:
    """The model's error obeys the closed loop at each row's s, driven by the surprises."""
    samples, s = law.samples, table.variable.values(law.samples)
    (A, B), K = steps.plant.at(s), table.knots.interpolate(table.K, s)
    loops = (A - B @ K)[:-1] * (np.diff(samples.tick) == 1)[:, None, None]
    free, short = steps.surprises.copy(), steps.surprises.copy()
    for k, loop in enumerate(loops):
        free[k + 1] += loop @ free[k]
    for _ in range(HORIZON - 1):
        short[1:] = steps.surprises[1:] + (loops @ short[:-1, :, None])[..., 0]
    u = law.limits.clip(samples.u - law.left + (K @ free[..., None])[..., 0])
    error = float(np.sqrt(np.mean((rms(short) / law.state_scale) ** 2)))
    return Prediction(samples.x - free, u, float((free**2).mean()), error, 0, None)


def nominal_moves(reference: Array) -> Array:
    """How far a robot on its reference moves in each step. It cannot follow a leap."""
    return despiked(np.diff(reference, axis=0))
