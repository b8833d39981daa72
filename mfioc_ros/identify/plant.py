"""The closed loop, and the plant's input matrix where the command has left the policy.

The model of one step is `x⁺ = transition x + response s + drift`, in which `s = u - u0 + K x` is
the command's departure from the policy. With no departure only `transition` can be known.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from mfioc_ros.arrays import Array
from mfioc_ros.identify.departure import Departure, find_departure
from mfioc_ros.identify.gain import Law
from mfioc_ros.identify.outliers import fit_majority, spikes
from mfioc_ros.identify.regression import (
    Regression,
    history,
    instrumental,
    kron,
    least_squares,
    rms,
)
from mfioc_ros.identify.steps import Steps, find_steps
from mfioc_ros.identify.structure import bias_covariance, foreseeable
from mfioc_ros.identify.timebase import NoLogarithmError, augmented, partial_steps

_USABLE_RESPONSE = 0.25  # the standard error, as a share, up to which B counts as identified


@dataclass(frozen=True)
class Plant:
    """One step of the closed loop, as the data shows it."""

    steps: Steps
    transition: Array
    response: Array  # n × m; zero along commands that were not excited
    drift: Array
    departure: Departure
    s: Array  # the departure that acted on each step
    covariance: Array | None  # of hstack([transition, response]).ravel(); None when exact
    identified: bool = False  # the whole of `response` is known
    held: Array | None = None  # K, when uneven steps hold the command
    pushed: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))  # steps set aside
    buried: Array = field(default_factory=lambda: np.zeros((0, 0)))  # directions lost in noise
    unmodelled: float = 0.0  # the share of the motion that is neither modelled nor noise
    input_lag: float = 0.0  # steps from a command's state to the command's effect

    @cached_property
    def rest(self) -> Array:
        """The state at which the closed loop rests."""
        settling = np.eye(len(self.drift)) - self.transition
        try:
            return np.linalg.solve(settling, self.drift)
        except np.linalg.LinAlgError:  # a state that the loop leaves alone rests anywhere
            return np.asarray(np.linalg.pinv(settling) @ self.drift)

    def slowest_pole(self) -> tuple[float, float]:
        """The largest magnitude among the transition's eigenvalues, and its standard error."""
        radius = float(np.abs(np.linalg.eigvals(self.transition)).max())
        if self.covariance is None or radius < 1 - 1e-12:  # only instability is ever doubted
            return radius, 0.0
        poles, shapes = np.linalg.eig(self.transition)
        slowest = np.abs(poles).argmax()
        slope = np.outer(np.linalg.pinv(shapes)[slowest], shapes[:, slowest]) / poles[slowest]
        gradient = np.hstack([slope.real * radius, np.zeros_like(self.response)]).ravel()
        return radius, float(np.sqrt(abs(gradient @ self.covariance @ gradient)))

    def moves(self, x: Array, s: Array, share: Array | None) -> Array:
        """The change of state over steps of these lengths."""
        n = x.shape[1]
        if share is not None:
            gain = np.zeros_like(self.response.T) if self.held is None else self.held
            inputs = np.column_stack([self.response, self.drift])
            z = np.column_stack([x, s - x @ gain.T, np.ones(len(x))])
            step = augmented(self.transition + self.response @ gain, inputs, 1)
            try:
                return partial_steps(step, z, share, n)
            except NoLogarithmError:
                pass
        moves: Array = x @ (self.transition - np.eye(n)).T + s @ self.response.T + self.drift
        return moves if share is None else moves * share[:, None]


def fit_plant(law: Law, delay: float, continuous_feedback: bool) -> Plant | None:
    """The closed loop, with the response to any departure; None if too few steps are whole."""
    samples = law.samples
    n = samples.x.shape[1]
    trusted = ~law.outliers[:-1]
    departure = find_departure(law, continuous_feedback)
    if law.decay is not None:
        return _from_decay(law, departure)
    steps = find_steps(samples, departure.along(departure.s), trusted)
    if steps.fit.sum() < n + len(departure.basis.T) + 3:
        return None
    plant = _fit(law, departure, steps, 0.0)
    if len(departure.basis.T) and plant.covariance is not None and plant.unmodelled:
        # The command may act later than its state was taken: after the delay, or later still.
        lags = {1.0, 2.0, round(max(delay, 0) / steps.dt, 1)} - {0.0}
        late = [_fit(law, departure, steps, lag) for lag in lags if lag < len(samples) / 10]
        best = min(late, key=lambda plant: plant.unmodelled, default=plant)
        if best.unmodelled < 0.5 * plant.unmodelled:
            return best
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


def _fit(law: Law, departure: Departure, steps: Steps, input_lag: float) -> Plant:
    assert law.K is not None
    samples = law.samples
    x, n = samples.x[:-1], samples.x.shape[1]
    applied, usable = _delayed(samples.u, steps, input_lag)
    s = departure.s[:-1] + applied - samples.u[:-1]
    if input_lag:
        departure = replace(departure, basis=np.diag(law.command_scale))
    regressors = np.hstack([x, departure.along(s)])
    moves = np.diff(samples.x, axis=0)
    share = np.ones((len(x), 1)) if steps.share is None else np.maximum(steps.share, 0.2)[:, None]
    target = moves / share
    size = rms(x)

    def assemble(fit: Regression, slope: Array, intercept: Array) -> Plant:
        full = departure.basis.shape[1] == len(law.K) if law.K is not None else False
        return Plant(
            steps, np.eye(n) + slope[:n].T, slope[n:].T @ departure.inverse, intercept, departure,
            s, None, full, law.K if full and not departure.continuous else None,
            input_lag=input_lag,
        )  # fmt: skip

    tools: Array | None = None

    def regress(rows: Array) -> Regression:
        nonlocal tools
        plain = least_squares(regressors[rows], target[rows], size)
        if plain.exact or rows.sum() < 3 * regressors.shape[1] + 12:
            return plain
        if tools is None:
            tools = _instruments(law, departure, applied if input_lag else None)
        return instrumental(regressors[rows], target[rows], tools[rows])

    def even_out(fit: Regression, rows: Array) -> Array:
        """The moves as they would be over whole steps, by successive approximation."""
        evened, slope, intercept = target, fit.slope, fit.intercept
        centre = regressors[rows].mean(axis=0)
        for _ in range(40):
            plant = assemble(fit, slope, intercept)
            excess = plant.moves(x, s, steps.share) / share - plant.moves(x, s, None)
            previous, evened = evened, target - excess
            if not np.isfinite(evened).all() or (rms(excess[rows]) > rms(target[rows])).any():
                return target
            wanted = evened[rows]
            slope = fit.influence.T @ (wanted - wanted.mean(axis=0))
            intercept = wanted.mean(axis=0) - centre @ slope
            left = rms(wanted - regressors[rows] @ slope - intercept)
            if (rms((evened - previous)[rows]) <= 0.01 * left + 1e-16 * size).all():
                break
        return evened

    rows = usable
    fit = least_squares(regressors[rows], target[rows], size)
    uneven = steps.share is not None and bool(np.ptp(steps.share[rows]) > 0)
    if uneven and not fit.exact:
        target, raw = even_out(fit, rows), target
        fit = least_squares(regressors[rows], target[rows], size)
    if not fit.exact:
        usable = usable & np.append(False, samples.run[1:-1] == samples.run[:-2])
        calm = ~spikes(np.hstack([moves, x]))
        fit, rows = fit_majority(regress, regressors, target, usable, calm)
        if uneven and not fit.exact:
            target = raw
            target = even_out(fit, rows)
            fit = regress(rows)
    plant = replace(assemble(fit, fit.slope, fit.intercept), pushed=usable & ~rows)
    if fit.exact:
        return plant
    return _with_uncertainty(plant, fit, regressors[rows], target[rows], rows, law)


def _delayed(u: Array, steps: Steps, lag: float) -> tuple[Array, Array]:
    """The mean command over each step if commands act `lag` steps late, and where it is known."""
    if not lag:
        return u[:-1], steps.fit
    whole, part = int(lag), lag % 1
    rows = np.arange(len(u) - 1)
    applied = (1 - part) * u[np.maximum(rows - whole, 0)] + part * u[
        np.maximum(rows - whole - 1, 0)
    ]
    breaks = np.cumsum(~steps.fit)
    back = int(np.ceil(lag))
    return applied, steps.fit & (rows >= back) & (
        breaks == np.append([0] * (back + 1), breaks)[rows]
    )


def _instruments(law: Law, departure: Departure, applied: Array | None) -> Array:
    samples = law.samples
    signals = np.hstack([samples.x, samples.u])
    past = history(signals, ~law.outliers & ~spikes(samples.x))
    tools = np.hstack([past, *departure.instruments(law, past)])[:-1]
    return tools if applied is None else np.hstack([tools, applied])


def _with_uncertainty(
    plant: Plant, fit: Regression, regressors: Array, target: Array, rows: Array, law: Law
) -> Plant:
    n, m = plant.response.shape
    size = regressors.shape[1]
    covariance = fit.covariance()
    # Noise in the logged state enters two steps with opposite signs, and mostly cancels.
    adjacent = np.diff(np.flatnonzero(rows)) == 1
    lagged = fit.residual[1:][adjacent].T @ fit.residual[:-1][adjacent] / max(adjacent.sum(), 1)
    neighbours = kron(lagged, fit.influence[1:][adjacent].T @ fit.influence[:-1][adjacent])
    for trust in (0.98, 0.9, 0.5):
        trial = covariance + trust * (neighbours + neighbours.T)
        if _is_positive(trial):
            covariance = trial
            break
    part = np.sqrt(foreseeable(fit, slack=2.5) / len(target))
    if part.any():
        covariance = covariance + bias_covariance(regressors, part) / 10
    to_commands = scipy.linalg.block_diag(np.eye(n), plant.departure.inverse)
    covariance = to_commands.T @ covariance.reshape(n, size, n * size).transpose(1, 0, 2).reshape(
        size, -1
    )
    covariance = (covariance.reshape(n + m, n, n, size) @ to_commands).transpose(1, 0, 2, 3)
    covariance = covariance.reshape(n * (n + m), -1)

    # Each state's equation counts in units of its own noise.
    unit = np.maximum(rms(fit.residual), 1e-300)[:, None]
    errors = np.sqrt(np.abs(np.diag(covariance))).reshape(n, n + m)[:, n:] / unit
    sure = np.linalg.norm(errors, axis=0) < _USABLE_RESPONSE * np.linalg.norm(
        plant.response / unit, axis=0
    )
    on_states = np.abs(fit.weak[:, :n]).sum(axis=1) > np.abs(fit.weak[:, n:]).sum(axis=1)
    return replace(
        plant,
        covariance=covariance,
        identified=plant.identified and bool(sure.all()),
        buried=fit.weak[on_states, :n],
        unmodelled=float((part / np.maximum(rms(target), 1e-300)).max()),
    )


def _is_positive(covariance: Array) -> bool:
    scale = np.sqrt(np.abs(np.diag(covariance))) + 1e-300
    try:
        np.linalg.cholesky(covariance / np.outer(scale, scale) + 1e-10 * np.eye(len(scale)))
    except np.linalg.LinAlgError:
        return False
    return True
