"""The pairs (K, L) that make one controller: one for each split of the closed loop's poles.

The regulator's half of the poles spans an invariant subspace of the closed loop, `ξ = T x`, and in
the coordinates `x̂ = T⁻¹ ξ` the controller is an observer and a gain.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, islice

import numpy as np
import scipy.linalg

from mfioc_ros.law.observer.forms import Lqg, LqgGains, ObserverForm
from mfioc_ros.law.observer.subspace import Realisation
from mfioc_ros.support.arrays import Array

MOST_SPLITS = 1000  # all of them for six states
_MOST_TRIED = 100_000  # sets of poles, of which few may have the right size
_SINGULAR = 1e12  # the condition number beyond which a half of the poles is no split


def controller_of(family: Lqg, gains: LqgGains) -> Realisation:
    """From outputs to commands, with the observer's own command fed back."""
    F, G, H, D = family.observer(gains.L)
    K, p = gains.K, len(family.model.C)
    gain = np.linalg.solve(np.eye(len(K)) + K @ D[:, p:], K)
    C, through = -gain @ H, -gain @ D[:, :p]
    return Realisation(F + G[:, p:] @ C, G[:, :p] + G[:, p:] @ through, C, through)


def splits(
    family: Lqg, controller: Realisation, like: LqgGains, most: int = MOST_SPLITS
) -> list[LqgGains]:
    """The gains of this family that make the controller, fastest observer first, with `like`'s N.

    They are exact, but for an observer with held inputs: there only near `like`'s L.
    """
    model, form, p = family.model, family.form, len(family.model.C)
    through = controller.D[:, :p] * (form.name == "current")
    controller = controller._replace(B=controller.B[:, :p], D=through)
    if form.stepping == "tustin":
        controller = _as_euler(controller)
    A, B, to_predictor = _as_predictor(family, like.L)
    poles, shapes = np.linalg.eig(_loop(A, B, model.C, controller))
    found, unstepped = [], np.linalg.pinv(to_predictor)
    for half in islice(_halves(poles, len(A)), most):
        with suppress(np.linalg.LinAlgError):
            K, predictor = _gains(shapes[:, half], B, model.C, controller)
            found.append(LqgGains(K, unstepped @ predictor, like.N))
    return found


def _as_predictor(family: Lqg, L: Array) -> tuple[Array, Array, Array]:
    """The A and B on which this form is a predictor, and the matrix that gives that one's gain."""
    model, form = family.model, family.form
    if model.rates is None or not form.continuous:
        return model.A, model.B, form.to_predictor(model)
    (A, B), identity = model.rates, np.eye(len(L))
    duration = model.dt * identity  # of `x̂⁺ = x̂ + duration dx̂/dt`
    if form.stepping == "zoh":
        rates = np.block([[A - L @ model.C, identity], [0 * A, 0 * A]])
        duration = scipy.linalg.expm(rates * model.dt)[: len(A), len(A) :]
    return identity + duration @ A, duration @ B, duration


def _loop(A: Array, B: Array, C: Array, controller: Realisation) -> Array:
    top = np.hstack([A + B @ controller.D @ C, B @ controller.C])
    return np.vstack([top, np.hstack([controller.B @ C, controller.A])])


def _gains(span: Array, B: Array, C: Array, controller: Realisation) -> tuple[Array, Array]:
    """K and the predictor's gain, if the columns of `span` are the regulator's modes."""
    T = np.linalg.solve(span[: len(B)].T, span[len(B) :].T).T.real
    inverse = np.linalg.inv(T)
    if not np.abs(T).max() * np.abs(inverse).max() < _SINGULAR:
        raise np.linalg.LinAlgError("these modes miss a state")
    return -controller.D @ C - controller.C @ T, inverse @ controller.B - B @ controller.D


def in_form(family: Lqg, gains: LqgGains, form: ObserverForm) -> LqgGains:
    """Nearly the same observer, stepped in another way."""
    predictor = family.form.to_predictor(family.model) @ gains.L
    return gains._replace(L=np.linalg.pinv(form.to_predictor(family.model)) @ predictor)


def _as_euler(controller: Realisation) -> Realisation:
    """The continuous controller that the trapezoidal rule made this one from, stepped by Euler."""
    identity = np.eye(len(controller.A))
    back = 2 * np.linalg.inv(controller.A + identity)
    A = identity + back @ (controller.A - identity)
    return Realisation(A, back @ controller.B, controller.C @ back, 0 * controller.D)


def _halves(poles: Array, n: int) -> Iterator[list[int]]:
    """Sets of n poles that keep conjugates together, by how few of the slowest they give up."""
    groups = [
        [index, index + 1] if poles[index].imag else [index]
        for index in np.argsort(-np.abs(poles), kind="stable")
        if poles[index].imag >= 0
    ]
    slow = set(range(int(np.searchsorted(np.cumsum(list(map(len, groups))), n, side="right"))))
    every = range(len(groups))
    swaps = (swap for count in range(len(groups) + 1) for swap in combinations(every, count))
    for swap in islice(swaps, _MOST_TRIED):
        half = [index for group in slow.symmetric_difference(swap) for index in groups[group]]
        if len(half) == n:
            yield half
