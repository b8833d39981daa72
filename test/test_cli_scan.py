import os
import socket

import pytest
from cli_support import COLUMNS, PAPER_K, finish, mfioc, simulated, start

from mfioc_ros.cli import workers
from mfioc_ros.options import Options
from mfioc_ros.sim.expert import design
from mfioc_ros.sim.plants import PLANTS

FILES = ["a.csv", "broken.csv", "b.csv"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated("a.csv")
    simulated("b.csv", "--duration", 5)
    (tmp_path / "broken.csv").write_text("time,other\n0,1\n1,2\n")
    return tmp_path


def check_one_bad_file(result):
    assert result.refused("broken.csv")
    assert [each["window"]["source"] for each in result.json["segments"]] == ["a.csv", "b.csv"]
    assert [each["source"] for each in result.json["errors"]] == ["broken.csv"]
    for segment in result.json["segments"]:
        assert segment["K"] == pytest.approx(PAPER_K, abs=1e-8)


def test_a_switch_gives_two_segments(folder):
    words = simulated("switch.csv", "--switch-at", 30, "--duration", 60, "--process-noise", 0.05)
    result = mfioc(*words, "--json", "--report", "scan.html")
    assert (result.status, list(result.json)) == (0, ["format_version", "segments"])
    before, after = result.json["segments"]
    assert before["K"] == pytest.approx(PAPER_K, abs=1e-6)
    assert after["K"] == pytest.approx(design(PLANTS["paper"], urgency=4).K, abs=1e-6)
    assert "Gains over time" in (folder / "scan.html").read_text(encoding="utf-8")


def test_the_summary_has_each_stretch_and_a_tally():
    result = mfioc("scan", "a.csv", "b.csv", *COLUMNS, "--end", 0.2)
    assert result.status == 1
    assert result.out.count("not_excited: ") == 2
    assert result.out.endswith("Scanned 2 of 2 files. Stretches: 2 not_excited.\n")


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_file_costs_no_other_result(jobs):
    check_one_bad_file(mfioc("scan", *FILES, *COLUMNS, "--json", "--jobs", jobs))


def test_with_no_result_an_earlier_output_is_kept(folder):
    (folder / "scan.json").write_text("earlier")
    assert mfioc("scan", "broken.csv", *COLUMNS, "--output", "scan.json").refused("broken.csv")
    assert (folder / "scan.json").read_text() == "earlier"


class Fatal(str):
    """A file name that ends the process which receives it, as running out of memory would."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_worker_that_dies_costs_no_other_result():
    options = Options(state=("x1", "x2", "x3"), command=("u1", "u2"))
    jobs = [workers.Job((file,), options, describe=False) for file in (Fatal("x"), "a.csv")]
    died, scanned = workers.on_this_machine(jobs, 2)
    assert "died" in died.error
    assert [estimate.status for estimate in scanned.estimates] == ["ok"]


def test_workers_that_are_ended_while_they_send_hang_nothing():
    code = (
        "import time; from mfioc_ros.cli import workers; workers.scan_file = bytes;"
        "arriving = workers.on_this_machine([30_000_000] * 12, 2);"
        "next(arriving); time.sleep(0.02); arriving.close()"
    )
    assert finish(start(python=("-c", code))).status == 0


@pytest.mark.slow
def test_a_cluster_in_another_folder_gives_the_same_results(folder, monkeypatch):
    distributed = pytest.importorskip("distributed")
    (folder / "prior.json").write_text('{"R": [[1, 0], [0, 2]]}')
    (folder / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    words = ["scan", *FILES, *COLUMNS, "--prior", "prior.json", "--json"]
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        monkeypatch.chdir(folder)
        result = mfioc(*words, "--cluster", cluster.scheduler_address, "--report", "scan.html")
    check_one_bad_file(result)
    assert result.json["segments"] == mfioc(*words).json["segments"]
    assert (folder / "scan.html").read_text(encoding="utf-8").count("<details><summary><span") == 2


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        assert mfioc("scan", "a.csv", *COLUMNS, "--cluster", address).refused(address)
    assert mfioc("scan", "a.csv", *COLUMNS, "--cluster", "tpc://").refused("tpc://")
