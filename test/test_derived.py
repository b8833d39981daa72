"""The operators with memory, against plain loops, and their way from a file or arrays to K."""

import numpy as np
import pytest

import mfioc_ros
from benchmarks import loops
from mfioc_ros.signals.derived import Derived, Steps, from_memory, operate, rebuild, to_memory
from mfioc_ros.signals.ticks import count_ticks


def steps_of(t):
    return Steps.of(t, count_ticks(t)[1])


@pytest.mark.parametrize("seed", range(3))
def test_the_operators_follow_their_definitions_on_uneven_steps(seed):
    rng = np.random.default_rng(seed)
    t, s, tau = np.cumsum(rng.uniform(0.007, 0.013, 200)), rng.normal(size=200), rng.uniform(0, 0.1)
    total, rate, smooth = [0.0], [0.0], [s[0]]
    for k, dt in enumerate(np.diff(t), 1):
        total.append(total[-1] + dt * s[k])
        rate.append(rate[-1] + dt / (tau + dt) * ((s[k] - s[k - 1]) / dt - rate[-1]))
        smooth.append(smooth[-1] + dt / (tau + dt) * (s[k] - smooth[-1]))
    integral = operate(Derived(0, "integral", 0), s, steps_of(t))
    assert np.allclose(integral - integral[0], total)
    assert np.allclose(operate(Derived(0, "diff", 0, tau), s, steps_of(t)), rate)
    assert np.allclose(operate(Derived(0, "lowpass", 0, tau), s, steps_of(t)), smooth)


def test_nothing_carries_over_a_gap():
    t = np.r_[0:50, 100:150] * 0.1
    derived = [Derived(1, "integral", 0), Derived(2, "diff", 0)]
    x, _ = rebuild(derived, steps_of(t), t[:, None] + 3, t[:, None])
    assert np.allclose(x[:, 1], np.tile(0.3 * np.arange(1, 51), 2))
    assert np.flatnonzero(~steps_of(t).settled(derived)).tolist() == [0, 50]


def test_an_angles_difference_ignores_its_cut():
    t = np.arange(300) * 0.01
    angle = np.angle(np.exp(5j * t))
    assert np.allclose(operate(Derived(0, "diff", 0, wraps=True), angle, steps_of(t))[1:], 5)


def test_memory_survives_json(tmp_path):
    derived = (Derived(1, "integral", 0, high=2.0, windup="freeze"), Derived(2, "diff", 0, 0.1))
    estimate = mfioc_ros.Estimate("poor_fit", "", ["a", "b", "c"], ["u"], memory=to_memory(derived))
    estimate.save(tmp_path / "e.json")
    assert from_memory(mfioc_ros.Estimate.load(tmp_path / "e.json").memory) == derived


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    A, B, firmware = loops.pid(rng, 1)
    firmware.tau, firmware.on_error = 0.02, True
    r = loops.steps(rng, 800, 150, 1)
    x, u = loops.run(A, B, firmware, r, rng, 1e-3, 1e-2)
    K = np.hstack([firmware.K, firmware.Ki, firmware.Kd])
    return np.column_stack([np.arange(800) * firmware.dt, x, r, u])[100:], K


def fit_table(path, header, rows, **options):
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return mfioc_ros.fit(mfioc_ros.read(path, **options))


def test_named_states_give_the_gains_from_a_file(log, tmp_path):
    rows, K = log
    estimate = fit_table(
        tmp_path / "pid.csv",
        "time,y,r,action",
        np.column_stack([rows[:, :3], (rows[:, 3] - 0.8) / 0.25]),
        state="y,integral(y),diff(y, 0.02)",
        reference="r,0,diff(r, 0.02)",
        command="0.25*action + 0.8",
    )
    assert "gain" in estimate.trusted
    assert estimate.reference_gain is None
    assert np.allclose(estimate.K, K, rtol=1e-3)


def test_auto_finds_that_a_named_difference_acts_on_the_error(log):
    rows, K = log
    states = ["y", "integral(y)", "diff(y, 0.02)"]
    t, x, r, u = rows.T
    estimate = mfioc_ros.fit(t, x, u, reference=r, state=states, law="auto")
    assert estimate.state_names == states
    assert estimate.reference_gain is None
    assert np.allclose(estimate.K, K, rtol=1e-3)


def test_a_column_that_looks_like_a_formula_is_a_column(tmp_path):
    x = np.random.default_rng(0).normal(size=(100, 3))
    rows = np.column_stack([np.arange(100), x, -x @ [1, 2, 3]])
    names = "2*a,diff(a),motor-1"
    estimate = fit_table(tmp_path / "odd.csv", f"time,{names},u", rows, state=names, command="u")
    assert np.allclose(estimate.K, [[1, 2, 3]])
    assert estimate.memory is None
