"""Text as other programs write it."""

import gzip
import json

import pytest
from table_support import NAMES, ROWS, assert_run, lines, read, save

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers import limits, read_contents
from mfioc_ros.readers.tables import file

CSV = "{t},{a},{b},{u}"


def ide(text):
    return [f"10:15:{k // 50:02}.{k % 50 * 20:03} -> {line}" for k, line in enumerate(text)]


def lvm(columns, names, form, mark="."):
    head = ["LabVIEW Measurement\t", f"Decimal_Separator\t{mark}", f"X_Columns\t{columns}"]
    head += ["Time\t10:15:30.5", "***End_of_Header***", ""]
    segment = ["Channels\t3", "Samples\t60\t60\t60", f"Delta_X\t0{mark}02\t0{mark}02\t0{mark}02"]
    segment += ["***End_of_Header***", f"{names}\tComment"]
    rows = [row.replace(".", mark) for row in lines(form)]
    return [*head, *segment, *rows[:60], "", *segment, *rows[60:]]


SAME = {
    "units apart": lines("{t} {a} {b} {u}", "time [s] a [m] b (m / s) u [N]"),
    "aligned names": lines("{t} {a} {b} 7 {u}", "time  a  b  air pressure  u"),
    "durations": lines("{t} sec,{a},{b},{u}", "Time,a,b,u"),
    "durations in ms": lines("{ms}ms,{a},{b},{u}", "Time,a,b,u"),
    "hours": ["time (h),a,b,u", *(f"{t / 3600},{a},{b},{u}" for t, a, b, u in ROWS)],
    "millis()": lines("{ms},{a},{b},{u}", "millis(),a,b,u"),
    "labels": ["Booting v1.2", *lines("t:{ms},a:{a},b:{b},u:{u}")],
    "labels and spaces": lines("time = {t} a = {a}\tb: {b} | u={u} mode=auto"),
    "IDE": ide(["ready", *lines("{ms},{a},{b},{u}", "millis,a,b,u")]),
    "IDE as the clock": ide(lines("a:{a},b:{b},u:{u}")),
    "a temperature T": lines("25.{ms:04},{t},{a},{b},{u}", "T,timestamp,a,b,u"),
    "a temperature t": lines("25.{ms:04},{t},{a},{b},{u}", "t [°C],stamp,a,b,u"),
    "a torque T from zero": lines("0.{ms:04},{t},{a},{b},{u}", "T,timestamp,a,b,u"),
    "T beside a worded clock": lines("25.{ms:04},{t},{a},{b},{u}", "T,Zeit [s],a,b,u"),
    "T beside t since boot": lines("25.{ms:04},1{t},{a},{b},{u}", "T,t,a,b,u"),
    "a monotonic clock": lines("{ms}000000,{a},{b},{u}", "monotonic_ns,a,b,u"),
    "a timeval": [
        "tv_sec,tv_usec,a,b,u",
        *(f"{k // 50},{k % 50 * 20_000},{row}" for k, row in enumerate(lines("{a},{b},{u}"))),
    ],
    "other units apart": lines("{ms} {a} {b} {u}", "time {ms} a / m b <m/s> u"),
    "t in a foreign unit": lines(CSV, "t (sek),a,b,u"),
    "a loop's time": lines("{a},{t},{a},{b},{u}", "time,elapsed,a,b,u"),
    "t beside a date": [
        "date,t,a,b,u",
        *(f"2024-03-05,{t + 5},{a},{b},{u}" for t, a, b, u in ROWS),
    ],
    "IDE and t since boot": ide(
        [f"t:{5000 + 20 * k},{x}" for k, x in enumerate(lines("a:{a},b:{b},u:{u}"))]
    ),
    "an unnamed index of dates": lines("2024-03-05 10:00:{t:05.2f},{a},{b},{u}", ",a,b,u"),
    "T from zero": lines(CSV, "T,a,b,u"),
    "LabVIEW": lvm("One", "X_Value\ta\tb\tu", "{t}\t{a}\t{b}\t{u}"),
    "LabVIEW, no X": lvm("No", "X_Value\ta\tb\tu", "\t{a}\t{b}\t{u}", ","),
    "LabVIEW, every X": lvm(
        "Multi", "X_Value\ta\tX_Value\tb\tX_Value\tu", "{t}\t{a}\t{t}\t{b}\t{t}\t{u}"
    ),
    "LabVIEW of old": [
        line
        for line in lvm("One", "X_Value\ta\tb\tu", "{t}\t{a}\t{b}\t{u}", ",")
        if "Decimal" not in line
    ],
    "a terminal's prefix": lines("[2024-03-05 10:15:{t:06.3f}] a:{a} b:{b} u:{u}"),
    "ESP-IDF": lines("I ({ms}) ctl: a={a} b={b} u={u}"),
    "labels and units": lines("t={ms}000us a={a:.4f}m b={b:.4f}m/s u={u} N"),
    "a label on each line": ["u: 9", *lines(">time:{t}\n>a:{a}\n>b:{b}\n>u:{u}")],
    "a melted frame": [
        "time,variable,value",
        *(row for name in "abu" for row in lines(f"{{t}},{name},{{{name}}}")),
    ],
    "JSON with a header": [
        json.dumps({"K": [2, 1], "log": [dict(zip(NAMES, row, strict=True)) for row in ROWS]})
    ],
    "Foxglove": [
        "elapsed time,receive time,header.stamp,topic,value",
        *(row for name in "abu" for row in lines(f"{{t}},{{t}},,{name},{{{name}}}")),
    ],
    "JSON records": [json.dumps([dict(zip(NAMES, row, strict=True)) for row in ROWS], indent=1)],
    "JSON columns": [json.dumps(dict(zip(NAMES, zip(*ROWS, strict=True), strict=True)))],
    "JSON Lines": lines('{{"t": {t}, "note": null, "a": {a}, "u": {u}, "b": {b}}}'),
}


@pytest.mark.parametrize("name", SAME)
def test_an_export_gives_the_run(tmp_path, name):
    assert_run(read(path := save(tmp_path / "run", SAME[name])))
    contents = read_contents(path, Options())
    assert contents.duration == pytest.approx(2.38)
    assert sum(entry.count == len(ROWS) for entry in contents.channels) >= 3


def test_ros2_topic_echo_is_timed_by_its_first_two_columns(tmp_path):
    stamps = [divmod(round(1e9 * t) + 600_000_000, 10**9) for t, *_ in ROWS]
    text = [f"{s},{n},,hip,{row}" for (s, n), row in zip(stamps, lines("{a},{b},{u}"), strict=True)]
    assert_run(read(save(tmp_path / "run", text), state="column5,column6", command="column7"))


@pytest.mark.parametrize(
    "form", ["t={t} x=[{a}, {b}] u={u}", '{{"t": {t}, "x": [[{a}], [{b}]], "u": [[{u}]]}}']
)
def test_a_printed_vector_stands_for_its_elements(tmp_path, form):
    assert_run(read(save(tmp_path / "run", lines(form)), state="x"))


def test_a_sample_on_several_lines_is_one_step(tmp_path):
    text = "\n".join(lines("a:{a} b:{b}\nu:{u}")).splitlines()
    assert_run(recording := read(save(tmp_path / "run", text), dt=0.02))
    assert "begin with 'a'" in recording.warnings[0]


@pytest.mark.parametrize("x_columns", ["No", "One"])
def test_labviews_channels_keep_their_own_rates(tmp_path, x_columns):
    time = "{t}e-1" * (x_columns == "One")
    text = lvm(x_columns, "X_Value\tfast\ta\tb\tu", time + "\t7\t{a}\t{b}\t{u}")
    text = [line.replace("Delta_X", "Delta_X\t0.002") for line in text]
    assert_run(read(save(tmp_path / "run", text)))


def test_nested_and_sparse_json_lines(tmp_path):
    records = [
        record
        for t, a, b, u in ROWS
        for record in ({"t": t, "state": {"x": [a, b]}}, {"t": t, "cmd": u})
    ]
    path = save(tmp_path / "run", [*map(json.dumps, records), '{"t": 2.4, "sta'])
    assert_run(recording := read(path, state="state.x", command="cmd"))
    assert "Line 241 is garbled" in recording.warnings[0]


@pytest.mark.parametrize(
    ("text", "garbled"),
    [
        (lines(CSV, "t,a,b,u"), "1.0,0.3,0.11.02,0.4,0.1,0.2"),
        (lines(CSV, "t,a,b,u"), "0.3,0.1,0.2"),
        (lines(CSV, "t,a,b,u"), "1.0,0.3,0.1-0.4,0.2"),
        (lines("t:{t},a:{a},b:{b},u:{u}", "hello"), "t:1.0,a:0.3t:1.02,a:0.3,b:1,u:2"),
        (ide(lines(CSV, "t,a,b,u")), "10:15:01.020 -> 1.0,0.3"),
        (ide(lines(CSV, "t,a,b,u")), "01.020 -> 1.0,0.3,0.1,0.2"),
        (lines("t:{t},a:{a},b:{b},u:{u}", "hello"), "t:1.0,a:0.3,b:0."),
        (lines(CSV, "t,a,b,u"), "1.0,0.3⸮1,0.1,0.2"),
        (lines(CSV, "t,a,b,u"), "1.0,0.3,0.1,ovf"),
    ],
)
def test_a_rare_garbled_line_is_skipped_and_named(tmp_path, text, garbled):
    recording = read(save(tmp_path / "run", [*text[:51], garbled, *text[52:]]))
    assert_run(recording, without=[50])
    assert recording.warnings == ("Line 52 is garbled and was skipped.",)


@pytest.mark.parametrize("time", ["00", "606000"])
def test_a_time_that_lost_or_gained_digits_is_left_out(tmp_path, time):
    text = [f"{5000 + 20 * k},{row}" for k, row in enumerate(lines("{a},{b},{u}"))]
    text[50] = time + text[50][4:]
    assert_run(recording := read(path := save(tmp_path / "run", ["ms,a,b,u", *text])), without=[50])
    assert "garbled one, were left out, the first at line 52" in recording.warnings[0]
    assert read_contents(path, Options()).duration == pytest.approx(2.38)


def clock(first, step):
    return [
        "timestamp,a,b,u",
        *(f"{first + k * step},{row}" for k, row in enumerate(lines("{a},{b},{u}"))),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("{t},{a},{b},{u},1", "t,a,b,u"), "4 name.s. for 5 columns"),
        (lines("{t} {a} {b} {u}", "t cart a b u"), "no column 'a'.* 5 name.s. for 4 columns"),
        (lines("25.{ms:04},{a},{b},{u}", "T,a,b,u"), "may not be the time"),
        (lines("0.{ms:04},{a},{b},{u}", "T [Nm],a,b,u"), "no column named like a time"),
        (lines("{t} {a} {b} {u} 1", "t [s] a b u"), "4 name.s. for 5 columns"),
        (clock(12 * 10**14, 10**6), "since boot in ns"),
        (clock(17 * 10**14, 10**6), "since boot in ns"),
        (clock(12 * 10**11, 1000), "since boot in us"),
        (['{"t": [0, 1], "a": [1'], "not JSON Lines"),
        (["H Product:Blackbox flight data recorder by N", "H Data version:2"], "blackbox log"),
        (["t,a,b,u", "0,1,2," + "[" * 200_000], "line 2: a cell does not end"),
        (["t,a,b,u", "0,1,2," + "[ " * 50_000], "is not a number"),
        (["1," * 10_000_000], "line 1 has more than"),
        (["1," * 60_000], "60,001 cells"),
    ],
    ids=range(14),
)
def test_what_cannot_be_told_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path / "run", text))


@pytest.mark.parametrize(
    ("row", "limit", "message"),
    [
        (b"0,1,2,3\n", "MAX_SAMPLES", "samples"),
        (b"0,1,2,3" + b" " * 992 + b"\n", "MAX_TABLE_BYTES", "limit for a table"),
        (b"1", "MAX_VALUES", "line 2 has more than"),
    ],
    ids=["rows", "bytes", "line"],
)
def test_limits_hold_while_a_table_inflates(tmp_path, monkeypatch, row, limit, message):
    monkeypatch.setattr(limits, limit, 100_000)
    monkeypatch.setattr(file, "_TELLING_BYTES", 1_000_000)
    (tmp_path / "run.gz").write_bytes(gzip.compress(b"t,a,b,u\n" + row * (5_000_000 // len(row))))
    with pytest.raises(InputError, match=message):
        read(tmp_path / "run.gz")


def test_a_late_endless_line_is_refused_before_it_is_unpacked(tmp_path):
    endless = gzip.compress(b"1" * 10**7) * 2000
    (tmp_path / "run.gz").write_bytes(gzip.compress(b"t,a,b,u\n" + b"0,1,2,3\n" * 999) + endless)
    with pytest.raises(InputError, match="line 1001 has more than"):
        read(tmp_path / "run.gz")
