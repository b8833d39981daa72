"""Random PID, LQI and static loops, written as firmware is and with none of the product's code."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy.linalg as sl

SCHEMES = ("none", "freeze", "conditional", "clamp", "track")
BUSY_CLAMP = "a clamp that is reached outside saturation"


@dataclass
class Firmware:
    """`u = clip(N r - K x - Ki ∫e - Kd d/dt)`, on the first states, which the reference steers."""

    K: np.ndarray
    Ki: np.ndarray  # m × steered, as is Kd
    Kd: np.ndarray
    dt: float
    weight: float = 1.0  # of the set point in the proportional term
    tau: float = 0.0
    on_error: bool = False
    rule: float = 1.0  # of integration: 1 is backward Euler, 0.5 the trapezoid, 0 forward Euler
    limit: float = np.inf
    scheme: str = "none"
    clamp: float = np.inf  # of the integral term

    def start(self):
        steered = self.Ki.shape[1]
        self.sum, self.rate, self.last = np.zeros(steered), np.zeros(steered), None
        self.busy_clamp = False

    def __call__(self, x, r):
        e = x[: len(r)] - r
        differenced = e if self.on_error else x[: len(r)]
        if self.last is not None:
            self.rate = (self.tau * self.rate + differenced - self.last) / (self.tau + self.dt)
        self.last = differenced
        total = free = self.sum + self.dt * e
        if self.scheme == "clamp":
            most = self.clamp / np.abs(self.Ki).max(axis=0)
            total = np.minimum(np.maximum(total, -most), most)
        integral = self.sum + self.rule * (total - self.sum)
        wanted = self.weight * self.K[:, : len(r)] @ r - self.K @ x
        wanted -= self.Ki @ integral + self.Kd @ self.rate
        u = np.minimum(np.maximum(wanted, -self.limit), self.limit)
        if (u != wanted).any():
            total = self._unwound(total, e, wanted - u)
        elif self.scheme == "clamp" and (total != free).any():
            self.busy_clamp = True
        self.sum = total
        return u

    def _unwound(self, total, e, excess):
        pushes = -self.Ki * excess[:, None]
        if self.scheme == "freeze":
            return np.where(pushes.any(axis=0), self.sum, total)
        if self.scheme == "conditional":
            return np.where((pushes * e > 0).any(axis=0), self.sum, total)
        if self.scheme == "track":
            return total - 5 * self.dt * pushes.sum(axis=0) / (self.Ki**2).sum(axis=0)
        return total

    def gains(self):
        """By (kind, source), in the convention of backward Euler."""
        K, steered = self.K.copy(), self.Ki.shape[1]
        K[:, :steered] -= (1 - self.rule) * self.dt * self.Ki
        columns = {("state", i): column for i, column in enumerate(K.T)}
        for kind, gain in (("integral", self.Ki), ("diff", self.Kd)):
            columns |= {(kind, i): column for i, column in enumerate(gain.T) if column.any()}
        return columns


@dataclass
class Loop:
    """A log, the options that name its signals, and the truth."""

    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    options: dict
    firmware: Firmware
    traits: list = field(default_factory=list)


def run(A, B, firmware, reference, rng, sensor=0.0, jolt=0.0):
    """The states that the firmware saw, and its commands."""
    (n, m), logged = B.shape, firmware.K.shape[1]
    step = sl.expm(np.block([[A, B], [np.zeros((m, n + m))]]) * firmware.dt)[:n]
    noise = sensor * rng.normal(size=(len(reference), logged))
    loads = jolt * rng.normal(size=(len(reference), n))
    x, seen, commands = np.zeros(n), [], []
    firmware.start()
    for r, error, load in zip(reference, noise, loads, strict=True):
        seen.append(x[:logged] + error)
        commands.append(firmware(seen[-1], r))
        x = step @ np.concatenate([x, commands[-1]]) + load
    return np.array(seen), np.array(commands)


def steps(rng, count, rows, width):
    """Set points within ±1, each held for `rows`."""
    return np.repeat(rng.uniform(-1, 1, (count // rows + 1, width)), rows, axis=0)[:count]


def pid(rng, joints, velocity=False, integral=True):
    """Coupled masses with friction, and a PID on each. With `velocity`, that is measured."""
    mass, pole = rng.uniform(0.5, 2, joints), rng.uniform(3, 7, joints)
    mobility = np.linalg.inv(np.diag(mass) + 0.1 / joints)
    A = np.eye(2 * joints, k=joints)
    A[joints:, joints:] = -rng.uniform(0.2, 2) * mobility
    Kp, Ki, Kd = (
        np.diag(mass * pole**power * rng.uniform(0.8, 1.2, joints)) for power in (2, 3, 1)
    )
    K, Kd = (np.hstack([2 * Kp, 2.5 * Kd]), 0 * Kd) if velocity else (2 * Kp, 2.5 * Kd)
    firmware = Firmware(K, 0.6 * Ki * integral, Kd, rng.choice([0.005, 0.01]))
    return A, np.vstack([0 * mobility, mobility]), firmware


def regulator(rng, integral=True):
    """A random plant under LQI, or under plain LQR."""
    n, m = rng.integers(2, 5), rng.integers(1, 3)
    A, B = 2 * rng.normal(size=(n, n)) - 3 * np.eye(n), 2 * rng.normal(size=(n, m))
    k = m * integral
    Ai, Bi = np.pad(np.vstack([A, np.eye(k, n)]), ((0, 0), (0, k))), np.pad(B, ((0, k), (0, 0)))
    weights = np.append(rng.uniform(0.5, 5, n), rng.uniform(10, 50, k))
    K = Bi.T @ sl.solve_continuous_are(Ai, Bi, np.diag(weights), np.eye(m))
    if np.linalg.eigvals(Ai - Bi @ K).real.max() > -0.5 or np.linalg.eigvals(A).real.max() > 0:
        return regulator(rng, integral)
    Ki = K[:, n:] if integral else np.zeros((m, m))
    return A, B, Firmware(K[:, :n], Ki, 0 * Ki, 0.01)


def draw(seed, memory=True, count=2500):
    """A loop with about half of the traits that real ones have."""
    rng, traits = np.random.default_rng(seed), []

    def has(trait, chance=0.5):
        traits.extend([trait] * bool(rng.random() < chance))
        return trait in traits

    if has("state feedback", 0.4):
        A, B, firmware = regulator(rng, memory)
    else:
        A, B, firmware = pid(rng, rng.integers(1, 3), not memory or has("velocity", 0.3), memory)
    if firmware.Kd.any():
        firmware.tau = rng.uniform(1, 4) * firmware.dt * has("filter")
        firmware.on_error = has("derivative of the error", 0.3)
    if memory:
        firmware.weight = rng.uniform(0, 0.9) if has("set-point weight", 0.4) else 1.0
        firmware.rule = rng.choice([0, 0.5]) if has("another rule of integration", 0.3) else 1.0
    r = steps(rng, count, rng.integers(150, 400), firmware.Ki.shape[1])
    noises = 10 ** rng.uniform(-4, -2.5), 10 ** rng.uniform(-3, -2)
    x, u = run(A, B, firmware, r, rng, *noises)
    if has("saturation"):
        firmware.limit = float(np.quantile(np.abs(u).max(axis=1), rng.uniform(0.85, 0.97)))
        firmware.scheme = rng.choice(SCHEMES) if memory else "none"
        firmware.clamp = firmware.limit * rng.uniform(0.5, 1)
        traits.append(f"anti-windup: {firmware.scheme}")
        x, u = run(A, B, firmware, r, rng, *noises)
        traits += [BUSY_CLAMP] * firmware.busy_clamp
    if not np.abs(x).max() < 50:  # wound up, or out of control
        return draw(seed + 10**6, memory, count)
    if has("noise in the logged state"):
        x = x + 10 ** rng.uniform(-3.5, -2.3) * x.std(axis=0) * rng.normal(size=x.shape)
    if has("noise in the logged command", 0.3):
        u = u + 10 ** rng.uniform(-3, -2) * u.std(axis=0) * rng.normal(size=u.shape)
    kept = np.arange(count) >= 300 * has("a late start")
    kept[1200:1300] = not has("a gap", 0.3)
    reference = np.pad(r, ((0, 0), (0, x.shape[1] - r.shape[1])))[kept]
    t = np.arange(count)[kept] * firmware.dt
    return Loop(t, x[kept], u[kept], {"reference": reference}, firmware, traits)
