import html
import json
import re
import shlex

import numpy as np
import pytest
from cli_support import COLUMNS, PAPER_K, mfioc, simulated

from mfioc_ros import Estimate


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated("run.csv")
    return tmp_path


def fit(*words):
    return mfioc("fit", "run.csv", *words)


def configure(folder, *lines):
    lines = ["state: [x1, x2, x3]", "command: [u1, u2]", *lines]
    body = "".join(f"    {line}\n" for line in lines)
    (folder / "node.yaml").write_text(f"mfioc:\n  ros__parameters:\n{body}")


def test_json_is_printed_and_saved_alike(folder):
    result = fit(*COLUMNS, "--json", "--output", "model.json")
    assert (result.status, result.err) == (0, "")
    assert result.json == json.loads((folder / "model.json").read_text())
    assert np.abs(Estimate.load("model.json").K - PAPER_K).max() < 1e-8


def test_the_summary_calls_the_papers_model_a_representative():
    short, out = fit(*COLUMNS).out, fit(*COLUMNS, "--verbose").out
    assert short.startswith("ok: ")
    assert "only a representative" in short
    assert len(short.splitlines()) < 15
    assert "Weights: only a representative" in out
    assert f"{PAPER_K[0, 0]:.5g}" in out


def test_another_verdict_exits_1_and_is_still_reported(folder):
    result = fit(*COLUMNS, "--end", 0.2, "--report", "page.html")
    assert (result.status, result.err) == (1, "")
    assert result.out.startswith("not_excited: ")
    assert "not_excited" in (folder / "page.html").read_text(encoding="utf-8")


def test_values_may_begin_with_a_minus_and_lists_may_be_repeated():
    words = "--state x1 --state x2,x3 --command u1,u2 --reference -1,0,-.5 --json"
    result = fit(*words.split())
    assert result.json["state_names"] == ["x1", "x2", "x3"]
    assert result.json["K"] == pytest.approx(PAPER_K, abs=1e-8)


@pytest.mark.parametrize("limits", ["-10:20", "-inf:20", "-.1e2:inf,-10:10"])
def test_a_limit_may_begin_with_a_minus(limits):
    assert fit(*COLUMNS, "--command-limit", limits, "--json").json["status"] == "ok"


def test_a_run_may_be_spread_over_files(folder):
    rows = [line.split(",") for line in (folder / "run.csv").read_text().splitlines()]
    for name, columns in (("x.csv", slice(1, 4)), ("u.csv", slice(4, 6))):
        (folder / name).write_text("".join(",".join([r[0], *r[columns]]) + "\n" for r in rows))
    [scanned] = mfioc("scan", "x.csv", "u.csv", *COLUMNS, "--json").json["segments"]
    for found in (mfioc("fit", "x.csv", "u.csv", *COLUMNS, "--json").json, scanned):
        assert found["window"]["source"] == "x.csv + u.csv"
        assert found["K"] == pytest.approx(PAPER_K, abs=1e-8)


def test_files_may_follow_flags_and_count_once():
    simulated("other.csv", "--duration", 4)
    result = fit(*COLUMNS, "other.csv", "--json", "./run.csv")
    assert result.json["window"]["samples"] == 81 + 41


def test_flags_override_the_config_and_the_nodes_own_parameters_are_ignored(folder):
    own = "period: 2.0", "output: saved.json", "use_sim_time: true", "qos_overrides./a.depth: 1"
    configure(folder, "time_base: discrete", "end: 6.0", *own)
    result = fit("--config", "node.yaml", "--end", 4, "--json")
    assert result.json["time_base"] == "discrete"
    assert result.json["window"]["end"] == pytest.approx(4)
    assert not (folder / "saved.json").exists()


def test_a_misspelt_parameter_is_named(folder):
    configure(folder, "strcture: diagonal")
    assert fit("--config", "node.yaml").refused("'strcture'", "'structure'", "node.yaml")


@pytest.mark.parametrize("flag", ["--output", "--report"])
@pytest.mark.parametrize("target", ["./run.csv", "link", "node.yaml", "prior.json", "other.csv"])
def test_no_input_or_recording_is_overwritten(folder, flag, target):
    configure(folder, "prior: prior.json")
    (folder / "prior.json").write_text('{"R": [[1, 0], [0, 1]]}')
    (folder / "other.csv").write_text("precious")
    (folder / "link").symlink_to("run.csv")
    before = (folder / target).read_bytes()
    assert fit("--config", "node.yaml", flag, target).refused("would overwrite")
    assert (folder / target).read_bytes() == before


def test_the_two_outputs_cannot_share_a_file():
    assert fit(*COLUMNS, "--output", "a", "--report", "./a").refused("its own file")


def test_an_unwritable_output_costs_neither_the_summary_nor_the_report(folder):
    result = fit(*COLUMNS, "--output", "absent/model.json", "--report", "page.html")
    assert result.refused("cannot write absent/model.json")
    assert result.out.startswith("ok: ")
    assert (folder / "page.html").exists()


def test_the_reports_command_reproduces_it_without_the_config(folder):
    configure(folder, "time_base: discrete", "reference: ['-1', '0', '0']", "start: 0.5")
    first = fit("--config", "node.yaml", "--json", "--report", "page.html")
    (folder / "node.yaml").unlink()
    line = re.search("<pre>(.*)</pre>", (folder / "page.html").read_text(encoding="utf-8"))[1]
    assert mfioc(*shlex.split(html.unescape(line))[1:], "--json").json == first.json
