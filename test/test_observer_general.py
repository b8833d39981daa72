"""Without a model, `law: auto` recognises a linear controller with memory, and only that."""

import re

import numpy as np
import pytest

import mfioc_ros
from benchmarks import lqg

NOTCH = [-0.5 + 15j, -0.5 - 15j], [-8 + 12j, -8 - 12j]


def poles_in(message):
    listed = re.search(r"with poles at (.*) \(in 1/s\)", message)[1]
    return [complex(pole.replace(" ± ", "+")) for pole in listed.split(", ")]


@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_notch_is_named_with_its_order_and_poles(noise):
    rng = np.random.default_rng(0)
    t, y, u, _ = lqg.compensated(rng, *NOTCH, count=1000)
    estimate = mfioc_ros.fit(t, y, u + noise * u.std() * rng.normal(size=len(u)), law="auto")
    assert (estimate.status, estimate.trusted) == ("poor_fit", [])
    assert "but a linear controller of order 2" in estimate.message
    assert poles_in(estimate.message) == pytest.approx([-8 + 12j], rel=0.02)
    assert "`dynamics` with A, B and C" in estimate.message


def test_an_observer_is_recognised_by_the_poles_of_its_controller():
    rng = np.random.default_rng(1)
    design = lqg.random_design(rng, 3, 2, 2)
    estimate = mfioc_ros.fit(*lqg.run(design, rng, 800), law="auto")
    A, B = lqg.held(design.A, design.B, design.dt)
    steps = np.linalg.eigvals(A - B @ design.K - design.L @ design.C).astype(complex)
    rates = np.log(steps[steps.imag >= 0]) / design.dt
    assert "order 3" in estimate.message
    found = np.sort_complex(poles_in(estimate.message))
    assert found == pytest.approx(np.sort_complex(rates), rel=0.01)


@pytest.mark.slow
def test_on_an_undisturbed_robot_it_might_be_a_missing_state():
    t, y, u, r = lqg.compensated(np.random.default_rng(0), *NOTCH, count=1000, pushes=0, steps=1)
    message = mfioc_ros.fit(t, y, u, reference=r, law="auto").message
    assert "could be a linear controller of order 2" in message
    assert "or a missing state" in message


@pytest.mark.parametrize(("logged", "dither"), [(2, 0.0), (3, 0.02)])
def test_a_missing_state_or_unlogged_dither_is_no_controller(logged, dither):
    rng = np.random.default_rng(2)
    design = lqg.random_design(rng, 3, 1, 1)
    A, B = lqg.held(design.A, design.B, design.dt)
    x, u, added = np.zeros((801, 3)), np.zeros((800, 1)), 0.0
    for k in range(800):
        added = 0.9 * added + dither * rng.normal()
        u[k] = added - design.K @ x[k]
        x[k + 1] = A @ x[k] + B @ u[k] + 0.01 * rng.normal(size=3)
    estimate = mfioc_ros.fit(None, x[:-1, :logged], u, dt=design.dt, law="auto")
    assert "linear controller" not in estimate.message
