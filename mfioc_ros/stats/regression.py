"""Linear regression with an intercept: least squares, and instrumental variables."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mfioc_ros.stats.instruments import Span
from mfioc_ros.stats.thresholds import EXACT
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Regression:
    """`target ≈ regressors @ slope + intercept`."""

    slope: Array
    intercept: Array
    residual: Array
    influence: Array  # slope = influence.T @ target, so it carries noise into the slope too
    exact: bool = False
    surplus: int = 0  # instruments beyond the regressors
    predictable: Array | None = None  # the energy of each residual that the instruments explain
    # Directions of the regressors that the instruments cannot tell from noise, in rows, and for
    # each a column of slope error and its size for every target.
    weak: Array = field(default_factory=lambda: np.zeros((0, 0)))
    weak_slopes: Array = field(default_factory=lambda: np.zeros((0, 0)))
    weak_sizes: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def predict(self, regressors: Array) -> Array:
        """`regressors @ slope + intercept`."""
        predicted: Array = regressors @ self.slope + self.intercept
        return predicted

    @cached_property
    def basis(self) -> Array:
        """An orthonormal basis of the part of the regressors that decides the slope."""
        return whiten(self.influence)[0]

    @cached_property
    def noise(self) -> Array:
        """Σ, the residual's covariance, inflated if the rows with leverage are the noisiest."""
        count, size = self.influence.shape
        plain = self.residual.T @ self.residual / max(count - size - 1, 1)
        weight = np.einsum("ij,ij->i", self.basis, self.basis)
        weighted = weight @ self.residual**2 / size
        lift = np.sqrt(np.maximum(weighted / np.maximum(np.diag(plain), 1e-300), 1))
        lifted: Array = plain * np.outer(lift, lift)
        return lifted

    def covariance(self) -> Array:
        """`Σ ⊗ (X̂ᵀX̂)⁻¹`, the covariance of `slope.T.ravel()` for a white residual."""
        covariance = np.kron(self.noise, self.influence.T @ self.influence)
        for direction, sizes in zip(self.weak_slopes.T, self.weak_sizes, strict=False):
            covariance += np.kron(np.diag(sizes**2), np.outer(direction, direction))
        return covariance


def rms(values: Array) -> Array:
    """The root mean square of each column."""
    result: Array = np.sqrt(np.einsum("ij,ij->j", values, values) / max(len(values), 1))
    return result


def whiten(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis of centred `columns`, and the matrix with `basis = columns @ matrix`."""
    gram = columns.T @ columns
    if not gram.any():
        raise np.linalg.LinAlgError("nothing varies")
    norms = np.sqrt(np.diag(gram))
    norms = np.where(norms > 0, norms, 1.0)
    energy, directions = np.linalg.eigh(gram / np.outer(norms, norms))
    if energy[0] > 1e-8 * energy[-1]:
        matrix = directions / np.sqrt(energy) / norms[:, None]
        if energy[0] > 1e-4 * energy[-1]:  # so well conditioned that the Gram matrix loses nothing
            return columns @ matrix, matrix
        basis, again = whiten(columns @ matrix)
        return basis, matrix @ again
    basis, strength, rows = np.linalg.svd(columns / norms, full_matrices=False)
    kept = strength > 1e-13 * strength[0]
    return basis[:, kept], rows[kept].T / strength[kept] / norms[:, None]


def least_squares(regressors: Array, target: Array, size: Array | None = None) -> Regression:
    """Ordinary least squares. `size` is the magnitude at which the target was rounded."""
    centre, level = regressors.mean(axis=0), target.mean(axis=0)
    centred, wanted = regressors - centre, target - level
    basis, matrix = whiten(centred)
    slope = matrix @ (basis.T @ wanted)
    residual = wanted - centred @ slope
    exact = _is_rounding(residual, rms(target) if size is None else size, centre, slope)
    return Regression(slope, level - centre @ slope, residual, basis @ matrix.T, exact)


def _is_rounding(residual: Array, size: Array, centre: Array, slope: Array) -> bool:
    return bool((rms(residual) <= EXACT * (size + 1e-3 * np.abs(centre) @ np.abs(slope))).all())


def instrumental(regressors: Array, target: Array, tools: Span, size: Array) -> Regression:
    """Two-stage least squares, less its first-order bias (Nagar's k-class).

    Noise in the regressors does not bias it, so long as the instruments do not share that noise.
    Exact data gets least squares.
    """
    count = len(target)
    centre, level = regressors.mean(axis=0), target.mean(axis=0)
    centred, wanted = regressors - centre, target - level
    basis, matrix = whiten(centred)
    if _is_rounding(wanted - basis @ (along := basis.T @ wanted), size, centre, matrix @ along):
        return least_squares(regressors, target, size)
    number, rank = tools.size, basis.shape[1]
    overlap, reached = np.split(tools.coordinates(np.hstack([basis, wanted])), [rank], axis=1)
    shares, turn = np.linalg.eigh(overlap.T @ overlap)
    basis, matrix, overlap = basis @ turn, matrix @ turn, overlap @ turn
    fitted = tools.values(overlap)

    by_chance = (np.sqrt(number) + np.sqrt(rank) + 2) ** 2
    weak = shares * max(count - number - 1, 0) <= by_chance * np.maximum(1 - shares, 1e-12)
    bias = max(number - rank - 1, 0) / count
    weights = (fitted - bias * basis) / np.where(weak, 1, shares - bias)
    weights[:, weak] = basis[:, weak]
    along = weights.T @ wanted
    residual = wanted - basis @ along
    slope = matrix @ along
    explained = reached - overlap @ along
    return Regression(
        slope,
        level - centre @ slope,
        residual,
        weights @ matrix.T,
        surplus=max(number - rank, 0),
        predictable=(explained**2).sum(axis=0),
        weak=matrix[:, weak].T * rms(centred),
        weak_slopes=matrix[:, weak],
        weak_sizes=_attenuation(along[weak], residual),
    )


def _attenuation(along: Array, residual: Array) -> Array:
    """How far noise can have shrunk least-squares slopes, from the reverse regression.

    A direction that a target follows closely cannot be mostly noise. One that no target follows
    may be nothing else, and then its slopes are unknown.
    """
    energy = np.maximum((residual**2).sum(axis=0), 1e-300)
    deviation = np.sqrt(energy / len(residual))
    sure = np.maximum(np.abs(along) - 4 * deviation, 0)
    signal_to_noise = (sure**2 / energy).max(axis=1, initial=0, keepdims=True)
    sizes: Array = (np.abs(along) + deviation) / np.maximum(signal_to_noise, 0.01 / len(residual))
    return sizes
