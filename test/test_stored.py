"""What users stored with a release must open in every later one. Never edit test/stored/."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.regulators import lqr_gain, relative_error
from mfioc_ros import Estimate
from mfioc_ros.cli.main import main
from mfioc_ros.experiment.plan import Plan

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("path", sorted(STORED.glob("estimate_*.json")), ids=lambda path: path.name)
def test_a_saved_estimate_opens_whole(path):
    content, estimate = json.loads(path.read_text()), Estimate.load(path)
    now = estimate.to_dict()
    for key, value in content.items():
        assert value.items() <= now[key].items() if isinstance(value, dict) else value == now[key]
    gain = lqr_gain(estimate.A, estimate.B, estimate.Q, estimate.R)
    assert relative_error(gain, estimate.K) < 1e-6
    assert str(estimate).startswith("ok: Trusted: gain")


@pytest.mark.parametrize("name", ["estimate_v1.json", "estimate_v1_observer.json"])
def test_a_saved_regulator_still_comes_to_rest(name):
    estimate = Estimate.load(STORED / name)
    assert np.allclose(estimate.reproduce([0, 60], [1, 0, 0, 0])[0][-1], estimate.state_offset)


def test_a_saved_integrator_still_reaches_its_reference_within_its_limits():
    estimate = Estimate.load(STORED / "estimate_v1_memory.json")
    x, u = estimate.reproduce(np.arange(1500) * 0.02, np.zeros(4), reference=[0.5, 0, 0, 0])
    assert x[-1, 0] == pytest.approx(0.5, abs=1e-3)
    assert u.min() == pytest.approx(-3)


def test_every_key_is_documented():
    page = (STORED.parents[1] / "docs" / "estimate.md").read_text(encoding="utf-8")
    content = Estimate.load(STORED / "estimate_v1_observer.json").to_dict()
    nested = [key for value in content.values() if isinstance(value, dict) for key in value]
    assert [key for key in [*content, *nested] if f"`{key}`" not in page] == []


def test_a_parameter_file_still_fits(tmp_path):
    run, output = str(tmp_path / "run.csv"), str(tmp_path / "estimate.json")
    how = ["--plant", "cartpole", "--reference-step", "0.8", "--command-limit", "3"]
    assert main(["simulate", run, *how]) == 0
    config = str(STORED / "parameters_v1.yaml")
    assert main(["fit", run, "--config", config, "--output", output]) == 0
    stored = Estimate.load(STORED / "estimate_v1.json")
    assert relative_error(Estimate.load(output).K, stored.K) < 1e-6


READING = "json time dt time-unit decimal encoding msg-path"
FITTING = f"""{READING} state command reference feedforward angle start end clock command-limit
    delay time-base hold dynamics structure prior solver config output report"""


@pytest.mark.parametrize(
    ("command", "flags"),
    [("inspect", READING), ("fit", FITTING), ("scan", f"{FITTING} jobs cluster")],
    ids=["inspect", "fit", "scan"],
)
def test_a_script_finds_the_flags_of_the_first_release(capsys, command, flags):
    assert main([command, "--help"]) == 0
    assert {f"--{flag}" for flag in flags.split()} <= set(capsys.readouterr().out.split())


def test_messages_keep_their_fields_so_that_bags_decode():
    stored = "".join(path.read_text() for path in sorted(STORED.glob("messages_v*.txt")))
    for block in stored.replace("\n  ", ";").splitlines():
        name, *fields = block.split(";")
        lines = (STORED.parents[1] / "msg" / name).read_text().splitlines()
        now = [" ".join(line.partition("#")[0].split()) for line in lines]
        assert list(filter(None, now)) == fields


def test_a_saved_plan_opens_whole():
    stored = json.loads((STORED / "plan_v1.json").read_text())
    now = json.loads(Plan.load(STORED / "plan_v1.json").to_json())
    assert stored.items() <= now.items()
