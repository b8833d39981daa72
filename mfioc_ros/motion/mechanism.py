"""The model of a robot, or of a part of it that moves by itself."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mfioc_ros.support.arrays import Array

PARAMETERS = ("A", "B", "drift", "lag", "delay", "smoothing", "friction", "creep")

# Padé's all-pass of order 3 for a delay of 1 s, `q' = _PADE q + _PADE_IN u`, in which q[0] rests
# at u. It is within 0.1° of the delay's phase up to 2 rad/s, and 1.2° at 3.
_PADE = np.array([[0.0, 5, 0], [0, 0, 5], [-4.8, -12, -12]])
_PADE_IN, _PADE_OUT = np.array([0, 0, 4.8]), np.array([2.0, 0, 5])
_TAYLOR_TERMS = 9


class LoggedRate(NamedTuple):
    """A logged state that is the filtered rate of another."""

    state: int
    position: int
    differenced: bool  # the filter is fed the position's last change, and not the true rate


class Sampled(NamedTuple):
    """`z⁺ = F z + G u + drift + E φ` and `y = C z`. φ is the friction on the states `sliding`."""

    F: Array
    G: Array
    drift: Array
    E: Array
    C: Array
    sliding: list[int]
    friction: Array
    creep: Array


@dataclass(frozen=True, eq=False)
class Mechanism:
    """`s' = A s + B a + drift - friction sign(s)`, with `lag a' = u(t - delay) - a` and u held.

    s holds the logged `states` and then a hidden rate for each in `hidden`. A logged rate y follows
    its source v by `y⁺ = y + dt (v⁺ - y) / (dt + smoothing)`. Arrays may have leading axes, for
    many mechanisms at once.
    """

    states: tuple[int, ...]  # among the logged ones
    commands: tuple[int, ...]
    A: Array
    B: Array
    drift: Array
    lag: Array  # seconds, for each command; empty, like `delay`, if commands act at once
    delay: Array
    smoothing: Array  # seconds, for each of `rates`
    friction: Array  # as an acceleration, for each of `sliding`
    creep: Array  # seconds: up to a rate of `creep × friction`, friction grows in proportion
    rates: tuple[LoggedRate, ...] = ()  # these, `hidden` and `sliding` are positions in s
    hidden: tuple[int, ...] = ()
    sliding: tuple[int, ...] = ()
    discrete: bool = False  # A, B and drift give s⁺ instead

    @classmethod
    def ideal(
        cls, states: tuple[int, ...], commands: tuple[int, ...], A: Array, B: Array, drift: Array
    ) -> Mechanism:
        """With nothing between the commands, the states and the log."""
        return cls(states, commands, A, B, drift, *np.zeros((5, 0)))

    @property
    def vector(self) -> Array:
        """All parameters in a row."""
        return np.concatenate([getattr(self, name).ravel() for name in PARAMETERS])

    def at(self, vector: Array) -> Mechanism:
        """The same structure with the parameters in this row, or in these rows."""
        values: dict[str, Any] = {}
        start = 0
        for name in PARAMETERS:
            old = getattr(self, name)
            values[name] = vector[..., start : start + old.size].reshape(
                vector.shape[:-1] + old.shape
            )
            start += old.size
        return replace(self, **values)

    def sampled(self, dt: float) -> Sampled:
        """One step of z, which holds s, the actuators' states and the filtered rates."""
        rates, n = self._rates(), self._order
        step = rates if self.discrete else _exponential(rates * dt)[..., :n, :]
        step = np.insert(step[..., :n, :], [n] * len(self.rates), 0.0, axis=-1)
        unit, rows = np.eye(step.shape[-1]), [step]
        C = unit[: len(self.states), : n + len(self.rates)].copy()
        for index, (state, position, differenced) in enumerate(self.rates):
            source = step[..., state, :]
            if differenced:
                change = step[..., position, :] - unit[position]
                source = change / (dt * self.A[..., position, state, None])
            share = dt / (dt + self.smoothing[..., index, None])
            rows.append((share * source + (1 - share) * unit[n + index])[..., None, :])
            C[state] = unit[n + index, : C.shape[1]]
        edges = np.cumsum([C.shape[1], len(self.commands), 1])
        F, G, drift, E = np.split(np.concatenate(rows, axis=-2), edges, axis=-1)
        return Sampled(F, G, drift[..., 0], E, C, list(self.sliding), self.friction, self.creep)

    def held_at(self, y: Array, nudge: Array | None = None) -> Array:
        """z of a robot that shows y, whose hidden rates and actuators keep it as still as they can.

        `nudge` is added to s and then to the actuators.
        """
        p, k = len(self.states), self.A.shape[-1]
        moved = np.setdiff1d(range(k), [rate.position for rate in self.rates])
        means = np.concatenate([self.A[..., moved, p:], self.B[..., moved, :]], axis=-1)
        unforced = self.A[..., moved, :p] @ y + self.drift[..., moved]
        rest = -(np.linalg.pinv(means) @ unforced[..., None])[..., 0]
        logged = np.broadcast_to(y, (*rest.shape[:-1], p))
        start = np.concatenate([logged, rest], axis=-1) + (0.0 if nudge is None else nudge)
        actuators = start[..., k:] if self.lag.size else start[..., :0]
        shown = start[..., [rate.state for rate in self.rates]]
        idle = 0 * actuators
        return np.concatenate([start[..., :k], actuators, actuators, idle, idle, shown], axis=-1)

    @property
    def _order(self) -> int:
        return int(self.A.shape[-1] + (1 + len(_PADE)) * self.lag.shape[-1])

    def _rates(self) -> Array:
        """The square matrix that gives the derivative of (s, a, q, u, 1, φ)."""
        k, m, n = self.A.shape[-1], len(self.commands), self._order
        size = n + m + 1 + len(self.sliding)
        rates = np.zeros((*self.A.shape[:-2], size, size))
        rates[..., :k, :k], rates[..., :k, n + m] = self.A, self.drift
        rates[..., list(self.sliding), range(n + m + 1, size)] = 1.0
        acting = k if self.lag.size else n
        rates[..., :k, acting : acting + m] = self.B
        for command in range(self.lag.shape[-1]):
            a, u, q = k + command, n + command, slice(k + m + command, n, m)
            lag, delay = self.lag[..., command, None], self.delay[..., command, None]
            rates[..., q, q], rates[..., q, u] = _PADE / delay[..., None], _PADE_IN / delay
            rates[..., a, q], rates[..., a, [a, u]] = _PADE_OUT / lag, -1 / lag
        return rates

    def to_dict(self) -> dict[str, Any]:
        """As JSON's values."""
        indices = {name: list(getattr(self, name)) for name in _INDICES}
        numbers = {name: getattr(self, name).tolist() for name in PARAMETERS}
        rates = [rate._asdict() for rate in self.rates]
        return {**indices, **numbers, "rates": rates, "discrete": self.discrete}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Mechanism:
        """The inverse of `to_dict`."""
        fields: dict[str, Any] = {name: tuple(map(int, content[name])) for name in _INDICES}
        fields |= {name: np.array(content[name], dtype=float) for name in PARAMETERS}
        rates = tuple(LoggedRate(**rate) for rate in content["rates"])
        return cls(**fields, rates=rates, discrete=bool(content["discrete"]))


_INDICES = ("states", "commands", "hidden", "sliding")


def _exponential(matrices: Array) -> Array:
    """By scaling and squaring, for a whole stack at once, which SciPy 1.8's cannot take."""
    norm = np.nan_to_num(np.abs(matrices).sum(axis=-1).max(), nan=1.0)
    squarings = int(np.clip(np.ceil(np.log2(max(norm, 1e-300))) + 3, 0, 60))
    small, identity = matrices / 2.0**squarings, np.eye(matrices.shape[-1])
    change = small / _TAYLOR_TERMS  # exp - I, in which a slow mode keeps its digits
    for order in range(_TAYLOR_TERMS - 1, 0, -1):
        change = (small + small @ change) / order
    for _ in range(squarings):
        change = 2 * change + change @ change
    return np.asarray(identity + change)
