"""Pontryagin Differentiable Programming (Jin, Wang, Yang and Mou, 2020) for the LQ case.

This project's own implementation of the published method. The model is `x⁺ = x + dt (A x + B u)`
with the cost `½ Σ x'Q x + u'R u` over the recording's horizon, `Q = L L'` and `R = M M'`. Arrays
have a leading axis of independent problems, so that many run at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfioc_ros.support.arrays import Array


class Evaluation(NamedTuple):
    loss: Array  # squared distance from the expert's states and commands
    gradient: Array
    K: Array  # at the horizon's start
    x: Array


def first_guess(random: np.random.Generator, n: int, m: int) -> Array:
    """Parameters (A, B, L, M) of a stable plant with unit weights."""
    blocks = [-np.eye(n), 0.5 * random.standard_normal((n, m)), np.eye(n), np.eye(m)]
    return np.concatenate([block.ravel() for block in blocks])


def descend(
    parameters: Array, x: Array, u: Array, dt: float, step: Array, growth: Array, iterations: int
) -> Evaluation:
    """Gradient descent. A step that raises the loss is undone and halved; others grow."""
    best = evaluate(parameters, x, u, dt)
    for _ in range(iterations):
        length = np.minimum(step, 1 / np.linalg.norm(best.gradient, axis=1))  # against overflow
        moved = parameters - length[:, None] * best.gradient
        trial = evaluate(moved, x, u, dt)
        better = trial.loss < best.loss
        parameters = np.where(better[:, None], moved, parameters)
        for kept, new in zip(best, trial, strict=True):
            kept[better] = new[better]
        step = np.where(better, length * growth, length / 2)
    return best


def evaluate(parameters: Array, expert_x: Array, expert_u: Array, dt: float) -> Evaluation:
    """Solve the control problem, then the auxiliary one that gives the trajectory's derivative."""
    count, steps, n = expert_x.shape
    m, steps = expert_u.shape[2], steps - 1
    A, B, L, M = _unpack(parameters, n, m, dt)
    A, Q, R = A + np.eye(n), L @ _t(L), M @ _t(M)

    P, K, inverse = np.empty((steps + 1, count, n, n)), [], []
    P[steps] = Q
    for k in reversed(range(steps)):
        pull = _t(B) @ P[k + 1]
        inverse.append(np.linalg.inv(R + pull @ B))
        K.append(inverse[-1] @ pull @ A)
        ahead = Q + _t(A) @ P[k + 1] @ (A - B @ K[-1])
        P[k] = (ahead + _t(ahead)) / 2
    K, inverse = np.array(K[::-1]), np.array(inverse[::-1])
    F = A - B @ K
    x = np.empty((steps + 1, count, n, 1))
    x[0] = expert_x[:, 0, :, None]
    for k in range(steps):
        x[k + 1] = F[k] @ x[k]
    u, costate = -K @ x[:-1], (P @ x)[1:]

    # Derivatives by the parameters of the dynamics, and of the Hamiltonian's gradients.
    dA, dB, dL, dM = _unpack(np.eye(parameters.shape[1]), n, m, dt)
    dQ, dR = dL @ _t(L)[:, None], dM @ _t(M)[:, None]
    by_dynamics = _each(dA, x[:-1]) + _each(dB, u)
    by_state = _each(dQ + _t(dQ), x)
    by_state[:-1] += _each(_t(dA), costate)
    by_command = _each(dR + _t(dR), u) + _each(_t(dB), costate)

    carried, own = P[1:] @ by_dynamics, by_state[:-1] - _t(K) @ by_command
    W = by_state[-1]
    for k in reversed(range(steps)):
        carried[k] += W
        W = own[k] + _t(F[k]) @ carried[k]
    feedforward = -inverse @ (by_command + _t(B) @ carried)
    drive, X = B @ feedforward + by_dynamics, np.zeros_like(by_state)
    for k in range(steps):
        X[k + 1] = F[k] @ X[k] + drive[k]
    U = feedforward - K @ X[:-1]

    miss_x = x[..., 0] - expert_x.swapaxes(0, 1)
    miss_u = u[..., 0] - expert_u.swapaxes(0, 1)[:-1]
    loss = (miss_x**2).sum(axis=(0, 2)) + (miss_u**2).sum(axis=(0, 2))
    gradient = 2 * (np.einsum("kci,kcip->cp", miss_x, X) + np.einsum("kci,kcip->cp", miss_u, U))
    return Evaluation(loss, gradient, K[0], x[..., 0].swapaxes(0, 1))


def _unpack(parameters: Array, n: int, m: int, dt: float) -> list[Array]:
    A, B, L, M = np.split(parameters, np.cumsum([n * n, n * m, n * n]), axis=1)
    shaped = zip((dt * A, dt * B, L, M), ((n, n), (n, m), (n, n), (m, m)), strict=True)
    return [block.reshape(-1, *shape) for block, shape in shaped]


def _t(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)


def _each(derivatives: Array, vectors: Array) -> Array:
    """Each parameter's derivative times each step's vector, with the parameters in columns."""
    *_, parameters, rows, columns = derivatives.shape
    flat = derivatives.swapaxes(-2, -3).reshape(-1, rows * parameters, columns)
    products = vectors[..., 0].swapaxes(0, 1) @ _t(flat)
    return products.swapaxes(0, 1).reshape(len(vectors), -1, rows, parameters).copy()
