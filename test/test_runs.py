"""Several runs in one file: groups, sheets, an axis, a column or flags."""

import json

import numpy as np
import pytest
from table_support import T, U, X, read_all, save

import mfioc_ros
from mfioc_ros.cli.main import main
from mfioc_ros.errors import InputError

ROWS = np.split(np.arange(120), [50, 90])
SMOOTH = np.cumsum(
    np.random.default_rng(1).normal(size=(30, 24, 2)), axis=1
)  # more runs than steps


def assert_runs(runs, rows=ROWS):
    assert len(runs) == len(rows)
    for run, own in zip(runs, rows, strict=True):
        np.testing.assert_allclose(run.t, T[: len(own)], atol=1e-9)
        np.testing.assert_allclose(np.hstack([run.x, run.u]), np.hstack([X, U])[own])


def table(path, **columns):
    columns = {"a": X[:, 0], "b": X[:, 1], "u": U[:, 0], **columns}
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    return save(path / "runs.csv", [",".join(columns), *rows])


def test_numbered_groups_are_runs_in_the_order_of_their_numbers(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "demos.h5", "w") as file:
        for number, rows in zip((2, 10, 11), ROWS, strict=True):
            for name, values in {"obs/x": X, "next_obs/x": -X, "actions": U}.items():
                file[f"data/demo_{number}/{name}"] = values[rows]
    chosen = {"state": "obs/x", "command": "actions", "dt": 0.02}
    assert_runs(read_all(path, **chosen))
    assert_runs(read_all(path, **chosen, run="data/demo_1*"), ROWS[1:])
    one = {"state": "demo_2/obs/x", "command": "demo_2/actions"}
    assert_runs(read_all(path, **chosen | one), ROWS[:1])


@pytest.mark.parametrize(
    ("titles", "run"), [(["Run 1", "Run 2", "Run 3"], None), (["slow", "fast", "loaded"], "*")]
)
def test_sheets_are_runs_if_they_are_numbered_or_named_by_run(tmp_path, titles, run):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in zip(titles, ROWS, strict=True):
        sheet = book.create_sheet(title)
        for row in [["t", "a", "b", "u"], *np.c_[T[: len(rows)], X[rows], U[rows]].tolist()]:
            sheet.append(row)
    book.save(path := tmp_path / "runs.xlsx")
    assert_runs(read_all(path, run=run))
    if run:
        with pytest.raises(InputError, match=r"fits 3 columns.*--run"):
            read_all(path)


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_the_axis_of_time_is_the_one_along_which_the_state_moves_smoothly(tmp_path, axes):
    u = SMOOTH @ [[2.0], [1.0]]
    np.savez(tmp_path / "runs.npz", x=SMOOTH.transpose(axes), u=u.transpose(axes))
    runs = read_all(tmp_path / "runs.npz", state="x", dt=0.02)
    np.testing.assert_array_equal([run.x for run in runs], SMOOTH)
    np.testing.assert_array_equal([run.u for run in runs], u)


@pytest.mark.parametrize(
    ("columns", "run"),
    [
        ({"episode_index": np.repeat([7, 3, 5], [50, 40, 30])}, None),
        ({"take": np.repeat(["b", "a", "c"], [50, 40, 30])}, "take"),
        ({"terminals": np.arange(120) == 49, "timeouts": np.arange(120) == 89}, None),
        ({"dones": np.isin(np.arange(120), [47, 48, 49, 88, 89, 119]) * 1}, None),
        ({"is_first": np.isin(np.arange(120), [0, 50, 90])}, None),
        ({"fell": np.isin(np.arange(120), [49, 89]) * 1}, "fell"),
    ],
)
def test_a_column_numbers_the_runs_or_flags_their_ends(tmp_path, columns, run):
    assert_runs(read_all(table(tmp_path, **columns), dt=0.02, run=run))


def test_interleaved_simulators_are_taken_apart(tmp_path):
    path = table(tmp_path, time=np.repeat(T[:20], 6), env_id=np.tile(range(6), 20))
    assert_runs(read_all(path), np.arange(120).reshape(20, 6).T)


def test_a_column_that_is_only_named_like_a_runs_number_splits_nothing(tmp_path):
    assert_runs(read_all(table(tmp_path, time=T, trial=X[:, 0], done=T)), [np.arange(120)])
    with pytest.raises(InputError, match="makes 120 runs of 120 rows"):
        read_all(table(tmp_path, time=T, trial=X[:, 0]), run="trial")


def test_a_run_in_which_the_condition_never_holds_is_left_out(tmp_path):
    path = table(tmp_path, episode=np.repeat([0, 1, 2], [50, 40, 30]))
    assert_runs(runs := read_all(path, dt=0.02, when="episode != 1"), ROWS[::2])
    assert "1 of 3 runs were left out" in runs[0].warnings[-1]


def test_scan_reports_each_run(tmp_path, capsys):
    path = table(tmp_path, episode=np.repeat([0, 1], 60))
    main(["scan", str(path), "--state", "a,b", "--command", "u", "--dt", "0.02", "--json"])
    segments = json.loads(capsys.readouterr().out)["segments"]
    assert [each["window"]["source"] for each in segments] == [f"{path} [run {k}]" for k in (1, 2)]


def test_a_log_of_one_file_still_has_its_rows_end_to_end(tmp_path):
    episode = np.repeat(range(3), list(map(len, ROWS)))
    log = mfioc_ros.read(table(tmp_path, t=T, episode=episode), state="a,b", command="u")
    assert len(log.runs) == 3
    np.testing.assert_allclose(np.c_[log.t, log.x, log.u], np.c_[T, X, U], atol=1e-9)
