"""The kinds of file that the `formats` extra reads, written here with their own libraries."""

import datetime
import json
import struct
import sys

import numpy as np
import pytest
from table_support import NAMES, ROWS, T, U, X, assert_run, read

from mfioc_ros.cli.main import main
from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers import read_contents
from mfioc_ros.readers.matrices import read_dynamics


def microseconds(t):
    return 5_000_000 + round(1e6 * t)


def write_ulog(path):
    def record(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    def gain(value):
        return record(b"P", b"\x13float MC_ROLLRATE_P" + struct.pack("<f", value))

    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    data += record(b"F", b"rate:uint64_t timestamp;float[2] xyz;") + gain(0.15)
    data += b"".join(record(b"A", struct.pack("<BH", k, k) + b"rate") for k in (0, 1))
    for t, a, b, u in ROWS:
        for instance, values in enumerate([(a, b), (u, np.nan)]):
            data += record(b"D", struct.pack("<HQ2f", instance, microseconds(t), *values))
    path.write_bytes(data + gain(0.2))
    return path


def test_a_ulog_gives_its_topics_instances_and_gains(tmp_path, capsys):
    pytest.importorskip("pyulog")
    path = write_ulog(tmp_path / "log")
    assert_run(recording := read(path, state="rate.xyz", command="rate[1].xyz[0]"))
    assert "MC_ROLLRATE_P from 0.15 to 0.2" in recording.warnings[0]
    assert main(["inspect", str(path)]) == 0
    assert ["MC_ROLLRATE_P", "0.15"] in [x.split() for x in capsys.readouterr().out.splitlines()]
    (cut := tmp_path / "cut").write_bytes(path.read_bytes()[:-40])
    assert "cut off" in read(cut, state="rate.xyz", command="rate[1].xyz[0]").warnings[0]
    path.write_bytes(path.read_bytes()[:2000] + bytes(50) + path.read_bytes()[2000:])
    assert main(["inspect", str(path), "--json"]) == 0
    assert "is damaged" in json.loads(capsys.readouterr().out)["warnings"][0]


def test_without_the_extra_the_install_line_is_given(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyulog", None)
    with pytest.raises(InputError, match=r"pip install 'mfioc_ros\[formats\]'"):
        read(write_ulog(tmp_path / "log"))


@pytest.mark.parametrize("binary", [True, False])
def test_an_ardupilot_log_gives_its_messages_instances_and_gains(tmp_path, binary, capfd):
    pytest.importorskip("pymavlink")
    forms = {
        "FMT": ("BBnNZ", "BB4s16s64s", "Type,Length,Name,Format,Columns"),
        "FMTU": ("QBNN", "QB16s16s", "TimeUS,FmtType,UnitIds,MultIds"),
        "PARM": ("QNf", "Q16sf", "TimeUS,Name,Value"),
        "IMU": ("QBff", "QBff", "TimeUS,I,GyrX,GyrY"),
        "RATE": ("Qf", "Qf", "TimeUS,ROut"),
    }
    number = {name: 128 + k for k, name in enumerate(forms)}
    messages = [
        ("FMT", number[name], 3 + struct.calcsize(f"<{packing}"), name, codes, columns)
        for name, (codes, packing, columns) in forms.items()
    ]
    messages += [("FMTU", 0, number["IMU"], "s#EE", "F-00"), ("PARM", 0, "ATC_RAT_RLL_P", 0.135)]
    for t, a, b, u in ROWS:
        now = microseconds(t)
        messages += [("IMU", now, 0, a, 9), ("IMU", now, 1, 9, b), ("RATE", now, u)]

    def written(name, *values):
        if not binary:
            return ", ".join(map(str, [name, *values])).encode() + b"\n"
        values = [value.encode() if isinstance(value, str) else value for value in values]
        return struct.pack(f"<2sB{forms[name][1]}", b"\xa3\x95", number[name], *values)

    (path := tmp_path / "log").write_bytes(b"".join(written(*message) for message in messages))
    assert_run(read(path, state="IMU[0].GyrX,IMU[1].GyrY", command="RATE.ROut"))
    assert read_contents(path, Options()).gains == {"ATC_RAT_RLL_P": 0.135}
    with pytest.raises(InputError, match=r"Did you mean 'RATE\.ROut'"):
        read(path, state="IMU[0].GyrX", command="RAT.ROut")
    assert not read(path, state="IMU[0].GyrX", command="ROut").warnings
    whole = path.read_bytes()
    for data in (
        whole[:-5],
        whole[-7:] + whole,
        whole[:900] + b"\xa3\0" * 99 + whole[900:],
    ) * binary:
        path.write_bytes(data)
        warnings = read(path, state="IMU[0].GyrX", command="ROut").warnings
        assert sum("is damaged" in text for text in warnings) == 1
        assert capfd.readouterr() == ("", "")


def test_a_telemetry_log_is_timed_by_reception(tmp_path):
    mavlink = pytest.importorskip("pymavlink.dialects.v20.ardupilotmega")
    link, gimbal, data = mavlink.MAVLink(None, 1, 1), mavlink.MAVLink(None, 1, 154), b""
    for t, a, b, u in ROWS:
        for sender, message in (
            (gimbal, link.attitude_encode(0, 9, 0, 0, 9, 0, 0)),
            (link, link.attitude_encode(0, a, 0, 0, b, 0, 0)),
            (link, link.named_value_float_encode(0, b"out", u)),
        ):
            data += struct.pack(">Q", 17 * 10**14 + microseconds(t)) + message.pack(sender)
    (path := tmp_path / "log").write_bytes(data)
    state = "ATTITUDE.roll,ATTITUDE.rollspeed"
    assert_run(read(path, state=state, command="NAMED_VALUE_FLOAT[out].value"))
    path.write_bytes(data[:-5])
    other = read(path, state="component154.ATTITUDE.roll", command="NAMED_VALUE_FLOAT[out].value")
    assert (other.x == 9).all()
    assert "cut off" in other.warnings[0]


def test_parquet_with_lists_structures_nulls_and_dates(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    when = np.datetime64("2024-03-05", "ms") + np.arange(len(T)) * 20
    x, command = X.tolist(), [{"u": u} for u in U[:, 0]]
    x[7] = command[7] = None
    table = arrow.table({"index": when, "x": x, "command": command, "note": ["on"] * len(T)})
    parquet.write_table(table, path := tmp_path / "run", row_group_size=50)
    assert_run(read(path, state="x", command="command.u"), without=[7])
    parquet.write_table(arrow.table({"time": when.astype(str), "x": x, "c": command}), path)
    assert_run(read(path, state="x", command="c.u"), without=[7])
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cannot be read as a Parquet file"):
        read(path)


def test_a_workbook_with_a_title_dates_and_several_sheets(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes", "none"])
    start = datetime.datetime(2024, 3, 5, 23, 59, 59)
    for name in ("first", "second"):
        sheet = book.create_sheet(name)
        for row in (["Run 7"], [], [None, *NAMES[:3], f"u {name}"]):
            sheet.append(row)
        for t, a, b, u in ROWS:
            sheet.append([None, start + datetime.timedelta(seconds=t), a, str(b), u])
    book.save(path := tmp_path / "run.xlsx")
    assert_run(read(path, state="second.a,second.b", command="u second"))
    with pytest.raises(InputError, match=r"'first\.a', 'second\.a'"):
        read(path, command="u first")


def test_hdf5_groups_have_their_own_times(tmp_path):
    with pytest.importorskip("h5py").File(path := tmp_path / "run", "w") as file:
        file.update({"state/t": T, "state/x": X, "cmd/time_ms": 1000 * T[3:], "cmd/u": U[3:]})
        file["images"], file["state/up"] = np.zeros((120, 4, 4)), file["/"]
    recording = read(path, state="/state/x[0],state.x[1]", command="u")
    assert (recording.x.tolist(), recording.u.tolist()) == (X.tolist(), U[3:].tolist())
    np.testing.assert_allclose(recording.t_command, T[3:])


def test_mat_73_is_in_column_order_and_has_structure_arrays(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "run.mat", "w", userblock_size=512) as file:

        def put(name, value, kind=b"double"):
            file.create_dataset(name, data=np.atleast_2d(value).T).attrs["MATLAB_class"] = kind
            return file[name].ref

        put("A", [[0, 1], [2, 3]]), put("B", [[0], [1]]), put("scope/time", T[:, None])
        values = [put("#refs#/a", X), put("#refs#/b", U)]
        labels = [put(f"#refs#/{c}", np.uint16(ord(c)), b"char") for c in "xu"]
        for name, references in (("values", values), ("label", labels)):
            file.create_dataset(f"scope/signals/{name}", data=references, dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_run(read(path, state="scope.x", command="scope.signals[1].values"))
    assert read_dynamics(path, 2, 1).A.tolist() == [[0, 1], [2, 3]]


def test_the_public_px4_log_gives_its_own_gains(data_dir, capsys):
    pytest.importorskip("pyulog")
    path = data_dir / "recordings" / "px4" / "sample_log_small.ulg"
    flags = {
        "--state": "vehicle_angular_velocity.xyz[0],vehicle_angular_acceleration.xyz[0]",
        "--reference": "vehicle_rates_setpoint.roll,0",
        "--feedforward": "rate_ctrl_status.rollspeed_integ",
        "--command": "actuator_controls_0.control[0]",
    }
    assert main(["fit", str(path), "--json", *(x for flag in flags.items() for x in flag)]) == 0
    ((P, D),), gains = (
        json.loads(capsys.readouterr().out)["K"],
        read_contents(path, Options()).gains,
    )
    assert abs(P / gains["MC_ROLLRATE_P"] - 1) < 0.01
    assert abs(D / gains["MC_ROLLRATE_D"] - 1) < 0.05
