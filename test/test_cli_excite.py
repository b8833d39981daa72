"""`mfioc excite`, as a user runs it."""

import json

import numpy as np
import pytest
from cli_support import mfioc, simulated

from mfioc_ros.errors import InputError
from mfioc_ros.experiment.plan import Plan

LIMITS = ("--state-limit", "0.1,0.1,inf,0.5", "--command-limit", 2)


@pytest.fixture(scope="module")
def estimates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("estimates")
    for name, dither in ("representative", 0), ("identified", 0.3):
        scene = ("--plant", "arm", "--process-noise", 2e-4, "--dither", dither, "--duration", 20)
        words = simulated(folder / f"{name}.csv", *scene)
        output = ("--structure", "diagonal", "--output", folder / f"{name}.json")
        assert mfioc(*words, *output).status == 0
    return folder


def test_the_plan_is_printed_and_written_for_the_node_and_as_a_table(estimates, tmp_path):
    files = ("--output", tmp_path / "plan.json", "--table", tmp_path / "dither.csv")
    result = mfioc("excite", estimates / "identified.json", *LIMITS, *files)
    assert result.status == 0
    plan = Plan.load(tmp_path / "plan.json")
    assert f"Play this dither for {plan.duration:.4g} s" in result.out
    assert "error to expect" in result.out
    assert plan.bounds.limit.tolist() == [0.1, 0.1, np.inf, 0.5]
    assert plan.to_json() + "\n" == (tmp_path / "plan.json").read_text()

    table = np.genfromtxt(tmp_path / "dither.csv", delimiter=",", names=True)
    assert table.dtype.names == ("time", "shoulder_torque", "elbow_torque")
    assert table["time"][-1] == pytest.approx(plan.duration)
    assert table["elbow_torque"] == pytest.approx(plan.dither.at(table["time"])[:, 1])
    assert table["elbow_torque"][-1] == 0


def test_a_representative_gets_a_first_stage_and_no_forecast(estimates):
    result = mfioc("excite", estimates / "representative.json", *LIMITS, "--json")
    assert (result.status, result.json["forecast"]) == (0, None)
    assert "first stage" in mfioc("excite", estimates / "representative.json", *LIMITS).out


def test_a_target_out_of_reach_says_how_long_it_would_take(estimates):
    asked = ("--target", 1e-4, "--duration", 10, "--json")
    result = mfioc("excite", estimates / "identified.json", *LIMITS, *asked)
    assert (result.status, result.json["reaches_target"]) == (1, False)
    assert "The target of 0.01% cannot be met" in result.json["message"]


def test_limits_that_cannot_be_met_write_nothing(estimates, tmp_path):
    tight = ("--state-limit", 1e-4, "--command-limit", 2, "--output", tmp_path / "plan.json")
    result = mfioc("excite", estimates / "identified.json", *tight)
    assert result.status == 1
    assert "the limits cannot be met" in result.err
    assert not list(tmp_path.iterdir())


def test_bad_input_is_refused(estimates):
    file = estimates / "identified.json"
    assert mfioc("excite", file, "--state-limit", 1).refused("command_limit has no numbers")
    assert mfioc("excite", file, *LIMITS, "--output", file).refused("would overwrite")
    assert mfioc("excite", estimates / "identified.csv", *LIMITS).refused("not a usable estimate")


@pytest.mark.parametrize(
    ("group", "key", "value", "words"),
    [
        (None, "plan_version", 2, "plan_version"),
        (None, "command_limit", [1e-9, 1e-9], "exceeds its own command_limit"),
        (None, "bounds", {}, "it has no 'names'"),
        ("bounds", "limit", [1, 1], "a limit for each state"),
        ("bounds", "centre", [None, 0, 0, 0], "centre must be finite"),
        ("dither", "samples", [[None, 0]], "not a table of numbers"),
        ("dither", "step", 0, "must be positive"),
        ("dither", "step", "0.01", "not a usable plan"),
    ],
)
def test_a_spoilt_plan_does_not_load(estimates, tmp_path, group, key, value, words):
    content = mfioc("excite", estimates / "representative.json", *LIMITS, "--json").json
    (content[group] if group else content)[key] = value
    (tmp_path / "plan.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=words):
        Plan.load(tmp_path / "plan.json")
