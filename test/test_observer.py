"""Output feedback, against LQG loops that SciPy designed and the textbook's equations ran."""

import numpy as np
import pytest

import mfioc_ros
from benchmarks import lqg
from benchmarks.regulators import relative_error


def loop(seed, form="predictor", shape=(4, 2, 2)):
    rng = np.random.default_rng(seed)
    return lqg.random_design(rng, *shape, form, dt=0.05 if form in lqg.DISCRETE else 0.02), rng


def assert_recovered(estimate, design, tolerance=1e-6):
    assert estimate.status == "ok", estimate.message
    assert relative_error(estimate.K, design.K) < tolerance
    assert relative_error(estimate.observer["L"], design.L) < tolerance


@pytest.mark.parametrize("form", lqg.DISCRETE + lqg.CONTINUOUS)
def test_outputs_alone_give_both_gains_and_all_four_weights(form):
    design, rng = loop(1, form)
    estimate = mfioc_ros.fit(*lqg.run(design, rng, 600), **design.options)
    assert_recovered(estimate, design)
    assert estimate.trusted == ["gain", "weights", "observer"]
    observer = estimate.observer
    assert form in (observer["form"], observer["stepping"])
    assert observer["split"] == "optimal"
    found = estimate.Q, estimate.R, observer["W"], observer["V"]
    for matrix, truth in zip(found, (design.Q, design.R, design.W, design.V), strict=True):
        assert relative_error(matrix, truth) < 1e-4
