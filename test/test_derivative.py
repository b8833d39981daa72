import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfioc_ros.signals.derivative import differentiate

T = np.arange(5000) * 0.002


def motion(t):
    return np.sin(3 * t) + 0.2 * np.sin(17 * t), 3 * np.cos(3 * t) + 3.4 * np.cos(17 * t)


def rms(error):
    return np.sqrt(np.mean(error**2))


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(0, 999), st.floats(0, 0.7), st.sampled_from([1e-3, 1, 1e3]))
def test_clean_data_is_near_exact_at_uneven_steps_and_in_any_unit(seed, unevenness, unit):
    t = np.cumsum(0.002 * (1 + unevenness * np.random.default_rng(seed).uniform(-1, 1, 900)))
    x, slope = motion(t)
    np.testing.assert_allclose(differentiate(t, unit * x) / unit, slope, atol=1e-5)


@pytest.mark.parametrize("noise", [1e-4, 1e-3, 1e-2])
def test_noise_is_smoothed_without_lag_or_loss_of_gain(noise):
    x, slope = motion(T)
    x += noise * np.random.default_rng(0).standard_normal(len(T))
    found = differentiate(T, x)
    assert rms(found - slope) < rms(np.gradient(x, T) - slope) / 15
    waves = np.column_stack([np.cos(17 * T), np.sin(17 * T), np.cos(3 * T)])
    np.testing.assert_allclose(np.linalg.lstsq(waves, found, rcond=None)[0], [3.4, 0, 3], atol=0.02)


def test_a_slow_encoder_gives_a_smooth_speed():
    count = 2 * np.pi / 2048
    found = differentiate(T, np.round(0.05 * np.sin(2 * T) / count) * count)
    assert rms(found - 0.1 * np.cos(2 * T)) < 0.01  # differences are off by 0.25


def test_wrapped_angles_are_unwrapped():
    x, slope = motion(T)
    wrapped = np.angle(np.exp(1j * (np.pi + x)))
    np.testing.assert_allclose(differentiate(T, wrapped, wraps=True), slope, atol=1e-6)


def test_nothing_leaks_across_a_gap_or_a_reset():
    t = np.delete(T, [*range(1000, 1200), *range(1201, 1400)])
    x, slope = motion(t)
    found = differentiate(t, x + 5 * (t > 6) + 0.01 * (t > 2.5))
    assert np.flatnonzero(np.isnan(found)).tolist() == [1000]
    np.testing.assert_allclose(np.delete(found - slope, 1000), 0, atol=1e-6)


def test_a_glitch_costs_only_its_own_sample():
    x, slope = motion(T)
    x[700] += 1
    error = differentiate(T, x) - slope
    assert np.isnan(error[700])
    np.testing.assert_allclose(np.delete(error, 700), 0, atol=1e-6)


def test_receive_times_that_come_in_bursts():
    x, slope = motion(T)
    late = np.random.default_rng(3).exponential(0.002, len(T))
    t = np.maximum.accumulate(T + late) + 1e-3 * T
    assert np.nanmax(np.abs(differentiate(t, x) - slope)) < 3
    assert np.nanmedian(np.abs(differentiate(t, x) - slope)) < 0.1


def test_repeated_stamps_share_a_slope():
    t = np.repeat(T[:300], 2)
    x, slope = motion(t)
    np.testing.assert_allclose(differentiate(t, x), slope, atol=1e-6)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 6, 7, 24, 25, 40])
@pytest.mark.parametrize("slope", [0, 2])
def test_short_lines_have_their_slope(count, slope):
    np.testing.assert_allclose(differentiate(T[:count], 1 + slope * T[:count]), slope, atol=1e-9)
