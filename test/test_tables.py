import gzip
import os
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build
from mfioc_ros.readers import limits, read_recording

T = [0, 0.02, 0.04, 0.06]
X = [[0.5, 1234.5], [-0.25, 2.0], [0.125, -3.0], [1e-05, 4.0]]
U = [[1.0], [-2.5], [3.0], [0.0]]
ROWS = [[str(value) for value in (t, *x, *u)] for t, x, u in zip(T, X, U, strict=True)]
HEADER = "time,angle,vitesse é,force"


def csv(header=HEADER, rows=ROWS):
    return "\n".join([header, *map(",".join, rows)]) + "\n"


def timed(name, times):
    rows = [[str(time), *row[1:]] for time, row in zip(times, ROWS, strict=True)]
    return csv(HEADER.replace("time", name), rows)


CLEAN = csv()


@pytest.fixture
def read(tmp_path):
    def read(content, **values):
        path = tmp_path / "run.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        options = build(Options, {"state": "angle,vitesse é", "command": "force"} | values)
        return read_recording(path, options)

    return read


def assert_clean(recording):
    np.testing.assert_allclose(recording.t, T, atol=1e-15)
    assert recording.t_command.tolist() == recording.t.tolist()
    assert (recording.x.tolist(), recording.u.tolist()) == (X, U)


SAME = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "stray byte": b"# \xff\n" + CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "grouped": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "quoted commas": csv(rows=[[f'"{c.replace(".", ",")}"' for c in row] for row in ROWS]),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "per cent": CLEAN.replace("1234.5", "1234.5%"),
    "savetxt": "# time angle vitesse_é force\n" + "\n".join(map("  ".join, ROWS)),
    "title": "Run 7, cold\nrate,50,,\n,,,\n" + CLEAN,
    "comments": '# a "note\n' + CLEAN.replace("\n0.04", "\n# 1,2,3,4\n\n,,,\n0.04"),
    "units": CLEAN.replace("force\n", "force\ns,rad,rad/s,N\n"),
    "header again": CLEAN.replace("\n0.04", f"\n{HEADER}\n0.04"),
    "case and padding": csv(" TIME , Angle (rad),VITESSE  E\u0301,force ").replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "index and text": csv(f",{HEADER},mode", [[str(k), *r, "on"] for k, r in enumerate(ROWS)]),
    "a numeric name": csv(f"{HEADER},7", [[*row, "1"] for row in ROWS]),
    "unicode minus": CLEAN.replace(",-", ",−"),
    "newest first": csv(rows=ROWS[::-1]),
    "total": CLEAN + "Total,1,2,3\n",
    "cut off": CLEAN + "0.08,0.1\0\0\0",
    "unix s": timed("stamp", [f"1700000000.{123456789 + k * 20_000_000}" for k in range(4)]),
    **{
        f"unix {unit}": timed("%time", [1_700_000_000 * per + k * per // 50 + 1 for k in range(4)])
        for unit, per in (("ms", 10**3), ("us", 10**6), ("ns", 10**9))
    },
    "named unit": timed("Time [ms]", [0, 20, 40, 60]),
    "micro": timed("t_µs", [5, 20_005, 40_005, 60_005]),
    "iso": timed("datetime", [f"2024-03-05T10:00:00.0{2 * k}0000001+01:00" for k in range(4)]),
    "midnight, no date": timed(
        "time", ["23:59:59.96", "23:59:59.98", "00:00:00.00", "00:00:00.02"]
    ),
    "slash before the hour": timed("time", [f"2024/03/05/10:00:00.0{2 * k}" for k in range(4)]),
    **{
        f"{sec} and {nanosec}": timed(
            f"{sec},{nanosec}", ["7,0", "7,20000000", "7,40000000", "7,60000000"]
        )
        for sec, nanosec in (("sec", "nanosec"), ("header.stamp.secs", "header.stamp.nsecs"))
    },
    "time in two units": timed("secs,nsecs", [f"{t},{t * 1e9:.0f}" for t in T]),
    "midnight": timed(
        "time",
        [f"01/02/2024 11:59:59.{c} PM" for c in (96, 98)]
        + [f"01/03/2024 12:00:00.0{c} AM" for c in (0, 2)],
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_a_table_reads_the_same_however_it_is_saved(read, name):
    assert_clean(read(SAME[name]))


@pytest.mark.parametrize(
    ("content", "values"),
    [
        (timed("step", "abcd"), {"dt": 0.02}),
        (csv("t,angle,b,T"), {"state": "angle,b", "command": "T"}),
        (csv('t,"a, rad",b,f'), {"state": "a, rad,b", "command": "f", "reference": "0,0"}),
        (
            csv("__time,/j/hip/position,/j/hip/velocity,/cmd/data[0]"),
            {"state": "/j.position[hip],/j.velocity[hip]", "command": "/cmd.data[0]"},
        ),
        (timed("when", T), {"time": "When"}),
        (timed("time", [0, 20, 40, 60]), {"time_unit": "ms"}),
        (csv("time,угол,b,force").encode("cp1251"), {"encoding": "cp1251", "state": "угол,b"}),
        (csv(""), {"time": "column1", "state": "column2,column3", "command": "column4"}),
        (CLEAN + "0.08,nan,1,1\n", {"end": 0.07}),
    ],
)
def test_options_settle_what_the_file_does_not(read, content, values):
    assert_clean(read(content, **values).between(None, 0.07))


@pytest.mark.parametrize(
    "form",
    [
        '"[{}, {}]"',
        "[{} {}]",
        "[{},{}]",
        '"({}, {})"',
        '"[np.float64({}), np.float64({})]"',
        "\"array('d', [{}, {}])\"",
        '"tensor([[{}],\n [{}]], dtype=torch.float64)"',
    ],
)
@pytest.mark.parametrize("state", ["s[0],s[1]", "s"])
def test_lists_inside_cells(read, form, state):
    text = csv("t,s,a", [[t, form.format(a, b), f"[{u}]"] for t, a, b, u in ROWS])
    recording = read(text, state=state, command="a")
    assert_clean(recording)
    assert recording.state_names == ("s[0]", "s[1]")


def test_sparse_rows_are_samples_of_their_own_topics(read):
    rows = []
    for t, a, b, u in ROWS:
        at = [f"{1700000000 + float(t) + late:.6f}" for late in (0, 1e-4, 3e-3)]
        rows += [[at[0], a, "", ""], [at[1], "", b, ""], [at[2], "", "", u]]
    recording = read(csv("__time,/a/x,/b/x,/u", rows), state="/a/x,/b/x", command="/u")
    assert (recording.x.tolist(), recording.u.tolist(), recording.warnings) == (X, U, ())
    np.testing.assert_allclose(recording.t_command, recording.t + 3e-3, atol=1e-12)


def test_a_row_with_an_empty_state_cell_loses_its_command_too(read):
    rows = [[str(k / 10), str(k), "" if k == 4 else "1", str(k)] for k in range(10)]
    recording = read(csv(rows=rows))
    assert recording.x[:, 0].tolist() == recording.u[:, 0].tolist() == [0, 1, 2, 3, 5, 6, 7, 8, 9]
    assert "first at line 6" in recording.warnings[0]


def test_time_that_starts_again_leaves_a_gap(read):
    recording = read(csv(rows=[[str(k % 10 / 10), str(k), "1", "1"] for k in range(20)]))
    assert recording.x[:, 0].tolist() == list(range(20))
    assert recording.t[10] - recording.t[9] == pytest.approx(2)
    assert "jumps back once" in recording.warnings[0]


def test_derivatives_of_wrapped_columns(read):
    t = np.arange(100) / 50
    rows = [[str(k), str(np.angle(np.exp(9j * k))), "0", "0"] for k in t]
    recording = read(csv(rows=rows), state="angle,d/dt(angle),d/dt(d/dt(angle))", angle="angle")
    np.testing.assert_allclose(recording.x[:, 1:], [[9, 0]] * 100, atol=1e-7)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-0.25", "#DIV/0!"), "line 3, column 'angle': '#DIV/0!' is not a number"),
        (CLEAN.replace("0.02", "#REF!"), "line 3, column 'time'"),
        (CLEAN.replace("-0.25", "(0.25)"), r"'\(0.25\)' is not a number"),
        (CLEAN.replace("-0.25", "-0,25"), "line 3 has 5 cells, but the header has 4"),
        ("t;angle;vitesse é;force\n0;1,234;1;1\n1;2,345;1;1", "could be 1.234 or 1234"),
        (CLEAN.replace("angle", "angel"), "no column 'angle'. Did you mean 'angel'"),
        (csv(f"{HEADER},angle", [[*row, "1"] for row in ROWS]), "fits 2 columns"),
        (CLEAN + "time,force,angle,vitesse é\n", "another order"),
        (timed("step", T), "--time, or give the step between rows with --dt"),
        (timed("time", [0, 20, 40, 60]), "unit is unclear"),
        (timed("timestamp", [2_000_000_000 + 4000 * k for k in range(4)]), "unit is unclear"),
        (csv(rows=[["1.7E+18", "1", "2", "3"]] * 9), "too coarse"),
        (csv(rows=[[*row[:3], ""] for row in ROWS]), "'force' of .* is empty"),
        (HEADER, "no rows of numbers"),
        ("", "is empty"),
        (bytes(range(256)), "neither text nor"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "cannot read"),
    ],
)
def test_bad_tables_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_table_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SAMPLES", 3)
    with pytest.raises(InputError, match="the limit is 3"):
        read(CLEAN)


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[CLEAN.encode()], daemon=True).start()
    assert_clean(read_recording(pipe, Options(state=("angle", "vitesse é"), command=("force",))))


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text(',;\t\n"[]#.:-e 19\0', max_size=6))
def test_a_mangled_table_is_read_or_refused_clearly(tmp_path_factory, at, cut, inserted):
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_bytes((CLEAN[:at] + inserted + CLEAN[at + cut :]).encode())
    try:
        recording = read_recording(path, Options(state=("angle",), command=("force",)))
    except InputError:
        return
    assert all(np.isfinite(a).all() for a in (recording.t, recording.x, recording.u))


def test_public_recordings_agree_with_numpy(data_dir):
    def read(name, **values):
        return read_recording(data_dir / "recordings" / name, build(Options, values))

    name = "gazebo_cartpole/case2.csv"
    truth = np.loadtxt(data_dir / "recordings" / name, delimiter=",", skiprows=1)
    gazebo = read(name, state="Cart Position,Pole Angle", command="Control Force")
    assert gazebo.x.tolist() == truth[:, [1, 3]].tolist()
    np.testing.assert_allclose(gazebo.t, truth[:, 0] - truth[0, 0], atol=1e-6)
    qube = read("qube/lqr_holddata.csv", state="states", command="actions[0]", dt=0.004)
    assert (qube.x.shape, qube.u[0, 0]) == ((4237, 4), 1.1162889753267038)
