"""Whether a residual is noise. What is not noise may have biased the fit, whatever R² says."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from mfioc_ros.stats.instruments import PAST, past_means
from mfioc_ros.stats.regression import Regression, rms, whiten
from mfioc_ros.stats.thresholds import RARELY
from mfioc_ros.support.arrays import Array

_CRITICAL = float(np.sqrt(chdtri(1, RARELY)))  # the same rate, in standard errors
_PARTS = 8


def structured_part(fit: Regression) -> Array:
    """For each target the RMS of the residual that is not noise; zero where none is evident."""
    if fit.exact:
        return np.zeros(fit.residual.shape[1])
    energy = np.maximum.reduce([_autoregressive(fit), foreseeable(fit), _between_parts(fit)])
    part: Array = np.sqrt(energy / len(fit.residual))
    return part


def foreseeable(fit: Regression, slack: float = 1.3) -> Array:
    """The energy that the instruments explain, where it is beyond chance (Sargan's test)."""
    if fit.predictable is None or not fit.surplus:
        return np.zeros(fit.residual.shape[1])
    variance = np.diag(fit.noise)
    evident = fit.predictable > slack * chdtri(fit.surplus, RARELY) * variance
    return np.where(evident, fit.predictable - fit.surplus * variance, 0)


def persistent(fit: Regression) -> Array:
    """The energy that the residual's lag-one autocorrelation explains, if that is significant."""
    residual = fit.residual
    carried = np.einsum("ij,ij->j", residual[1:], residual[:-1])
    evident = carried > np.einsum("ij,ij->j", residual, residual) * _CRITICAL / np.sqrt(
        len(residual)
    )
    return np.where(evident, carried**2 / np.maximum((residual**2).sum(axis=0), 1e-300), 0)


def _autoregressive(fit: Regression) -> Array:
    residual = fit.residual
    count, width = residual.shape
    earlier = past_means(residual, (*PAST, (21, 200))).reshape(count, -1, width)
    products = earlier * residual[:, None]
    total = products.sum(axis=0)
    # Normalised by the products themselves, so that noise of changing size passes as noise.
    evident = total**2 > _CRITICAL**2 * np.einsum("ijk,ijk->jk", products, products)
    explained = total**2 / np.maximum(np.einsum("ijk,ijk->jk", earlier, earlier), 1e-300)
    # That normalisation is blind to a smooth misfit that lasts only a few rows.
    smooth = explained[0] > (residual**2).sum(axis=0) * max(0.5, 30 / count)
    evident[0] |= smooth
    energy: Array = np.where(evident, explained, 0).max(axis=0)
    return energy


def _between_parts(fit: Regression) -> Array:
    """The energy that a slope for each part of the data explains, if significant (Chow's test)."""
    count, size = fit.influence.shape
    parts = min(_PARTS, count // (10 * (size + 1)))
    if parts < 2:
        return np.zeros(fit.residual.shape[1])
    length = count // parts
    basis = np.column_stack([fit.basis, np.full(count, count**-0.5)])
    basis = basis[count - parts * length :].reshape(parts, length, -1)
    residual = fit.residual[count - parts * length :].reshape(parts, length, -1)
    across = basis.transpose(0, 2, 1)
    gram = across @ basis + 1e-12 * np.eye(basis.shape[2])
    moments = across @ residual
    explained = (moments * np.linalg.solve(gram, moments)).sum(axis=1)
    weight = np.einsum("ijk,ijk->ij", basis @ np.linalg.inv(gram), basis)[:, None, :]
    variance = np.maximum((weight @ residual**2)[:, 0] / (size + 1), (residual**2).mean(axis=1))
    freedom = parts * (size + 1)
    score = (explained / np.maximum(variance, 1e-300)).sum(axis=0)
    energy: Array = np.maximum((explained - (size + 1) * variance).sum(axis=0), 0)
    return np.where(score > chdtri(freedom, RARELY), energy, 0)


def mixed_part(fit: Regression) -> Array:
    """The RMS of a residual that is ± a function of the state: two laws, interleaved."""
    basis, size = fit.basis, np.abs(fit.residual)
    found = np.zeros(size.shape[1])
    for column, magnitude in enumerate(size.T):
        weighted = basis * magnitude[:, None]
        along = np.abs(basis @ np.linalg.eigh(weighted.T @ weighted)[1][:, -1])
        # Noise that only grows with the state reaches a correlation of about 0.6.
        along, centred = along - along.mean(), magnitude - magnitude.mean()
        if along @ centred > 0.72 * np.sqrt((along @ along) * (centred @ centred)):
            found[column] = rms(magnitude[:, None])[0]
    return found


def bias_covariance(regressors: Array, part: Array) -> Array:
    """`diag(p²) ⊗ cov(x)⁻¹`: the slopes' bias if a part of RMS p is also collinear with x."""
    matrix = whiten(regressors - regressors.mean(axis=0))[1]
    covariance: Array = np.kron(np.diag(part**2), matrix @ matrix.T * len(regressors))
    return covariance
