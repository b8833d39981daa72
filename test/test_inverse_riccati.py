"""The certificate's solvers against SciPy's."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.regulators import random_design, relative_error
from mfioc_ros.inverse.lyapunov import MANY, Lyapunov
from mfioc_ros.inverse.riccati import regulator


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.integers(1, 20), st.sampled_from([None, 1e-3, 0.5]))
def test_riccati_and_lyapunov_solutions_match_scipy(seed, n, dt):
    design = random_design(np.random.default_rng(seed), n, 2 + n // 3).sampled(dt)
    found = regulator(design.A, design.B, design.Q, design.R, design.discrete)
    assert relative_error(found.K, design.K) < 1e-7

    F = design.closed_loop
    lyapunov = Lyapunov(F, design.discrete)
    for solve, loop in ((lyapunov.solve, F.T), (lyapunov.solve_adjoint, F)):
        if design.discrete:
            truth = scipy.linalg.solve_discrete_lyapunov(loop, design.Q)
        else:
            truth = scipy.linalg.solve_continuous_lyapunov(loop, -design.Q)
        for count in (2, MANY):
            stack = design.Q * np.arange(1, count + 1)[:, None, None]
            assert relative_error(solve(stack)[-1], count * truth) < 1e-7


@pytest.mark.parametrize("discrete", [False, True])
def test_an_unstabilisable_plant_has_no_regulator(discrete):
    with pytest.raises(np.linalg.LinAlgError):
        regulator(np.diag([2.0, 0.5]), np.array([[0.0], [1]]), np.eye(2), np.eye(1), discrete)
