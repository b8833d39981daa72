"""Fitting one step of the closed loop, and its response to any departure from the policy."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from mfioc_ros.law.law import Law
from mfioc_ros.plant.departure import Departure, find_departure
from mfioc_ros.plant.plant import Plant
from mfioc_ros.plant.steps import Steps, find_steps
from mfioc_ros.plant.timebase import NoLogarithmError, discretise, held_open_loop
from mfioc_ros.segments.episodes import grows
from mfioc_ros.stats.instruments import Instruments
from mfioc_ros.stats.outliers import fit_majority
from mfioc_ros.stats.regression import Regression, instrumental, kron, least_squares, rms
from mfioc_ros.stats.structure import bias_covariance, foreseeable, persistent
from mfioc_ros.support.arrays import Array

_GLIDING = -0.5  # as an input lag: the departure is not held, so a step feels its mean
_USABLE_RESPONSE = 0.25  # the standard error, as a share, up to which B counts as identified


def fit_plant(law: Law, delay: float, hold: str, B: Array | None) -> Plant | None:
    """The plant as the samples show it; None if too few of its steps are whole.

    `B` is the continuous input matrix, if it is known.
    """
    samples = law.samples
    departure = find_departure(law, hold == "continuous")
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
    if hold != "sampled" and departure.is_smooth():
        gliding = _StepFit(law, replace(departure, continuous=True), steps, _GLIDING)
        best = gliding if gliding.is_quieter_than(best) else best
    if hold != "continuous" and B is not None and steps.share is not None and not departure.rank:
        # Uneven steps show whether the command is held, once its effect is known.
        held = _StepFit(law, departure, steps, 0.0, B=B)
        best = held if hold == "sampled" or held.is_quieter_than(best) else best
    plant = best.plant
    radius, error = plant.slowest_pole()
    if radius < 1 or plant.covariance is None or grows(samples.x):
        return plant
    # The robot stays put, so the model diverges through misfit or by chance, or the loop cycles.
    if plant.unmodelled > 0.1 or plant.pushed.mean() > 0.02 or not law.white:
        nothing = replace(departure, basis=departure.basis[:, :0])
        mean = _StepFit(law, nothing, steps, 0.0, plain=True).plant
        return replace(mean, unmodelled=plant.unmodelled, averaged=True)
    by_chance = radius - 1 < max(3 * error, 1 / len(samples))
    return _steadied(plant, samples.x.mean(axis=0)) if by_chance and radius > 1 else plant


def _steadied(plant: Plant, mean_state: Array) -> Plant:
    """With the poles that chance has put outside the unit circle mirrored into it."""
    poles, shapes = np.linalg.eig(plant.transition)
    mirrored = np.where(np.abs(poles) < 1, poles, poles / np.abs(poles) ** 2)
    transition = np.linalg.solve(shapes.T, (shapes * mirrored).T).T.real
    drift = plant.drift + (plant.transition - transition) @ mean_state
    return replace(plant, transition=transition, drift=drift, steadied=True)


def _from_decay(law: Law, departure: Departure) -> Plant:
    assert law.decay is not None
    samples, decay = law.samples, law.decay
    n, m = samples.x.shape[1], samples.u.shape[1]
    lengths = np.diff(samples.t)
    dt = float(np.median(lengths[lengths > 0]))
    linked = np.ones(len(lengths), dtype=bool)
    steps = Steps(dt, linked, linked, lengths / dt if np.ptp(lengths) > 1e-9 * dt else None)
    transition = decay.rates if decay.discrete else scipy.linalg.expm(decay.rates * dt)
    rest = decay.rest + samples.x[0] - samples.error[0]
    covariance = np.zeros((n, n + m, n, n + m))
    covariance[:, :n, :, :n] = decay.rates_covariance.reshape(n, n, n, n) * (
        1 if decay.discrete else dt**2
    )
    return Plant(
        steps, transition, np.zeros((n, m)), rest - transition @ rest, departure, departure.s[:-1],
        covariance.reshape(n * (n + m), -1),
    )  # fmt: skip


class _StepFit:
    """The regression of each step's motion on its state and departure, for one input lag."""

    def __init__(
        self, law: Law, departure: Departure, steps: Steps, input_lag: float, plain: bool = False,
        B: Array | None = None,
    ) -> None:  # fmt: skip
        self.law, self.steps, self.input_lag, self.plain = law, steps, input_lag, plain
        samples = law.samples
        self.applied, self.usable = _delayed(samples.u, steps, max(input_lag, 0))
        self.x, self.s = samples.x[:-1], departure.s[:-1] + self.applied - samples.u[:-1]
        if input_lag == _GLIDING:
            self.s = (departure.s[:-1] + departure.s[1:]) / 2
        if input_lag > 0 and departure.rank < len(law.command_scale):
            # The lag itself moves every command off the policy.
            departure = replace(departure, basis=np.diag(law.command_scale))
        self.departure, self.B = departure, B
        self.regressors = np.hstack([self.x, departure.along(self.s)])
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
        fit, rows = fit_majority(
            self._regress, self.regressors, self.target, self.usable, calm, logged=self.x
        )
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
        late = [np.vstack([self.applied, self.applied[-1:]])] if self.input_lag > 0 else []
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
        transition, response = np.eye(n) + slope[:n].T, slope[n:].T @ departure.inverse
        if self.B is not None and self.law.K is not None:
            held, dt = self.law.K, self.steps.dt
            response = discretise(held_open_loop(transition, self.B, held, dt), self.B, dt)[1]
        return Plant(
            self.steps, transition, response, intercept,
            departure, self.s, None, whole, held, input_lag=max(self.input_lag, 0),
        )  # fmt: skip

    def is_quieter_than(self, other: _StepFit) -> bool:
        """Whether this leaves significantly less noise, on the same number of parameters."""
        try:
            (fit, rows), (rival, rival_rows) = self.solved, other.solved
        except NoLogarithmError:
            return False
        louder = np.log((rms(fit.residual) + 1e-300) / (rms(rival.residual) + 1e-300)).sum()
        return bool(rows.sum() > 0.9 * rival_rows.sum() and louder * rows.sum() < -5)

    def improves_on(self, other: _StepFit) -> bool:
        """Whether this leaves far less: noise, outliers, or motion that the past foresees."""
        (fit, rows), (rival, rival_rows) = self.solved, other.solved
        shared = self.usable & other.usable
        mine, theirs = (shared & ~rows).sum(), (shared & ~rival_rows).sum()
        if fit.exact or rival.exact:
            return fit.exact and (mine < theirs or not rival.exact)
        noise = np.maximum(rms(rival.residual), 1e-300) ** 2
        louder = np.log(rms(fit.residual) ** 2 / noise + 1e-300).mean()
        if louder < np.log(0.1) and mine < 0.4 * shared.sum():
            return True
        if mine > 1.5 * theirs + 3 or fit.predictable is None or rival.predictable is None:
            return False
        left = (fit.predictable / noise).sum() / rows.sum()
        clearer = left < 0.3 * (rival.predictable / noise).sum() / rival_rows.sum()
        return bool(
            louder < 0.02 and (mine < theirs / 2 - 3 or (clearer and other.plant.unmodelled))
        )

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
        part = np.sqrt(np.maximum(foreseeable(fit, slack=2.5), persistent(fit)) / len(regressors))
        covariance = _step_covariance(fit, rows)
        if part.any():
            # Over a few smooth motions, most of a nonlinearity hides inside the linear fit.
            covariance += bias_covariance(regressors, part) * (2 if self.law.rich else 10)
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
