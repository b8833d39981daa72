"""Dither that was not logged, and the other residuals of a law that pass for it."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from mfioc_ros.law.law import Law
from mfioc_ros.stats.regression import least_squares, rms, whiten
from mfioc_ros.support.arrays import Array

_SMALLEST_UNLOGGED = 0.02  # an unlogged term so small could be an error of timing
_ROWS_EACH = 5  # for each instrument
_TIED_BY_CHANCE = 1e-3
_MOVES_BY_CHANCE = 1e-7  # noise that is taken for dither would give a wrong B
_IN_COMMAND = 0.1  # the share of the law's residual that must be in the command itself
_LEADS = 0.25  # the share of a residual that comes back in the next feedback; 1 if all is timing
_TIMING = 0.1  # the share of a residual's variance that interpolating the state may account for
_EARLY = 0.05  # the share of its effect that a command may seem to have had on its own sample
_ALIKE = 0.9  # the cosine from which two effects on the state are taken for one


def unlogged_dither(law: Law, logged: Array) -> tuple[Array | None, float, Array]:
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
    now_basis = whiten(now)[0]
    tied = ((term_basis.T @ now_basis) ** 2).sum() * len(rows) > chdtri(n * m, _TIED_BY_CHANCE)
    if tied and _acts_early(law, now, after, term):
        return nothing
    if not tied:
        after = after - now_basis @ (now_basis.T @ after)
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


def _acts_early(law: Law, now: Array, after: Array, term: Array) -> bool:
    """Whether it has begun to move the state of its own sample, so that B would come out short.

    Logging noise goes with that state too, but seldom along the command's own effect.
    """
    begun, whole = (least_squares(term, each / law.state_scale).slope for each in (now, after))
    overlap = (begun * whole).sum(axis=1)
    early, size = (np.linalg.norm(each, axis=1) for each in (begun, whole))
    return bool(((overlap > _EARLY * size**2) & (overlap > _ALIKE * early * size)).any())
