"""The output-error fit of one structure, with its held-out errors and its covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfioc_ros.motion.mechanism import Mechanism
from mfioc_ros.motion.runs import EvenRun, block_means
from mfioc_ros.motion.simulation import simulate
from mfioc_ros.support.arrays import Array

_BLOCKS = 20
_STEP = 1e-6  # of a parameter's scale, for its derivative
_PRIOR = 3.0  # scales: the standard error of a parameter that the data does not show
_WIDER = 1.2  # both sandwiches come from a residual that the fit has made too small
_EXACT = 2e-3  # of a state's deviation: a smaller residual earns it no more weight
_WILD = 1e3  # deviations, at which the residual of an unstable loop is cut off
_SETTLED = 2e-3  # the share by which a step must lower the cost
_MOST_STEPS = 25
LARGE = 60  # parameters, beyond which a step takes a tenth of a second, and fewer are taken


@dataclass(frozen=True, eq=False)
class Experiment:
    """Runs about their mean, with the scales of their signals and of time."""

    runs: Sequence[EvenRun]
    stride: int
    span: float  # seconds: the time scale of the motion
    is_absolute: Array  # the states whose zero is the log's

    @property
    def dt(self) -> float:
        """The law's step."""
        return self.runs[0].law.dt

    @property
    def instant(self) -> float:
        """Seconds: a lag or a delay that is as good as none."""
        return max(self.dt / 100, self.span / 2000)

    @cached_property
    def y(self) -> Array:
        """What the model is compared with: the mean of each stride."""
        return np.vstack([block_means(run.y, self.stride) for run in self.runs])

    @cached_property
    def y_scale(self) -> Array:
        """Each state's deviation."""
        return np.asarray(np.maximum(self.y.std(axis=0), 1e-150))

    @cached_property
    def u_scale(self) -> Array:
        """Each command's deviation."""
        return np.asarray(np.maximum(np.vstack([run.u for run in self.runs]).std(axis=0), 1e-150))


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A mechanism to fit, and for each run a nudge of its start and an addition to the drift."""

    mechanism: Mechanism
    free: Mechanism  # 1 for each parameter that is fitted
    nudges: Array
    drifts: Array
    free_start: bool = False

    @classmethod
    def of(cls, mechanism: Mechanism, free: Mechanism, runs: int) -> Hypothesis:
        """With every run starting from rest."""
        k, m = mechanism.B.shape
        return cls(mechanism, free, np.zeros((runs, k + m)), np.zeros((runs, k)))

    @property
    def vector(self) -> Array:
        """All parameters in a row."""
        return np.concatenate([self.mechanism.vector, self.nudges.ravel(), self.drifts.ravel()])

    def at(self, vector: Array) -> Hypothesis:
        """The same structure with the parameters in this row, or in these rows."""
        size, batch = len(self.free.vector), vector.shape[:-1]
        nudges, drifts = np.split(vector[..., size:], [self.nudges.size], axis=-1)
        return replace(
            self,
            mechanism=self.mechanism.at(vector),
            nudges=nudges.reshape(batch + self.nudges.shape),
            drifts=drifts.reshape(batch + self.drifts.shape),
        )

    @property
    def fitted(self) -> Array:
        """The entries of `vector` that are fitted. The first run's drift is the mechanism's."""
        drifts = np.outer(np.arange(len(self.drifts)) > 0, self.free.drift)
        nudges = np.full(self.nudges.size, self.free_start)
        return np.flatnonzero(np.concatenate([self.free.vector, nudges, drifts.ravel()]))

    def outputs(self, runs: Sequence[EvenRun], stride: int) -> Array:
        """The free run of each, end to end."""
        model, outputs = self.mechanism, []
        for index, run in enumerate(runs):
            own = replace(model, drift=model.drift + self.drifts[..., index, :])
            start = own.held_at(run.y[0], self.nudges[..., index, :])
            outputs.append(simulate(own.sampled(run.law.dt), run.law, start, run.drive, stride))
        return np.concatenate(outputs, axis=-2)

    def ranges(self, data: Experiment) -> tuple[Array, Array, Array]:
        """The scale and the bounds of each entry of `vector`."""
        model, span = self.mechanism, data.span
        size = np.append(data.y_scale, data.y_scale[list(model.hidden)] / span)
        rate = size / span

        def each(times: float, friction: float, others: float, start: Array) -> Array:
            filled = replace(
                model,
                A=others * np.outer(rate, 1 / size),
                B=others * np.outer(rate, 1 / data.u_scale),
                drift=others * rate,
                lag=np.full_like(model.lag, times),
                delay=np.full_like(model.delay, times),
                smoothing=np.full_like(model.smoothing, times),
                creep=np.full_like(model.creep, times / 10),
                friction=friction * rate[list(model.sliding)],
            )
            nudges = np.broadcast_to(others * start, self.nudges.shape)
            drifts = np.broadcast_to(others * rate, self.drifts.shape)
            return replace(self, mechanism=filled, nudges=nudges, drifts=drifts).vector

        start = np.append(size, data.u_scale)
        return (
            each(span / 6, 0.1, 1.0, start),
            each(data.instant, 0.0, -np.inf, start),
            each(3 * span, np.inf, np.inf, start),
        )


@dataclass(frozen=True, eq=False)
class Fitted:
    """A candidate with its residual and that residual's slopes, both in units of `noise`."""

    candidate: Hypothesis
    data: Experiment
    noise: Array  # of each state
    residual: Array  # rows × states
    slopes: Array  # rows × states × fitted parameters, each in its own scale

    @cached_property
    def _size(self) -> float:
        """The residual's RMS, but never so small that rounding in the slopes would inform."""
        floor = _EXACT * self.data.y_scale / self.noise
        return float(np.sqrt(np.mean(self.residual**2 + floor**2)))

    @cached_property
    def _rescaled(self) -> tuple[Array, Array]:
        """The residual at an RMS of 1, and its slopes by the mechanism's own parameters.

        A run's start and offset are nuisances: what they could explain is taken out of the slopes.
        """
        J = self.slopes.reshape(self.residual.size, -1) / self._size
        own = self.candidate.fitted < len(self.candidate.free.vector)
        J, nuisance = J[:, own], J[:, ~own]
        J = J - nuisance @ np.linalg.solve(_informed(nuisance), nuisance.T @ J)
        return self.residual / self._size, J.reshape(*self.residual.shape, -1)

    @cached_property
    def _information(self) -> Array:
        return _informed(self._rescaled[1].reshape(self.residual.size, -1))

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        """Each block's residual under the fit to the others, and how that fit differs.

        The blocks have equal leverage, and each refit is one Gauss-Newton step.
        """
        (residual, slopes), H = self._rescaled, self._information
        leverage = np.einsum("kij,kij->k", slopes @ np.linalg.inv(H), slopes)
        weight = np.cumsum(leverage / (leverage.sum() + 1e-300) + 0.25 / len(leverage))
        edges = np.unique(np.searchsorted(weight, np.linspace(0, 1.25, _BLOCKS + 1)[1:-1]))
        errors, shifts = [], []
        for r, J in zip(np.split(residual, edges), np.split(slopes, edges), strict=True):
            flat = J.reshape(-1, len(H))
            shifts.append(np.linalg.solve(H - flat.T @ flat, flat.T @ r.ravel()))
            errors.append(r + J @ shifts[-1])
        return np.vstack(errors), np.array(shifts)

    @cached_property
    def held_out(self) -> Array:
        """`ŷ - y` of each stride, under the fit to the blocks that do not hold it."""
        return np.asarray(self._left_out[0] * self._size * self.noise)

    @cached_property
    def misses(self) -> Array:
        """Its RMS for each state, down to what counts as exact."""
        return np.asarray(np.hypot(_rms(self.held_out), _EXACT * self.data.y_scale))

    @property
    def loss(self) -> float:
        """The geometric mean of the squared misses, as shares of the states' variances."""
        return float(np.exp(2 * np.log(self.misses / self.data.y_scale).mean()))

    @property
    def promise(self) -> float:
        """The share of the cost that one more Gauss-Newton step would remove."""
        residual = self.residual.ravel() / self._size
        J = self.slopes.reshape(len(residual), -1) / self._size
        return float(
            residual @ J @ np.linalg.solve(_informed(J), residual @ J) / (residual @ residual)
        )

    @cached_property
    def deviations(self) -> Array:
        """Rows d such that the sum of `d d'` is the covariance of the mechanism's `vector`.

        It is the mean of two sandwiches: the jackknife, which sees errors that come with the
        transients, and that of the residual's spectrum, which sees those that outlast a block.
        """
        (errors, shifts), inverse = self._left_out, np.linalg.inv(self._information)
        spectra = np.fft.rfft(self._rescaled[1], axis=0), np.fft.rfft(errors, axis=0).conj()
        shifted = np.fft.irfft(np.einsum("kij,ki->kj", *spectra), len(errors), axis=0) @ inverse
        covariance = (shifts.T @ shifts + shifted.T @ shifted / len(errors)) / 2
        covariance = _WIDER**2 * covariance + inverse @ inverse / _PRIOR**2
        fitted, size = self.candidate.fitted, len(self.candidate.free.vector)
        variances, directions = np.linalg.eigh(covariance)
        deviations = np.zeros((len(covariance), size))
        deviations[:, fitted[fitted < size]] = (directions * np.sqrt(np.abs(variances))).T
        # No lag or delay is modelled as shorter than an instant, nor more finely.
        nothing = self.candidate.free.at(np.zeros(size))
        timing = replace(nothing, delay=nothing.delay + self.data.instant).vector
        return np.vstack([deviations * self.candidate.ranges(self.data)[0][:size], timing])


def costs(candidates: Sequence[Hypothesis], data: Experiment) -> Array:
    """The mean squared error of each of several candidates of one structure, in deviations."""
    batch = candidates[0].at(np.array([each.vector for each in candidates]))
    errors = (batch.outputs(data.runs, data.stride) - data.y) / data.y_scale
    return np.asarray(np.nan_to_num(np.mean(errors**2, axis=(1, 2)), nan=np.inf))


def fit(start: Hypothesis, data: Experiment, noise: Array, steps: int = _MOST_STEPS) -> Fitted:
    """Minimise `Σ ‖(ŷ - y) / noise‖²` over the free run ŷ. With 0 `steps`, only evaluate it."""
    from scipy.optimize import least_squares  # slow to load, and most fits never come here

    fitted, vector = start.fitted, start.vector
    scale, low, high = (each[fitted] for each in start.ranges(data))
    reach = _WILD * data.y_scale

    def placed(values: Array) -> Hypothesis:
        vectors = np.broadcast_to(vector, values.shape[:-1] + vector.shape).copy()
        vectors[..., fitted] = values * scale
        return start.at(vectors)

    def residual(values: Array) -> Array:
        errors = placed(values).outputs(data.runs, data.stride) - data.y
        errors = np.fmax(np.fmin(errors, reach), -reach) / noise
        return np.asarray(errors.reshape(*values.shape[:-1], -1))

    def slopes(values: Array) -> Array:
        step = _STEP * (1e3 if start.mechanism.sliding else 1.0)  # friction has corners
        errors = residual(values + step * np.eye(len(values) + 1, len(values)))
        return np.asarray((errors[:-1] - errors[-1]).T / step)

    low, high = low / scale, high / scale
    values = np.clip(vector[fitted] / scale, low + 1e-6, high - 1e-6)
    if steps:
        steps = steps if len(fitted) <= LARGE else steps // 2
        found = least_squares(
            residual, values, slopes, (low, high), ftol=_SETTLED, xtol=1e-6, max_nfev=steps
        )
        values, errors, J = found.x, found.fun, found.jac
    else:
        errors, J = residual(values), slopes(values)
    shape = data.y.shape
    return Fitted(placed(values), data, noise, errors.reshape(shape), J.reshape(*shape, -1))


def _informed(J: Array) -> Array:
    """The information matrix of these slopes and of the prior."""
    return np.asarray(J.T @ J + np.eye(J.shape[1]) / _PRIOR**2)


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(values**2, axis=0)))
