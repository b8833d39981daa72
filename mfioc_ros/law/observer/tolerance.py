"""How far the given model is from the one inside the controller, as the commands show it.

Each entry of `[[A, B], [C, 0]]` is taken to be off by `σ z`, with z standard normal. To first order
the whitened residual is `ε + Eᵀ z`, where E leaves out what a change of K, L and N can absorb.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import pinv

from mfioc_ros.law.observer.descent import COMPLEX_STEP, LqgFit, descend
from mfioc_ros.law.observer.forms import LqgGains, ObserverModel
from mfioc_ros.law.observer.noise import whitening_slopes
from mfioc_ros.stats.thresholds import EXACT, SIGMAS
from mfioc_ros.support.arrays import Array

_SHARES = np.geomspace(1e-10, 1.0, 61)
_SHOWN = 3.0  # log odds for an error: a right model reaches them about once in a hundred logs
_MARGIN = 2.0  # a few directions measure its size only roughly
_MOST_DECIMALS = 9
_FEWEST_DIGITS = 3  # significant ones. Rounder numbers, such as 0.02, were chosen and not rounded
_CORRECTIONS = 6
_STEPS = 3


class ModelError(NamedTuple):
    """The share by which each rate of A and B is off, and what that does to the parameters."""

    shown: float  # zero unless the commands show an error
    deviations: Array  # in rows


class _Sensitivity:
    """`E = mixes diag(sizes) V` for entries with the deviations σ, in units of the noise."""

    def __init__(self, fit: LqgFit, sigma: Array) -> None:
        model, noise = fit.family.model, np.sqrt(fit.variance)
        self.changes = _each_entry(sigma)
        models = (model.shifted(1j * COMPLEX_STEP * each) for each in self.changes)
        stack = [replace(fit.family, model=m).matrix(fit.parameters[None] + 0j) for m in models]
        slopes = whitening_slopes(fit.system, np.concatenate(stack).imag / COMPLEX_STEP, fit.noise)
        effects = fit.response.jacobian(slopes) / noise
        self.moves = -effects @ fit.jacobian.T @ fit.deviations.T @ fit.deviations / noise
        unabsorbed = effects + self.moves @ fit.jacobian / noise
        self.mixes, self.sizes, directions = np.linalg.svd(unabsorbed, full_matrices=False)
        self.seen = directions @ fit.response.residual.ravel() / noise

    def log_odds(self, seen: Array, scales: Array) -> Array:
        """For errors of σ times each scale, against none, given `V ε`."""
        spreads = 1 + np.outer(scales, self.sizes) ** 2
        return np.asarray((seen**2 * (1 - 1 / spreads) - np.log(spreads)).sum(axis=1) / 2)


def model_error(fit: LqgFit, suspect: bool) -> ModelError:
    """The likeliest size of random errors in A and B, and the rounding that is left in them.

    E has few directions, so this sees far less error than a test for any structure does. A
    `suspect` model gets the deviations of the largest error that the noise could hide.
    """
    model, left = fit.family.model, np.zeros((0, len(fit.parameters)))
    if may_be_rounded(fit):
        rounded = _Sensitivity(fit, rounding(model))
        left = rounded.mixes.T @ rounded.moves / np.hypot(1, rounded.sizes)[:, None]
    if fit.exact:
        return ModelError(0.0, left)
    relative = _Sensitivity(fit, magnitudes(model))
    odds = relative.log_odds(relative.seen, _SHARES)
    shown = float(_SHARES[odds.argmax()]) if odds.max() > _SHOWN else 0.0
    hidden = _SHARES[odds > odds.max() - _SHOWN].max() if suspect else 0.0
    return ModelError(shown, np.vstack([left, (_MARGIN * shown or hidden) * relative.moves]))


def may_be_rounded(fit: LqgFit) -> bool:
    """Whether the model is typed, and no exact fit shows that the designer's has those digits."""
    model = fit.family.model
    return bool(rounding(model).any() and (np.any(model.correction) or not fit.exact))


def rounding_as_gains(fit: LqgFit) -> Array:
    """Rows of parameters that move the poles of `A - B K` and `A - L C` as the rounding does."""
    model, (K, L, N) = fit.family.model, fit.family.gains(fit.parameters)
    into, rows = fit.family.form.to_predictor(model), [0 * fit.parameters]
    A, B, C, L = model.A, model.B, model.C, into @ L
    for other in map(model.shifted, _each_entry(rounding(model) * may_be_rounded(fit))):
        dK = _same_poles(A - B @ K, B, other.A - other.B @ K)
        dL = _same_poles((A - L @ C).T, C.T, (other.A - L @ other.C).T).T
        rows.append(LqgGains(dK, pinv(into) @ dL, 0 * N).flat)
    return np.array(rows)


def _same_poles(F: Array, B: Array, moved: Array) -> Array:
    """The least δK for which `F + B δK` has the poles of `moved`, to first order."""
    right = np.linalg.eig(F)[1]
    left = pinv(right)
    slopes = np.einsum("im,ni->imn", left @ B, right).reshape(len(F), -1)
    return np.asarray(pinv(slopes) @ np.diag(left @ (moved - F) @ right)).real.reshape(-1, len(F))


def _each_entry(matrix: Array) -> Array:
    """A stack of matrices, each with one of the entries that are not zero."""
    return np.asarray(np.diag(matrix.ravel())[matrix.ravel() != 0].reshape(-1, *matrix.shape))


def unrounded(fit: LqgFit) -> LqgFit:
    """On the likeliest model that rounds to the given one, if the commands show that it differs."""
    sigma = rounding(fit.family.model)
    for _ in range(_CORRECTIONS if sigma.any() else 0):
        if fit.exact or fit.misfit == np.inf:
            break
        model, linear = fit.family.model, _Sensitivity(fit, sigma)
        z = np.broadcast_to(model.correction, sigma.shape)[sigma != 0] / sigma[sigma != 0]
        on_given = linear.seen - linear.sizes * (z @ linear.mixes)
        step = -linear.mixes @ (on_given * linear.sizes / (1 + linear.sizes**2)) - z
        if linear.log_odds(on_given, np.ones(1))[0] < _SHOWN or abs(z + step).max() > SIGMAS:
            break
        family = replace(fit.family, model=model.shifted(np.tensordot(step, linear.changes, 1)))
        moved = replace(fit, family=family, parameters=fit.parameters + step @ linear.moves)
        if not (moved := descend(moved, _STEPS)).misfit < fit.misfit - fit.variance:
            break
        fit = moved
    return fit


def magnitudes(model: ObserverModel) -> Array:
    """The size of each rate in A and B, and zero for C."""
    sizes = np.abs(model.given - (not model.continuous) * np.eye(*model.given.shape))
    sizes[model.order :] = 0
    return np.asarray(sizes)


def rounding(model: ObserverModel) -> Array:
    """σ of each entry, a last digit over √12, if the model was typed to a few digits; else zero."""
    given, n = model.given, model.order
    scaled = given[..., None] * 10.0 ** np.arange(_MOST_DECIMALS + 1)
    decimals = (abs(scaled - scaled.round()) > EXACT * abs(scaled)).sum(axis=-1)
    leading = np.floor(np.log10(abs(given) + (given == 0))) + 1  # digits before the point
    digits = np.where(given != 0, decimals + leading, 0)
    typed = (decimals <= _MOST_DECIMALS) & (digits >= _FEWEST_DIGITS) & (decimals > 0)
    last = np.full(given.shape, np.inf)
    for block in (np.s_[:n, :n], np.s_[:n, n:], np.s_[n:, :n]) if typed.any() else ():
        fixed = (decimals[block] if typed[block].any() else decimals[typed]).max()
        floating, filled = digits[block].max() - leading[block], given[block] != 0
        # To so many decimals or to so many digits: whichever has fewer zeros at its ends.
        by_digits = (floating - fixed)[typed[block]].sum() < 0
        last[block] = np.where(filled, floating, np.inf) if by_digits else fixed
    # A zero or a one says which state is measured, or is the rate of which.
    structural = (decimals == 0) & (model.continuous | (np.arange(len(given)) >= n)[:, None])
    return np.where(structural | (last > _MOST_DECIMALS), 0.0, 10.0**-last / np.sqrt(12))
