"""From a file to a plot, a page and python-control."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
from cli_support import PAPER_K, mfioc, simulated
from report_support import AWKWARD, estimate

import mfioc_ros
from benchmarks import lqg
from benchmarks.regulators import relative_error
from mfioc_ros import Estimate, InputError

COLUMNS = {"state": "x1,x2,x3", "command": ["u1", "u2"]}


@pytest.fixture(autouse=True)
def words(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return simulated("run.csv")


@pytest.fixture
def pyplot():
    module = pytest.importorskip("matplotlib.pyplot")
    yield module
    module.close("all")


def test_the_version_is_the_commands():
    assert re.fullmatch(r"\d+\.\d+\S*", mfioc_ros.__version__)
    assert mfioc("--version").out == f"mfioc {mfioc_ros.__version__}\n"


def test_read_and_fit_give_what_the_command_gives(words):
    log = mfioc_ros.read(Path("run.csv"), **COLUMNS, end=6)
    assert (log.t.shape, log.x.shape, log.u.shape) == ((81,), (81, 3), (81, 2))
    Path("run.csv").rename("moved.csv")  # options of the fit alone need no file
    found = mfioc_ros.fit(log, start=1)
    Path("moved.csv").rename("run.csv")
    assert found.window == mfioc(*words, "--start", 1, "--end", 6, "--json").json["window"]
    assert relative_error(found.K, PAPER_K) < 1e-8


def test_a_fit_may_select_other_signals_than_were_read():
    found = mfioc_ros.fit(mfioc_ros.read("run.csv", **COLUMNS), command="u2")
    assert relative_error(found.K, PAPER_K[1:]) < 1e-8


def test_several_files_are_several_runs_and_each_counts_once():
    simulated("other.csv", "--duration", 4)
    together = mfioc_ros.read(["run.csv", "other.csv", "./run.csv"], **COLUMNS)
    apart = [mfioc_ros.read(path, **COLUMNS) for path in ("run.csv", "other.csv")]
    assert [mfioc_ros.fit(logs).window["samples"] for logs in (together, apart)] == [122, 122]
    with pytest.raises(InputError, match="2 runs"):
        _ = together.x


def test_scan_finds_both_controllers_in_a_log_and_in_arrays():
    simulated("switch.csv", "--switch-at", 20, "--duration", 40, "--process-noise", 0.01)
    log = mfioc_ros.read("switch.csv", **COLUMNS)
    for before, after in (mfioc_ros.scan(log), mfioc_ros.scan(log.t, log.x, log.u)):
        assert relative_error(before.K, PAPER_K) < 1e-6 < 0.1 < relative_error(after.K, PAPER_K)
        assert after.window["start"] == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize("path", [[], np.eye(2), None, "absent.csv"])
def test_what_is_no_file_is_refused(path):
    with pytest.raises(InputError):
        mfioc_ros.read(path, **COLUMNS)


def test_the_plot_has_each_signal_under_the_verdict(pyplot):
    log = mfioc_ros.read("run.csv", **COLUMNS)
    figure = mfioc_ros.fit(log).plot()
    assert figure is pyplot.gcf()
    assert figure.texts[0].get_text().startswith("ok: Trusted: gain")
    for axis, signal in zip(figure.axes, [*log.x.T, *log.u.T], strict=True):
        for line in axis.lines[:2]:
            assert line.get_ydata() == pytest.approx(signal, abs=1e-6)


def test_a_free_run_is_drawn_only_if_the_closed_loop_is_trusted(pyplot):
    log = mfioc_ros.read("run.csv", **COLUMNS)
    found = mfioc_ros.fit(log)
    found.trusted = ["gain"]
    axes = found.plot().axes
    assert np.isnan(axes[0].lines[1].get_ydata()).all()
    assert axes[-1].lines[1].get_ydata() == pytest.approx(log.u[:, -1], abs=1e-6)


def test_a_loaded_estimate_still_has_a_plot_and_a_page(pyplot):
    fresh = mfioc_ros.fit(mfioc_ros.read("run.csv", **COLUMNS))
    fresh.save("estimate.json")
    loaded = Estimate.load("estimate.json")
    drawn = loaded.plot().axes[0].lines[-1].get_xdata()
    assert sorted(drawn) == pytest.approx(sorted(np.linalg.eigvals(fresh.closed_loop).real))
    for each in (fresh, loaded):
        each.report("page.html")
        page = Path("page.html").read_text(encoding="utf-8")
        assert "gain trusted" in page
        assert ("Observed and reproduced" in page) == (each is fresh)
    with pytest.raises(InputError, match="overwrite the recording"):
        fresh.report("run.csv")


def test_an_observer_is_shown_with_its_rebuilt_states_and_again_when_loaded(pyplot):
    rng = np.random.default_rng(1)
    design = lqg.random_design(rng, 4, 2, 2, "predictor", dt=0.05)
    found = mfioc_ros.fit(*lqg.run(design, rng, 400), **design.options)
    roles = [axis.get_title("left").split()[-1] for axis in found.plot().axes]
    assert roles == ["(measured)"] * 2 + ["(rebuilt)"] * 4 + ["(command)"] * 2
    for figure in (design.L[0, 0], design.W[0, 0]):
        assert f"{figure:.5g}" in str(found).partition("\nObserver\n")[2]
    found.save("estimate.json")
    assert str(Estimate.load("estimate.json")) == str(found)


def test_the_notebook_display_leads_with_trust_and_keeps_names_as_text():
    shown = estimate(5, state_names=AWKWARD, trusted=["gain"])._repr_html_()
    style, _, body = shown.partition("</style>")
    assert all(line.startswith(".mfioc") for line in style.splitlines()[1:])
    assert body.index("gain trusted") < body.index("plant not trusted") < body.index("<table")
    assert html.escape(AWKWARD[0]) in body.replace("<wbr>", "")
    assert "<script" not in body


@pytest.mark.parametrize("time_base", ["continuous", "discrete"])
def test_a_plant_goes_to_python_control_and_back(time_base):
    control = pytest.importorskip("control")
    simulated("run.csv", "--dither", 1, "--time-base", time_base)
    log = mfioc_ros.read("run.csv", **COLUMNS, feedforward="u1_ff,u2_ff", time_base=time_base)
    found = mfioc_ros.fit(log)
    plant = found.to_control()
    assert (plant.input_labels, plant.isdtime(strict=True)) == (
        ["u1", "u2"],
        time_base == "discrete",
    )
    again = mfioc_ros.fit(log, dynamics=plant)
    assert (again.status, again.dynamics_source) == ("ok", "given")
    assert relative_error(control.lqr(plant, again.Q, again.R)[0], found.K) < 1e-5


def test_a_representative_is_no_plant_and_a_doubtful_one_warns():
    pytest.importorskip("control")
    with pytest.raises(InputError, match="representative"):
        mfioc_ros.fit(mfioc_ros.read("run.csv", **COLUMNS)).to_control()
    with pytest.warns(UserWarning, match="not trusted"):
        plant = estimate(1, 1, trusted=["gain"], command_names=["/cmd.data[0]"]).to_control()
    assert plant.input_labels == ["/cmd_data[0]"]


def test_reproduce_follows_a_reference_and_a_feed_forward_on_dates():
    simulated("run.csv", "--dither", 1, "--reference-step", 1)
    inputs = {"reference": "x1_ref,x2_ref,x3_ref", "feedforward": "u1_ff,u2_ff"}
    log = mfioc_ros.read("run.csv", **COLUMNS, **inputs)
    [run] = log.runs
    dates = np.datetime64("2025-01-01") + np.arange(81) * np.timedelta64(100, "ms")
    x, u = mfioc_ros.fit(log).reproduce(dates, run.x[0], run.reference, run.feedforward)
    assert max(relative_error(x, run.x), relative_error(u, run.u)) < 1e-5
