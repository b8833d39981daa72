"""LQG loops designed with SciPy and stepped by the textbook's equations: truth for the observer."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm, solve_continuous_are, solve_discrete_are
from scipy.signal import lfilter, place_poles

DISCRETE = ("predictor", "current")
CONTINUOUS = ("euler", "zoh", "tustin")


@dataclass(frozen=True)
class Design:
    """A plant in continuous time, and its controller. R and V have a mean diagonal of one."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    dt: float
    form: str
    Q: np.ndarray
    R: np.ndarray
    W: np.ndarray
    V: np.ndarray
    K: np.ndarray
    L: np.ndarray

    @property
    def options(self):
        """What a user who knows the model would give."""
        discrete = self.form in DISCRETE
        A, B = held(self.A, self.B, self.dt) if discrete else (self.A, self.B)
        return {
            "measured": [f"y{row + 1}" for row in range(len(self.C))],
            "dynamics": {"A": A, "B": B, "C": self.C, **({"dt": self.dt} if discrete else {})},
            "time_base": "discrete" if discrete else "continuous",
            "structure": "diagonal",
        }


def held(A, B, dt):
    n, m = B.shape
    step = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * dt)
    return step[:n, :n], step[:n, n:]


def design(A, B, C, dt, form, weights):
    """The LQR and the Kalman filter for the diagonals (Q, R, W, V)."""
    q, r, w, v = map(np.asarray, weights)
    Q, R, W, V = (np.diag(part / by.mean()) for part, by in ((q, r), (r, r), (w, v), (v, v)))
    if form in DISCRETE:
        Ad, Bd = held(A, B, dt)
        P, S = solve_discrete_are(Ad, Bd, Q, R), solve_discrete_are(Ad.T, C.T, W, V)
        K = np.linalg.solve(R + Bd.T @ P @ Bd, Bd.T @ P @ Ad)
        L = S @ C.T @ np.linalg.inv(C @ S @ C.T + V)
        L = Ad @ L if form == "predictor" else L
    else:
        K = np.linalg.solve(R, B.T @ solve_continuous_are(A, B, Q, R))
        L = solve_continuous_are(A.T, C.T, W, V) @ C.T @ np.linalg.inv(V)
    return Design(A, B, C, dt, form, Q, R, W, V, K, L)


def random_design(rng, n, m, p, form="predictor", dt=0.05):
    """A plant that is unstable more often than not, with weights spread over a decade."""
    A, B, C = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(p, n))
    q, r, w, v = (10 ** rng.uniform(-0.5, 0.5, size) for size in (n, m, n, p))
    return design(A / np.sqrt(n), B, C, dt, form, (q, r, w * (dt if form in DISCRETE else 1), v))


def placed(lqg, rates):
    """The same discrete predictor with its observer's poles placed at these rates."""
    A = held(lqg.A, lqg.B, lqg.dt)[0]
    poles = np.exp(np.asarray(rates) * lqg.dt)
    return replace(lqg, L=place_poles(A.T, lqg.C.T, poles, rtol=1).gain_matrix.T)


def run(lqg, rng, count, added=None, target=None, limit=np.inf, robot=None, noise=0.01):
    """Times, outputs and commands of `u = clip(added - K (x̂ - target))`, from unknown starts.

    `robot` is a step and a sensor that take the place of the linear ones.
    """
    A, B, C, K, L, dt = lqg.A, lqg.B, lqg.C, lqg.K, lqg.L, lqg.dt
    (n, m), p = B.shape, len(C)
    Ad, Bd = held(A, B, dt)
    move, sense = robot or (lambda x, u: Ad @ x + Bd @ u, lambda y: y)
    F, G = held(A - L @ C, np.hstack([B, L]), dt)
    half = np.linalg.inv(np.eye(n) - dt / 2 * (A - L @ C))
    wanted = (0 if added is None else added) + (0 if target is None else target @ K.T)
    wanted = np.broadcast_to(wanted, (count, m))
    process = np.sqrt(np.diag(lqg.W)) * (1 if lqg.form in DISCRETE else dt)
    pushes = noise * process * rng.normal(size=(count, n))
    errors = noise * np.sqrt(np.diag(lqg.V)) * rng.normal(size=(count, p))
    x, memory = noise * rng.normal(size=(2, n))
    y, u = np.empty((count, p)), np.empty((count, m))
    for k in range(count):
        y[k] = sense(C @ x + errors[k])
        estimate = memory + L @ (y[k] - C @ memory) if lqg.form == "current" else memory
        u[k] = np.clip(wanted[k] - K @ estimate, -limit, limit)
        if lqg.form == "tustin":  # x̂ and u depend on each other
            free, loop = half @ (memory + dt / 2 * L @ y[k]), dt / 2 * half @ B
            u[k] = np.linalg.solve(np.eye(m) + K @ loop, wanted[k] - K @ free).clip(-limit, limit)
            estimate = free + loop @ u[k]
        innovation = y[k] - C @ estimate
        if lqg.form in DISCRETE:
            memory = Ad @ estimate + Bd @ u[k] + (L @ innovation if lqg.form == "predictor" else 0)
        elif lqg.form == "zoh":
            memory = F @ estimate + G @ np.append(u[k], y[k])
        else:
            share = 1 if lqg.form == "euler" else 0.5
            memory = estimate + share * dt * (A @ estimate + B @ u[k] + L @ innovation)
        x = move(x, u[k]) + pushes[k]
    return np.arange(count) * dt, y, u


def cartpole(rng, seconds, dt=0.02):
    """A design, and its log on the nonlinear cart-pole with encoders of 4,096 counts."""
    cart, bob, length, gravity = 1.0, 0.2, 0.5, 9.81

    def rates(x, force):
        s, c = np.sin(x[1]), np.cos(x[1])
        pull = (force + bob * s * (length * x[3] ** 2 - gravity * c)) / (cart + bob * s**2)
        return np.array([x[2], x[3], pull, (gravity * s - pull * c) / length])

    def move(x, u):
        for _ in range(4):  # the midpoint rule
            x = x + dt / 4 * rates(x + dt / 8 * rates(x, u[0]), u[0])
        return x

    A = np.transpose([rates(1e-9 * row, 0) for row in np.eye(4)]) / 1e-9
    B, count = rates(np.zeros(4), 1.0)[:, None], np.array([0.2, 2 * np.pi]) / 4096
    weights = [10, 40, 4, 2], [1.0], [0.01, 0.02, 40, 90], [1.0, 2.0]
    lqg = design(A, B, np.eye(2, 4), dt, "current", weights)
    robot = move, lambda y: np.rint(y / count) * count
    return lqg, run(lqg, rng, round(seconds / dt) + 1, limit=20, robot=robot, noise=0.005)


def compensated(rng, zeros, poles, count=2000, pushes=0.01, steps=0.0, dt=0.02):
    """Times, position, force and reference of a damped mass under `u = C(z) (r - y)`.

    C has these continuous zeros and poles, and a gain of 4 at rest.
    """
    b, a = (np.poly(np.exp(np.array(roots) * dt)).real for roots in (zeros, poles))
    b *= 4 * a.sum() / b.sum()
    A, B = held(np.array([[0.0, 1.0], [-1.0, -3.0]]), np.array([[0.0], [1.0]]), dt)
    r = steps * np.repeat(rng.normal(size=count // 100), 100)
    x, memory, y, u = np.zeros(2), np.zeros(len(a) - 1), np.empty(count), np.empty(count)
    for k in range(count):
        y[k] = x[0] + 0.1 * pushes * rng.normal()
        (u[k],), memory = lfilter(b, a, [r[k] - y[k]], zi=memory)
        x = A @ x + B[:, 0] * u[k] + [0, pushes * rng.normal()]
    return np.arange(count) * dt, y, u, r
