"""The standard errors of a step: from its noise, its blocks, its misfit and its rivals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.special import ndtri

from mfioc_ros.plant.covariance import Covariance
from mfioc_ros.plant.equations import Equations
from mfioc_ros.plant.search import EffectSelection
from mfioc_ros.plant.step_fit import StepFit
from mfioc_ros.stats.regression import rms, whiten
from mfioc_ros.support.arrays import Array

_FEWEST_FREQUENCIES = 24  # in a band, beyond two for each regressor
_BANDS_TIMES_STATES = 150  # each band costs the weights' solver as much as a white residual
_RARELY = 1e-3  # how often a white residual is taken for a coloured one
_STANDS_OUT = 10.0  # times the median block's squared pull
_ROUNDING = 1e-9  # of a step's motion: errors below it are not worth stating
# As much misfit may hide in the slopes as shows outside; over a few smooth motions, far more.
_HIDDEN, _HIDDEN_IF_SIMPLE = 1.0, 10.0


def step_covariance(outcome: EffectSelection) -> Covariance | None:
    """Of `hstack([transition, response])`; None if that is exact."""
    fit = outcome.chosen
    if fit.exact and all(_is_sharp(group) for group in fit.groups):
        return None
    n, departure = fit.slope.shape[1], fit.evidence.departure
    covariance = _with_blocks(_from_noise(fit.groups, n), fit.groups, n + departure.rank)
    for group in fit.groups:
        covariance += _from_misfit(fit, group)
        covariance += _from_weak_instruments(group, n)
    to_step = np.zeros((len(fit.slope), n + len(fit.evidence.K)))
    to_step[: n + departure.rank] = scipy.linalg.block_diag(np.eye(n), departure.inverse)
    return covariance.mapped(np.eye(n), to_step) + _from_rivals(outcome)


def _is_sharp(group: Equations) -> bool:
    """Whether the regressors are distinct enough for rounding to stay rounding."""
    fit = group.fit
    leverage = np.linalg.norm(fit.influence * rms(group.regressors))
    return bool((leverage * rms(fit.residual) < _ROUNDING * rms(group.moves)).all())


def _from_noise(groups: Sequence[Equations], n: int) -> Covariance:
    """The sandwich covariance `Σ kron(cov(residual), W'W)` over frequency bands, W the influence.

    This holds for any spectrum: for wind, and for logging noise, which mostly cancels.
    """
    count, size = groups[0].regressors.shape
    length = scipy.fft.next_fast_len(count, real=True)
    residual = np.empty((count, n))
    for group in groups:
        residual[:, group.states] = group.fit.residual
    residual = scipy.fft.dct(residual, n=length, axis=0, norm="ortho")
    weights = [group.fit.influence for group in groups]
    bands = _bands(residual, _FEWEST_FREQUENCIES + 2 * size)
    leverage = np.full(count, size / count)
    if len(bands) > 1:
        weights = [scipy.fft.dct(each, n=length, axis=0, norm="ortho") for each in weights]
        leverage = (whiten(weights[0])[0] ** 2).sum(axis=1)
    rows, columns = [], []
    for band in bands:
        freedom = max(len(residual[band]) * (count - 1) / length - leverage[band].sum(), 1)
        noise = residual[band].T @ residual[band] / freedom
        for one, left in zip(groups, weights, strict=True):
            for other, right in zip(groups, weights, strict=True):
                rows.append(noise * np.outer(_flags(one, n), _flags(other, n)))
                columns.append(left[band].T @ right[band])
    return Covariance(np.array(rows), np.array(columns), np.zeros((0, n, size)))


def _bands(spectrum: Array, fewest: int) -> list[slice]:
    """Octaves, wider ones for a large robot, or one band if they are all alike."""
    octaves = max(int(np.log2(len(spectrum) / fewest)), 0)
    count = min(octaves + 1, max(_BANDS_TIMES_STATES // spectrum.shape[1], 2))
    edges = np.append(0, len(spectrum) / 2 ** np.linspace(0, octaves, count)[::-1]).astype(int)
    widths = np.diff(edges)[:, None]
    power = np.add.reduceat(spectrum**2, edges[:-1]) / widths + 1e-300
    sigmas = np.log(power / (rms(spectrum) ** 2 + 1e-300)) * np.sqrt(widths / 2)
    alike = np.abs(sigmas).max() < -ndtri(_RARELY / sigmas.size)
    return [slice(None)] if alike else list(map(slice, edges, edges[1:]))


def _flags(group: Equations, n: int) -> Array:
    return np.isin(np.arange(n), group.states)


def _with_blocks(covariance: Covariance, groups: Sequence[Equations], reported: int) -> Covariance:
    """Scaled up to the jackknife's variance; an outlying block's shift is added as a deviation."""
    _, n, size = covariance.deviations.shape
    lifts, lone = np.ones(n), []
    for group in groups:
        if len(group.rows) < 2 * (size + 2):
            continue
        changes = group.left_out * np.sqrt(1 - 1 / len(group.left_out))
        of_rows = np.array([covariance.of_row(state) for state in group.states])
        pulls = _squared_sigmas(of_rows[:, :reported, :reported], changes[:, :reported].T).T
        usual = pulls.sum(axis=1) <= _STANDS_OUT * np.median(pulls.sum(axis=1))
        lifts[group.states] = np.maximum(pulls[usual].sum(axis=0) / reported, 1)
        lone.append(np.eye(n)[:, group.states] @ changes[~usual].transpose(0, 2, 1))
    widened = covariance.mapped(np.diag(np.sqrt(lifts)), np.eye(size))
    return widened + Covariance.of_deviations(np.concatenate([covariance.deviations, *lone]))


def _squared_sigmas(covariances: Array, changes: Array) -> Array:
    """For each of a stack, of each column of its changes."""
    scale = np.sqrt(np.abs(np.einsum("sii->si", covariances)))[:, :, None] + 1e-150
    correlations = covariances / (scale * scale.swapaxes(1, 2)) + 1e-12 * np.eye(scale.shape[1])
    scaled = changes / scale
    return np.asarray((scaled * np.linalg.solve(correlations, scaled)).sum(axis=1))


def _from_misfit(fit: StepFit, group: Equations) -> Covariance | None:
    part = group.misfit
    if not part.any():
        return None
    shaped = group.fit.residual * (part / np.maximum(rms(group.fit.residual), 1e-300))
    placed = np.eye(fit.slope.shape[1])[:, group.states]
    hidden = _HIDDEN if fit.evidence.law.rich else _HIDDEN_IF_SIMPLE
    matrix = whiten(group.regressors)[1]
    return Covariance.of_product(hidden * placed @ shaped.T @ shaped @ placed.T, matrix @ matrix.T)


def _from_weak_instruments(group: Equations, n: int) -> Covariance | None:
    """The attenuation bias along directions with weak instruments, where the fit is ordinary."""
    slopes, sizes = group.fit.weak_slopes.T, group.fit.weak_sizes
    if not len(slopes):
        return None
    rows = np.zeros((len(slopes), n, n))
    rows[:, group.states, group.states] = sizes**2
    return Covariance(rows, slopes[:, :, None] * slopes[:, None], np.zeros((0, n, slopes.shape[1])))


def _from_rivals(outcome: EffectSelection) -> Covariance:
    """The differences to unrefuted models, and to the next terms of each series, as deviations."""
    chosen, *others = (
        np.hstack([fit.loop.transition, fit.loop.response])
        for fit in (outcome.chosen, *outcome.rivals, *outcome.further)
    )
    deviations = np.reshape(others, (-1, *chosen.shape)) - chosen
    deviations[: len(outcome.rivals)] /= np.sqrt(max(len(outcome.rivals), 1))
    return Covariance.of_deviations(deviations)
