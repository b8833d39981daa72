"""The ways in which an observer is stepped, and the law `u = c + ff - K x̂ + N r` on each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mfioc_ros.support.arrays import Array


@dataclass(frozen=True, eq=False)
class ObserverModel:
    """The plant inside the observer: the user's `[[A, B], [C, 0]]`, plus a correction.

    A and B are over one step with the command held, and `rates` are the continuous pair.
    """

    given: Array
    order: int
    dt: float
    continuous: bool  # the time base of `given`
    correction: Array | float = 0.0
    logarithm: Array | None = None  # of a discrete `given`: its continuous [A, B], if it has one

    @cached_property
    def _top(self) -> Array:
        return np.asarray(self.given + self.correction)[: self.order]

    @cached_property
    def _step(self) -> list[Array]:
        step = _held(self.dt * self._top) if self.continuous else self._top
        return np.hsplit(step, [self.order])

    @property
    def A(self) -> Array:
        """Of `x⁺ = A x + B u`."""
        return self._step[0]

    @property
    def B(self) -> Array:
        """Of `x⁺ = A x + B u`."""
        return self._step[1]

    @cached_property
    def C(self) -> Array:
        """Of `y = C x`."""
        return np.asarray(self.given + self.correction)[self.order :, : self.order]

    @cached_property
    def rates(self) -> list[Array] | None:
        """A and B of `dx/dt = A x + B u`."""
        if self.continuous:
            return np.hsplit(self._top, [self.order])
        if self.logarithm is None:
            return None
        change = (self._top - self.given[: self.order]) / self.dt
        return np.hsplit(self.logarithm + change, [self.order])

    def shifted(self, change: Array) -> ObserverModel:
        """With this added to `[[A, B], [C, 0]]`, in the user's time base."""
        return replace(self, correction=self.correction + change)


def _held(rates: Array) -> Array:
    """`[F, G]` over a unit of time, from `[A, B]` of `dx/dt = A x + B w` with w held."""
    n, size = rates.shape
    return np.asarray(scipy.linalg.expm(np.pad(rates, ((0, size - n), (0, 0))))[:n])


class ObserverMatrices(NamedTuple):
    """`ξ⁺ = F ξ + G (y, u)` and `x̂ = H ξ + D (y, u)`, each a stack with an entry for each L."""

    F: Array
    G: Array
    H: Array
    D: Array


@dataclass(frozen=True)
class ObserverForm:
    """One way to step an observer."""

    name: str  # current: x̂ has seen this step's output. predictor: it has not
    stepping: str  # discrete, or how a continuous observer is integrated
    build: Callable[[ObserverModel, Array], ObserverMatrices]

    @property
    def continuous(self) -> bool:
        """Whether L is the gain of a continuous design."""
        return self.stepping != "discrete"

    def to_predictor(self, model: ObserverModel) -> Array:
        """The matrix that takes L to the discrete predictor's gain, or nearly so."""
        if self.continuous:
            return model.dt * (np.eye(len(model.A)) + model.A) / 2
        return model.A if self.name == "current" else np.eye(len(model.A))


def _inputs(L: Array, B: Array) -> Array:
    return np.concatenate([L, np.broadcast_to(B, (len(L), *B.shape))], axis=2)


def _delayed(F: Array, G: Array) -> ObserverMatrices:
    return ObserverMatrices(F, G, np.broadcast_to(np.eye(F.shape[1]), F.shape), 0 * G)


def _rates(model: ObserverModel, L: Array) -> tuple[Array, Array]:
    """`dx̂/dt = (A - L C) x̂ + L y + B u`, times the step."""
    A, B = model.rates or (model.A, model.B)
    return model.dt * (A - L @ model.C), model.dt * _inputs(L, B)


def _predictor(model: ObserverModel, L: Array) -> ObserverMatrices:
    return _delayed(model.A - L @ model.C, _inputs(L, model.B))


def _current(model: ObserverModel, L: Array) -> ObserverMatrices:
    H = np.eye(len(model.A)) - L @ model.C
    return ObserverMatrices(model.A @ H, _inputs(model.A @ L, model.B), H, _inputs(L, 0 * model.B))


def _euler(model: ObserverModel, L: Array) -> ObserverMatrices:
    F, G = _rates(model, L)
    return _delayed(np.eye(len(model.A)) + F, G)


def _zoh(model: ObserverModel, L: Array) -> ObserverMatrices:
    steps = np.array([_held(each) for each in np.concatenate(_rates(model, L), axis=2)])
    n = model.order
    return _delayed(steps[:, :, :n], steps[:, :, n:])


def _tustin(model: ObserverModel, L: Array) -> ObserverMatrices:
    F, G = _rates(model, L)
    identity = np.eye(len(model.A))
    H = np.linalg.inv(identity - F / 2)
    return ObserverMatrices(2 * H - identity, H @ G, H, H @ G / 2)


PREDICTOR = ObserverForm("predictor", "discrete", _predictor)
CURRENT = ObserverForm("current", "discrete", _current)
FORMS = (
    PREDICTOR,
    CURRENT,
    ObserverForm("predictor", "euler", _euler),
    ObserverForm("predictor", "zoh", _zoh),
    ObserverForm("current", "tustin", _tustin),
)


class LqgGains(NamedTuple):
    """The parameters by name. The last column of N is the constant c."""

    K: Array
    L: Array
    N: Array

    @property
    def flat(self) -> Array:
        """K, L and N, row after row."""
        return np.concatenate([part.ravel() for part in self])


@dataclass(frozen=True)
class Lqg:
    """The controllers of one form on one model. Their signals are (y, u, ff, moving r, 1)."""

    model: ObserverModel
    form: ObserverForm

    def gains(self, parameters: Array) -> LqgGains:
        """Of one row of parameters, or of a stack."""
        (n, m), p, stack = self.model.B.shape, len(self.model.C), parameters.shape[:-1]
        K, L, N = np.split(parameters, [m * n, (m + p) * n], axis=-1)
        return LqgGains(K.reshape(*stack, m, n), L.reshape(*stack, n, p), N.reshape(*stack, m, -1))

    def observer(self, L: Array) -> ObserverMatrices:
        """The matrices for one L."""
        return ObserverMatrices(*(stack[0] for stack in self.form.build(self.model, L[None])))

    def matrix(self, parameters: Array) -> Array:
        """The system whose output is `u - ff + K x̂ - N r - c`."""
        K, L, N = self.gains(parameters)
        F, G, H, D = self.form.build(self.model, L)
        (n, m), p = self.model.B.shape, len(self.model.C)
        matrix = np.zeros((len(K), n + m, n + p + 2 * m + N.shape[2]), dtype=K.dtype)
        matrix[:, :n, :n], matrix[:, :n, n : n + p + m] = F, G
        matrix[:, n:, :n], matrix[:, n:, n : n + p + m] = K @ H, K @ D
        matrix[:, n:, n + p : n + p + 2 * m] += np.hstack([np.eye(m), -np.eye(m)])
        matrix[:, n:, n + p + 2 * m :] = -N
        return matrix
