"""The estimated robot under its controller, as a system from dither to states and commands."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.inverse.lyapunov import Lyapunov
from mfioc_ros.plant.timebase import discretise
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Loop:
    """`s[k+1] = F s[k] + G d[k] + w[k]` and `y = C s + D d`, every `dt` seconds.

    s is the state x, the command as it acts, and feedback that is still on its way. y is x, the
    command `u = d - K x`, the feedback `-K x` alone, which is the command just after a stop, and d.
    """

    F: Array
    G: Array
    C: Array
    D: Array
    dt: float

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of states and of commands."""
        m = self.G.shape[1]
        return len(self.C) - 3 * m, m

    def time_constants(self) -> Array:
        """Of the modes, in seconds, from the fastest; infinite for those that do not decay."""
        radii = np.sort(np.abs(np.linalg.eigvals(self.F))).clip(1e-300, 1)
        with np.errstate(divide="ignore"):
            constants: Array = self.dt / np.abs(np.log(radii))
        return constants

    def covariance(self, kicks: Array, horizon: float) -> Array:
        """Of y, when white noise with the covariance `kicks` is added to x at each step.

        A mode that never decays, such as a robot's place on the floor, wanders for `horizon`
        seconds. Raises LinAlgError for one that grows faster than that.
        """
        forgetting = Lyapunov(self.F * np.exp(-self.dt / (2 * horizon)), discrete=True)
        settled = forgetting.solve_adjoint(np.pad(kicks, (0, len(self.F) - len(kicks))))
        covariance: Array = self.C @ settled @ self.C.T
        return covariance

    def held(self, steps: int) -> Loop:
        """The loop at every so many steps, under dither that is held in between."""
        size, m = self.G.shape
        step = np.linalg.matrix_power(
            np.block([[self.F, self.G], [np.zeros((m, size)), np.eye(m)]]), steps
        )
        return replace(self, F=step[:size, :size], G=step[:size, size:], dt=steps * self.dt)

    def harmonics(self, period: int) -> Array:
        """The response from d to y at each frequency of `numpy.fft.rfft`; none at zero."""
        z = np.exp(2j * np.pi * np.fft.rfftfreq(period))[1:, None, None]
        inputs = np.broadcast_to(self.G, (len(z), *self.G.shape))
        response = self.C @ np.linalg.solve(z * np.eye(len(self.F)) - self.F, inputs) + self.D
        return np.concatenate([np.zeros_like(response[:1]), response])

    def changed(self, change: Array) -> Loop:
        """With this added to the step of x from (x, d)."""
        n, F, G = len(change), self.F.copy(), self.G.copy()
        F[:n, :n] += change[:, :n]
        G[:n] += change[:, n:]
        return replace(self, F=F, G=G)


def respond(loops: Sequence[Loop], dither: Array) -> Array:
    """y from rest, as step × loop × signal, for loops that differ only in F and G."""
    F, G = np.array([loop.F for loop in loops]), np.array([loop.G for loop in loops])
    s = np.zeros((len(dither), *F.shape[:2], 1))
    for k, d in enumerate(dither[:-1, :, None]):
        s[k + 1] = F @ s[k] + G @ d
    y: Array = s[..., 0] @ loops[0].C.T + (dither @ loops[0].D.T)[:, None]
    return y


def close_loop(A: Array, B: Array, K: Array, dt: float, delay: float, lag: float) -> Loop:
    """The loop around a plant's step (A, B), with the feedback's delay and the actuator's lag."""
    n, m = B.shape
    oldest = math.ceil(delay / dt - 1e-6)
    size = n + m + oldest * m
    s = np.eye(size)
    past = np.vstack([-K @ s[:n], s[n + m :]]).reshape(oldest + 1, m, size)  # feedback, by its age
    shares = (1 - np.abs(np.arange(oldest + 1) - delay / dt)).clip(0)
    feedback = np.tensordot(shares, past, axes=1)

    kept = lag / (lag + dt)
    acting = kept * s[n : n + m] + (1 - kept) * feedback
    F = np.vstack([A @ s[:n] + B @ acting, acting, *past[:-1]])
    G = (1 - kept) * (s[:, :n] @ B + s[:, n : n + m])
    C = np.vstack([s[:n], feedback, feedback, 0 * feedback])
    D = np.vstack([np.zeros((n, m)), np.eye(m), np.zeros((m, m)), np.eye(m)])
    return Loop(F, G, C, D, dt)


def plant_step(
    closed_loop: Array, B: Array, K: Array, dt: float, held: bool
) -> tuple[Array, Array]:
    """One step of a continuous plant, whose feedback is `held` or acts throughout."""
    if held:
        return discretise(closed_loop + B @ K, B, dt)
    F, G = discretise(closed_loop, B, dt)
    return F + G @ K, G
