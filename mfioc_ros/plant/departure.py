"""Where the command left the policy, which is the only way that B can show."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from mfioc_ros.law.law import Law
from mfioc_ros.stats.instruments import past_means
from mfioc_ros.stats.regression import least_squares, rms, whiten
from mfioc_ros.support.arrays import Array

_SMALLEST = 1e-4  # of a command's deviation; less is not looked at
_SMALLEST_UNLOGGED = 0.02  # an unlogged term so small could be an error of timing
_ROWS_EACH = 5  # for each instrument
_TIED_BY_CHANCE = 1e-3
_MOVES_BY_CHANCE = 1e-7  # noise that is taken for dither would give a wrong B
_IN_COMMAND = 0.1  # the share of the law's residual that must be in the command itself
_LEADS = 0.25  # the share of a residual that comes back in the next feedback; 1 if all is timing
_TIMING = 0.1  # the share of a residual's variance that interpolating the state may account for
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
    if law.saturated.any():
        causes.append((s - logged) * law.limits.hit(samples.u))
    if len(own) < samples.x.shape[1]:  # to the plant, what the controller remembers is an input
        causes.append(-np.delete(samples.x, own, axis=1) @ np.delete(law.K, own, axis=1).T)
        s = s + causes[-1]
    unlogged, explains = None, 0.0
    if not law.exact and law.decay is None and (law.white or law.held_for):
        unlogged, explains, dither = _unlogged_dither(law, logged)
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


def _unlogged_dither(law: Law, logged: Array) -> tuple[Array | None, float, Array]:
    """An instrument for the law's residual if it moves the plant, its share, and that part of it.

    Logging noise also leaves a residual that goes with the next one-step error, through the noisy
    state that the step starts from. Measured from what the earlier past foretold, only a real
    input leaves a trace in the next state.
    """
    samples = law.samples
    whole = law.used[:-1] & ~law.outliers[1:] & (np.diff(samples.run) == 0)
    rows = np.flatnonzero(whole)
    residual = law.residual(samples) * law.used[:, None]
    nothing = None, 0.0, residual
    size = rms(residual) / law.command_scale
    weakest = np.linalg.eigvalsh(np.atleast_2d(np.cov((logged / law.command_scale).T)))[0]
    if size.max() ** 2 < max(_SMALLEST_UNLOGGED**2, weakest):  # logged terms show B better
        return nothing
    known = law.past.with_more(*[logged] if logged.any() else [])
    if len(rows) < _ROWS_EACH * known.width:
        return nothing
    n, m = samples.x.shape[1], samples.u.shape[1]
    signals = np.hstack([samples.x[rows], samples.x[rows + 1], residual[rows], samples.u[rows]])
    now, after, term, command = np.split(
        signals - known.over(whole).project(signals), [n, 2 * n, 2 * n + m], axis=1
    )
    if _may_be_timing(law, now, after, term):
        return nothing
    term_basis, to_basis = whiten(term)
    # Only noise that the controller did not see ties the residual to the same row's state.
    now = whiten(now)[0]
    tied = ((term_basis.T @ now) ** 2).sum() * len(rows) > chdtri(n * m, _TIED_BY_CHANCE)
    if not tied:
        after = after - now @ (now.T @ after)
    after_basis = whiten(after)[0]
    turn, correlation, _ = np.linalg.svd(term_basis.T @ after_basis)
    correlation = np.append(correlation, np.zeros(len(turn) - len(correlation)))
    weight = (term_basis**2).sum(axis=1) @ (after_basis**2).sum(axis=1) / len(turn) / n
    moves = correlation**2 > chdtri(n * m, _MOVES_BY_CHANCE) * max(weight, 1 / len(rows))
    # A command that moves the plant is in the command: noise in the state's log is not.
    own = turn.T @ term_basis.T @ command @ to_basis @ turn
    moves &= np.diag(own) > _IN_COMMAND
    if not moves.any():
        return nothing
    directions = np.linalg.pinv(to_basis @ turn)[moves]
    dither = residual @ to_basis @ turn[:, moves] @ directions
    return (samples.u if tied else residual), float(correlation[moves].min() ** 2), dither


def _may_be_timing(law: Law, now: Array, after: Array, term: Array) -> bool:
    """Whether a residual may be feedback on what moved the state between two of its samples.

    That goes with the next state too, but not as B has it. The arguments are what the past did not
    foretell of the state, of the next one and of the residual.
    """
    fit = least_squares(np.hstack([now, term]), -after @ law.K.T)
    # A command that is newer than its state foretells the next feedback; dither is opposed by it.
    leads = np.diag(fit.slope[now.shape[1] :]) > _LEADS
    # Between two samples, a random walk strays from their line by this share of a step's variance.
    part = law.lag % 1
    strays = part * (1 - part) / (part**2 + (1 - part) ** 2) * rms(fit.residual) ** 2
    return bool(leads.any() or (strays > _TIMING * rms(term) ** 2).any())
