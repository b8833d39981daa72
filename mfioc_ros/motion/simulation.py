"""A mechanism in the loop with a linear controller, run for many parameters at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfioc_ros.controller.law import StateSpace
from mfioc_ros.motion.mechanism import Sampled
from mfioc_ros.support.arrays import Array


class ClosedLoop(NamedTuple):
    """`e⁺ = F e + G w`, `y = C e` and `u = U e + w`, where e stacks z and the law's ξ."""

    F: Array
    G: Array
    C: Array
    U: Array


def restricted(law: StateSpace, states: tuple[int, ...], commands: tuple[int, ...]) -> StateSpace:
    """From these states and their references to these commands, with the memory between them."""
    inputs = [*states, *(law.B.shape[1] // 2 + state for state in states)]
    B, C, linked = law.B[:, inputs], law.C[list(commands)], law.A != 0
    reached, seen = B.any(axis=1), C.any(axis=0)
    for _ in law.A:
        reached, seen = reached | linked @ reached, seen | seen @ linked
    kept = reached & seen
    D = law.D[np.ix_(commands, inputs)]
    return StateSpace(law.A[np.ix_(kept, kept)], B[kept], C[:, kept], D, law.dt)


def close(plant: Sampled, law: StateSpace) -> ClosedLoop:
    """The loop, with w added to the command."""
    (p, n), order = plant.C.shape, len(law.A)
    U = np.hstack([law.D[:, :p] @ plant.C, law.C])
    F = np.zeros((*plant.F.shape[:-2], n + order, n + order))
    G = np.zeros((*F.shape[:-1], len(U)))
    F[..., :n, :n], G[..., :n, :] = plant.F, plant.G
    F[..., n:, :] = np.hstack([law.B[:, :p] @ plant.C, law.A])
    return ClosedLoop(F + G @ U, G, np.hstack([plant.C, np.zeros((p, order))]), U)


def feedback(law: StateSpace, y: Array) -> Array:
    """The part of the commands that answers y, from an empty memory."""
    p = y.shape[1]
    pushes = np.vstack([np.zeros(len(law.A)), y[:-1] @ law.B[:, :p].T])
    return np.asarray(recur(law.A, pushes) @ law.C.T + y @ law.D[:, :p].T)


def simulate(plant: Sampled, law: StateSpace, start: Array, w: Array, stride: int) -> Array:
    """The mean of y over each `stride` steps, a power of two, from z = `start` and driven by w.

    The steps of a stride are taken as one, which is exact but for friction: that is held over them.
    """
    loop = close(plant, law)
    (p, n), k, r = plant.C.shape, len(plant.sliding), loop.F.shape[-1] + 1
    batch = loop.F.shape[:-2]
    # The state is followed by a constant 1, the friction, and the sum of y.
    F = np.zeros((*batch, r + k + p, r + k + p)) + np.eye(r + k + p)
    F[..., : r - 1, : r - 1], F[..., r + k :, : r - 1] = loop.F, loop.C / stride
    F[..., :n, r - 1], F[..., :n, r : r + k] = plant.drift, plant.E
    G = np.concatenate([loop.G, np.zeros((*batch, 1 + k + p, w.shape[1]))], axis=-2)
    for _ in range(stride.bit_length() - 1):
        F, G = F @ F, np.concatenate([F @ G, G], axis=-1)
    strides = w[: len(w) // stride * stride].reshape(-1, stride * w.shape[1])
    pushes = np.zeros((*batch, len(strides), r))
    pushes[..., 0, :n], pushes[..., 0, -1] = start, 1.0
    pushes[..., 1:, :] = strides[:-1] @ _transposed(G[..., :r, :])
    step = F[..., :r, : r + k]
    states = _slide(step, pushes, plant) if k else recur(step, pushes)
    means = states @ _transposed(F[..., r + k :, : r + k])
    return np.asarray(means + strides @ _transposed(G[..., r + k :, :]))


def recur(F: Array, pushes: Array) -> Array:
    """`e[k] = F e[k-1] + pushes[k]` in rows: the odd rows obey the same recurrence with F²."""
    count, forward = pushes.shape[-2], _transposed(F)
    if count < 2:
        return pushes
    odd = recur(F @ F, pushes[..., :-1:2, :] @ forward + pushes[..., 1::2, :])
    total = pushes.copy()
    total[..., 1::2, :] = odd
    total[..., 2::2, :] += odd[..., : (count - 1) // 2, :] @ forward
    return total


def _slide(step: Array, pushes: Array, plant: Sampled) -> Array:
    """The same with friction, beside the state: what stops a rate in this step, up to its limit."""
    r, sliding = step.shape[-2], plant.sliding
    F, E = step[..., :r], step[..., r:]
    brake = -1 / (np.abs(E[..., sliding, range(len(sliding))]) + plant.creep)[..., None]
    stopping, high = brake * F[..., sliding, :], plant.friction[..., None]
    ahead = np.moveaxis(np.roll(pushes, -1, axis=-2), -2, 0)[..., None].copy()
    rows = np.zeros((len(ahead) + 1, *step.shape[:-2], step.shape[-1], 1))
    rows[0, ..., :r, 0], low = pushes[..., 0, :], -high
    states, forces = rows[..., :r, :], rows[..., r:, :]
    for row, state, force, push, pushed, following in zip(
        rows, states, forces, ahead, brake * ahead[..., sliding, :], states[1:], strict=False
    ):
        np.minimum(np.maximum(stopping @ state + pushed, low), high, out=force)
        np.add(step @ row, push, out=following)
    return np.moveaxis(rows[:-1, ..., 0], 0, -2)


def _transposed(matrices: Array) -> Array:
    return np.ascontiguousarray(np.swapaxes(matrices, -1, -2))
