"""Where the command left the policy, which is the only way that B can show."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.plant.dither import unlogged_dither
from mfioc_ros.stats.instruments import past_means
from mfioc_ros.stats.regression import least_squares, rms
from mfioc_ros.support.arrays import Array

_SMALLEST = 1e-4  # of a command's deviation; less is not looked at
_NEW = 0.25  # the correlation with the sample before, below which a signal counts as white


@dataclass(frozen=True)
class Departure:
    """The command less the policy `u0 - K x` on the plant's own states, and the causes of that."""

    s: Array
    logged: Array  # the part that the moving reference and feed-forward account for
    external: Array  # that, and any unlogged dither that is free of the state's noise
    basis: Array  # m × r: the directions of the command that were excited
    unlogged: Array | None  # an instrument for dither that was not logged
    unlogged_explains: float  # the share of the plant's surprises that this dither accounts for

    @property
    def rank(self) -> int:
        """How many directions of the command were excited."""
        return int(self.basis.shape[1])

    @property
    def whole(self) -> bool:
        """Whether all were."""
        return self.rank == len(self.basis)

    @cached_property
    def inverse(self) -> Array:
        """From commands to coordinates in `basis`."""
        if not self.basis.size:
            return self.basis.T
        scale = np.maximum(np.linalg.norm(self.basis, axis=1), 1e-300)
        scale = np.where(scale > 1e-6 * scale.max(), scale, np.inf)
        inverse: Array = np.linalg.pinv(self.basis / scale[:, None]) / scale
        return inverse

    @cached_property
    def jumps(self) -> Array:
        """The commands whose logged terms are new in each sample, as white dither is."""
        changes = rms(np.diff(self.logged, axis=0)) ** 2
        return np.asarray(changes > 2 * (1 - _NEW) * self.logged.var(axis=0))

    def along(self, s: Array) -> Array:
        """Departures as coordinates in `basis`."""
        coordinates: Array = s @ self.inverse.T
        return coordinates

    def instruments(self, law: Law) -> list[Array]:
        """Signals that move with the departure but not with the noise in the state."""
        tools = [] if self.unlogged is None else [self.unlogged]
        if self.logged.any():
            tools += [self.logged, past_means(self.logged, ((1, 1), (2, 2)))]
        if law.saturated.any():
            policy = law.applied - policy_departure(law)
            expected = law.past.over(np.ones(len(policy), dtype=bool)).project(policy) + self.logged
            tools.append(np.clip(expected, law.limits.low, law.limits.high) - expected)
        return tools


def moving_reference(law: Law) -> Array:
    """The reference where it moves, and zero elsewhere: the offsets hold one that is constant."""
    reference = law.samples.reference
    return 0 * law.samples.x if reference is None else reference * (np.ptp(reference, axis=0) > 0)


def policy_departure(law: Law) -> Array:
    """The command less `u0 - K x`, on all the states of the law."""
    return np.asarray(law.applied - law.resting_intercept + law.samples.x @ law.K.T)


def find_departure(law: Law, own: Array) -> Departure:
    """Split the command into the policy, logged terms, the law's memory, saturation and dither."""
    samples, x = law.samples, law.samples.x[:, own]
    m = samples.u.shape[1]
    logged = np.zeros_like(samples.u)
    for signal, weights in law.logged_terms():
        moving = np.ptp(signal, axis=0) > 0
        logged += signal[:, moving] @ weights[:, moving].T
    s, external = policy_departure(law), logged
    causes = [logged] if logged.any() else []
    if law.saturated.sum() > m + 1:  # some response fits m rows exactly, and a glitch spoils two
        causes.append((s - logged) * law.limits.hit(samples.u))
    if len(own) < samples.x.shape[1]:  # to the plant, what the controller remembers is an input
        causes.append(-np.delete(samples.x, own, axis=1) @ np.delete(law.K, own, axis=1).T)
        s = s + causes[-1]
    unlogged, explains = None, 0.0
    if not law.exact and law.decay is None and (law.white or law.held_for):
        unlogged, explains, dither = unlogged_dither(law, logged)
        if unlogged is not None:
            causes.append(dither)
            external = logged if unlogged is samples.u else logged + dither
    basis = np.zeros((m, 0))
    if causes:
        # What follows the state is more feedback, and shows no more of B than K does.
        stacked = np.vstack([least_squares(x, cause).residual for cause in causes])
        stacked /= law.command_scale
        energy, directions = np.linalg.eigh(stacked.T @ stacked / len(samples))
        moved = energy > max(_SMALLEST**2, 1e-8 * energy[-1])
        basis = np.eye(m) if moved.all() else directions[:, moved]
        basis = basis * law.command_scale[:, None]
    return Departure(s, logged, external, basis, unlogged, explains)
