"""Linear robots under LQR, simulated with SciPy alone: the truth that fits are tested against."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from benchmarks.regulators import Design, built_in, lqr_gain
from mfioc_ros.signals.recording import Recording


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
        sampled = Design(self.A, self.B, self.Q, self.R).sampled(self.dt)
        return sampled.A, sampled.B

    @property
    def closed_loop(self):
        return self.A - self.B @ self.K


def design(A, B, Q, R, dt, discrete=False):
    scale = len(R) / np.trace(R)
    robot = Robot(A, B, Q * scale, R * scale, None, dt)
    robot.K = lqr_gain(*robot.step, Q, R, True) if discrete else lqr_gain(A, B, Q, R)
    return robot


def paper_robot():
    paper = built_in("paper")
    return design(paper.A, paper.B, paper.Q, paper.R, dt=0.1)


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
    robot,
    rng,
    samples,
    *,
    x0=None,
    process=0.0,
    sensor=0.0,
    added=None,
    reference=None,
    limit=np.inf,
    delay=0,
    gains=None,
    force=None,
    integral=None,
    override=None,
    bend=None,
):
    """Times, the states that the controller saw, and the commands that it held."""
    n, m = robot.B.shape
    transition, response = robot.step
    x = rng.normal(size=n) if x0 is None else np.array(x0, dtype=float)
    kicks = rng.normal(size=(samples, n)) * process + (0 if force is None else force)
    seen, u = rng.normal(size=(samples, n)) * sensor, np.zeros((samples, m))
    total, limits = np.zeros(n), limit if isinstance(limit, tuple) else (-limit, limit)
    for k in range(samples):
        seen[k] += x
        error = seen[max(k - delay, 0)] - (0 if reference is None else reference[k])
        command = -(robot.K if gains is None else gains[k]) @ error
        if bend is not None:
            command = bend(command, seen[max(k - delay, 0)])
        if integral is not None:
            total += error * robot.dt
            command -= integral @ total
        u[k] = np.clip(command + (0 if added is None else added[k]), *limits)
        if override is not None and not np.isnan(override[k, 0]):
            u[k] = override[k]
        x = transition @ x + response @ u[k] + kicks[k]
    return np.arange(samples) * robot.dt, seen, u


def recording(t, x, u, t_command=None, **signals):
    """For calling the pipeline itself, as the node and the reports do."""
    names = [tuple(f"{name}{i + 1}" for i in range(v.shape[1])) for name, v in (("x", x), ("u", u))]
    return Recording(t, x, t if t_command is None else t_command, u, *names, **signals)


def noisy(rng, values, deviation):
    return values + deviation * rng.normal(size=values.shape)


def held(rng, samples, width, length):
    """Standard normal values, each held for `length` samples."""
    return np.repeat(rng.normal(size=(samples // length + 1, width)), length, axis=0)[:samples]
