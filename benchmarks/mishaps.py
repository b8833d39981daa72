"""Simulated runs that mix the faults of real recordings, each from a seed."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.signal import butter, lfilter

from benchmarks import robots

# What can happen to a run whose gain the data still shows, and how often.
BENIGN = {
    "logging noise": 0.3,
    "sensor noise": 0.2,
    "command noise": 0.2,
    "logged dither": 0.15,
    "white dither": 0.1,
    "held dither": 0.1,
    "reference steps": 0.15,
    "pushes": 0.2,
    "saturation": 0.2,
    "control delay": 0.12,
    "logging skew": 0.12,
    "glitches": 0.15,
    "foreign commands": 0.12,
    "encoders": 0.12,
    "jitter": 0.2,
    "gaps": 0.15,
    "gain switch": 0.12,
    "offset": 0.5,
    "kicks only": 0.12,
}
# Rarer ones of the same sort. One run in six has one of these as well.
ODD = ("sign term", "friction term", "dead band", "part of a step", "operator", "one-sided limit")
# What hides the gain from a plain regression. A quarter of the runs have one of these as well.
HIDING = (
    "missing state",
    "unlogged steps",
    "unlogged sine",
    "integral action",
    "filtered state",
    "at rest",
    "one decay",
    "periodic dither",
    "gain scheduling",
    "coloured dither",
)

# What logs from the field lack. In a wide draw, a fifth of the other runs have one of these.
INCOMPLETE = (
    "unlogged ramps",
    "unlogged feed-forward",
    "gravity compensation",
    "mixer",
    "open-loop start",
    "no feedback",
    "slow log",
)

FASTER = 4
SLOWER = 50


@dataclass
class Run:
    faults: set
    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    K: np.ndarray  # of the longest stretch, on the logged states
    options: dict = field(default_factory=dict)
    other: tuple | None = None  # after a switch: the shorter stretch's start, end and gain

    def gain_in(self, window):
        middle = self.t[0] + (window["start"] + window["end"]) / 2
        return self.other[2] if self.other and self.other[0] < middle < self.other[1] else self.K

    @property
    def identifiable(self):
        return not self.faults & {*HIDING, *INCOMPLETE}


def draw(seed, faults=None, wide=False):
    """A run with these faults, or with a random mix. One that diverges is drawn again."""
    rng = np.random.default_rng(seed)
    if faults is None:
        faults = {name for name, share in BENIGN.items() if rng.random() < share}
        if rng.random() < 0.25:
            faults.add(HIDING[rng.integers(len(HIDING))])
        if rng.random() < 1 / 6:
            faults.add(ODD[rng.integers(len(ODD))])
        if wide and faults.isdisjoint(HIDING) and rng.random() < 0.2:
            faults.add(INCOMPLETE[rng.integers(len(INCOMPLETE))])
    if faults & {"no feedback", "slow log"}:
        faults = faults & {"no feedback", "slow log", "logging noise", "command noise", "offset"}
    if "gain scheduling" in faults:  # about each set point one K would be the truth
        faults = faults - {"reference steps"}
    if "at rest" in faults:
        faults = {"at rest", "logging noise", "command noise"} | faults & {
            "offset",
            "jitter",
            "gaps",
        }
    while True:
        with np.errstate(all="ignore"):
            run = _simulate(rng, set(faults))
        if run is not None:
            return _log(rng, run)


def _simulate(rng, faults):
    n, m = [(2, 1), (3, 2), (4, 1), (4, 2), (6, 2), (6, 3)][rng.integers(6)]
    dt, count = rng.choice([0.01, 0.02]), int(rng.integers(2000, 6000))
    if "part of a step" in faults:  # the loop runs faster than the log
        dt, count = dt / FASTER, count * FASTER // 2
    if "slow log" in faults:
        dt, count = 0.02, 300 * SLOWER
    robot = robots.cartpole(dt) if (n, m) == (4, 1) else robots.random_robot(rng, n, m, dt)
    process = 0.0 if faults & {"at rest", "kicks only", "one decay"} else 0.01
    count = count // 8 if "one decay" in faults else count
    calm = robots.run(robot, rng, 1000, x0=np.zeros(n), process=0.01)
    x_size, u_size = calm[1].std(axis=0), calm[2].std(axis=0)
    K, options, shorter = robot.K, {}, None
    how = {"x0": 2 * x_size * rng.normal(size=n) * ("at rest" not in faults), "process": process}
    how["force"] = np.zeros((count, n))
    if "kicks only" in faults:
        how["force"][::250] = 3 * x_size * rng.normal(size=how["force"][::250].shape)
    added, reference = np.zeros((count, m)), np.zeros((count, n))
    if "sensor noise" in faults:
        how["sensor"] = _share(rng, 0.01, 0.2) * x_size
    if "logged dither" in faults:
        options["feedforward"] = u_size * robots.held(rng, count, m, rng.integers(1, 6))
        added += options["feedforward"]
    if "white dither" in faults:
        added += _share(rng, 0.05, 0.5) * u_size * rng.normal(size=(count, m))
    if "held dither" in faults:
        added += _share(rng, 0.1, 1) * u_size * robots.held(rng, count, m, rng.integers(2, 12))
    if "reference steps" in faults:
        reference[:, 0] = 2 * x_size[0] * robots.held(rng, count, 1, rng.integers(100, 400))[:, 0]
        options["reference"] = reference.copy()
    if "unlogged steps" in faults:
        reference[:, 0] += 2 * x_size[0] * robots.held(rng, count, 1, rng.integers(100, 600))[:, 0]
    if "unlogged sine" in faults:
        reference[:, 0] += x_size[0] * np.sin(np.arange(count) * dt * rng.uniform(0.3, 3))
    if "pushes" in faults:
        shove = robots.held(rng, count, 1, 8) * (robots.held(rng, count, 1, 8) > 2)
        how["force"] += shove * robot.step[1][:, 0] * u_size[0] * 2
    if "saturation" in faults:
        how["limit"] = rng.uniform(1.2, 2.5) * u_size
    if "control delay" in faults:
        how["delay"] = int(rng.integers(1, 4))
    if "foreign commands" in faults:
        foreign = rng.random((count, 1)) < rng.uniform(0.01, 0.2)
        how["override"] = np.where(foreign, 2 * u_size * rng.normal(size=(count, m)), np.nan)
    if "integral action" in faults:
        how["integral"] = np.outer(K[:, 0], np.eye(n)[0]) * rng.uniform(0.2, 1)
    if "gain switch" in faults:
        other = robots.design(robot.A, robot.B, robot.Q * rng.uniform(0.1, 10, n), robot.R, dt).K
        before = (np.arange(count) < rng.uniform(0.15, 0.4) * count)[:, None, None]
        how["gains"] = np.where(before if rng.random() < 0.5 else before[::-1], other, K)
        shorter = *(dt * np.flatnonzero(how["gains"][:, 0, 0] != K[0, 0])[[0, -1]]), other
    if "one-sided limit" in faults:
        how["limit"] = -rng.uniform(0.3, 1) * u_size, rng.uniform(1.5, 4) * u_size
    if "operator" in faults:
        how["delay"] = int(rng.integers(4, 11))
        added += _share(rng, 0.05, 0.3) * u_size * _coloured(rng, count, m, rng.uniform(2, 5))
    if "coloured dither" in faults:
        added += _share(rng, 0.1, 1) * u_size * _coloured(rng, count, m, rng.uniform(3, 30))
    if "periodic dither" in faults:
        angles = np.arange(count)[:, None, None] * dt * rng.uniform(2, 20, (m, 2))
        added += _share(rng, 0.2, 2) * u_size * np.sin(angles).sum(axis=2)
    how["bend"] = _bend(rng, faults, x_size, u_size)
    if "unlogged ramps" in faults:  # as a motion profile's feed-forward has
        corners = np.arange(0, count + 300, rng.integers(50, 300))
        for column, size in zip(added.T, u_size, strict=True):
            column += size * np.interp(np.arange(count), corners, rng.normal(size=len(corners)))
    if "unlogged feed-forward" in faults:  # of a smooth reference, which is logged
        angles = np.arange(count)[:, None] * dt * rng.uniform(0.1, 1, 2)
        reference[:, 0] += 3 * x_size[0] * np.sin(angles).sum(axis=1)
        options["reference"] = reference.copy()
        added += u_size * (np.c_[np.sin(angles), np.cos(angles)] @ rng.normal(size=(4, m)))
        how["process"] = process * _share(rng, 0.01, 1)
    if "mixer" in faults:  # a common command that is not logged, and pins some at their limit
        added += 3 * u_size * np.sin(np.arange(count) * dt * rng.uniform(0.1, 0.5))[:, None] ** 2
        how["limit"] = -np.inf, rng.uniform(1, 3) * u_size
    if "open-loop start" in faults:
        idle = np.arange(count)[:, None] < rng.uniform(0.2, 0.6) * count
        how["x0"], how["process"] = 0 * how["x0"], how["process"] * ~idle
        how["force"], how["override"] = how["force"] * ~idle, np.where(idle, 0 * u_size, np.nan)
    if "no feedback" in faults:  # a stable robot follows a smooth command
        robot = replace(robot, A=robot.closed_loop, K=0 * K)
        K, how["process"] = robot.K, process * _share(rng, 1e-3, 0.1)
        drive = lfilter(*butter(3, rng.uniform(0.002, 0.02)), rng.normal(size=(count, m)), axis=0)
        added += u_size * drive / drive.std(axis=0)
    t, x, u = robots.run(robot, rng, count, added=added, reference=reference, **how)
    if not np.abs(x / x_size).max() < 40:
        return None

    if "logging noise" in faults:
        x = x + _share(rng, 0.003, 0.1) * x_size * rng.normal(size=x.shape)
    if "command noise" in faults:
        u = u + _share(rng, 0.003, 0.1) * u_size * rng.normal(size=u.shape)
    return Run(faults, t, x, u, K, options, shorter)


def _bend(rng, faults, x_size, u_size):
    """The feedback as a function of its linear part and of the state."""
    if "gravity compensation" in faults:
        # About the top of the cosine: a slope there would be feedback, in any log.
        weight = rng.uniform(0.3, 1.5) * u_size
        return lambda u, x: u + weight * np.cos(0.5 * x[0] / x_size[0])
    sign, friction, band, drift = (
        rng.uniform(0.1, 0.8) * (name in faults)
        for name in ("sign term", "friction term", "dead band", "gain scheduling")
    )
    if not (sign or friction or band or drift):
        return None

    def bend(u, x):
        u = u * (1 + drift * np.tanh(x[-1] / x_size[-1])) * (np.abs(u) > band * u_size)
        return u + u_size * (sign * np.sign(u) + friction / 2 * np.sign(x[-len(u) :]))

    return bend


def _coloured(rng, count, width, rows):
    pole = np.exp(-1 / rows)
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=(count, width)), axis=0)


def _log(rng, run):
    """What happens between the controller and the file."""
    if "part of a step" in run.faults:
        states = np.arange(FASTER, len(run.t) - FASTER, FASTER)
        commands = states - rng.integers(1, FASTER)
        run.t, run.x, run.u = run.t[states - FASTER], run.x[states], run.u[commands]
        run.options = {name: signal[commands] for name, signal in run.options.items()}
    if "slow log" in run.faults:  # each topic is sampled at its own instant
        rows = np.arange(0, len(run.t) - SLOWER, SLOWER)
        run.t, run.x, run.u = run.t[rows], run.x[rows], run.u[rows + rng.integers(10, SLOWER - 10)]
    faults, (count, n) = run.faults, run.x.shape
    if "filtered state" in faults:
        keep = rng.uniform(0.6, 0.9)
        for k in range(1, count):
            run.x[k, -1] = keep * run.x[k - 1, -1] + (1 - keep) * run.x[k, -1]
    if "encoders" in faults:
        quantum = _share(rng, 0.003, 0.1) * run.x.std(axis=0)
        run.x = np.rint(run.x / quantum) * quantum
    if "glitches" in faults:
        rows = rng.integers(count, size=int(count * rng.uniform(0.002, 0.03)))
        columns = rng.integers(n, size=len(rows))
        run.x[rows, columns] += run.x.std(axis=0)[columns] * rng.normal(size=len(rows)) * 20
    if "offset" in faults:
        run.x = run.x + 10 * run.x.std(axis=0) * rng.normal(size=n)
        run.u = run.u + run.u.std(axis=0) * rng.normal(size=run.u.shape[1])
    rows = np.arange(5, count - 5)
    skew = rng.choice([-3, -2, -1, 1, 2, 3]) if "logging skew" in faults else 0
    if "gaps" in faults:
        lost = (rng.random(len(rows)) < 0.03) | (robots.held(rng, len(rows), 1, 100)[:, 0] > 1.7)
        rows = rows[~lost]
    dt = run.t[1]
    run.t, run.x, run.u = run.t[rows], run.x[rows], run.u[rows - skew]
    run.options = {name: signal[rows - skew] for name, signal in run.options.items()}
    if "jitter" in faults:
        run.t = run.t + rng.uniform(-1, 1, len(rows)) * dt * rng.uniform(0.02, 0.3)
    if "missing state" in faults:
        kept = np.arange(n) != rng.integers(1, n)
        run.x, run.K = run.x[:, kept], run.K[:, kept]
        run.other = run.other and (*run.other[:2], run.other[2][:, kept])
        if "reference" in run.options:
            run.options["reference"] = run.options["reference"][:, kept]
    return run


def _share(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))
