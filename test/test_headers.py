"""Which line names the columns, and which column is the time."""

import json
import pickle

import numpy as np
import pytest
from scipy.io import savemat
from table_support import NAMES, ROWS, T, U, X, assert_run, lines, read, save

from mfioc_ros.cli.main import main
from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers import read_contents

SPACES, COMMAS, TABS = (gap.join(["{t}", "{a}", "{b}", "{u}"]) for gap in " ,\t")
BY_NUMBER = {"time": "column1", "state": "column2,column3", "command": "column4"}
PROSE = '% Log of the "left wheel\n% \tKp = 7\n% (derived: le0=1, le1=0, ie=0)'
COLUMNS = dict(zip(NAMES, np.transpose(ROWS).tolist(), strict=True))


def shown(path):
    return [entry.name for entry in read_contents(path, Options()).channels]


@pytest.mark.parametrize(
    "text",
    [
        lines(SPACES, "# time,a,b,u"),
        lines(SPACES, "# time, a, b, u"),
        lines(COMMAS, "# time a b u"),
        lines(SPACES, "# Columns: time a b u"),
        lines(SPACES, f"% time a b u\n{PROSE}"),
        lines(SPACES, f"% 1 \tTime (sec)\n% 2 a\n% 3 b\n% 4 u\n{PROSE}"),
        lines(COMMAS, "Step response over time\ntime,a,b,u"),
        lines("{ms},{a},{b},{u}", "# time,a,b,u\n# ms,m,m/s,N"),
        lines("[ctl-1] [INFO] [{t:.9f}] [ctl]: a={a} b={b} u={u}"),
        lines("[ INFO] [1700000000.5, {t:.9f}]: a: {a}, b: {b}, u: {u}"),
        lines("0.001," + COMMAS, "solve_time,meas_time,a,b,u"),
        lines("{ms},{a},{b},{u}", "loopTimeMs,a,b,u"),
        ["```json", json.dumps(COLUMNS, indent=1), "```"],
        [json.dumps({name: dict(enumerate(values)) for name, values in COLUMNS.items()})],
        [json.dumps({k: dict(zip(NAMES, row, strict=True)) for k, row in enumerate(ROWS)})],
        [json.dumps({"columns": NAMES, "data": ROWS})],
    ],
)
def test_names_are_found_with_or_without_selectors(tmp_path, text):
    assert_run(recording := read(path := save(tmp_path / "run", text)))
    assert all("were printed or received" in warning for warning in recording.warnings)
    assert shown(path)[-3:] == ["a", "b", "u"]


@pytest.mark.parametrize(
    "text",
    [
        lines(SPACES, PROSE),
        lines(SPACES, "% sample time is short"),
        [*lines(SPACES)[:50], "# time step changed here", *lines(SPACES)[50:]],
        [*lines(SPACES)[:50], "loop time too long", *lines(SPACES)[50:]],
    ],
)
def test_a_remark_is_no_header(tmp_path, text):
    assert_run(read(path := save(tmp_path / "run", text), **BY_NUMBER))
    assert shown(path) == ["column1", "column2", "column3", "column4"]


@pytest.mark.parametrize("header", ["%Time (s)\ta\tu", "% time\tk\ta\tb\tu", "time\ta\tu"])
def test_a_header_of_another_width_names_nothing(tmp_path, header):
    assert_run(recording := read(path := save(tmp_path / "run", lines(TABS, header)), **BY_NUMBER))
    assert "for 4 columns" in recording.warnings[0]
    with pytest.raises(InputError, match=r"no column 'a'.* numbered"):
        read(path, state="a")


def test_a_named_column_answers_to_its_number(tmp_path):
    assert_run(read(save(tmp_path / "run", lines(COMMAS, "when,p,q,r")), **BY_NUMBER))


def test_rows_above_the_header_are_left_out_with_a_warning(tmp_path):
    recording = read(save(tmp_path / "run", lines(COMMAS)[:9] + lines(COMMAS, "time,a,b,u")))
    assert_run(recording)
    assert "9 rows above the header" in recording.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("{ms}," + COMMAS, "des_time,meas_time,a,b,u"), "several columns that may be"),
        (lines("{a},{a},{b},{u}", "solve_time,a,b,u"), "no column named like a time"),
        ([json.dumps(COLUMNS | {"a": COLUMNS["a"][::2]})], "'a' was left out: it has 60 values"),
    ],
)
def test_what_is_not_timed_for_sure_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path / "run", text))


def test_json_may_nest_its_lists_and_hold_a_signal_in_each_row(tmp_path):
    log = {"log": {"time": T.tolist(), "x": X.T.tolist(), "u": U.tolist()}}
    assert_run(read(save(tmp_path / "run", [json.dumps(log)]), state="log.x", command="log.u"))


@pytest.mark.parametrize(("first", "advice"), [(T, "--time column1"), (range(120), "--dt SECONDS")])
def test_inspect_suggests_a_column_that_advances_but_no_row_number(tmp_path, capsys, first, advice):
    np.savetxt(tmp_path / "run", np.column_stack([first, X, U]))
    assert main(["inspect", str(tmp_path / "run")]) == 0
    assert capsys.readouterr().out.strip().endswith(advice)


def structures(fields, *rows):
    return np.array(list(rows), [(field, object) for field in fields.split()])


def test_a_controldesk_capture_has_its_time_and_names(tmp_path):
    signals = [(f'"Model"/"{name}"', COLUMNS[name], 1) for name in "abu"]
    capture = {"X": {"Name": "", "Data": T}, "Y": structures("Name Data XIndex", *signals)}
    savemat(path := tmp_path / "run.mat", {"run": capture})
    assert_run(read(path, state="run.Y[0].Data,Model/b"))
    contents = read_contents(path, Options())
    assert (contents.time, contents.channels[0].note[-9:]) == ("run.X.Data", "(Model/a)")


def test_each_raster_of_a_capture_has_its_own_time(tmp_path):
    signals = [("Out1", "Root/a", X[:, 0], 1), ("Out1", "Root/u", U[2:, 0], 2)]
    times = structures("Data", (T,), (T[2:],))
    capture = {"X": times, "Y": structures("Name Path Data XIndex", *signals)}
    savemat(path := tmp_path / "run.mat", {"run": capture})
    np.testing.assert_allclose(read(path, state="a/Out1", command="u/Out1").t_command, T[2:])
    with pytest.raises(InputError, match="fits 2 columns"):
        read(path, state="Out1", command="u/Out1")


def test_a_dataframe_in_hdf_table_format_keeps_its_names(tmp_path):
    h5py = pytest.importorskip("h5py")
    records = np.zeros(len(T), [("index", float), ("values_block_0", float, 2), ("u", float)])
    records["index"], records["values_block_0"], records["u"] = T, X, U[:, 0]
    with h5py.File(tmp_path / "run.h5", "w") as file:
        table = file.create_dataset("df/table", data=records)
        file["df"].attrs["pandas_type"] = np.bytes_("frame_table")
        file["df"].attrs["info"] = np.bytes_(pickle.dumps({"index": {"index_name": "time"}}, 0))
        for field, names in (("values_block_0", ["a", "b"]), ("u", ["u"])):
            table.attrs[f"{field}_kind"] = np.bytes_(pickle.dumps(names, 0))
    assert_run(read(tmp_path / "run.h5"))
