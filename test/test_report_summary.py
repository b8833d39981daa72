import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from report_support import AWKWARD, estimate

from mfioc_ros import Estimate
from mfioc_ros.estimate import STATUSES
from mfioc_ros.report import text
from mfioc_ros.report.summary import summarise


@pytest.mark.parametrize(
    ("changes", "heading"),
    [
        ({}, "the controller's own"),
        ({"dynamics_source": "representative", "cost_freedom": 8}, "only a representative"),
        ({"dynamics_source": "representative", "cost_freedom": 0}, "only a representative"),
        ({"dynamics_source": "given", "cost_freedom": 2}, "not unique"),
        ({"Q_std": 50 * np.eye(3)}, "too uncertain to use"),
        *[({"status": status}, "not certified") for status in STATUSES if status != "ok"],
    ],
)
def test_weights_are_the_controllers_own_only_when_unique_and_usable(changes, heading):
    shown = estimate(**changes)
    assert f"\nWeights: {heading}\n" in summarise(shown)
    assert ("diag Q" in summarise(shown, brief=True)) == (not changes)


def test_the_gain_comes_with_its_uncertainty_and_a_poor_one_with_a_caution():
    good = estimate()
    assert f"{good.K[0, 0]:.3f} ± 0.012" in summarise(good)
    assert "not to be trusted" not in summarise(good)
    assert "Gain: not to be trusted" in summarise(estimate(status="poor_fit"))


def test_what_was_not_determined_is_left_out():
    summary = summarise(Estimate("not_excited", "Move it.", ["x"], ["u"], warnings=["Short."]))
    assert summary.startswith("not_excited: Move it.\nwarning: Short.\n")
    assert "None" not in summary
    assert "Gain" not in summary


def test_a_large_gain_is_whole_and_fits_the_terminal():
    summary = summarise(estimate(48, 12))
    assert summary.count("± 0.012") >= 48 * 12
    assert max(map(len, summary.splitlines())) <= text.WIDTH


def test_names_cannot_steer_the_terminal():
    summary = summarise(estimate(5, state_names=AWKWARD, message=AWKWARD[3], warnings=AWKWARD))
    assert summary.replace("\n", "").isprintable()
    assert r"\x1b[31mred" in summary


@settings(derandomize=True, deadline=None)
@given(value=st.floats(-1e9, 1e9), share=st.floats(1e-5, 1e3))
def test_a_shown_entry_is_true_to_well_within_its_error(value, share):
    value += 1e-9 if abs(value) < 1e-12 else 0
    error = abs(value) * share
    [[cell]] = text.cells(np.array([[value]]), np.array([[error]]))
    shown, shown_error = map(float, cell.split(" ± "))
    assert abs(shown - value) <= 0.51 * error
    assert shown_error == pytest.approx(error, rel=0.051)
