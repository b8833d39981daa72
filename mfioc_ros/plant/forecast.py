"""The prediction of a residual by exponential means of its own past."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.plant.filters import lagging
from mfioc_ros.support.arrays import Array

MEMORIES = (0.0, 0.6, 0.9, 0.98)  # poles of the running means that are tried


@dataclass(frozen=True)
class ResidualForecast:
    """One row for each running mean, and one column for each residual."""

    means: Array  # and between those, one row for each step
    multiples: Array  # of the mean, that comes next
    shares: Array  # of the residual's energy, that this explains

    def best(self) -> Array:
        """Each residual as its best mean foresees it."""
        best, columns = self.shares.argmax(axis=0), np.arange(self.shares.shape[1])
        return np.asarray(self.means[best, :, columns].T * self.multiples[best, columns])


def forecast(residual: Array) -> ResidualForecast:
    """Noise in the log comes back with the opposite sign, which does not count."""
    means = np.array([lagging(residual, memory) for memory in MEMORIES])
    overlap = np.maximum(np.einsum("fki,ki->fi", means, residual), 0)
    multiples = overlap / (np.einsum("fki,fki->fi", means, means) + 1e-300)
    energy = np.einsum("ki,ki->i", residual, residual) + 1e-300
    return ResidualForecast(means, multiples, multiples * overlap / energy)
