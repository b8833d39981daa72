"""Random LQR problems with their true answers from SciPy, for benchmarks and tests alike."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from mfioc_ros.inverse.cost import CostProblem
from mfioc_ros.sim.expert import design
from mfioc_ros.sim.plants import PLANTS
from mfioc_ros.support.arrays import Array

STEP = 0.005  # seconds, of the standing robot


def lqr_gain(A: Any, B: Any, Q: Any, R: Any, discrete: bool = False) -> Array:
    if discrete:
        P = scipy.linalg.solve_discrete_are(A, B, Q, R)
        return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    return np.linalg.solve(R, B.T @ scipy.linalg.solve_continuous_are(A, B, Q, R))


def relative_error(value: Any, truth: Any) -> float:
    return float(np.linalg.norm(value - truth) / np.linalg.norm(truth))


@dataclass(frozen=True)
class Design:
    """A plant and the weights that its designer chose."""

    A: Array
    B: Array
    Q: Array
    R: Array
    discrete: bool = False

    @cached_property
    def K(self) -> Array:
        return lqr_gain(self.A, self.B, self.Q, self.R, self.discrete)

    @property
    def closed_loop(self) -> Array:
        return self.A - self.B @ self.K

    def sampled(self, dt: float | None) -> Design:
        """The plant behind a zero-order hold, or as it is without a `dt`."""
        if dt is None:
            return self
        n, m = self.B.shape
        step = scipy.linalg.expm(dt * np.block([[self.A, self.B], [np.zeros((m, n + m))]]))
        return Design(step[:n, :n], step[:n, n:], self.Q, self.R, discrete=True)

    def problem(self, **changes: Any) -> CostProblem:
        """The inverse problem with B known, in units that are already of order one."""
        n, m = self.B.shape
        known = {"state_scale": np.ones(n), "command_scale": np.ones(m), "B": self.B, **changes}
        return CostProblem(self.K, self.closed_loop, self.discrete, **known)


def random_design(
    random: np.random.Generator, n: int, m: int, diagonal: bool = False, zeros: int = 0
) -> Design:
    """A plant that is usually unstable, with `zeros` zero eigenvalues in Q, and `tr R = m`."""
    A, B = random.standard_normal((n, n)) / np.sqrt(n), random.standard_normal((n, m))
    Q, R = _random_weight(random, n, diagonal, zeros), _random_weight(random, m, diagonal, 0)
    return Design(A, B, Q, R * m / R.trace())


def standing_robot(
    random: np.random.Generator, joints: int, base: int, diagonal: bool = False
) -> tuple[Design, Array]:
    """A humanoid's kind of design, and its gain.

    The base has no motors, and the first two of its coordinates are its place on the floor, which
    nothing depends on. Q weighs only positions: the joints', and unless it is diagonal, heavily,
    two mixes of them that stand for the centre of mass. The design is discrete, at 200 Hz.
    """
    count = base + joints
    mass = _random_weight(random, count, False, 0)
    stiffness = 30 * (_random_weight(random, count, False, 0) - 0.3 * np.eye(count))
    stiffness[:, :2] = 0
    forces = np.linalg.solve(mass, np.hstack([-stiffness, -np.eye(count), 30 * np.eye(count)]))
    A = np.vstack([np.eye(count, 2 * count, count), forces[:, : 2 * count]])
    B = np.vstack([np.zeros((count, joints)), forces[:, -joints:]])
    Q, placed = np.zeros_like(A), slice(2, count)
    Q[placed, placed] = _random_weight(random, count - 2, True, 0)
    if not diagonal:
        centre = random.standard_normal((2, count - 2))
        Q[base:count, base:count] += 100 * (centre.T @ centre)[-joints:, -joints:]
    design = Design(A, B, Q, np.eye(joints)).sampled(STEP)
    return design, standing_gain(design)


def standing_gain(design: Design) -> Array:
    """SciPy's gain for the states other than the place on the floor, which it cannot take."""
    A, B, Q = design.A[2:, 2:], design.B[2:], design.Q[2:, 2:]
    return np.pad(lqr_gain(A, B, Q, design.R, design.discrete), ((0, 0), (2, 0)))


def built_in(name: str) -> Design:
    """One of the simulator's plants with its expert's weights."""
    expert = design(PLANTS[name])
    return Design(expert.A, expert.B, expert.Q, expert.R)


def side_by_side(parts: list[Design]) -> Design:
    """Sub-systems that share nothing."""
    return Design(
        *(scipy.linalg.block_diag(*(getattr(part, name) for part in parts)) for name in "ABQR")
    )


def _random_weight(random: np.random.Generator, order: int, diagonal: bool, zeros: int) -> Array:
    values = 10 ** random.uniform(-0.7, 0.7, order)
    values[random.permutation(order)[:zeros]] = 0
    if diagonal:
        return np.diag(values)
    axes = np.linalg.qr(random.standard_normal((order, order)))[0]
    weight = axes * values @ axes.T
    return (weight + weight.T) / 2
