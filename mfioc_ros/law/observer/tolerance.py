"""How far the given model is from the one inside the controller, as the commands show it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfioc_ros.law.observer.descent import COMPLEX_STEP, LqgFit
from mfioc_ros.law.observer.forms import ObserverModel
from mfioc_ros.law.observer.noise import whitening_slopes
from mfioc_ros.support.arrays import Array

_SHARES = np.geomspace(1e-10, 1.0, 61)
_SHOWN = 3.0  # log odds for an error: a right model reaches them about once in a hundred logs
_MARGIN = 2.0  # a few directions measure its size only roughly


class ModelError(NamedTuple):
    """The share by which each rate of A and B is off, and what that does to the parameters."""

    shown: float  # zero unless the commands show an error
    deviations: Array  # in rows


def model_error(fit: LqgFit, suspect: bool) -> ModelError:
    """The likeliest size of random errors in A and B, from the residual along their effects.

    Those are few directions, so this sees far less error than a test for any structure does. A
    `suspect` model gets the deviations of the largest error that the noise could hide.
    """
    none = ModelError(0.0, np.zeros((0, len(fit.parameters))))
    if fit.exact:
        return none
    axes, strengths, _ = fit.curvature
    effects, steps = _effects(fit), axes / strengths[:, None]
    basis = steps @ fit.jacobian
    absorbed = effects @ basis.T
    _, sizes, directions = np.linalg.svd(effects - absorbed @ basis, full_matrices=False)
    seen = (directions @ fit.response.residual.ravel()) ** 2 / fit.variance
    spreads = 1 + np.outer(_SHARES, sizes) ** 2 / fit.variance
    odds = (seen - seen / spreads - np.log(spreads)).sum(axis=1) / 2
    if odds.max() > _SHOWN:
        share = float(_SHARES[odds.argmax()])
        return ModelError(share, _MARGIN * share * absorbed @ steps)
    hidden = _SHARES[odds > odds.max() - _SHOWN].max()
    return ModelError(0.0, hidden * absorbed @ steps) if suspect else none


def nudged(model: ObserverModel, shares: Array) -> ObserverModel:
    """With each rate of `[A, B]` off by its share."""
    in_A, in_B = np.hsplit(shares, [len(shares)])
    A, B = model.A + (model.A - np.eye(len(in_A))) * in_A, model.B * (1 + in_B)
    rates = model.rates and (model.rates[0] * (1 + in_A), model.rates[1] * (1 + in_B))
    return replace(model, A=A, B=B, rates=rates)


def _effects(fit: LqgFit) -> Array:
    """The whitened residual's derivative by each of those shares, in rows."""
    model, (n, m) = fit.family.model, fit.family.model.B.shape
    nudges = 1j * COMPLEX_STEP * np.eye(n * (n + m)).reshape(-1, n, n + m)
    families = (replace(fit.family, model=nudged(model, nudge)) for nudge in nudges)
    matrices = np.concatenate([each.matrix(fit.parameters[None] + 0j) for each in families])
    slopes = whitening_slopes(fit.system, matrices.imag / COMPLEX_STEP, fit.noise)
    return fit.response.jacobian(slopes)
