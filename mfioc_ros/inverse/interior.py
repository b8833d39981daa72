"""An interior-point method for the conic problems on which BSUM stalls.

A Q of low rank, as when only a large robot's positions are weighted, leaves a feasible set so thin
that the multipliers are many orders larger than the solution. Projections then crawl, and a central
path does not. This is Mehrotra's predictor and corrector in Nesterov and Todd's scaling, over the
points `ξ = ξ̄ + y Z` with `Z'Z = H`, whose objective is `½‖y‖²`.
"""

from __future__ import annotations

from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import block_diag, cho_factor, cho_solve, lapack, qr

from mfioc_ros.inverse.conic import ConicProblem, ConicSolution
from mfioc_ros.inverse.layout import layout_of
from mfioc_ros.support.arrays import Array

STEPS = 40
FIRST_MULTIPLIERS = 1e3  # times the solution; too large costs a step or two, too small many
TO_THE_EDGE = 0.95  # the share of the way to the cone's boundary that a step goes
SHORTEST_STEP = 1e-4  # steps shrink like this where there is no solution to approach
_WORKSPACE = 128  # columns, with which LAPACK works in blocks


class _Point(NamedTuple):
    y: Array
    margin: Array  # the matrix that `ξ - floor` is to equal, kept definite
    multipliers: Array  # as a matrix


def follow_central_path(problem: ConicProblem, solution: ConicSolution) -> None:
    """Take steps, handing `solution` each point that is nearer optimal than its own."""
    path = _Path(problem)
    size, order = max(problem.size, float(np.linalg.norm(solution.point))), problem.layout.order
    unit = size * np.eye(order) / order**0.5
    at = _Point(np.zeros(len(path.basis)), unit, FIRST_MULTIPLIERS * unit)
    least = np.inf
    with suppress(LinAlgError):  # rounding ends the path shortly before the boundary
        for _ in range(STEPS):
            length, at = path.step(at)
            point, multipliers, residual = path.measure(at)
            if residual < least:
                solution.point, solution.multipliers, least = point, multipliers, residual
            best = min(solution.dual_objective[-1], problem.dual_objective(multipliers))
            solution.record(problem, best, least)
            if solution.outcome != "unfinished" or length < SHORTEST_STEP:
                return


class _Path:
    def __init__(self, problem: ConicProblem) -> None:
        self._problem = problem
        free = _complement(problem.normals)
        give = np.broadcast_to(np.sqrt(problem.slack * problem.firmness), len(problem.normals))
        self.basis: Array = np.vstack([free, (give[:, None] * problem.normals)[give > 0]])
        blocks, spans = problem.layout.blocks, problem.layout.spans
        self._matrices = [
            layout_of(block).matrix(self.basis[:, span])
            for block, span in zip(blocks, spans, strict=True)
        ]
        edges = np.cumsum([0, *(order for order, _ in blocks)])
        self._blocks = [np.s_[start:stop, start:stop] for start, stop in pairwise(edges)]
        # The scaling keeps the blocks apart, but may reorder a diagonal one.
        self._whole = layout_of(*((order, False) for order, _ in blocks))

    def measure(self, at: _Point) -> tuple[Array, Array, float]:
        """ξ, λ, and the larger of their infeasibility and their duality gap, as shares."""
        layout = self._problem.layout
        point = self._problem.unconstrained + at.y @ self.basis
        multipliers = layout.vector(at.multipliers)
        size = float(np.linalg.norm(point))
        gap = np.vdot(at.margin, at.multipliers) / (size + np.linalg.norm(multipliers))
        return point, multipliers, float(max(np.linalg.norm(self._mismatch(at)), gap)) / size

    def step(self, at: _Point) -> tuple[float, _Point]:
        """The step's length, and where it leads."""
        whole, layout = self._whole, self._problem.layout
        # In the scaled space the margin and the multipliers are the same diagonal matrix.
        parts = [_scaling(at.multipliers[block], at.margin[block]) for block in self._blocks]
        intos, sizes = zip(*parts, strict=True)
        into, values = block_diag(*intos), np.concatenate(sizes)
        centre, mismatch = np.diag(values), self._mismatch(at)
        scaled = np.hstack(list(map(_congruent, intos, self._matrices)))
        offset = into @ mismatch @ into.T
        hessian = cho_factor(scaled @ scaled.T + np.eye(len(scaled)), check_finite=False)
        pull = self.basis @ layout.vector(at.multipliers) - at.y

        def direction(total: Array) -> tuple[float, _Point]:
            y = cho_solve(hessian, pull + scaled @ whole.vector(total - offset), check_finite=False)
            margin = offset + whole.matrix(y @ scaled)
            relative = np.stack([margin, total - margin]) / np.sqrt(np.outer(values, values))
            nearing = max(-np.linalg.eigvalsh(each)[0] for each in relative)
            return TO_THE_EDGE / max(nearing, TO_THE_EDGE), _Point(y, margin, total - margin)

        length, move = direction(-centre)
        reached = np.vdot(centre + length * move.margin, centre + length * move.multipliers)
        target = (reached / (values @ values)) ** 2 * np.mean(values**2) * np.eye(len(values))
        bend = move.margin @ move.multipliers
        length, move = direction((2 * target - bend - bend.T) / (values[:, None] + values) - centre)
        multipliers = at.multipliers + length * into.T @ move.multipliers @ into
        return length, _Point(
            at.y + length * move.y,
            at.margin + length * (mismatch + layout.matrix(move.y @ self.basis)),
            layout.matrix(layout.vector(multipliers)),
        )

    def _mismatch(self, at: _Point) -> Array:
        problem = self._problem
        mismatch: Array = problem.layout.matrix(problem.margin + at.y @ self.basis) - at.margin
        return mismatch


def _complement(rows: Array) -> Array:
    """Orthonormal rows that span all that these leave out."""
    count, size = rows.shape
    if count in (0, size):
        return np.eye(size)[count:]
    (reflectors, factors), _ = qr(rows.T, mode="raw", check_finite=False)
    last = np.eye(size, size - count, -count, order="F")
    return np.asarray(lapack.dormqr("L", "N", reflectors, factors, last, _WORKSPACE * size)[0].T)


def _scaling(multipliers: Array, margin: Array) -> tuple[Array, Array]:
    """The congruence that takes the margin to a diagonal matrix, and that diagonal."""
    root = np.linalg.cholesky(multipliers)
    axes, values, _ = np.linalg.svd(root.T @ np.linalg.cholesky(margin))
    return (root @ axes / np.sqrt(values)).T, values


def _congruent(into: Array, matrices: Array) -> Array:
    """The coordinates of `into M into'` for each M of a stack."""
    return layout_of((len(into), False)).vector(into @ matrices @ into.T.copy())
