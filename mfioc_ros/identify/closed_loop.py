"""Fitting one step of the closed loop, and its response to any departure from the policy."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from mfioc_ros.arrays import Array
from mfioc_ros.identify.departure import Departure, find_departure
from mfioc_ros.identify.episodes import grows
from mfioc_ros.identify.instruments import Instruments
from mfioc_ros.identify.law import Law
from mfioc_ros.identify.outliers import fit_majority
from mfioc_ros.identify.plant import Plant
from mfioc_ros.identify.regression import Regression, instrumental, kron, least_squares, rms
from mfioc_ros.identify.steps import Steps, find_steps
from mfioc_ros.identify.structure import bias_covariance, foreseeable

_USABLE_RESPONSE = 0.25  # the standard error, as a share, up to which B counts as identified


def fit_plant(law: Law, delay: float, continuous_feedback: bool) -> Plant | None:
    """The plant as the samples show it; None if too few of its steps are whole."""
    samples = law.samples
    departure = find_departure(law, continuous_feedback)
    if law.decay is not None:
        return _from_decay(law, departure)
    steps = find_steps(samples, departure.along(departure.s), ~law.outliers[:-1])
    if steps.fit.sum() < samples.x.shape[1] + departure.rank + 3 or not steps.dt > 0:
        return None
    prompt = best = _StepFit(law, departure, steps, 0.0)
    lag_of_law = round(max(delay, 0) / steps.dt, 1)
    if departure.rank and (prompt.plant.unmodelled or (law.lag and lag_of_law)):
        # The command may act later than its state was taken: after the delay, or later still.
        for lag in filter(None, dict.fromkeys([lag_of_law, 1.0, 2.0])):
            late = _StepFit(law, departure, steps, lag)
            if late.usable.sum() > steps.fit.sum() / 3 and late.improves_on(best):
                best = late
    plant = best.plant
    if (
        (plant.unmodelled or not law.white)
        and plant.slowest_pole()[0] >= 1
        and not grows(samples.x)
    ):
        # The robot stays put, so it is the misfit that makes the model diverge.
        nothing = replace(departure, basis=departure.basis[:, :0])
        mean = _StepFit(law, nothing, steps, 0.0, plain=True).plant
        return replace(mean, unmodelled=plant.unmodelled, averaged=True)
    return plant


def _from_decay(law: Law, departure: Departure) -> Plant:
    assert law.decay is not None
    samples, decay = law.samples, law.decay
    n, m = samples.x.shape[1], samples.u.shape[1]
    lengths = np.diff(samples.t)
    dt = float(np.median(lengths[lengths > 0]))
    linked = np.ones(len(lengths), dtype=bool)
    steps = Steps(dt, linked, linked, lengths / dt if np.ptp(lengths) > 1e-9 * dt else None)
    transition = scipy.linalg.expm(decay.rates * dt)
    rest = decay.rest + samples.x[0] - samples.error[0]
    covariance = np.zeros((n, n + m, n, n + m))
    covariance[:, :n, :, :n] = decay.rates_covariance.reshape(n, n, n, n) * dt**2
    return Plant(
        steps, transition, np.zeros((n, m)), rest - transition @ rest, departure, departure.s[:-1],
        covariance.reshape(n * (n + m), -1),
    )  # fmt: skip


class _StepFit:
    """The regression of each step's motion on its state and departure, for one input lag."""

    def __init__(
        self, law: Law, departure: Departure, steps: Steps, input_lag: float, plain: bool = False
    ) -> None:
        self.law, self.steps, self.input_lag, self.plain = law, steps, input_lag, plain
        samples = law.samples
        self.applied, self.usable = _delayed(samples.u, steps, input_lag)
        self.x, self.s = samples.x[:-1], departure.s[:-1] + self.applied - samples.u[:-1]
        self.departure = departure
        self.regressors = np.hstack([self.x, departure.along(self.s)])
        if input_lag and departure.rank < len(law.command_scale):
            # The lag itself moves every command off the policy.
            self.departure = replace(departure, basis=np.diag(law.command_scale))
            self.regressors = np.hstack([self.x, self.departure.along(self.s)])
        self.share = 1.0 if steps.share is None else np.maximum(steps.share, 0.2)[:, None]
        self.moves = self.target = np.diff(samples.x, axis=0) / self.share
        self.size = rms(self.x)

    @cached_property
    def solved(self) -> tuple[Regression, Array]:
        """The regression, and the steps that it rests on."""
        rows, share = self.usable, self.steps.share
        uneven = share is not None and np.ptp(share[rows]) > 0
        fit = self._least_squares(rows)
        if uneven and not fit.exact:
            self._even_out(fit, rows)
            fit = self._least_squares(rows)
        if fit.exact:
            return fit, rows
        run = self.law.samples.run
        self.usable = rows & np.append(False, run[1:-1] == run[:-2])
        calm = ~(self.law.samples.spikes[1:] | self.law.samples.spikes[:-1])
        fit, rows = fit_majority(self._regress, self.regressors, self.target, self.usable, calm)
        if uneven and not fit.exact and self._even_out(fit, rows):
            fit = self._regress(rows)
        return fit, rows

    def _least_squares(self, rows: Array) -> Regression:
        return least_squares(self.regressors[rows], self.target[rows], self.size)

    def _regress(self, rows: Array) -> Regression:
        if self.plain or rows.sum() < 3 * self.regressors.shape[1] + 12:
            return self._least_squares(rows)
        tools = self._tools.over(rows)
        return instrumental(self.regressors[rows], self.target[rows], tools, self.size)

    @cached_property
    def _tools(self) -> Instruments:
        late = [np.vstack([self.applied, self.applied[-1:]])] if self.input_lag else []
        return self.law.past.with_more(*self.departure.instruments(self.law), *late)

    def _even_out(self, fit: Regression, rows: Array) -> bool:
        """Make the target the moves over whole steps, iteratively; say if it moved."""
        first, evened, slope, intercept = self.target, self.target, fit.slope, fit.intercept
        regressors = self.regressors[rows]
        for _ in range(40):
            plant = self._assemble(slope, intercept)
            excess = plant.moves(self.x, self.s, self.steps.share) / self.share
            excess -= plant.moves(self.x, self.s, None)
            if not (rms(excess[rows]) <= rms(self.moves[rows])).all():
                return False
            previous, evened = evened, self.moves - excess
            mean = evened[rows].mean(axis=0)
            slope = fit.influence.T @ (evened[rows] - mean)
            intercept = mean - regressors.mean(axis=0) @ slope
            noise = 0.05 * rms(evened[rows] - regressors @ slope - intercept) + 1e-16 * self.size
            if (rms((evened - previous)[rows]) <= noise).all():
                break
        self.target = evened
        return bool((rms((evened - first)[rows]) > noise).any())

    def _assemble(self, slope: Array, intercept: Array) -> Plant:
        n, departure = self.x.shape[1], self.departure
        whole = departure.rank == self.s.shape[1]
        held = self.law.K if whole and not departure.continuous else None
        return Plant(
            self.steps, np.eye(n) + slope[:n].T, slope[n:].T @ departure.inverse, intercept,
            departure, self.s, None, whole, held, input_lag=self.input_lag,
        )  # fmt: skip

    def improves_on(self, other: _StepFit) -> bool:
        """Whether this leaves far fewer outliers, or far less that the past could foresee."""
        (fit, rows), (rival, rival_rows) = self.solved, other.solved
        shared = self.usable & other.usable
        mine, theirs = (shared & ~rows).sum(), (shared & ~rival_rows).sum()
        if fit.exact or rival.exact:
            return fit.exact and (mine < theirs or not rival.exact)
        if mine > 1.5 * theirs + 3 or fit.predictable is None or rival.predictable is None:
            return False
        noise = np.maximum(rms(rival.residual), 1e-300) ** 2
        left = (fit.predictable / noise).sum() / rows.sum()
        quieter = np.log(rms(fit.residual) ** 2 / noise + 1e-300).mean() < 0.02
        clearer = left < 0.3 * (rival.predictable / noise).sum() / rival_rows.sum()
        return bool(quieter and (mine < 0.5 * theirs - 3 or (clearer and other.plant.unmodelled)))

    @cached_property
    def plant(self) -> Plant:
        """The fit as a plant, with its uncertainty."""
        fit, rows = self.solved
        plant = replace(self._assemble(fit.slope, fit.intercept), pushed=self.usable & ~rows)
        n, m = plant.response.shape
        regressors, motion = self.regressors[rows], np.maximum(rms(self.target[rows]), 1e-300)
        if fit.basis.shape[1] < regressors.shape[1]:  # the steps that showed B were set aside
            plant = replace(plant, identified=False)
        if fit.exact:
            leverage = np.linalg.norm(fit.influence * rms(regressors - regressors.mean(axis=0)))
            if (leverage * rms(fit.residual) < 1e-9 * motion).all():
                return plant
        part = np.sqrt(foreseeable(fit, slack=2.5) / len(regressors))
        covariance = _step_covariance(fit, rows)
        if part.any():
            covariance += bias_covariance(regressors, part) / 10
        to_commands = scipy.linalg.block_diag(np.eye(n), self.departure.inverse)
        for _ in range(2):  # one side, then the other
            covariance = covariance.reshape(len(covariance), n, -1) @ to_commands
            covariance = covariance.reshape(len(covariance), -1).T

        unit = np.maximum(rms(fit.residual), 1e-300)[:, None]  # each equation in its own noise
        errors = np.sqrt(np.abs(np.diag(covariance))).reshape(n, n + m)[:, n:] / unit
        sizes = np.linalg.norm(plant.response / unit, axis=0)
        on_states = np.abs(fit.weak[:, :n]).sum(axis=1) > np.abs(fit.weak[:, n:]).sum(axis=1)
        return replace(
            plant,
            covariance=covariance,
            identified=plant.identified
            and bool((np.linalg.norm(errors, axis=0) < _USABLE_RESPONSE * sizes).all()),
            buried=fit.weak[on_states, :n],
            unmodelled=float((part / motion).max()),
        )


def _delayed(u: Array, steps: Steps, lag: float) -> tuple[Array, Array]:
    """The mean command over each step if commands act `lag` steps late, and where it is known."""
    if not lag:
        return u[:-1], steps.fit
    rows, part, back = np.arange(len(u) - 1), lag % 1, int(np.ceil(lag))
    newer, older = u[np.maximum(rows - int(lag), 0)], u[np.maximum(rows - back, 0)]
    breaks = np.append(0, np.cumsum(~steps.fit))
    unbroken = breaks[rows + 1] == breaks[np.maximum(rows - back, 0)]
    return (1 - part) * newer + part * older, unbroken & (rows >= back)


def _step_covariance(fit: Regression, rows: Array) -> Array:
    """Noise in the logged state enters two steps with opposite signs, and mostly cancels."""
    covariance = fit.covariance()
    adjacent = (np.diff(np.flatnonzero(rows)) == 1)[:, None]
    lagged = (fit.residual[1:] * adjacent).T @ fit.residual[:-1] / max(adjacent.sum(), 1)
    neighbours = kron(lagged, (fit.influence[1:] * adjacent).T @ fit.influence[:-1])
    scale = np.sqrt(np.diag(covariance)) + 1e-150
    for trust in (0.98, 0.9, 0.5):  # the most that leaves a covariance
        trial: Array = covariance + trust * (neighbours + neighbours.T)
        try:
            np.linalg.cholesky(trial / np.outer(scale, scale) + 1e-10 * np.eye(len(scale)))
        except np.linalg.LinAlgError:
            continue
        return trial
    return covariance
