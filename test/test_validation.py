"""Cross-validation, and the comparison of rival models."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from mfioc_ros.stats.regression import least_squares
from mfioc_ros.stats.validation import (
    BLOCKS,
    Score,
    block_covariance,
    compare,
    held_out,
    simplest_adequate,
)


def score(x, y, passed=0.0):
    residual = held_out(least_squares(x, y), x)
    return Score(np.arange(len(x)), residual, np.full(y.shape[1], 1e-9), passed)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.integers(1, 5), st.integers(3, 12))
def test_held_out_residuals_are_those_of_refitting(seed, width, length):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(BLOCKS * length, width)) + 5, rng.normal(size=(BLOCKS * length, 2))
    design, block = np.c_[x, np.ones(len(x))], np.arange(len(x)) // length == seed % BLOCKS
    slope = np.linalg.lstsq(design[~block], y[~block], rcond=None)[0]
    expected = y[block] - design[block] @ slope
    assert held_out(least_squares(x, y), x)[block] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("pole", [0, 0.98])
def test_a_term_is_taken_only_when_it_is_there(pole):
    rng = np.random.default_rng(0)
    for _ in range(20):
        x, noise = np.split(lfilter([1], [1, -pole], rng.normal(size=(2000, 5)), axis=0), [4], 1)
        y = x[:, :1] + x[:, 1:2] + 0.1 * noise
        assert simplest_adequate([score(x[:, :count], y) for count in (1, 2, 3, 4)]) == 1


def test_a_few_rows_that_only_one_model_explains_decide():
    rows, floor = np.arange(5000), np.array([1e-9])
    missed = np.zeros((5000, 1))
    missed[[700, 3100]] = 0.1
    assert compare(Score(rows, 0 * missed, floor), Score(rows, missed, floor)).clear


def test_passing_on_less_logging_noise_is_no_merit():
    rng = np.random.default_rng(1)
    rows, floor, noise = np.arange(5000), np.array([1e-9]), rng.normal(size=(5000, 1))
    assert compare(Score(rows, noise / 2, floor), Score(rows, noise, floor)).clear
    assert not compare(Score(rows, noise / 2, floor, 0.25), Score(rows, noise, floor, 1.0)).clear


def test_block_errors_hold_for_coloured_noise():
    rng, sigmas = np.random.default_rng(2), []
    for _ in range(200):
        x, noise = np.split(lfilter([1], [1, -0.9], rng.normal(size=(2000, 2)), axis=0), 2, 1)
        fit = least_squares(x, noise)
        sigmas.append(fit.slope.item() / np.sqrt(block_covariance(fit).item()))
    assert 0.8 < np.std(sigmas) < 1.3
