"""A PID on a joint whose velocity is not logged, reproduced under a reference it has not seen."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import cont2discrete

import mfioc_ros

DT, COUNT = 0.01, 1800
T = np.arange(COUNT) * DT
JOINT = np.array([[0, 1], [-4, -0.6]]), np.array([[0], [2.0]]), np.eye(2), np.zeros((2, 1))
STEP, PUSH = cont2discrete(JOINT, DT)[:2]


def targets(seed):
    return np.repeat(np.random.default_rng(seed).uniform(-0.8, 0.8, COUNT // 200), 200)[:, None]


def record(reference, tau=0.03, limit=np.inf, noise=0.0, wind=0.0, weight=1.0):
    """Positions and commands, with an integral that is frozen in saturation."""
    rng, x, integral, rate, log = np.random.default_rng(0), np.zeros(2), 0.0, 0.0, []
    for r in reference[:, 0]:
        y = x[0] + noise * rng.normal()
        rate = (tau * rate + y - (log[-1][0] if log else y)) / (tau + DT)
        more = integral + DT * (r - y)
        wanted = 12 * (weight * r - y) + 8 * more - 1.5 * rate
        integral = more if abs(wanted) <= limit else integral
        log.append([y, np.clip(wanted, -limit, limit)])
        x = STEP @ x + PUSH[:, 0] * log[-1][1] + [0, wind * rng.normal()]
    return np.hsplit(np.array(log), 2)


def miss(found, truth):
    return np.sqrt(np.mean((found[:, :1] - truth) ** 2)) / truth.std()


@pytest.mark.parametrize(
    ("law", "flaws"),
    [
        ({"tau": 0.0}, {}),
        ({"weight": 0.0}, {}),
        ({}, {"wind": 0.003}),
        ({"limit": 4.0}, {"noise": 5e-4, "wind": 0.003}),
    ],
)
def test_a_pid_is_reproduced_from_its_position_alone(law, flaws):
    y, u = record(targets(1), **law, **flaws)
    estimate = mfioc_ros.fit(T, y, u, reference=targets(1), law="auto")
    assert (estimate.status, estimate.trusted) == ("ok", ["gain", "motion"])
    assert np.sqrt(estimate.fit["trajectory_mse"]) < 0.05 * y.std()
    loaded = mfioc_ros.Estimate.from_dict(estimate.to_dict())
    for each in (
        loaded,
        replace(loaded, motion=None),
    ):  # files from before `motion` have a response
        found = each.reproduce(T, [0], reference=targets(2))
        assert max(map(miss, found, record(targets(2), **law))) < 0.03
        assert np.abs(found[1]).max() <= law.get("limit", np.inf) + 1e-6


@pytest.mark.parametrize("size", [0.0, 0.02])
def test_a_run_that_the_wind_moves_gives_no_response(size):
    y, u = record(size * targets(1), wind=0.03)
    estimate = mfioc_ros.fit(T, y, u, reference=size * targets(1), law="auto")
    assert (estimate.status, estimate.response) == ("ok", None)
    with pytest.raises(mfioc_ros.InputError, match="difference in its law"):
        estimate.reproduce(T, [0], reference=targets(2))


def test_a_law_that_lacks_its_set_point_weight_gives_no_response():
    y, u = record(targets(1), weight=0.5)
    states = ["x1", "integral(x1)", "diff(x1, 0.03)"]
    estimate = mfioc_ros.fit(T, y, u, reference=targets(1), state=states)
    assert estimate.reference_gain is None
    assert estimate.response is None
