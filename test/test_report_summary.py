import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from report_support import AWKWARD, estimate

from mfioc_ros import Estimate
from mfioc_ros.report import text
from mfioc_ros.report.summary import answer, summarise


def test_the_first_line_says_what_is_trusted():
    first = summarise(estimate(trusted=["gain", "plant"])).splitlines()[0]
    assert first == "ok: Trusted: gain, plant. Not trusted: closed loop, weights."


@pytest.mark.parametrize("part", ["gain", "closed_loop", "plant", "weights"])
def test_a_part_that_is_not_trusted_says_so_in_its_heading(part):
    shown = estimate()
    shown.trusted.remove(part)
    headings = [
        line for line in summarise(shown).splitlines() if re.match(r"\w[\w ]+:.* not ", line)
    ]
    assert [heading.partition(":")[0].lower() for heading in headings] == [part.replace("_", " ")]
    assert ("Its poles, in 1/s, slowest first: -1, -2, -3." in summarise(shown)) == (
        part != "closed_loop"
    )


def test_a_representatives_numbers_are_not_printed():
    shown = estimate(dynamics_source="representative", trusted=["gain", "closed_loop"])
    summary = summarise(shown)
    assert "Weights: only a representative" in summary
    for number in (shown.Q[0, 0], shown.B[0, 0]):
        assert f"{number:.2f}"[:-1] not in summary.partition("Weights")[2]


def test_a_brief_summary_has_weights_only_if_they_are_trusted():
    assert "diag Q" in summarise(estimate(), brief=True)
    assert "diag Q" not in summarise(estimate(trusted=["gain"]), brief=True)


def test_the_gain_comes_with_its_uncertainty_and_g_and_the_plant_with_theirs():
    errors = {"reference_gain_std": np.full((2, 3), 0.25), "B_std": np.full((3, 2), 0.5)}
    good = estimate(reference_gain=np.full((2, 3), 7.0), actuator_lag=0.04, **errors)
    summary = " ".join(summarise(good).split())
    for part in (f"{good.K[0, 0]:.3f} ± 0.012", "7.00 ± 0.25", f"{good.B[0, 0]:.2f} ± 0.50"):
        assert part in summary
    assert "u = u0 - K (x - x0 - r) + G r" in summary
    assert "lags by 0.04 s" in summary


def rows(summary):
    return [" ".join(line.split()) for line in summary.splitlines()]


def test_weights_that_share_a_scale_are_printed_together():
    weights = {"Q": np.diag([180.0, 18.0, 100.0]), "R": np.diag([0.2, 1.8]), "cost_freedom": 1}
    groups = [["x0", "x1", "u1"], ["x2", "u0"]]
    lines = rows(summarise(estimate(**weights, weight_groups=groups, Q_std=None, R_std=None)))
    assert lines[lines.index("group 1 Q: x0 Q: x1 R: u1") + 1] == "100 10 1"
    assert lines[lines.index("group 2 Q: x2 R: u0") + 1] == "500 1"


def test_weights_that_are_not_unique_are_printed_as_ranges():
    ranges = {"Q_range": np.array([[0, np.inf], [1, 2], [3, 4]]), "R_range": np.ones((2, 2))}
    lines = rows(summarise(estimate(cost_freedom=1, **ranges)))
    assert {"at least 0 1 3", "at most inf 2 4"} <= set(lines)


def test_what_was_not_determined_is_left_out():
    summary = summarise(Estimate("not_excited", "Move it.", ["x"], ["u"], warnings=["Short."]))
    assert summary.startswith("not_excited: Nothing is trusted.\n  Move it.\nwarning: Short.\n")
    assert "None" not in summary
    assert "Gain" not in summary


def test_a_large_gain_is_whole_and_fits_the_terminal():
    summary = summarise(estimate(48, 12, excitation={"excited_commands": ["a command"] * 12}))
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


def test_the_answer_has_the_gain_and_trusted_weights_but_no_dynamics():
    short, whole = answer(estimate()), summarise(estimate())
    assert all(part in short for part in ("± 0.012", "diag Q", "--verbose"))
    assert all(part in whole and part not in short for part in ("Plant", "Its poles"))
    assert "diag Q" not in answer(estimate(trusted=["gain"]))
