"""The quadratic programme of linear MPC, for many states at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from mfioc_ros.support.arrays import Array

_ACTIVE_SET_ROUNDS = 15  # the method may cycle, and the rare plan that does goes to SciPy
_RIDGE = 1e-13
_ROWS_AT_ONCE = 500  # which bounds the memory


class Plans(NamedTuple):
    """One plan in each row, with an entry for each command at each step."""

    u: Array
    multipliers: Array
    sides: Array  # -1 at the lower limit, 1 at the upper, else 0


class Planner:
    """`min Σ x'Q x + u'R u + x[N]'Q_final x[N]` with `x⁺ = A x + B u` and `low ≤ u ≤ high`.

    A plan is the unconstrained one plus `compliance @ multipliers`. Both come from the Riccati
    recursion's closed loop, so an unstable plant does not spoil their conditioning.
    """

    def __init__(self, A: Array, B: Array, Q: Array, Q_final: Array, R: Array, steps: int) -> None:
        (n, m), P = B.shape, Q_final
        self.n, self.m, self.steps = n, m, steps
        gains, curvatures = np.empty((steps, m, n)), np.empty((steps, m, m))
        for k in reversed(range(steps)):
            curvatures[k] = R + B.T @ P @ B
            gains[k] = np.linalg.solve(curvatures[k], B.T @ P @ A)
            P = Q + A.T @ P @ (A - B @ gains[k])
            P = 0.5 * (P + P.T)
        self.K, self.P = gains[0], P
        # Each step's u and next x, from x[0] and from departures that each cost their square.
        roots = np.linalg.cholesky(np.linalg.inv(curvatures))
        x, u = np.empty((steps, n, n + steps * m)), np.empty((steps, m, n + steps * m))
        state = np.eye(n, n + steps * m)
        for k in range(steps):
            u[k] = -gains[k] @ state
            u[k, :, n + k * m : n + (k + 1) * m] += roots[k]
            state = x[k] = A @ state + B @ u[k]
        self._free_x, to_x = np.hsplit(x.reshape(steps * n, -1), [n])
        self._free_u, self._root = np.hsplit(u.reshape(steps * m, -1), [n])
        self._compliance, self._state_compliance = self._root @ self._root.T, self._root @ to_x.T

    def plan(self, x: Array, low: Array, high: Array, sides: Array | None = None) -> Plans:
        """From states in rows, each with its limits, by primal-dual active sets from `sides`."""
        free = x @ self._free_u.T
        low, high = (np.tile(np.broadcast_to(e, (len(x), self.m)), self.steps) for e in (low, high))
        u, multipliers = free.copy(), np.zeros_like(free)
        beyond = np.sign(free - np.clip(free, low, high))
        rows = np.flatnonzero(beyond.any(axis=1))
        sides = beyond if sides is None else sides * beyond.any(axis=1, keepdims=True)

        def hold(rows: Array) -> None:
            held = np.where(sides[rows] > 0, high[rows], low[rows])
            gaps = np.where(sides[rows], held - free[rows], 0.0)
            multipliers[rows] = self._solve_active(sides[rows], gaps[..., None])[..., 0]
            u[rows] = np.where(sides[rows], held, free[rows] + multipliers[rows] @ self._compliance)

        for _ in range(_ACTIVE_SET_ROUNDS):
            if not len(rows):
                break
            hold(rows)
            pressing = sides[rows] * (sides[rows] * multipliers[rows] < 0)
            updated = pressing + np.sign(u[rows] - np.clip(u[rows], low[rows], high[rows]))
            changed = (updated != sides[rows]).any(axis=1)
            sides[rows], rows = updated, rows[changed]
        if len(rows):
            inverse = np.linalg.inv(self._root)
            for row in rows:
                found = lsq_linear(inverse, inverse @ free[row], (low[row], high[row]), "bvls")
                sides[row] = found.active_mask
            hold(rows)
        return Plans(u, multipliers, sides)

    def first_moves(self, x: Array, low: Array, high: Array) -> Array:
        """The commands that the controller sends, for any number of rows."""
        low, high = (np.broadcast_to(each, (len(x), self.m)) for each in (low, high))
        parts = (slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(x), _ROWS_AT_ONCE))
        return np.vstack([self.plan(x[k], low[k], high[k]).u[:, : self.m] for k in parts])

    def states(self, x: Array, plans: Plans) -> Array:
        """x[1] to x[N] of each plan (rows × N × n)."""
        flat: Array = x @ self._free_x.T + plans.multipliers @ self._state_compliance
        return flat.reshape(len(x), self.steps, self.n)

    def sensitivity(self, x: Array, plans: Plans) -> tuple[Array, Array, Array]:
        """The derivatives of the first move by Q, Q_final and R (rows × m × each one's shape).

        With (δx, δu) the plan's answer to a unit force on a first command, at the same active
        limits, that command changes by `-Σ (δx' dQ x + δu' dR u)`.
        """
        count, m = len(x), self.m
        first = np.broadcast_to(self._compliance[:, :m], (count, self.steps * m, m))
        forces = (np.eye(self.steps * m, m) - self._solve_active(plans.sides, first)).swapaxes(1, 2)
        dx = (forces @ self._state_compliance).reshape(count, m, self.steps, -1).swapaxes(2, 3)
        du = (forces @ self._compliance).reshape(count, m, self.steps, m).swapaxes(2, 3)
        states, commands = self.states(x, plans)[:, None], plans.u.reshape(count, 1, -1, m)
        running, final = dx[..., :-1] @ states[:, :, :-1], dx[..., -1:] @ states[:, :, -1:]
        return -running, -final, -du @ commands

    def _solve_active(self, sides: Array, right: Array) -> Array:
        """For each row, the compliance among its active limits solved for `right`; 0 elsewhere."""
        active, solution = sides != 0, np.zeros(right.shape)
        counts = active.sum(axis=1)
        # Rows with about as many active limits are padded to one size, and solved together.
        sizes = np.minimum(2 ** np.ceil(np.log2(np.maximum(counts, 1))), active.shape[1])
        for size in np.unique(sizes[counts > 0]).astype(int):
            rows = np.flatnonzero((sizes == size) & (counts > 0))[:, None]
            order = np.argsort(~active[rows[:, 0]], axis=1, kind="stable")[:, :size]
            used = active[rows, order][..., None]
            systems = self._compliance[order[..., None], order[:, None]] * (
                1 + _RIDGE * np.eye(size)
            )
            systems = np.where(used & used.swapaxes(1, 2), systems, np.eye(size))
            solution[rows, order] = np.linalg.solve(systems, right[rows, order] * used)
        return solution


def operating_point(A: Array, B: Array, K: Array, intercept: Array) -> tuple[Array, Array]:
    """The error and the feedback at which `intercept - K e` holds a discrete plant at rest."""
    error = np.linalg.lstsq(np.eye(len(A)) - A + B @ K, B @ intercept, rcond=None)[0]
    return error, intercept - K @ error
