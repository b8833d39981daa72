import importlib.util
import os
import signal
from pathlib import Path

import pytest
from cli_support import COLUMNS, finish, mfioc, simulated, start

from mfioc_ros import Estimate
from mfioc_ros.cli import reference
from mfioc_ros.cli.main import COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_is_listed_and_has_help(command):
    assert f"  {command} " in mfioc("--help").out
    result = mfioc(command, "--help")
    assert (result.status, result.err) == (0, "")
    assert result.out.startswith(f"usage: mfioc {command}")


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["fitt"], "Did you mean fit?"),
        (["fit"], "FILE"),
        (["fit", "a.csv"], "mfioc inspect a.csv"),
        (["fit", "a.csv", "--stat", "x"], "Did you mean --state?"),
        (["fit", "a.csv", "--time_base=discrete"], "Did you mean --time-base?"),
        (["fit", "a.csv", *COLUMNS, "--dt", "-1e-3"], "above 0"),
        (["fit", "a.csv", *COLUMNS, "--structure", "dense"], "full, diagonal"),
        (["fit", "absent.csv", *COLUMNS], "absent.csv"),
        (["scan", "a.csv", *COLUMNS, "--jobs", "0"], "at least 1"),
        (["scan", "a.csv", *COLUMNS, "--jobs", "2", "--cluster", "x"], "not allowed"),
        (["node", "--state", "x"], "--ros-args"),
    ],
)
def test_a_slip_gets_one_message_with_the_remedy(words, hint):
    assert mfioc(*words).refused(hint)


def test_an_error_cannot_steer_the_terminal():
    result = mfioc("fit", "\x1b[2Jabsent.csv", *COLUMNS)
    assert result.refused(r"\x1b[2Jabsent.csv")
    assert "\x1b" not in result.err


def test_help_loads_nothing_heavy():
    result = finish(start("scan", "--help", python=("-X", "importtime", "-m", "mfioc_ros")))
    loaded = {line.rpartition("|")[2].strip() for line in result.err.splitlines()}
    assert "mfioc_ros.cli.workers" in loaded
    assert not loaded & {"scipy", "matplotlib", "rosbags", "distributed", "rclpy"}


def test_an_ascii_terminal_gets_symbols_spelt_out():
    result = finish(start("fit", "--help", env={"PYTHONIOENCODING": "ascii"}))
    assert result.status == 0
    assert "+/-pi" in result.out


def test_a_closed_pipe_is_quiet_and_costs_no_file(tmp_path):
    words = simulated(tmp_path / "run.csv")
    reader, writer = os.pipe()
    os.close(reader)
    process = start(*words, "--output", tmp_path / "model.json", stdout=writer)
    os.close(writer)
    assert finish(process) == (0, None, "")
    assert Estimate.load(tmp_path / "model.json").status == "ok"


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="needs POSIX process groups")
@pytest.mark.slow
def test_ctrl_c_ends_a_scan_and_its_workers_with_one_line(tmp_path):
    simulated(tmp_path / "0.csv")
    files = [tmp_path / f"{index}.csv" for index in range(300)]
    for file in files[1:]:
        file.write_bytes(files[0].read_bytes())
    report = tmp_path / "scan.html"
    words = ["scan", *files, *COLUMNS, "--jobs", 2, "--report", report]
    process = start(
        *words,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert "0.csv" in process.stdout.readline()
    os.killpg(process.pid, signal.SIGINT)
    result = finish(process)  # the pipes close only when every worker has gone
    assert (result.status, result.err) == (130, "mfioc: interrupted\n")
    assert not report.exists()


@pytest.mark.skipif(importlib.util.find_spec("rclpy") is not None, reason="needs ROS to be absent")
def test_without_ros_the_node_says_how_to_get_it():
    result = finish(start("node"))
    assert result.status == 2
    assert ".[ros]" in result.err
    assert "Traceback" not in result.err


def test_the_reference_page_is_current():
    page = Path(__file__).parents[1] / "docs" / "options.md"
    assert page.read_text(encoding="utf-8") == reference.page(), "run `make docs`"
