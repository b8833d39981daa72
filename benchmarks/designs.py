"""Loops with many gains behind one cost, designed and run with SciPy alone."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, cholesky, expm, solve_discrete_are
from scipy.optimize import lsq_linear

DT = 0.05


@dataclass
class Log:
    t: object
    x: object
    u: object
    options: dict  # all that the fit needs
    Q: np.ndarray  # the diagonals, at tr R = m
    R: np.ndarray
    truth: dict

    def with_noise(self, rng, share):
        """White noise on the logged command, as a share of its deviation."""
        u = np.array(self.u)
        noisy = u + share * u.reshape(-1, u.shape[-1]).std(axis=0) * rng.standard_normal(u.shape)
        u = list(noisy) if isinstance(self.u, list) else noisy
        return Log(self.t, self.x, u, self.options, self.Q, self.R, self.truth)


def random_plant(rng, n, m):
    """Continuous, with poles about the imaginary axis."""
    return rng.normal(0, 1, (n, n)) - 0.5 * np.eye(n), rng.normal(0, 1.5, (n, m))


def random_weights(rng, n, m):
    Q, R = 10 ** rng.uniform(-0.3, 1, n), 10 ** rng.uniform(-0.3, 0.3, m)
    return Q * m / R.sum(), R * m / R.sum()


def held(A, B):
    n, m = B.shape
    step = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * DT)
    return step[:n, :n], step[:n, n:]


def lqr(A, B, Q, R):
    P = solve_discrete_are(A, B, np.diag(Q), np.diag(R))
    return np.linalg.solve(np.diag(R) + B.T @ P @ B, B.T @ P @ A), P


def scheduled(rng, n=3, m=2, count=1500, table=False, varies=1.0, dither=0.0):
    """Discrete LQR at each s, or on lines between five designs. s swings from 1 to 3."""
    (A, B), (Q, R) = random_plant(rng, n, m), random_weights(rng, n, m)
    dA, dB = varies * rng.normal(0, 0.4, A.shape), varies * rng.normal(0, 0.2, B.shape)
    t = DT * np.arange(count)
    s = 2 + np.sin(2 * np.pi * 3.3 * t / t[-1] + rng.uniform(0, 6))
    grid, points = np.linspace(1, 3, 101), np.linspace(1, 3, 5)
    plants = [held(A + (each - 2) * dA, B + (each - 2) * dB) for each in grid]
    designed = slice(None, None, 25 if table else 1)
    gains = np.array([lqr(*each, Q, R)[0] for each in plants[designed]])

    def along(values, at, knots=grid):
        return np.apply_along_axis(lambda column: np.interp(at, knots, column), 0, values)

    As, Bs = (np.array(each) for each in zip(*plants, strict=True))
    K, A_t, B_t = along(gains, s, grid[designed]), along(As, s), along(Bs, s)
    x, u, ff = np.zeros((count + 1, n)), np.zeros((count, m)), rng.normal(0, dither, (count, m))
    for k in range(count):
        u[k] = ff[k] - K[k] @ x[k]
        x[k + 1] = A_t[k] @ x[k] + B_t[k] @ u[k] + rng.normal(0, 0.02, n)
    options = {"schedule": s, "structure": "diagonal", "time_base": "discrete"}
    if dither:
        options["feedforward"] = ff
    else:
        options["dynamics"] = {"points": points, "A": As[::25], "B": Bs[::25], "dt": DT}
    truth = {"gain": lambda at: along(gains, at, grid[designed]), "A": A_t, "B": B_t}
    return Log(t, x[:-1], u, options, Q, R, truth)


def tracking(rng, n=3, m=1, steps=80, runs=4, continuous=False):
    """Finite-horizon LQR on a plant that changes along the way, from several starts."""
    (A, B), (Q, R) = random_plant(rng, n, m), random_weights(rng, n, m)
    final, dA = (
        Q * 10 ** rng.uniform(0, 1, n) * (DT if continuous else 1),
        rng.normal(0, 0.7, A.shape),
    )
    t = DT * np.arange(steps)

    def rates(time):
        return A + np.sin(1.5 * time) * dA

    plants, K, P = [held(rates(each), B) for each in t], np.zeros((steps, m, n)), np.diag(final)
    if continuous:

        def riccati(time, flat):
            P = flat.reshape(n, n)
            return -(
                rates(time).T @ P + P @ rates(time) - P @ (B / R) @ B.T @ P + np.diag(Q)
            ).ravel()

        costs = solve_ivp(
            riccati, (t[-1] + DT, 0), P.ravel(), t_eval=t[::-1], rtol=1e-9, atol=1e-11
        )
        K = (B / R).T @ costs.y.T[::-1].reshape(-1, n, n)
        dynamics = {"points": t, "A": [rates(each) for each in t], "B": B}
    else:
        for k, (A_k, B_k) in reversed(list(enumerate(plants))):
            K[k] = np.linalg.solve(np.diag(R) + B_k.T @ P @ B_k, B_k.T @ P @ A_k)
            P = np.diag(Q) + A_k.T @ P @ (A_k - B_k @ K[k])
        dynamics = {"points": t, "A": [a for a, _ in plants], "B": [b for _, b in plants], "dt": DT}
    x, u = np.zeros((runs, steps + 1, n)), np.zeros((runs, steps, m))
    x[:, 0] = rng.normal(0, 0.2, (runs, n))
    for k, (A_k, B_k) in enumerate(plants):
        u[:, k] = -x[:, k] @ K[k].T
        x[:, k + 1] = x[:, k] @ A_k.T + u[:, k] @ B_k.T + rng.normal(0, 0.02, (runs, n))
    options = {"schedule": "time", "structure": "diagonal", "dynamics": dynamics}
    return Log([t] * runs, list(x[:, :-1]), list(u), options, Q, R, {"K": K, "Q_final": final})


def controller(A, B, Q, R, final, steps, limit):
    """MPC's first move, from the condensed problem as bounded least squares."""
    n, m = B.shape
    powers = [np.linalg.matrix_power(A, k) for k in range(steps + 1)]
    forced = np.block(
        [[powers[k - j] @ B if j <= k else 0 * B for j in range(steps)] for k in range(steps)]
    )
    root = block_diag(*[np.diag(Q**0.5)] * (steps - 1), cholesky(final))
    matrix = np.vstack([root @ forced, np.diag(np.tile(R**0.5, steps))])
    free = -np.vstack([root @ np.vstack(powers[1:]), np.zeros((steps * m, n))])
    unbounded, bounds = np.linalg.lstsq(matrix, free, rcond=None)[0], np.tile(limit, steps)

    def first_move(x):
        if (np.abs(unbounded @ x) <= bounds).all():
            return unbounded[:m] @ x
        return lsq_linear(matrix, free @ x, (-bounds, bounds), "bvls", tol=1e-14).x[:m]

    return first_move, -unbounded[:m]


def predictive(rng, n=4, m=2, count=1000, steps=None, terminal="Q", reach=2.5):
    """MPC on a stable plant that is reset every 50 steps. `reach` is each limit, in deviations."""
    (A, B), (Q, R) = random_plant(rng, n, m), random_weights(rng, n, m)
    A, B = held(A - max(np.linalg.eigvals(A).real.max() + 0.1, 0) * np.eye(n), B)
    steps = steps or int(rng.integers(4, 21))
    K, P = lqr(A, B, Q, R)
    final = {"Q": np.diag(Q), "own": np.diag(Q * rng.uniform(3, 20, n))}.get(terminal, P)
    limit = reach * 0.2 * np.linalg.norm(K, axis=1)
    move, gain = controller(A, B, Q, R, final, steps, limit)
    if np.abs(np.linalg.eigvals(A - B @ gain)).max() >= 1:  # too short a horizon to be stable
        return predictive(rng, n, m, count, steps, terminal, reach)
    if terminal == "clipped":

        def move(x):
            return np.clip(-K @ x, -limit, limit)

    x, u = np.zeros((count + 1, n)), np.zeros((count, m))
    for k in range(count):
        if k % 50 == 0:
            x[k] = rng.normal(0, 0.6, n)
        u[k] = move(x[k])
        x[k + 1] = A @ x[k] + B @ u[k] + rng.normal(0, 0.02, n)
    options = {"horizon": "auto", "structure": "diagonal", "time_base": "discrete"}
    options["dynamics"] = {"A": A, "B": B, "dt": DT}
    truth = {"steps": steps, "limit": limit, "K": gain, "Q_final": final, "move": move}
    return Log(DT * np.arange(count), x[:-1], u, options, Q, R, truth)
