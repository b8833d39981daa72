"""Linear recursions over a whole log. Their coefficients may vary, which `lfilter`'s cannot."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dtbtrs

from mfioc_ros.support.arrays import Array


class Recursion:
    """`z[k] = F[k] z[k-1] + drive[k]` over `count` rows, as one banded triangular system.

    F is n × n, or count × n × n. z[k-1] counts as 0 in the first row and wherever `restart` is set.
    """

    def __init__(self, F: Array, count: int, restart: Array | None = None) -> None:
        n = F.shape[-1]
        row, column = np.indices((n, n))
        band = np.zeros((count, n, 2 * n))
        band[:-1, column, n + row - column] = -(F[1:] if F.ndim == 3 else F)
        if restart is not None:
            band[:-1][restart[1:]] = 0.0
        self._band = band.reshape(-1, 2 * n).T

    def run(self, drive: Array) -> Array:
        """z for a drive that is count × n, or for each of a stack of them."""
        if not drive.size:
            return drive
        columns = drive.reshape(-1, self._band.shape[1]).T
        return np.asarray(dtbtrs(self._band, columns, uplo="L", diag="U")[0].T.reshape(drive.shape))


def first_order(pole: Array | float, drive: Array, restart: Array | None = None) -> Array:
    """`z[k] = pole[k] z[k-1] + drive[k]`, for one signal or for each column of several."""
    poles = np.broadcast_to(pole, len(drive))[:, None, None]
    return Recursion(poles, len(drive), restart).run(drive.T).T
