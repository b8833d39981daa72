"""Integrals with a zone or a reset, against firmware that shares no code with the product."""

import numpy as np
import pytest

import mfioc_ros
from benchmarks import loops
from mfioc_ros.signals.derived import from_memory
from mfioc_ros.verdict.memory import integrator_notes

DT, GAINS, ZONE = 0.02, [20.0, 15.0, 0.8], 0.08
T = np.arange(1500) * DT


def lift(reset, zone=np.inf, limit=np.inf, seed=0, clamp=np.inf):
    """A PID that holds a weight, from the middle of a run."""
    rng, rows = np.random.default_rng(seed), []
    r = 0.4 * loops.steps(rng, len(T) + 100, 125, 1)[:, 0]
    height = speed = total = last_error = last_seen = 0.0
    for k, goal in enumerate(r):
        seen = height + 2e-4 * rng.normal()
        error = goal - seen
        if {
            "never": False,
            "outside": abs(error) > zone,
            "reference": goal != r[k - 1],
            "crossing": error * last_error < 0,
        }[reset]:
            total = 0.0
        total = np.clip(total + DT * error * (abs(error) <= zone), -clamp, clamp)
        u = np.clip(0.3 + np.dot(GAINS, [error, total, (last_seen - seen) / DT]), -limit, limit)
        rows.append((seen, u, goal))
        last_error, last_seen = error, seen
        speed += DT * (2 * (u - 0.8) - 8 * speed) + 0.003 * rng.normal()
        height += DT * speed
    return np.transpose(rows[100:])


@pytest.mark.parametrize(
    ("reset", "zone", "limit"),
    [
        ("outside", ZONE, 6.0),
        ("never", ZONE, np.inf),
        ("reference", np.inf, np.inf),
        ("crossing", np.inf, np.inf),
    ],
)
def test_the_rule_is_found_saved_and_run(reset, zone, limit, tmp_path):
    x, u, r = lift(reset, zone, limit)
    mfioc_ros.fit(T, x, u, reference=r, law="auto").save(tmp_path / "pid.json")
    estimate = mfioc_ros.Estimate.load(tmp_path / "pid.json")
    assert "gain" in estimate.trusted
    np.testing.assert_allclose(estimate.K, [GAINS], rtol=1e-6)
    integral = from_memory(estimate.memory)[0]
    assert (integral.reset, integral.low, integral.high) == (reset, -np.inf, np.inf)
    assert integral.zone == pytest.approx(zone, rel=0.02)
    assert integrator_notes(estimate)
    sent = estimate.commands(T, x, reference=r)
    np.testing.assert_allclose(np.ravel(sent)[300:], u[300:], atol=0.02)


def test_a_named_integral_gets_its_zone_in_a_noisy_log():
    x, u, r = lift("outside", ZONE, seed=1)
    u = u + 0.005 * np.random.default_rng(0).normal(size=len(u))
    estimate = mfioc_ros.fit(T, x, u, reference=r, state=["h", "integral(h)", "diff(h)"])
    assert "gain" in estimate.trusted
    np.testing.assert_allclose(estimate.K, [GAINS], rtol=0.01)
    assert from_memory(estimate.memory)[0].zone == pytest.approx(ZONE, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("reset", "zone"), [("never", np.inf), ("outside", ZONE)])
def test_a_clamp_and_a_zone_are_told_apart(reset, zone):
    x, u, r = lift(reset, zone, clamp=0.03)
    estimate = mfioc_ros.fit(T, x, u, reference=r, law="auto")
    assert "gain" in estimate.trusted
    np.testing.assert_allclose(estimate.K, [GAINS], rtol=1e-4)
    integral = from_memory(estimate.memory)[0]
    assert (integral.reset, integral.zone) == (reset, pytest.approx(zone, rel=0.05))
    np.testing.assert_allclose(np.ravel(estimate.commands(T, x, r))[500:], u[500:], atol=0.03)


def test_a_plain_integral_gets_no_rule():
    x, u, r = lift("never", limit=6.0)
    u = u + 0.02 * np.random.default_rng(0).normal(size=len(u))
    estimate = mfioc_ros.fit(T, x, u, reference=r, law="auto")
    assert "gain" in estimate.trusted
    integral = from_memory(estimate.memory)[0]
    assert (integral.reset, integral.zone) == ("never", np.inf)
