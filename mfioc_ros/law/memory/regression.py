"""One command's coefficients by least squares on averages of its rows, at each time scale.

    y = X θ + level + e,   the level a random walk that starts afresh in each piece

Noise that is only in the log biases least squares, most of all through a difference, and drifts
an integral. How much of a state's noise the controller saw is not known, but the rest can be no
more than the residual holds. That bounds the bias, and the bound is part of the standard errors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfioc_ros.law.memory.pieces import Levels, Pieces
from mfioc_ros.law.memory.selection import project
from mfioc_ros.law.memory.thresholds import NOISE_MARGIN, TINY
from mfioc_ros.stats.thresholds import EXACT, SIGMAS
from mfioc_ros.stats.validation import BLOCKS
from mfioc_ros.support.arrays import Array

COARSER = 4  # from each time scale to the next
_FEWEST_AVERAGES = 15  # and `_FOR_EACH_TERM`, below which no coarser scale is tried
_FOR_EACH_TERM = 3
_OVERLAP = 1.5  # the variance that neighbouring triangular averages share
_MOST_NOISE = 0.9  # the share of a direction of the regressors that may be taken for noise
_DECISIVE = 4.0  # times the residual's energy: a term that removes more is no work of noise


@dataclass(frozen=True, eq=False)
class Equation:
    """`y = X @ coefficients + level`, on some pieces."""

    y: Array
    X: Array
    noise: Array  # a sample of the most logging noise that X may hold
    sources: Array  # for each column, the logged state whose noise that is
    integrals: Array  # which columns are integrals; with none, all rows share one level
    pieces: Pieces

    @cached_property
    def by_source(self) -> Array:
        """Which columns (in rows) come from which logged state."""
        return np.asarray(self.sources[:, None] == np.unique(self.sources), dtype=float)

    @cached_property
    def table(self) -> Array:
        """X, its noise and y side by side, to be averaged at once."""
        return np.vstack([self.X.T, self.noise.T, self.y]).T


@dataclass(frozen=True, eq=False)
class ScaleFit:
    """Least squares on the averages over `width` rows."""

    equation: Equation
    width: int
    coefficients: Array
    residual: Array  # whitened, as are X and noise
    X: Array
    noise: Array
    root: Array  # root @ root.T is the inverse of X'X
    drift: float

    @cached_property
    def energy(self) -> float:
        """`‖e‖²` of the residual e."""
        return float(self.residual @ self.residual)

    @cached_property
    def exact(self) -> bool:
        """Whether only rounding is left."""
        return self.energy <= EXACT**2 * float(self.equation.y @ self.equation.y)

    @cached_property
    def variance(self) -> float:
        """`‖e‖²` over the degrees of freedom."""
        return self.energy / max(len(self.X) - self.X.shape[1], 1)

    @cached_property
    def noise_bound(self) -> Array:
        """Upper bound on each regressor's logging noise, as a factor: `min(1, ‖e‖ / ‖N θ‖)`."""
        by_source = self.equation.by_source
        passed = self.noise @ (by_source * self.coefficients[:, None])
        shares = self.energy / np.maximum((passed**2).sum(axis=0), TINY)
        return np.asarray(by_source @ np.sqrt(np.minimum(shares, 1.0)))

    @cached_property
    def passed(self) -> Array:
        """`N θ`, with the noise N at its bound."""
        return np.asarray(self.noise @ (self.noise_bound * self.coefficients))

    @cached_property
    def bias(self) -> Array:
        """`-(XᵀX - NᵀN)⁻¹ NᵀN θ`, the attenuation by each logged state's noise, in columns."""
        sources = self.equation.by_source
        gram = (
            self.noise.T
            @ self.noise
            * np.outer(self.noise_bound, self.noise_bound)
            * (sources @ sources.T)
        )
        shares, turn = np.linalg.eigh(self.root.T @ gram @ self.root)
        inverse, pull = self.root @ turn, gram @ (sources * self.coefficients[:, None])
        return np.asarray(-(inverse / (1 - np.minimum(shares, _MOST_NOISE))) @ inverse.T @ pull)

    @property
    def centred(self) -> ScaleFit:
        """With half the bias taken out that the states' noise can have left together."""
        room = min(self.energy / (self.passed @ self.passed + TINY), 1.0)
        return replace(self, coefficients=self.coefficients - room / 2 * self.bias.sum(axis=1))

    @cached_property
    def scatter(self) -> Array:
        """The covariance from chance alone: a white residual's, or more if blocks differ more."""
        inverse = self.root @ self.root.T
        white = inverse * self.variance * (_OVERLAP if self.width > 1 else 1.0)
        edges = np.linspace(0, len(self.X), min(BLOCKS, len(self.X)) + 1).astype(int)[:-1]
        pulls = np.add.reduceat(self.X * self.residual[:, None], edges) @ inverse
        lift = np.sqrt(np.maximum((pulls**2).sum(axis=0) / (white.diagonal() + TINY), 1))
        few = 1 + SIGMAS**2 / max(len(self.X) - self.X.shape[1], 1)  # as Student's t widens
        return np.asarray(white * np.outer(lift, lift) * few)

    @cached_property
    def covariance(self) -> Array:
        """Of the coefficients: `scatter + bias biasᵀ`."""
        return np.asarray(self.scatter + self.bias @ self.bias.T)

    def significance(self, values: Array) -> Array:
        """By how many times each of the coefficients' values exceeds what noise could make."""
        made_by_noise = np.maximum(self.bias * np.sign(values)[:, None], 0).sum(axis=1)
        reach = SIGMAS * np.sqrt(self.scatter.diagonal()) + NOISE_MARGIN * made_by_noise
        decisive = np.sqrt(_DECISIVE * self.energy * (self.root**2).sum(axis=1))
        return np.asarray(np.abs(values) / (np.minimum(reach, decisive) + TINY))

    @cached_property
    def left(self) -> Array:
        """What the terms leave of each row's command, levels included."""
        return np.asarray(self.equation.y - self.equation.X @ self.coefficients)

    @cached_property
    def level(self) -> Array:
        """The level of each row. Where the command does not show it, the integrals run on."""
        pieces = self.equation.pieces
        if not len(pieces.rows):
            return np.zeros(len(self.left))
        levels = Levels(pieces.piece * self.equation.integrals.any(), self.drift / self.width**2)
        last_shown = np.maximum(np.cumsum(pieces.usable) - 1, 0)
        return np.asarray(levels.of(self.left[pieces.rows])[last_shown])

    def whiten(self, columns: Array) -> Array:
        """Other columns of the log, as X was."""
        averages, piece = self.equation.pieces.averages(columns, self.width)
        return Levels(piece * self.equation.integrals.any(), self.drift).whiten(averages)

    def on(self, equation: Equation) -> ScaleFit:
        """The same coefficients, for what they leave of other rows and for the levels there."""
        return replace(
            self, equation=equation, coefficients=self.coefficients[: equation.X.shape[1]]
        )

    def structure(self, finest: ScaleFit) -> float:
        """The variance of this residual beyond all that white or logging noise could leave."""
        shrunk = NOISE_MARGIN * float(((self.X @ self.bias) ** 2).sum())  # motion that bias leaves
        if self is finest:
            carried, noise = (float(each[1:] @ each[:-1]) for each in (self.residual, self.passed))
            beyond = float(carried - NOISE_MARGIN * max(noise, 0) - shrunk) / len(self.X)
            return beyond if beyond > SIGMAS * self.variance / np.sqrt(len(self.X)) else 0.0
        weight = (2 * self.width**2 + 1) / (3 * self.width**3)  # the energy of one average
        noise = self.passed @ self.passed / len(self.X)
        bound = NOISE_MARGIN * (finest.variance * weight + noise) + shrunk / len(self.X)
        chance = 1 + SIGMAS * np.sqrt(2 / len(self.X))
        return float(self.variance - bound) if self.variance > chance * bound else 0.0


def solve(equation: Equation, width: int = 1, guess: Array | None = None) -> ScaleFit | None:
    """The fit at one time scale; None with too few averages. A `guess` tells how they drift."""
    table, piece = equation.pieces.averages(equation.table, width)
    size, levels = equation.X.shape[1], piece if equation.integrals.any() else 0 * piece
    count = np.count_nonzero(levels[1:] == levels[:-1])
    if count < (size + 3 if width == 1 else _FEWEST_AVERAGES + _FOR_EACH_TERM * size):
        return None
    drift = 0.0
    if equation.integrals.any():
        if guess is None:
            plain = Levels(piece).whiten(table[:, np.r_[:size, -1]])
            guess = project(plain[:, :-1].T, plain[:, -1])[0]
        drift = _drift(equation, guess, table, piece)
    return _least_squares(equation, width, Levels(levels, drift).whiten(table), drift)


def scales(equation: Equation) -> list[ScaleFit]:
    """The fits at each time scale, from the finest on; none if the rows are too few."""
    finest = solve(equation)
    if finest is None or finest.exact:
        return [finest] if finest else []
    # The finest residual bounds the noise most closely.
    found, equation = [finest], replace(equation, noise=equation.noise * finest.noise_bound)
    while coarser := solve(equation, COARSER * found[-1].width, found[-1].coefficients):
        found.append(coarser)
    return found


def least_uncertain(solutions: Sequence[ScaleFit]) -> ScaleFit:
    """The time scale whose coefficients have the smallest product of variances."""
    if len(solutions) == 1:
        return solutions[0]
    return min(solutions, key=lambda each: np.log(each.covariance.diagonal() + TINY).sum())


def _least_squares(equation: Equation, width: int, table: Array, drift: float) -> ScaleFit:
    size = equation.X.shape[1]
    X, noise, y = table[:, :size], table[:, size:-1], table[:, -1]
    norms = np.sqrt(np.einsum("ij,ij->j", X, X))
    norms[norms <= EXACT * np.abs(equation.X).max(axis=0)] = np.inf  # the levels hold all of it
    gram = X.T @ X / norms / norms[:, None]
    energy, turn = np.linalg.eigh(gram)
    root = turn / np.sqrt(np.maximum(energy, 10 * np.finfo(float).eps)) / norms[:, None]
    coefficients, residual = np.zeros(size), y
    for _ in range(2 if energy.min(initial=1) > 1e-6 else 3):  # to win back what X'X loses
        coefficients = coefficients + root @ (root.T @ (X.T @ residual))
        residual = y - X @ coefficients
    return ScaleFit(equation, width, coefficients, residual, X, noise, root, drift)


def _drift(equation: Equation, coefficients: Array, table: Array, piece: Array) -> float:
    """The drift that logging noise would give the integrals, as a share of the white residual."""
    size = len(coefficients)
    noise = table[:, size:-1]
    series = [
        table[:, -1] - table[:, :size] @ coefficients,
        noise @ coefficients,
        noise @ (coefficients * equation.integrals),
    ]
    left, passed, walk = ((np.diff(series)[:, piece[1:] == piece[:-1]]) ** 2).sum(axis=1)
    drift = 2 * float(walk / max(left, passed, TINY))
    return drift if drift * len(piece) ** 2 > 1 else 0.0  # less than that never shows
