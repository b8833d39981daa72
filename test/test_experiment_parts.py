"""The planner on models written by hand."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

from mfioc_ros.estimate import Estimate
from mfioc_ros.experiment import shaping
from mfioc_ros.experiment.design import NoRoomError, plan_dither
from mfioc_ros.experiment.options import ExciteOptions
from mfioc_ros.experiment.plan import Region


def test_a_place_that_the_controller_ignores_may_wander():
    """A mass under speed control: its position is a pole at zero."""
    A, B, K = np.array([[0, 1.0], [0, -1]]), np.array([[0], [1.0]]), np.array([[0, 2.0]])
    estimate = Estimate(
        "ok", "", ["place", "speed"], ["force"], dt=0.02, trusted=["gain", "closed_loop"]
    )
    known = {"K": K, "closed_loop": A - B @ K, "B": B, "dynamics_source": "given"}
    noise = {"process_noise": np.diag([0, 1e-6]), "state_covariance": np.eye(2)}
    estimate = replace(estimate, window={"samples": 1000}, **known, **noise)
    plan = plan_dither(estimate, ExciteOptions((np.inf, 0.2), (1,), duration=60))
    assert plan.forecast.state_peak[1] == pytest.approx(0.18, rel=0.05)
    with pytest.raises(NoRoomError, match="place"):
        plan_dither(estimate, ExciteOptions((0.01, 0.2), (1,), duration=60))


def test_an_angles_distance_wraps():
    region = Region(["a", "x"], ["a"], np.array([np.pi, np.pi]), np.ones(2))
    assert region.distance(np.array([0.1 - np.pi, 0.1 - np.pi])) == pytest.approx(
        [0.1, 6.1832], 1e-4
    )


def test_the_shapings_gradient_matches_finite_differences():
    random = np.random.default_rng(0)
    response = np.fft.rfft(random.normal(size=(16, 5, 2)), axis=0)
    root = random.normal(size=(3, 3))
    given = shaping.Problem(response, random.uniform(1, 2, 5), 0.1 * np.eye(3)), root @ root.T, 8
    point = random.normal(size=32)
    differences = scipy.optimize.approx_fprime(point, lambda p: shaping._cost(p, *given)[0], 1e-7)
    np.testing.assert_allclose(shaping._cost(point, *given)[1], differences, atol=1e-5)
