"""The pairs (K, L) that make one controller: one for each split of the closed loop's poles.

After Alazard and Apkarian. The regulator's half of the poles spans an invariant subspace of the
closed loop, `ξ = T x`, and in the coordinates `x̂ = T⁻¹ ξ` the controller is an observer.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from mfioc_ros.law.observer.forms import Form, Gains, Lqg
from mfioc_ros.law.observer.subspace import Controller
from mfioc_ros.support.arrays import Array

MOST_SPLITS = 1000  # all of them for six states
_SINGULAR = 1e12  # the condition number beyond which a half of the poles is no split


def controller_of(family: Lqg, gains: Gains) -> Controller:
    """From outputs to commands, with the observer's own command fed back."""
    F, G, H, D = family.observer(gains.L)
    K, p = gains.K, len(family.model.C)
    gain = np.linalg.solve(np.eye(len(K)) + K @ D[:, p:], K)
    C, through = -gain @ H, -gain @ D[:, :p]
    return Controller(F + G[:, p:] @ C, G[:, :p] + G[:, p:] @ through, C, through)


def splits(family: Lqg, controller: Controller, N: Array, most: int = MOST_SPLITS) -> list[Gains]:
    """The gains of a discrete form that make this controller, fastest observer first."""
    model, p = family.model, len(family.model.C)
    A, B, C, n = model.A, model.B, model.C, len(model.A)
    into, through = controller.B[:, :p], controller.D[:, :p] * (family.form.name == "current")
    loop = np.block([[A + B @ through @ C, B @ controller.C], [into @ C, controller.A]])
    poles, shapes = np.linalg.eig(loop)
    real = np.where(poles.imag < 0, shapes.imag, shapes.real)
    real = real / np.linalg.norm(real, axis=0)
    halves = np.array(list(islice(_halves(poles, n), most)), dtype=int).reshape(-1, n)
    spans = real[:, halves].swapaxes(0, 1)
    if len(spans):
        spans = spans[
            np.maximum(*(np.linalg.cond(spans[:, k : k + n]) for k in (0, n))) < _SINGULAR
        ]
    T = spans[:, n:] @ np.linalg.inv(spans[:, :n])
    gains = -through @ C - controller.C @ T
    predictors = np.linalg.solve(T, np.broadcast_to(into, (len(T), n, p))) - B @ through
    observers = np.linalg.pinv(family.form.to_predictor(model)) @ predictors
    return [Gains(K, L, N) for K, L in zip(gains, observers, strict=True)]


def in_form(family: Lqg, gains: Gains, form: Form) -> Gains:
    """Nearly the same observer, stepped in another way."""
    predictor = family.form.to_predictor(family.model) @ gains.L
    return gains._replace(L=np.linalg.pinv(form.to_predictor(family.model)) @ predictor)


def _halves(poles: Array, n: int) -> Iterator[list[int]]:
    """Sets of n poles that keep conjugates together, by how few of the slowest they give up."""
    groups = [
        [index, index + 1] if poles[index].imag else [index]
        for index in np.argsort(-np.abs(poles), kind="stable")
        if poles[index].imag >= 0
    ]
    slow = set(range(int(np.searchsorted(np.cumsum(list(map(len, groups))), n, side="right"))))
    for count in range(len(groups) + 1):
        for swapped in combinations(range(len(groups)), count):
            half = [
                index for group in slow.symmetric_difference(swapped) for index in groups[group]
            ]
            if len(half) == n:
                yield half
