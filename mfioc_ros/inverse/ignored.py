"""Modes that the controller leaves alone, such as a balancing robot's place on the floor.

Such a mode has its pole on the edge of stability, costs nothing, and does not move the others. The
loop is optimal if it is so for the rest of the state, `z = rest @ x`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, qr, schur

from mfioc_ros.inverse.cost import CostProblem, CostSolution
from mfioc_ros.inverse.scaling import ScaledProblem, mapped
from mfioc_ros.inverse.thresholds import SIGNIFICANT
from mfioc_ros.support.arrays import Array

# Decay, as a share of the loop's mean rate, that may be none. Rounding splits a double pole by the
# first; the second is for a loop that also has a slow mode which K does hold.
EDGES = (1e-4, 1e-7)
MIRRORED = 5.0  # noise splits a double pole into a growth and a decay, up to this many times it
MOST_GROWTH = 0.05  # likewise a share; errors in a model do not make an idle mode grow faster
BLUR = 0.1  # the share of an idle mode that an estimated plant may spread over other states


@dataclass(frozen=True)
class Remainder:
    """The state without the modes that K ignores."""

    kept: Array  # the states that z has an entry for
    rest: Array  # each of those, less its part in the ignored motion

    def reduce(self, problem: CostProblem) -> CostProblem:
        """The same problem on z."""
        m, n = problem.K.shape
        kept, pick = self.kept, np.eye(n)[:, self.kept]
        prior, of_gain, of_plant = problem.prior, problem.K_covariance, problem.plant_covariance
        if not isinstance(prior, str) and prior[0] is not None:
            prior = pick.T @ prior[0] @ pick, prior[1]
        if of_gain is not None:
            of_gain = np.asarray(mapped(of_gain, np.eye(m), pick))
        if of_plant is not None:
            of_plant = mapped(of_plant, self.rest, block_diag(pick, np.eye(m)))
        return replace(
            problem,
            K=problem.K[:, kept],
            closed_loop=self.rest @ problem.closed_loop[:, kept],
            state_scale=problem.state_scale[kept],
            B=None if problem.B is None else self.rest @ problem.B,
            prior=prior,
            K_covariance=of_gain,
            plant_covariance=of_plant,
        )

    def restore(self, problem: CostProblem, found: CostSolution) -> CostSolution:
        """The whole problem's solution, from that on z."""
        if found.A is None or found.B is None or found.Q is None or found.P is None:
            return found
        m, n = problem.K.shape
        rest, pick = self.rest, np.eye(n)[:, self.kept]
        B = pick @ found.B + (0 if problem.B is None else problem.B - pick @ rest @ problem.B)
        A = problem.closed_loop + (B if problem.B is None else problem.B) @ problem.K
        both = block_diag(pick, np.eye(m)).astype(bool)
        ranges = None if found.ranges is None else np.zeros((n + m, 2))
        if ranges is not None:
            ranges[both.any(axis=1)] = found.ranges
        return replace(
            found,
            A=A + pick @ (found.A - rest @ A @ pick) @ rest,
            B=B,
            Q=rest.T @ found.Q @ rest,
            P=rest.T @ found.P @ rest,
            Q_std=self._errors(problem, found),
            groups=None if found.groups is None else found.groups @ both.T,
            ranges=ranges,
        )

    def _errors(self, problem: CostProblem, found: CostSolution) -> Array | None:
        if found.Q_std is None or found.R is None:
            return None
        errors: Array = np.abs(self.rest.T) @ found.Q_std @ np.abs(self.rest)
        if problem.K_covariance is not None:  # a gain k lost in its error stands for a weight k'R k
            variances = problem.K_covariance.diagonal().reshape(problem.K.shape)
            hidden = SIGNIFICANT * found.R.diagonal() @ variances
            hidden[self.kept] = 0
            errors += np.diag(hidden)
        return errors


def decay_rates(F: Array, discrete: bool) -> Array:
    """How fast each mode decays, as a share of the loop's mean rate of change."""
    poles = np.linalg.eigvals(F)
    mean_rate = np.abs(poles - discrete).mean() or 1.0
    rates: Array = _decay(poles.real, poles.imag, discrete) / mean_rate
    return rates


def remainder(problem: CostProblem) -> Remainder | None:
    """None unless the loop has modes on the edge of stability, and K ignores them."""
    scaled = ScaledProblem(problem)
    rates = decay_rates(scaled.F, problem.discrete)
    blur = BLUR if problem.B is None or scaled.uncertain else problem.tolerance
    edges = (max(EDGES[0], -MIRRORED * rates.min()), *EDGES)
    for count in dict.fromkeys(int((rates < edge).sum()) for edge in edges):
        if not 0 < count < scaled.n or rates.min() < -MOST_GROWTH:
            continue
        modes = _slowest_modes(scaled, count)
        order = qr(modes.T, mode="r", pivoting=True)[1]
        dropped, kept = order[:count], np.sort(order[count:])
        modes = modes @ np.linalg.inv(modes[dropped])
        for shapes in (np.where(np.abs(modes) > blur, modes, 0), modes):
            errors = np.sqrt(scaled.K_std**2 @ shapes**2)
            allowed = SIGNIFICANT * errors + problem.tolerance * np.linalg.norm(scaled.K)
            if (np.abs(scaled.K @ shapes) <= allowed).all():
                rest = np.eye(scaled.n)[kept]
                rest[:, dropped] = -shapes[kept]
                return Remainder(kept, rest * problem.state_scale[kept, None] / problem.state_scale)
    return None


def _slowest_modes(problem: ScaledProblem, count: int) -> Array:
    """Columns that span the motion of this many modes, even where their poles coincide."""
    poles = np.linalg.eigvals(problem.F)
    border = np.sort(_decay(poles.real, poles.imag, problem.discrete))[count - 1 : count + 1].mean()
    axes = schur(problem.F, sort=lambda re, im: _decay(re, im, problem.discrete) < border)[1]
    modes: Array = axes[:, :count]
    return modes


def _decay(real: Array, imaginary: Array, discrete: bool) -> Array:
    return 1 - np.hypot(real, imaginary) if discrete else -real
