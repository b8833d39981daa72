"""Recursions over a whole log, against a loop and against SciPy."""

import numpy as np
import pytest
from scipy.signal import lfilter

from mfioc_ros.signals.filters import Recursion, first_order


@pytest.mark.parametrize("shape", [(50,), (50, 3), (1, 2)])
def test_a_constant_pole_is_lfilter(shape):
    drive = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_allclose(first_order(0.9, drive), lfilter([1], [1, -0.9], drive, axis=0))


@pytest.mark.parametrize("varies", [False, True])
@pytest.mark.parametrize("n", [1, 3])
def test_a_recursion_is_its_loop(n, varies):
    rng = np.random.default_rng(n)
    F, drives = rng.normal(size=(40, n, n)) / n, rng.normal(size=(2, 40, n))
    restart, expected = rng.random(40) < 0.1, drives.copy()
    for k in np.flatnonzero(~restart[1:]) + 1:
        expected[:, k] += expected[:, k - 1] @ F[k * varies].T
    np.testing.assert_allclose(Recursion(F if varies else F[0], 40, restart).run(drives), expected)
