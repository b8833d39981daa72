"""Linear robots under LQR, simulated with SciPy alone: the truth that fits are tested against."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la


@dataclass
class Robot:
    A: np.ndarray
    B: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    K: np.ndarray
    dt: float

    @property
    def step(self):
        n, m = self.B.shape
        whole = la.expm(np.block([[self.A, self.B], [np.zeros((m, n + m))]]) * self.dt)
        return whole[:n, :n], whole[:n, n:]

    @property
    def closed_loop(self):
        return self.A - self.B @ self.K


def lqr(A, B, Q, R, discrete=False):
    if discrete:
        P = la.solve_discrete_are(A, B, Q, R)
        return la.solve(R + B.T @ P @ B, B.T @ P @ A)
    return la.solve(R, B.T @ la.solve_continuous_are(A, B, Q, R))


def design(A, B, Q, R, dt, discrete=False):
    scale = len(R) / np.trace(R)
    robot = Robot(A, B, Q * scale, R * scale, None, dt)
    robot.K = lqr(*robot.step, Q, R, True) if discrete else lqr(A, B, Q, R)
    return robot


def paper_robot():
    A = [[-0.650, -0.109, -0.066], [-0.109, -0.995, -0.093], [-0.066, -0.093, -0.733]]
    B = [[0.650, 0.343], [-0.215, -0.319], [0.778, -0.101]]
    Q = [[1.393, 0.120, 0.146], [0.120, 3.559, -1.960], [0.146, -1.960, 1.702]]
    R = [[3.761, -0.324], [-0.324, 3.719]]
    return design(*map(np.array, (A, B, Q, R)), dt=0.1)


PAPER_START = np.array([-0.746, 1.231, 0.548])


def cartpole(dt=0.02):
    A = np.array([[0, 1, 0, 0], [0, 0, -1.96, 0], [0, 0, 0, 1], [0, 0, 23.5, 0]])
    B = np.array([[0], [1.0], [0], [-2.0]])
    return design(A, B, np.diag([4.0, 1, 20, 1]), np.eye(1), dt)


def random_robot(rng, n=4, m=2, dt=0.02, discrete=False):
    """Often unstable in open loop; drawn again until the sampled loop is well behaved."""
    while True:
        A, B = rng.normal(size=(n, n)) * 2 / np.sqrt(n), rng.normal(size=(n, m))
        Q, R = np.diag(rng.uniform(0.5, 5, n)), np.diag(rng.uniform(0.5, 2, m))
        robot = design(A, B, Q, R, dt, discrete)
        transition, response = robot.step
        poles = la.eigvals(transition - response @ robot.K)
        if np.abs(poles).max() < np.exp(-0.2 * dt) and poles.real.min() > 0.3:
            return robot


def decay(robot, x0, t):
    """Under continuous feedback, as in the paper."""
    x = np.array([la.expm(robot.closed_loop * time) @ x0 for time in t])
    return x, -x @ robot.K.T


def run(
    robot, rng, samples, *, x0=None, process=0.0, sensor=0.0, added=None, reference=None,
    limit=np.inf, delay=0, gains=None, force=None, integral=None, override=None,
):  # fmt: skip
    """Times, the states that the controller saw, and the commands that it held."""
    n, m = robot.B.shape
    transition, response = robot.step
    x = rng.normal(size=n) if x0 is None else np.array(x0, dtype=float)
    kicks = rng.normal(size=(samples, n)) * process + (0 if force is None else force)
    seen, u = rng.normal(size=(samples, n)) * sensor, np.zeros((samples, m))
    total = np.zeros(n)
    for k in range(samples):
        seen[k] += x
        error = seen[max(k - delay, 0)] - (0 if reference is None else reference[k])
        command = -(robot.K if gains is None else gains[k]) @ error
        if integral is not None:
            total += error * robot.dt
            command -= integral @ total
        u[k] = np.clip(command + (0 if added is None else added[k]), -limit, limit)
        if override is not None and not np.isnan(override[k, 0]):
            u[k] = override[k]
        x = transition @ x + response @ u[k] + kicks[k]
    return np.arange(samples) * robot.dt, seen, u


def held(rng, samples, width, length):
    """Standard normal values, each held for `length` samples."""
    return np.repeat(rng.normal(size=(samples // length + 1, width)), length, axis=0)[:samples]


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)
