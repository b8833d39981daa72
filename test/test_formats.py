"""What a format says about its values is obeyed, and only the chosen ones are read."""

import json
import struct
import tracemalloc
import zipfile
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import savemat
from table_support import ROWS, T, U, X, assert_run, lines, read, read_all, save

import mfioc_ros
from mfioc_ros.cli.excite import _table
from mfioc_ros.errors import InputError

COLUMNS = {"time": T, "a": X[:, 0], "b": X[:, 1], "u": U[:, 0]}


@pytest.fixture
def hdf5(tmp_path):
    h5py = pytest.importorskip("h5py")

    def write(name="run.h5", without=""):
        file = h5py.File(tmp_path / name, "w")
        file.update({key: values for key, values in COLUMNS.items() if key not in without.split()})
        return file

    return h5py, write, tmp_path / "run.h5"


@pytest.mark.parametrize("day", [739_677.5, 45_800.5, 2_460_827.0])
def test_a_clock_in_days_is_not_taken_for_seconds(tmp_path, day):
    savemat(tmp_path / "run.mat", COLUMNS | {"time": day + T / 86_400})
    recording = read(tmp_path / "run.mat")
    np.testing.assert_allclose(recording.t, T, atol=1e-4)
    assert "in days" in recording.warnings[0]
    assert mfioc_ros.fit(day + 250 * T / 86_400, X, U).dt == pytest.approx(5, rel=1e-4)


def test_a_step_that_no_controller_has_is_named(tmp_path):
    savemat(tmp_path / "run.mat", COLUMNS | {"time": T / 86_400})
    with pytest.raises(InputError, match="unit is unclear"):
        read(tmp_path / "run.mat")
    assert_run(read(tmp_path / "run.mat", time_unit="d"))
    assert "time_unit" in mfioc_ros.fit(T / 86_400, X, U).warnings[0]


@pytest.mark.parametrize(
    ("state", "command", "days"),
    [
        ("%Y-%m-%dT%H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%f", 0),
        ("%m/%d/%Y %H:%M:%S.%f", "%m/%d/%Y %H:%M:%S.%f", 0),
        ("%H:%M:%S.%f", "%H:%M:%S.%f", 0),
        ("%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f", 0),
        ("%Y-%m-%d %H:%M:%S.%f", None, 0),
        ("%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%d %H:%M:%S.%f", 3),
    ],
)
def test_files_join_by_their_dates_across_midnight(tmp_path, state, command, days):
    def stamp(t, form, days=0):
        time = datetime(2025, 2, 1, 23, 59, 59) + timedelta(days, t)
        return time.strftime(form) if form else (time - datetime(1970, 1, 1)).total_seconds()

    states = ["time,a,b", *(f"{stamp(t, state)},{a},{b}" for t, a, b, _ in ROWS)]
    commands = ["time,u", *(f"{stamp(t, command, days)},{u}" for t, *_, u in ROWS[60:])]
    paths = save(tmp_path / "x.csv", states), save(tmp_path / "u.csv", commands)
    if days:
        with pytest.raises(InputError, match=r"ends 259199 s before"):
            read(*paths)
    else:
        np.testing.assert_allclose(read(*paths).t_command, T[60:], atol=1e-6)


def test_netcdfs_packing_and_units_are_applied(hdf5):
    _, write, path = hdf5
    with write(without="time a") as file:
        file["time"] = np.arange(120) * 20
        file["time"].attrs["units"] = "milliseconds since 2025-01-01"
        file["a"] = np.where(T == 1, -1, np.rint((X[:, 0] + 9) * 1e4)).astype(int)
        file["a"].attrs.update(scale_factor=1e-4, add_offset=-9.0, _FillValue=-1)
    assert_run(read(path), without=[50])


def test_values_in_another_file_are_named_and_never_zeros(hdf5):
    h5py, write, path = hdf5
    write("other.h5").close()
    with write(without="a b") as file:
        layout = h5py.VirtualLayout((120,), float)
        layout[:] = h5py.VirtualSource("other.h5", "a", (120,))
        file.create_virtual_dataset("a", layout)
        file["b"] = h5py.ExternalLink("other.h5", "b")
    assert_run(recording := read(path))
    assert ["other.h5" in text for text in recording.warnings] == [True, True]
    path.with_name("other.h5").unlink()
    for state in "ab":
        with pytest.raises(InputError, match=r"other\.h5, which is missing"):
            read(path, state=state)


def test_links_and_texts_in_hdf5(hdf5):
    h5py, write, path = hdf5
    with write(without="time a b") as file:
        file["raw/0"], file["x"] = X, h5py.SoftLink("/raw/0")
        file["raw/up"] = h5py.SoftLink("/raw")
        file["time"] = [f"2025-01-01T00:00:{t:06.3f}".encode() for t in T]
        file["mode"] = ["on"] * 100 + ["off"] * 20
    assert_run(read(path, state="x", when="mode == 'on'"), without=range(100, 120))


def test_a_large_array_is_read_in_blocks(hdf5, monkeypatch):
    _, write, path = hdf5
    monkeypatch.setattr("mfioc_ros.readers.hdf5._BLOCK_BYTES", 3 * 120 * 8)
    with write() as file:
        file["x"] = np.hstack([X, X, X[:, ::-1], X[:, :1]])
    assert_run(read(path, state="x[6],x[4]"))


def test_a_name_in_the_dither_table_is_no_spreadsheet_formula():
    dither = SimpleNamespace(periods=1, samples=[0], step=1.0, at=lambda t: np.zeros((2, 2)))
    page = _table(SimpleNamespace(dither=dither, command_names=["=1+1", "u"]))
    assert page.splitlines()[0] == "time,'=1+1,u"


@pytest.mark.parametrize("kind", ["h5", "npz", "mat", "parquet", "feather"])
def test_what_is_not_chosen_is_not_loaded(tmp_path, kind):
    path, scan = tmp_path / f"run.{kind}", np.zeros((120, 200, 100), np.float32)
    if kind == "h5":
        with pytest.importorskip("h5py").File(path, "w") as file:
            file.update(COLUMNS | {"scan": scan.reshape(120, -1)})
    elif kind in ("npz", "mat"):
        arrays = COLUMNS | {"scan": scan.reshape(120, -1)}
        np.savez(path, **arrays) if kind == "npz" else savemat(path, arrays)
    else:
        arrow, module = (pytest.importorskip(name) for name in ("pyarrow", f"pyarrow.{kind}"))
        lists = arrow.FixedSizeListArray.from_arrays
        write = module.write_table if kind == "parquet" else module.write_feather
        write(arrow.table(COLUMNS | {"scan": lists(lists(scan.ravel(), 100), 200)}), path)
    read(path)  # so that imports do not count
    tracemalloc.start()
    recording, peak = read(path), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_run(recording)
    assert peak < scan.nbytes / 10


def test_a_frames_index_long_form_and_late_lists(tmp_path):
    pandas = pytest.importorskip("pandas")
    pytest.importorskip("pyarrow")
    frame, path = pandas.DataFrame(COLUMNS), tmp_path / "run.parquet"
    frame.drop(columns="time").set_index(pandas.RangeIndex(0, 2400, 20, name="t_ms")).to_parquet(
        path
    )
    assert_run(read(path))
    frame.melt("time").to_parquet(path)
    assert_run(read(path))
    late = {
        "t": np.arange(620) / 50,
        "x": [None] * 500 + X.tolist(),
        "u": [None] * 500 + [*U[:, 0]],
    }
    pandas.DataFrame(late).to_parquet(path)
    np.testing.assert_array_equal(read(path, state="x").x, X)


def test_json_lines_with_a_wide_first_line_and_a_nested_stamp(tmp_path):
    records = [{"scan": [0] * 5000}]
    for t, a, b, u in ROWS:
        records += [{"meta": {"timestamp": t}, **data} for data in ({"a": a, "b": b}, {"u": u})]
    assert_run(read(save(tmp_path / "run.jsonl", map(json.dumps, records))))


def test_json_lines_in_the_long_form(tmp_path):
    cells = ((t, *cell) for t, *values in ROWS for cell in zip("abu", values, strict=True))
    records = (dict(zip(("time", "name", "value"), cell, strict=True)) for cell in cells)
    assert_run(read(save(tmp_path / "run.jsonl", map(json.dumps, records))))


def test_a_row_without_a_time_is_a_gap_and_other_arrays_mark_no_runs(tmp_path):
    np.savez(tmp_path / "run.npz", **COLUMNS | {"time": np.r_[np.nan, T[1:]], "trial": [1, 2]})
    assert_run(read(tmp_path / "run.npz"), without=[0])


@pytest.mark.parametrize("header", ["time,a b,u", "time,ab,u", "timea,b,u"])
def test_a_header_that_lacks_one_comma_is_mended_and_named(tmp_path, header):
    assert_run(recording := read(save(tmp_path / "run.csv", lines("{t},{a},{b},{u}", header))))
    assert "Line 1 lacks a delimiter" in recording.warnings[0]


def test_two_names_that_run_together_are_told_by_the_others(tmp_path):
    header = "time,yawErr,yawRatepitchErr,pitchRate,a,b,u"
    path = save(tmp_path / "run.csv", lines("{t},1,2,{b},4,{a},{b},{u}", header))
    assert_run(read(path))
    assert_run(read(path, state="a,pitchErr"))


def test_a_cell_below_a_sheets_end_is_refused(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [list(COLUMNS), *ROWS]:
        book.active.append(row)
    book.save(tmp_path / "good.xlsx")
    far = b'<row r="2000000000"><c r="A2000000000"/></row></sheetData>'
    with (
        zipfile.ZipFile(tmp_path / "good.xlsx") as good,
        zipfile.ZipFile(tmp_path / "run.xlsx", "w") as bad,
    ):
        for name in good.namelist():
            bad.writestr(name, good.read(name).replace(b"</sheetData>", far))
    with pytest.raises(InputError, match="where a sheet ends"):
        read(tmp_path / "run.xlsx")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlabs_tables_and_timeseries(tmp_path, version):
    matio, pandas = pytest.importorskip("matio"), pytest.importorskip("pandas")
    from matio.utils.matclass import MatlabOpaque

    clock = {"Units": "milliseconds", "Start_": 0.0, "Increment_": 20.0, "Length": 120.0}
    fields = {"TimeInfo": MatlabOpaque(clock, "tsdata.timemetadata"), "IsTimeFirst_": False}
    series = MatlabOpaque(fields | {"Data_": X.T[:, None]}, "timeseries")
    frame = pandas.DataFrame({"u": U[:, 0]}, pandas.to_timedelta(np.arange(120) * 20, "ms"))
    matio.save_to_mat(str(tmp_path / "run.mat"), {"x": series, "log": frame}, version=version)
    assert_run(recording := read(tmp_path / "run.mat", state="x"))
    assert not recording.warnings


def test_a_wpilib_log_holds_values_that_did_not_change(tmp_path):
    wpiutil = pytest.importorskip("wpiutil")
    log = wpiutil.DataLogWriter(str(path := tmp_path / "run.wpilog"))
    schemas = {"Point": "double a;double b", "Pose": "Point at;enum {x=1} int8 kind"}
    for name, schema in schemas.items():
        log.addSchema(f"struct:{name}", "structschema", schema, 1)
    entries = {"/Arm/Pose": "struct:Pose", "NT:/Arm/Out (V)": "double[]", "/Mode": "string"}
    pose, volts, mode = (log.start(name, kind, "", 1) for name, kind in entries.items())
    for row, (_, a, b, u) in enumerate(ROWS):
        time = 5_000_000 + 20_000 * row
        log.appendRaw(pose, struct.pack("<ddb", a, b, 1), time)
        if not 40 < row < 50:
            log.appendDoubleArray(volts, [0.0, u], time + 300)
        if row in (0, 100):
            log.appendString(mode, "off" if row else "on", time)
    log.stop()
    roles = {
        "state": "/Arm/Pose.at.a,at.b",
        "command": "NT:/Arm/Out (V)[1]",
        "when": "/Mode == 'on'",
    }
    recording = read(path, **roles)
    np.testing.assert_array_equal(recording.x, X[:100])
    np.testing.assert_array_equal(recording.u, U[np.r_[:41, [40] * 9, 50:100]])
    assert not recording.warnings
    path.write_bytes(path.read_bytes()[:-3])
    assert "cut off" in read(path, **roles).warnings[0]


def test_a_blackbox_log_has_a_run_for_each_arming(tmp_path):
    pytest.importorskip("orangebox")

    def unsigned(value):
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + unsigned(value >> 7)

    fields = {"name": "loopIteration,time,gyroADC[0],axisP[0]", "signed": "0,0,0,0"}
    fields |= {"predictor": "0,0,0,0", "encoding": "1,1,1,1"}
    header = "H Product:Blackbox flight data recorder by Nicholas Sherlock\nH Data version:2\n"
    header += "".join(f"H Field I {key}:{value}\n" for key, value in fields.items())
    frames = (b"I" + b"".join(map(unsigned, (k, 2000 * k, 5 * k, 7 * k))) for k in range(1, 41))
    log = header.encode() + b"".join(frames) + b"E\xffEnd of log\0"
    (path := tmp_path / "flights.bbl").write_bytes(2 * log)
    chosen = {"state": "gyroADC[0]", "command": "axisP[0]"}
    first, second = read_all(path, **chosen)
    np.testing.assert_allclose(
        np.c_[second.t + 0.002, first.x, first.u], np.arange(1, 41)[:, None] * [0.002, 5, 7]
    )
    assert read(path, **chosen, run="log 2").source.endswith("[log 2]")
