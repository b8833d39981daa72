import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from table_support import ROWS, T, X, assert_run, lines, read, read_all, save

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers import group_runs


def halves(folder, state="state.csv", command="command.csv"):
    return [
        save(folder / state, lines("{t},{a},{b}", "t,a,b")),
        save(folder / command, lines("{ms},{u}", "time_ms,u")),
    ]


def test_files_that_each_hold_some_signals_are_joined_by_time(tmp_path):
    state, _ = halves(tmp_path)
    late = save(tmp_path / "late.csv", ["time_ms,u", *lines("{ms},{u}")[30:]])
    slow = save(tmp_path / "slow.csv", ["t,r", "-5,1", "1.01,2"])
    recording = read(late, slow, state, reference="r,0")
    assert recording.x.tolist() == X.tolist()
    np.testing.assert_allclose(recording.t_command, T[30:], atol=1e-9)
    assert recording.reference[:, 0].tolist() == [1] * 21 + [2] * 69


def test_each_file_s_time_column_can_be_named(tmp_path):
    state = save(tmp_path / "state.csv", lines("{t},{a},{b}", "first,a,b"))
    command = save(tmp_path / "command.csv", lines("{t},{u}", "second,u"))
    assert_run(read(state, command, time="first,second"))


@pytest.mark.parametrize("name", ["{run}/{part}.csv", "log{run}_{part}.csv", "{part}_{run}.csv"])
def test_several_runs_in_parts_and_a_whole_one_stay_apart(tmp_path, name):
    runs = [
        halves(tmp_path, *(name.format(run=run, part=part) for part in ("state", "command")))
        for run in (1, 2)
    ]
    whole = save(tmp_path / "whole.csv", lines("{t},{a},{b},{u}", "t,a,b,u"))
    paths = [runs[0][0], runs[1][0], whole, runs[1][1], runs[0][1]]
    assert group_runs(paths, Options(state=("a", "b"), command=("u",))) == [*runs, [whole]]
    for recording in read_all(*paths):
        assert_run(recording)


def test_ulog2csvs_files_take_the_logs_selectors(tmp_path):
    save(tmp_path / "log_rate_0.csv", lines("{ms}000,1,{a}", "timestamp,timestamp_sample,xyz[0]"))
    for topic, value in (("estimator_rate", "9"), ("accel", "{b}"), ("out_0", "{u}"), ("gps", "1")):
        save(tmp_path / f"log_{topic}_0.csv", lines(f"{{ms}}000,{value}", "timestamp,xyz[0]"))
    files = sorted(tmp_path.iterdir())
    assert_run(read(*files, state="rate.xyz[0],accel.xyz[0]", command="out_0.xyz[0]"))
    with pytest.raises(InputError, match=r"fits 5 columns .* 'log_accel_0.xyz\[0\]'"):
        read(*files, state="xyz[0],accel.xyz[0]", command="out_0.xyz[0]")


@pytest.mark.parametrize(
    ("command", "values", "message"),
    [
        (["t,u", *(f"{t + 100},{u}" for t, *_, u in ROWS)], {}, "ends 97.62 s before 'u'"),
        (["t,u", *lines("{t},{u}") * 2], {}, "starts again at line 122"),
        (lines("{u}", "u")[:-9], {"dt": 0.02}, "their numbers differ"),
        (lines("{t},{u}", "t,v"), {}, "no column 'u'"),
    ],
)
def test_files_that_are_not_of_one_run_are_refused(tmp_path, command, values, message):
    with pytest.raises(InputError, match=message):
        read(halves(tmp_path)[0], save(tmp_path / "other.csv", command), **values)


def test_bags_are_joined_too(tmp_path):
    from bag_writing import UNIX, Messages

    m = Messages()
    bags = [
        m.write(
            tmp_path, [(name, UNIX + round(1e9 * r[0]), m.array(*r[1:])) for r in ROWS], name=name
        )
        for name in "xu"
    ]
    assert_run(read(*bags, state="/x.data[0],/x.data[1]", command="/u.data[2]"))


def test_angles_of_a_quaternion_in_columns(tmp_path):
    turns = Rotation.from_euler("xyz", np.column_stack([X / 4, 0 * T])).as_quat()
    rows = [",".join(map(str, [t, *q[[3, 0, 1, 2]], *q, 0])) for t, q in zip(T, turns, strict=True)]
    path = save(tmp_path / "run.csv", ["t,q[0],q[1],q[2],q[3],o.x,o.y,o.z,o.w,u", *rows])
    np.testing.assert_allclose(read(path, state="q.wxyz.roll,o.pitch").x, X / 4, atol=1e-12)


def test_a_column_that_looks_like_a_formula_is_still_a_column(tmp_path):
    path = save(tmp_path / "run.csv", lines("{t},9,{a},{b},{u}", "t,m,m-1,diff(m),u"))
    assert_run(read(path, state="m-1,diff(m)"))
    path = save(tmp_path / "run.csv", lines("{t},{a},{b},9,{u}", "t,x,b,x[2],u"))
    assert read(path, state="x/2").x[:, 0].tolist() == (X[:, 0] / 2).tolist()
