"""Linear robots under LQR with the imperfections of real plants, simulated with SciPy alone."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la
from scipy.signal import lfilter

from benchmarks import robots

# How often each is drawn.
FAULTS = {
    "actuator lag": 0.3,
    "input delay": 0.3,
    "slow disturbance": 0.3,
    "slow log": 0.2,
    "nonlinearity": 0.2,
    "saturation": 0.2,
    "logging noise": 0.3,
    "sensor noise": 0.3,
}


@dataclass(frozen=True)
class Plant:
    """How a run differs from a prompt, linear one. Times are in periods of the loop."""

    lag: float = 0.0
    delay: float = 0.0
    wind: float = 0.0  # as a share of the dither
    every: int = 1  # periods to a logged sample
    first: int = 0  # the first one that is logged
    cubic: float = 0.0  # the force, as a share of the dither, at the first state's usual size
    limit: float = np.inf  # in the command's usual sizes
    process: float = 0.02  # of what the dither does in a period
    sensor: float = 0.0  # as shares of each state's usual size
    logging: float = 0.0


def masses(rng, count=2, dt=0.02):
    """Coupled masses on springs of either sign, with positions before velocities."""
    while True:
        stiffness = rng.normal(size=(count, count)) * 4
        damping = np.diag(rng.uniform(0, 1, count))
        A = np.block([[np.zeros((count, count)), np.eye(count)], [-stiffness, -damping]])
        m = int(rng.integers(1, count + 1))
        B = np.vstack([np.zeros((count, m)), np.eye(count, m) + 0.5 * rng.normal(size=(count, m))])
        Q = np.diag(np.append(rng.uniform(5, 40, count), rng.uniform(0.5, 3, count)))
        robot = robots.design(A, B, Q, np.diag(rng.uniform(0.5, 2, m)), dt)
        poles = la.eigvals(robot.closed_loop)
        if poles.real.max() < -0.5 and np.abs(robot.K).max() < 30:
            return robot


def run(robot, plant, rng, samples=3000, held=5):
    """Times, states, commands and dither as logged. Dither is held for `held` periods."""
    (n, m), count = robot.B.shape, samples * plant.every
    loop = replace(robot, dt=robot.dt / plant.every)
    dither = robots.held(rng, count, m, held)
    x_size, u_size = _usual_sizes(loop, held)
    pole = np.exp(-loop.dt)  # a second's memory
    wind = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=(count, m)), axis=0)
    response = loop.step[1]
    pushes = plant.wind * wind @ response.T
    pushes += plant.process * la.norm(response, axis=1) * rng.normal(size=(count, n))
    transition, newer, older = _step(loop, plant)
    seen, late = plant.sensor * x_size * rng.normal(size=(count, n)), int(plant.delay)
    z, u, limit = np.zeros(len(transition)), np.zeros((count + late + 1, m)), plant.limit * u_size
    cubic = plant.cubic * response[:, 0] / x_size[0] ** 3
    for k in range(count):
        seen[k] += z[:n]
        u[k] = np.minimum(np.maximum(dither[k] - robot.K @ seen[k], -limit), limit)
        push = pushes[k] - cubic * z[0] ** 3
        z = transition @ z + newer @ u[k - late] + older @ u[k - late - 1]
        z[:n] += push
    kept = slice(plant.first, count, plant.every)
    x = robots.noisy(rng, seen[kept], plant.logging * x_size)
    return np.arange(len(x)) * robot.dt, x, u[kept], dither[kept]


def _usual_sizes(robot, held):
    transition, response = robot.step
    closed = transition - response @ robot.K
    spread = la.solve_discrete_lyapunov(closed, held * response @ response.T)
    return np.sqrt(np.diag(spread)), np.sqrt(1 + np.diag(robot.K @ spread @ robot.K.T))


def _step(robot, plant):
    """One period with the actuator's state: its transition, and each of two commands' response."""
    (n, m), A, B = robot.B.shape, robot.A, robot.B
    if plant.lag:
        rate = np.eye(m) / (plant.lag * robot.dt)
        A, B = np.block([[A, B], [np.zeros((m, n)), -rate]]), np.vstack([0 * B, rate])
    rates = np.block([[A, B], [np.zeros((m, len(A) + m))]]) * robot.dt
    whole, rest = (la.expm(rates * share)[: len(A)] for share in (1, 1 - plant.delay % 1))
    return whole[:, :-m], rest[:, -m:], whole[:, -m:] - rest[:, -m:]


def draw(seed):
    """A robot, the names of its faults, and its log. One that diverges is drawn again."""
    rng = np.random.default_rng(seed)
    faults = {name for name, share in FAULTS.items() if rng.random() < share}
    while True:
        robot = masses(rng) if rng.random() < 0.6 else robots.random_robot(rng)
        every = int(rng.choice([2, 4])) if "slow log" in faults else 1
        sizes = {
            "actuator lag": {"lag": every * np.exp(rng.uniform(-1, 1.2))},
            "input delay": {"delay": rng.choice([1, 2, rng.uniform(0.2, 2.5)])},
            "slow disturbance": {"wind": rng.uniform(0.05, 0.3)},
            "slow log": {"every": every, "first": int(rng.integers(every))},
            "nonlinearity": {"cubic": rng.uniform(0.005, 0.04)},
            "saturation": {"limit": rng.uniform(2, 3)},
            "logging noise": {"logging": np.exp(rng.uniform(-6.5, -4))},
            "sensor noise": {"sensor": np.exp(rng.uniform(-6.5, -4))},
        }
        plant = Plant(**{key: value for name in faults for key, value in sizes[name].items()})
        plant = replace(plant, process=np.exp(rng.uniform(-5, -2)))
        with np.errstate(all="ignore"):
            log = run(robot, plant, rng, held=every * int(rng.choice([1, 3, 10])))
        if np.abs(log[1]).max() < 10 * np.median(np.abs(log[1]), axis=0).max() / 0.67:
            return robot, faults, plant, log
