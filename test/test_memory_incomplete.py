"""PIDs in logs that lack something: a feed-forward, a set point, a measurement or a step."""

import numpy as np
import pytest

import mfioc_ros

DT, GAINS = 0.02, [25.0, 10.0, 0.7]
T = np.arange(1500) * DT


def profiled(seed=0, extra=lambda t, speed: 1.5 * speed + 0.4 * np.sin(0.9 * t)):
    """A lift that follows a smooth profile to each goal, with a feed-forward."""
    rng, rows = np.random.default_rng(seed), []
    goals = np.repeat(rng.uniform(-0.4, 0.4, 13), 125)
    phase = np.minimum(np.arange(len(T)) % 125 / 40, 1)
    share = np.where(phase < 0.5, 2 * phase**2, 1 - 2 * (1 - phase) ** 2)
    aims = goals[: len(T)] + share * (goals[125:] - goals[: len(T)])
    height, speed, total, last = aims[0], 0.0, 0.0, 0.0
    for t, aim, rate in zip(T, aims, np.gradient(aims, DT), strict=True):
        seen = height + 3e-4 * rng.normal()
        error = aim - seen
        total += DT * error
        u = np.dot(GAINS, [error, total, (error - last) / DT]) + extra(t, rate)
        rows.append((seen, u, aim))
        speed, last = speed + DT * (3 * u - 8 * speed), error
        height += DT * speed
    return *np.transpose(rows), goals[125:]


@pytest.mark.slow
@pytest.mark.parametrize("logged", ["profile", "goal", "named"])
def test_a_pid_is_found_beside_a_term_that_is_not_logged(logged):
    x, u, aims, goals = profiled()
    named = {"state": ["h", "integral(h)", "diff(h)"]} if logged == "named" else {"law": "auto"}
    estimate = mfioc_ros.fit(T, x, u, reference=goals if logged == "goal" else aims, **named)
    assert "gain" in estimate.trusted
    np.testing.assert_allclose(estimate.K, [GAINS], rtol=0.01)
    assert estimate.unlogged is not None


def test_a_term_of_the_library_is_fitted_beside_a_pid():
    x, u, aims, _ = profiled(extra=lambda t, speed: 0.0)
    estimate = mfioc_ros.fit(T, x, u + 0.8 * np.sign(aims), reference=aims, law="auto")
    assert "gain" in estimate.trusted
    np.testing.assert_allclose(estimate.K, [GAINS], rtol=1e-6)
    assert [term["weights"] for term in estimate.terms] == [pytest.approx([0.8])]
    assert estimate.unlogged is None


def cascade(seed):
    """The rate, the rate that an outer loop asks for, and a PID whose D acts on the rate."""
    rng, rows = np.random.default_rng(seed), []
    angle = rate = last = total = wind = 0.0
    for _ in T:
        wanted = -3 * angle - 0.4 * rate
        total += DT * (wanted - rate)
        rows.append(
            (rate, wanted, 0.8 * (wanted - rate) + 0.5 * total - 0.012 * (rate - last) / DT)
        )
        wind, last = 0.97 * wind + 0.1 * rng.normal(), rate
        rate += DT * (3 * rows[-1][2] + wind)
        angle += DT * rate
    return np.transpose(rows)


@pytest.mark.slow
def test_an_error_alone_does_not_show_a_derivative_of_the_measurement():
    rate, wanted, u = cascade(0)
    estimate = mfioc_ros.fit(T, rate - wanted, u, law="auto")
    assert "gain" not in estimate.trusted
    assert "derivative of the measurement" in estimate.message
    estimate = mfioc_ros.fit(T, rate, u, reference=wanted, law="auto")
    assert "gain" in estimate.trusted
    np.testing.assert_allclose(estimate.K, [[0.8, 0.5, 0.012]], rtol=1e-6)


@pytest.mark.parametrize(
    ("law", "late", "noise"), [("auto", 1, 0.0), ("static", 1, 1e-5), ("auto", 2, 0.0)]
)
def test_a_velocity_that_is_reported_late_is_the_command(law, late, noise):
    rng = np.random.default_rng(0)
    goal, q, v = np.repeat(rng.uniform(-1, 1, 15), 100), np.zeros(1501), np.zeros(1502)
    for k, aim in enumerate(goal):
        v[k + late] = 6 * (aim - q[k])
        q[k + 1] = q[k] + DT * v[k + late]
    x = q[:-1] + noise * rng.normal(size=len(T))
    estimate = mfioc_ros.fit(T, x, v[:-2], reference=goal, law=law)
    assert "gain" in estimate.trusted
    assert estimate.delay == pytest.approx(late * DT)
    np.testing.assert_allclose(estimate.K[0], 6 * np.eye(estimate.K.size)[0], atol=0.01)
