"""Laws that fit well and are not the controller's."""

import numpy as np
import pytest
from scipy.signal import lfilter

import mfioc_ros
from benchmarks import loops, lqg, memory

DT, COUNT = 0.01, 2000
T = np.arange(COUNT) * DT
GAIN = np.array([3.8, 2.1])


def mass_under(law, push):
    """The exact position and velocity of a damped mass that is pushed about, and the force."""
    A, B = lqg.held(np.array([[0.0, 1.0], [-2.0, -0.5]]), np.array([[0.0], [1.0]]), DT)
    x, u = np.zeros((COUNT + 1, 2)), np.zeros(COUNT + 1)
    for k, load in enumerate(push * np.random.default_rng(0).normal(size=COUNT)):
        u[k] = law(k, x[k], u[k - 1])
        x[k + 1] = A @ x[k] + B[:, 0] * u[k] + [0, load]
    return x[:-1], u[:-1]


@pytest.mark.parametrize(
    ("A", "B"),
    [([[0, 1], [-2, -0.5]], [0, 1]), ([[-3, 1], [-1, -2]], [1, 2])],
    ids=["differences fit too", "integrals fit too"],
)
def test_a_filtered_command_is_one_low_pass_on_every_state(A, B):
    F, H = lqg.held(np.array(A, dtype=float), np.array([B], dtype=float).T, DT)
    x, u = np.zeros((COUNT + 1, 2)), np.zeros(COUNT + 1)
    for k, load in enumerate(0.03 * np.random.default_rng(0).normal(size=COUNT)):
        u[k] = 0.75 * u[k - 1] - 0.25 * GAIN @ x[k]
        x[k + 1] = F @ x[k] + H[:, 0] * u[k] + load * np.array(B)
    estimate = mfioc_ros.fit(T, x[:-1], u[:-1], law="auto")
    assert "gain" in estimate.trusted
    assert estimate.state_names[2:] == ["lowpass(x1, 0.03)", "lowpass(x2, 0.03)"]
    assert np.allclose(estimate.K, [[0, 0, *GAIN]], rtol=0.002)


def test_an_integral_that_is_cut_off_but_runs_on_is_not_the_plant_read_backwards():
    rng = np.random.default_rng(0)
    r, y, u, total = loops.steps(rng, COUNT, 200, 1)[:, 0], np.zeros(COUNT + 1), 0 * T, 0.0
    for k, load in enumerate(0.1 * rng.normal(size=COUNT)):
        total += 6 * DT * (r[k] - y[k])
        u[k] = np.clip(2 * (r[k] - y[k]) + np.clip(total, -0.25, 0.25), -0.5, 0.5)
        y[k + 1] = y[k] + DT * (6 * (u[k] + load) - 2 * y[k])
    estimate = mfioc_ros.fit(T, y[:-1], u, reference=r, law="auto")
    assert "gain" in estimate.trusted
    assert np.allclose(estimate.K, [[2, 6]], rtol=0.01)


@pytest.mark.slow
def test_the_plant_read_backwards_is_not_a_law():
    def fitted(band):
        def law(k, x, last):
            return -GAIN @ [x[0] - np.clip(x[0], -band, band), x[1]]

        return mfioc_ros.fit(T, *mass_under(law, 0.03), law="auto")

    banded, plain = fitted(0.01), fitted(0.0)
    assert "gain" not in banded.trusted or np.abs(banded.K).max() < 2 * GAIN.max()
    assert "gain" in plain.trusted
    np.testing.assert_allclose(plain.K, [GAIN])


@pytest.mark.parametrize("seed", [30105, 30150])
def test_a_clamp_is_found_where_its_misfit_passes_for_noise(seed):
    loop = loops.draw(seed)
    assert loops.BUSY_CLAMP in loop.traits
    assert memory.judge(loop)["error"] < 0.01


@pytest.mark.parametrize("count", [500, 2000])
@pytest.mark.slow
def test_a_slow_lag_is_not_trusted_as_an_integral(count):
    t, y, u, _ = lqg.compensated(np.random.default_rng(0), [-1], [-0.3], count)
    estimate = mfioc_ros.fit(t, y, u, law="auto")
    assert "gain" not in estimate.trusted or "integral(x1)" not in estimate.state_names
    summed = -y - 0.7 * (t[1] - t[0]) * np.cumsum(y, axis=0)
    estimate = mfioc_ros.fit(t, y, summed, law="auto")
    assert "gain" in estimate.trusted
    np.testing.assert_allclose(estimate.K, [[1, 0.7]])


def pid_on(y, r, weight=1.0):
    rate = lfilter([0.25], [1, -0.75], np.diff(y, prepend=y[0]) / DT)
    return 12 * (weight * r - y) + 8 * DT * np.cumsum(r - y) - 1.5 * rate


def test_a_velocity_that_is_fed_forward_is_no_delay():
    r = 0.4 * np.sin(2 * T) + 0.2 * np.sin(4.7 * T)
    y = mass_under(lambda k, x, last: 12 * (r[k] - x[0]) - 1.5 * x[1], 0.003)[0][:, 0]
    u = pid_on(y, r) + 0.3 * np.diff(r, prepend=0) / DT
    estimate = mfioc_ros.fit(T, y, u, reference=r, law="auto")
    assert "gain" in estimate.trusted
    assert estimate.delay == 0
    assert np.allclose(estimate.K, [[12, 8, 0, 1.5]], atol=0.01)
    assert np.allclose(estimate.reference_gain, [[0, 0, 0.3, 0]], atol=0.01)


def test_a_set_point_weight_is_not_a_reset_at_each_step():
    r = loops.steps(np.random.default_rng(0), COUNT, 200, 1)[:, 0]
    y = mass_under(lambda k, x, last: 12 * (r[k] - x[0]) - 1.5 * x[1], 0.003)[0][:, 0]
    state = ["x1", "integral(x1)", "diff(x1, 0.03)"]
    estimate = mfioc_ros.fit(T, y, pid_on(y, r, 0.5), reference=r, state=state)
    assert estimate.status == "poor_fit"
    assert "--law auto" in estimate.message
    estimate = mfioc_ros.fit(T, y, pid_on(y, r, 0.5), reference=r, state=state, law="auto")
    assert "gain" in estimate.trusted
    assert estimate.reference_gain[0, 0] == pytest.approx(-6, rel=0.01)


@pytest.mark.slow
def test_a_law_is_not_trusted_without_an_integral_that_rests_at_its_clamp():
    results = [memory.judge(loops.draw(seed)) for seed in (30188, 40139, 50159)]
    assert not any(each["wrong"] for each in results)
    assert sum(each["error"] < 0.02 for each in results) >= 2


def test_an_answer_to_encoder_steps_is_not_the_noise_of_one_free_decay():
    speed, total, y, u = 0.0, 0.0, np.zeros((130, 1)), np.zeros((130, 1))
    for k in range(130):
        y[k] = seen = 0.02 * round(speed / 0.02)
        total += DT * (1 - seen)
        u[k] = command = 68 * total - 38 * seen
        speed += DT * (command - 30 * speed)
    estimate = mfioc_ros.fit(T[:130], y, u, reference=np.ones_like(y), law="auto")
    assert "gain" in estimate.trusted
    np.testing.assert_allclose(estimate.K, [[38, 68]], rtol=0.03)
