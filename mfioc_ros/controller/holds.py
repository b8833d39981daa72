"""Whether a law holds on some samples: the one test, for the borders of stretches and the node.

A law fails if other gains would explain its residual (`holds`), or if its residual is out of line
for much of some span (`lapses`). Each caller says how often chance may fail it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtri

from mfioc_ros.support.arrays import Array

_COLLINEAR = 1e-6  # relative; single precision leaves more


@dataclass(frozen=True)
class Misfit:
    """A residual e, split by the projection P on directions in which a wrong law would show."""

    energy: Array  # ‖P e‖², for each command
    freedom: int  # the rank of P
    scatter: Array  # the variance of the rest

    @classmethod
    def along(cls, directions: Array, residual: Array) -> Misfit:
        """About their means. The rest is that of leave-one-out fits: no outlier explains itself."""
        residual, centred = residual - residual.mean(axis=0), directions - directions.mean(axis=0)
        basis = orth(centred / (centred.std(axis=0) + np.finfo(float).tiny), _COLLINEAR)
        explained = basis @ (basis.T @ residual)
        rest = (residual - explained).T / (1 - (basis**2).sum(axis=1))
        return cls((explained**2).sum(axis=0), basis.shape[1], rest.var(axis=-1))


def holds(misfit: Misfit, variance: Array, slack: Array, false_alarm: float) -> Array:
    """For each command, the score test `‖P e‖² ≤ χ²(freedom, 1 - false_alarm) variance + slack`.

    `variance` is that of white noise which would average out as the law's own residual does.
    `slack` is the energy that the law's own errors could leave, or that is too small to matter.
    """
    chance = chdtri(max(misfit.freedom, 1), false_alarm) * variance
    return np.asarray(misfit.energy <= chance + slack)


def lapses(out_of_line: Array, span: int, share: float) -> Array:
    """For each run of `span` rows, by its first: whether over `share` of them are out of line."""
    counts = np.cumsum(np.insert(out_of_line, 0, False, axis=0), axis=0)
    return np.asarray(counts[span:] - counts[:-span] > share * span)
