"""Linear regression with an intercept: least squares, and instrumental variables."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mfioc_ros.arrays import Array

EXACT = 1e-11  # a residual below this share of the signal is rounding
PAST = ((1, 1), (2, 4), (5, 20))  # the spans of earlier rows whose means serve as instruments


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
        """The targets that other rows of regressors imply."""
        predicted: Array = regressors @ self.slope + self.intercept
        return predicted

    @cached_property
    def basis(self) -> Array:
        """An orthonormal basis of the part of the regressors that decides the slope."""
        return whiten(self.influence)[0]

    @cached_property
    def noise(self) -> Array:
        """The residual's covariance, raised where the rows that matter most are the noisiest."""
        count, size = self.influence.shape
        plain = self.residual.T @ self.residual / max(count - size - 1, 1)
        weight = np.einsum("ij,ij->i", self.basis, self.basis)
        weighted = weight @ self.residual**2 / size
        lift = np.sqrt(np.maximum(weighted / np.maximum(np.diag(plain), 1e-300), 1))
        lifted: Array = plain * np.outer(lift, lift)
        return lifted

    def covariance(self) -> Array:
        """Of `slope.T.ravel()`, for a white residual."""
        covariance = kron(self.noise, self.influence.T @ self.influence)
        for direction, sizes in zip(self.weak_slopes.T, self.weak_sizes, strict=False):
            covariance += kron(np.diag(sizes**2), np.outer(direction, direction))
        return covariance


def kron(left: Array, right: Array) -> Array:
    """The Kronecker product, without the overhead of NumPy's."""
    product: Array = left[:, None, :, None] * right[None, :, None, :]
    return product.reshape(len(left) * len(right), -1)


def _norms(columns: Array) -> Array:
    norms = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    return np.where(norms > 0, norms, 1.0)


def rms(values: Array) -> Array:
    """Of each column."""
    result: Array = np.sqrt(np.einsum("ij,ij->j", values, values) / max(len(values), 1))
    return result


def whiten(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis of centred `columns`, and the matrix with `basis = columns @ matrix`."""
    norms = _norms(columns)
    scaled = columns / norms
    energy, directions = np.linalg.eigh(scaled.T @ scaled)
    if energy[0] > 1e-4 * energy[-1]:  # so well conditioned that the Gram matrix loses nothing
        matrix = directions / np.sqrt(energy)
        return scaled @ matrix, matrix / norms[:, None]
    basis, strength, rows = np.linalg.svd(scaled, full_matrices=False)
    kept = strength > 1e-13 * strength[0]
    return basis[:, kept], rows[kept].T / strength[kept] / norms[:, None]


def least_squares(regressors: Array, target: Array, size: Array | None = None) -> Regression:
    """Ordinary least squares. `size` is the magnitude at which the target was rounded."""
    centre, mean = regressors.mean(axis=0), target.mean(axis=0)
    centred, wanted = regressors - centre, target - mean
    basis, matrix = whiten(centred)
    slope = matrix @ (basis.T @ wanted)
    residual = wanted - centred @ slope
    exact = _is_rounding(residual, rms(target) if size is None else size, centre, slope)
    return Regression(slope, mean - centre @ slope, residual, basis @ matrix.T, exact)


def _is_rounding(residual: Array, size: Array, centre: Array, slope: Array) -> bool:
    return bool((rms(residual) <= EXACT * (size + 1e-3 * np.abs(centre) @ np.abs(slope))).all())


def instrumental(regressors: Array, target: Array, instruments: Array, size: Array) -> Regression:
    """Two-stage least squares, less its first-order bias (Nagar's k-class).

    Noise in the regressors does not bias it, so long as the instruments do not share that noise.
    Exact data gets least squares.
    """
    count = len(target)
    centre, mean = regressors.mean(axis=0), target.mean(axis=0)
    centred, wanted = regressors - centre, target - mean
    basis, matrix = whiten(centred)
    if _is_rounding(wanted - basis @ (along := basis.T @ wanted), size, centre, matrix @ along):
        return least_squares(regressors, target, size)
    tools = instruments - instruments.mean(axis=0)
    to_orthonormal = _orthonormaliser(tools)
    number, rank = to_orthonormal.shape[1], basis.shape[1]
    overlap = to_orthonormal.T @ (tools.T @ basis)
    shares, turn = np.linalg.eigh(overlap.T @ overlap)
    basis, matrix = basis @ turn, matrix @ turn
    fitted = tools @ (to_orthonormal @ (overlap @ turn))

    by_chance = (np.sqrt(number) + np.sqrt(rank) + 2) ** 2
    weak = shares * max(count - number - 1, 0) <= by_chance * np.maximum(1 - shares, 1e-12)
    bias = max(number - rank - 1, 0) / count
    weights = (fitted - bias * basis) / np.where(weak, 1, shares - bias)
    weights[:, weak] = basis[:, weak]
    along = weights.T @ wanted
    residual = wanted - basis @ along
    slope = matrix @ along
    explained = to_orthonormal.T @ (tools.T @ residual)
    return Regression(
        slope,
        mean - centre @ slope,
        residual,
        weights @ matrix.T,
        surplus=max(number - rank, 0),
        predictable=(explained**2).sum(axis=0),
        weak=(matrix[:, weak] * _norms(centred)[:, None]).T,
        weak_slopes=matrix[:, weak],
        weak_sizes=_attenuation(along[weak], residual),
    )


def project(values: Array, onto: Array) -> Array:
    """What a constant and the columns of `onto` explain of `values`."""
    columns, mean = onto - onto.mean(axis=0), values.mean(axis=0)
    matrix = _orthonormaliser(columns)
    explained: Array = columns @ (matrix @ (matrix.T @ (columns.T @ (values - mean)))) + mean
    return explained


def _orthonormaliser(columns: Array) -> Array:
    gram = columns.T @ columns
    norms = np.sqrt(np.diag(gram))
    norms = np.where(norms > 0, norms, 1.0)
    energy, directions = np.linalg.eigh(gram / np.outer(norms, norms))
    kept = energy > 1e-14 * energy[-1]
    matrix: Array = directions[:, kept] / np.sqrt(energy[kept]) / norms[:, None]
    return matrix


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


def past_means(values: Array, spans: tuple[tuple[int, int], ...] = PAST) -> Array:
    """For each row the means of `values` over spans of earlier rows; zero where there are none."""
    count, width = values.shape
    reach = spans[-1][1]
    totals = np.zeros((reach + count + 1, width))
    np.cumsum(values, axis=0, out=totals[reach + 1 :])
    means = np.empty((count, width * len(spans)))
    for place, (near, far) in enumerate(spans):
        mean = means[:, place * width : (place + 1) * width]
        newer, older = reach - near + 1, reach - far
        np.subtract(totals[newer : newer + count], totals[older : older + count], out=mean)
        mean /= far - near + 1
    return means


def history(signals: Array, trusted: Array) -> Array:
    """Instruments for each row: what the signals did before it, which today's noise cannot touch.

    Rows that are not trusted stand in as the last trusted one. Few rows get few instruments.
    """
    if not trusted.all():
        rows = np.where(trusted, np.arange(len(signals)), trusted.argmax())
        signals = signals[np.maximum.accumulate(rows)]
    spans = int(np.clip(trusted.sum() // (12 * signals.shape[1]), 1, len(PAST)))
    return past_means(signals - signals[0], PAST[:spans])
