"""Simulated robots with lag, delay and filtered rates, whose true margins are known.

Nothing here comes from the package: the delay is a line of whole steps, the simulation is a plain
loop, and the margins are read off the loop's frequency response.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import expm, solve_continuous_are

from mfioc_ros.support.arrays import Array

DT = 0.01
KINDS = ("joint", "pendulum", "cart-pole", "speed PI", "position PID")


@dataclass(frozen=True)
class Rig:
    """`x' = A x + B (lag(u(t - delay)) + push)`, under `u = -K (y - r) - I ∫e - D ė`."""

    A: Array
    B: Array
    K: Array  # on the logged states, which come first
    lag: float
    delay: int  # steps
    smoothing: float = 0.0  # seconds, of each logged rate
    differenced: bool = False
    integral: float = 0.0  # gains on the first state
    derivative: float = 0.0

    def scaled(self, factor: float) -> Rig:
        """With every gain multiplied."""
        gains = {name: factor * getattr(self, name) for name in ("K", "integral", "derivative")}
        return replace(self, **gains)

    @property
    def rates(self) -> range:
        """The logged states that are rates of the first half."""
        return range((len(self.K) + 1) // 2, len(self.K))

    def step(self) -> tuple[Array, Array, Array]:
        """The matrices of (x, the actuator), for the state, the command and the push."""
        n = len(self.A)
        M = np.zeros((n + 3, n + 3))
        M[:n, :n], M[:n, n], M[:n, n + 2] = self.A, self.B, self.B
        M[n, n], M[n, n + 1] = -1 / self.lag, 1 / self.lag
        M = expm(M * DT)[: n + 1]
        return M[:, :-2], M[:, -2], M[:, -1]

    def loop_gain(self, z: Array) -> Array:
        """L(z), broken at the command."""
        F, G, _ = self.step()
        y = np.linalg.solve(z[:, None, None] * np.eye(len(F)) - F, G[None, :, None])[..., 0]
        kept, slope = self.smoothing / (self.smoothing + DT), (1 - 1 / z) / DT
        for position, rate in enumerate(self.rates):
            source = slope * y[:, position] if self.differenced else y[:, rate]
            y[:, rate] = source * (1 - kept) / (1 - kept / z)
        memory = (self.integral / slope + self.derivative * slope) * y[:, 0]
        return np.asarray((y[:, : len(self.K)] @ self.K + memory) * z**-self.delay)

    def phase_margin(self) -> float:
        """In degrees, at the crossover that is nearest to -1."""
        L = self.loop_gain(np.exp(1j * np.geomspace(1e-4, np.pi, 3000)))
        level = np.log(np.abs(L))
        k = np.flatnonzero(level[:-1] * level[1:] < 0)
        crossing = L[k] + (L[k + 1] - L[k]) * level[k] / (level[k] - level[k + 1])
        return float(np.abs(np.angle(-crossing, deg=True)).min(initial=np.inf))

    def is_stable(self) -> bool:
        """By the argument principle: all roots of `poles(z) (1 + L(z))` lie in the unit circle.

        The filter's and the delay's poles are inside it, and an integral's is passed by.
        """
        angle = np.append(0, np.geomspace(1e-7, np.pi, 1500))
        z = (1 + 1e-6) * np.exp(1j * angle)
        outside = (np.abs(np.linalg.eigvals(self.step()[0])) > abs(z[0])).sum()
        phase = np.unwrap(np.angle(1 + self.loop_gain(z)))
        return bool(round((phase[-1] - phase[0]) / np.pi) == outside)

    def run(self, reference: Array, push: Array, noise: Array) -> tuple[Array, Array]:
        """The logged states and the command. The law sees the noise that the log has."""
        (F, G, E), p = self.step(), len(self.K)
        kept, half = self.smoothing / (self.smoothing + DT), len(self.rates)
        y, u = np.zeros((len(push) + 1, p)), np.zeros(len(push) + self.delay)
        x, total = np.zeros(len(F)), 0.0
        with np.errstate(all="ignore"):
            for k in range(len(push)):
                now, last = x[:p] + noise[k], y[k]
                if half:
                    rate = (now[:half] - last[:half]) / DT if self.differenced else now[half:]
                    now[half:] = kept * last[half:] + (1 - kept) * rate
                y[k + 1], total = now, total + DT * (now[0] - reference[k])
                memory = self.integral * total + self.derivative * (now[0] - last[0]) / DT
                u[k + self.delay] = self.K[0] * reference[k] - self.K @ now - memory
                x = F @ x + G * u[k] + E * push[k]
        return y[1:], u[self.delay :]

    def log(self, random: np.random.Generator, seconds: float = 30.0) -> dict[str, Any]:
        """The arguments of `fit` for reference steps, in a slow wind and with noisy sensors."""
        count, p = round(seconds / DT), len(self.K)
        levels = random.uniform(0.5, 1.0, count) * (-1.0) ** np.arange(count)
        reference = np.repeat(levels, random.integers(200, 400, count))[:count]
        reference[:50] = 0.0
        wind = np.convolve(random.standard_normal(count), 0.95 ** np.arange(100))[:count]
        push = 0.02 * abs(self.K[0]) * wind / wind.std()
        noise = random.standard_normal((count, p)) * np.where(np.isin(range(p), self.rates), 20, 1)
        y, u = self.run(reference, push, 5e-4 * noise)
        names = [f"x{state + 1}" for state in range(p)]
        names += ["integral(x1)"] * bool(self.integral) + ["diff(x1)"] * bool(self.derivative)
        wanted = np.outer(reference, np.eye(p)[0])
        t = DT * np.arange(count)
        return {"t": t, "x": y, "u": u[:, None], "reference": wanted, "state": names}


def random_rig(kind: str, random: np.random.Generator) -> Rig:
    """One whose loop is stable, with a phase margin of at least 15°."""
    while True:
        rig = _draw(kind, random)
        if 15 < rig.phase_margin() < 120 and rig.is_stable():
            return rig


def _draw(kind: str, random: np.random.Generator) -> Rig:
    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    lag, delay, gain = between(0.01, 0.08), int(random.integers(0, 5)), between(0.5, 20)
    speed, B = between(2, 6), np.array([0.0, gain])
    if kind == "speed PI":
        A, P = np.array([[-between(0.3, 3)]]), np.array([1.5 * speed / gain])
        return Rig(A, B[1:], P, lag, delay, integral=P[0] * speed / 3)
    stiffness = between(1, 10) * (1 if kind == "pendulum" else -random.integers(2))
    A = np.array([[0, 1], [stiffness, -between(0.1, 3)]])
    K = np.array([speed**2 + max(2 * stiffness, 0), 1.6 * speed]) / gain
    if kind == "position PID":
        return Rig(A, B, K[:1], lag, delay, integral=K[0] * speed / 6, derivative=K[1])
    if kind == "cart-pole":
        length, A, lag = between(0.5, 1.5), np.eye(4, k=2), lag / 2
        A[2, 1], A[3, 1], A[2, 2] = -between(0.5, 2), 11 / length, -between(0.05, 0.5)
        B = np.array([0, 0, 1, -1 / length]) * gain
        Q = np.diag([between(1, 10), between(1, 30), 0.5, 0.5])
        K = B @ solve_continuous_are(A, B[:, None], Q, gain**2) / gain**2
    return Rig(A, B, K, lag, delay, between(0.005, 0.03), bool(random.integers(2)))
