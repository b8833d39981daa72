"""Least squares for a gain that varies, with errors that hold under logging noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfioc_ros.controller.schedule import Knots
from mfioc_ros.law.form import Design, Fit, fit_of
from mfioc_ros.law.schedule.term import Variation, products
from mfioc_ros.stats.outliers import fit_majority
from mfioc_ros.stats.regression import Regression, least_squares, rms
from mfioc_ros.stats.thresholds import NEGLIGIBLE, SINGLE_PRECISION
from mfioc_ros.support.arrays import Array

BETWEEN_KNOTS = 5e-3  # of the command: interpolation may leave this much, so less is no outlier
_LEAST_SIGNAL = 0.02  # the share of a direction's energy that is taken not to be noise
_RIDGE = 1e-12
_PART = 150  # rows that show a variance to about a tenth
_PRIOR_ROWS = 20  # of the usual noise, beside those that show it at one knot


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The estimator of a form with a `Variation`. `noise` is the variance of each logged state's.

    Instruments would have to foresee each state at each knot, so noise is bounded instead.
    """

    noise: Array

    def __call__(self, design: Design) -> Fit | None:
        samples, regressors, usable = design.samples, design.regressors, design.unsaturated
        if usable.sum() < 2 * regressors.shape[1] + 12:
            return None
        size = rms(samples.u)

        def regress(rows: Array) -> Regression:
            return least_squares(regressors[rows], samples.feedback[rows], size)

        # The size at which writing to six digits would leave as much.
        digits = 1e5 * BETWEEN_KNOTS * samples.feedback.std(axis=0) + np.abs(samples.u)
        regression, rows = fit_majority(
            regress, regressors, samples.feedback, usable, ~samples.spikes, digits
        )
        errors = samples.feedback - regression.predict(regressors)
        leverage = np.einsum("ij,ij->i", regression.basis, regression.basis)
        errors[rows] /= np.maximum(1 - leverage, _LEAST_SIGNAL)[:, None]
        fit = fit_of(design, regression, regressors[rows], rows, errors)
        joint = Coefficients(design, fit, self.noise)
        covariance = joint.covariance(np.eye(fit.K.shape[1], regressors.shape[1]), False)
        return replace(fit, covariance=covariance, passed=joint.passed.mean(axis=0))


class Coefficients:
    """All of a fit's slopes, as gains at any s, and their errors."""

    def __init__(self, design: Design, fit: Fit, noise: Array) -> None:
        self.fit, terms, samples = fit, design.form.terms, design.samples
        place = next(k for k, term in enumerate(terms) if isinstance(term, Variation))
        term = terms[place]
        assert isinstance(term, Variation)
        self.term, n = term, fit.K.shape[1]
        self.slope: Array = np.vstack([-fit.K.T, fit.weights])
        first = n + sum(each.columns(samples).shape[1] for each in terms[:place])
        width = len(term.centre) + term.offset
        self._varying = first + np.arange((len(term.knots) - 1) * width).reshape(-1, width)
        self._s = term.variable.values(samples)[fit.used]
        self._columns = design.regressors[fit.used] - design.regressors[fit.used].mean(axis=0)
        self._residual = samples.feedback[fit.used] - self._columns @ self.slope
        if fit.G is not None and samples.reference is not None:
            self._residual -= samples.reference[fit.used] @ fit.G.T
        self._residual -= self._residual.mean(axis=0)
        self._noise_gram = self._gram_of(noise)
        self._parts = np.array_split(np.argsort(self._s), max(min(len(self._s) // _PART, 10), 1))
        middles = np.array([self._s[part[len(part) // 2]] for part in self._parts])
        # The variance that such noise would leave in each command, in each part of s's range.
        self.passed: Array = self.gains(middles)[..., : len(noise)] ** 2 @ noise

    def to_gains(self, s: Array) -> Array:
        """The map from the slopes to K at each s (points × states × slopes), for each command."""
        n, shapes = self.fit.K.shape[1], self.term.shapes(s)
        maps = np.tile(-np.eye(n, len(self.slope)), (len(s), 1, 1))
        for state in range(len(self.term.centre)):
            maps[:, state, self._varying[:, state]] = -shapes
        return maps

    def gains(self, s: Array) -> Array:
        """K at each s."""
        return np.asarray((self.to_gains(s) @ self.slope).swapaxes(1, 2))

    def offsets(self, s: Array) -> Array:
        """The change of the command at zero error, from the median to each s."""
        factors = np.append(-self.term.centre, [1.0] * self.term.offset)
        shapes = products(self.term.shapes(s), np.tile(factors, (len(s), 1)))
        return np.asarray(shapes @ self.slope[self._varying.ravel()])

    def gain_errors(self, s: Array) -> Array:
        """The standard error of each entry of K at each s."""
        maps = self.to_gains(s)
        variances = sum(
            scale.diagonal()[:, None] * np.einsum("kjp,kjp->kj", maps @ unit, maps)[:, None]
            for scale, unit in self._factors(True)
        )
        return np.asarray(np.sqrt(variances + (maps @ self._bias).swapaxes(1, 2) ** 2))

    def covariance(self, maps: Array, with_structure: bool = True) -> Array:
        """Of `(maps @ slope).T.ravel()`."""
        bias = (maps @ self._bias).T.ravel()
        parts = (
            np.kron(scale, maps @ unit @ maps.T) for scale, unit in self._factors(with_structure)
        )
        return np.asarray(sum(parts) + np.outer(bias, bias))

    def _gram_of(self, noise: Array) -> Array:
        """What white noise of these variances on the states adds to the regressors' Gram matrix."""
        shapes = np.column_stack([np.ones(len(self._s)), self.term.shapes(self._s)])
        gram = np.zeros((len(self.slope),) * 2)
        for state, variance in enumerate(noise[: len(self.term.centre)]):
            columns = np.append(state, self._varying[:, state])
            gram[np.ix_(columns, columns)] = variance * shapes.T @ shapes
        return gram

    def _logged_share(self) -> float:
        """Upper bound on the share of the states' noise that the controller did not see."""
        left = np.array([rms(self._residual[part]) ** 2 for part in self._parts])
        return float(min(1.3 * (left / (self.passed + 1e-300)).min(), 1.0))

    @cached_property
    def _inverses(self) -> tuple[Array, Array]:
        """Of the Gram matrix, and of that less as much logging noise as the residual allows."""
        gram = self._columns.T @ self._columns
        norms = np.sqrt(gram.diagonal()) + 1e-150
        energy, axes = np.linalg.eigh(gram / np.outer(norms, norms))
        white = axes / np.sqrt(np.maximum(energy, _RIDGE)) / norms[:, None]
        shares, turn = np.linalg.eigh(self._logged_share() * white.T @ self._noise_gram @ white)
        corrected = white @ turn / np.sqrt(np.maximum(1 - shares, _LEAST_SIGNAL))
        return white @ white.T, corrected @ corrected.T

    @cached_property
    def _bias(self) -> Array:
        """How far that noise would have shrunk the slopes."""
        plain, corrected = self._inverses
        return np.asarray((corrected - plain) @ (self._columns.T @ (self._columns @ self.slope)))

    @cached_property
    def _sandwich(self) -> tuple[Array, Array]:
        """The commands' noise and the slopes' answer to it, as its size changes along s."""
        (count, size), residual = self._columns.shape, self._residual
        noise = residual.T @ residual / max(count - size - 1, 1)
        near = Knots(self.term.knots.points).shares(self._s)
        energy = (residual**2 / (rms(residual) ** 2 + 1e-300)).mean(axis=1)
        local = near @ ((energy @ near + _PRIOR_ROWS) / (near.sum(axis=0) + _PRIOR_ROWS))
        plain, corrected = self._inverses
        spread = corrected @ (self._columns.T * local) @ self._columns @ corrected
        # A direction that the log never takes has no influence, and is not therefore known.
        unseen = plain - plain @ (self._columns.T @ self._columns) @ plain
        least = (SINGLE_PRECISION if self.fit.exact else NEGLIGIBLE) * rms(
            self._columns @ self.slope
        )
        return noise + np.diag(least**2), spread + unseen

    def _factors(self, with_structure: bool) -> list[tuple[Array, Array]]:
        """Kronecker factors. As much of a residual's structure as shows is taken to hide in K."""
        hidden = np.diag(self.fit.structure**2) * len(self._s), self._inverses[0]
        return [self._sandwich, *[hidden] * with_structure]
