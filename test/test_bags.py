import contextlib
import io
import shutil
import sqlite3
import tracemalloc

import numpy as np
import pytest
from bag_writing import FORMATS, SECOND, UNIX, Messages
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build
from mfioc_ros.readers import limits, read_contents, read_recording
from mfioc_ros.readers.bags.bag import open_bag

STEP = 20_000_000
SELECTORS = {"state": "/joints.position[a],/joints.velocity[a]", "command": "/cmd.data[0]"}


def run(m, ticks=range(50), time=lambda k: UNIX + k * STEP):
    for k in ticks:
        yield "/joints", time(k), m.joints(time(k), ["b", "a"], [0, k], [0, np.sin(k)])
        yield "/cmd", time(k), m.array(-k)


def read(path, **values):
    return read_recording(path, build(Options, SELECTORS | values))


def assert_run(recording, count=50):
    k = np.arange(count)
    assert recording.x.tolist() == [[i, np.sin(i)] for i in range(count)]
    assert recording.u[:, 0].tolist() == (-k).tolist()
    assert recording.t.tolist() == recording.t_command.tolist() == (k * STEP / SECOND).tolist()


def storage_file(path):
    return path if path.is_file() else next(path.glob("run*"))


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def forget_definitions(path):
    with contextlib.closing(sqlite3.connect(storage_file(path))) as database:
        database.executescript("DROP TABLE message_definitions")


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        *((storage, None) for storage in FORMATS),
        *(("mcap", mode) for mode in ("FILE", "MESSAGE", "STORAGE")),
        *(("sqlite3", mode) for mode in ("FILE", "MESSAGE")),
        *(("ros1", mode) for mode in ("BZ2", "LZ4")),
    ],
)
def test_every_format_gives_the_run_and_is_left_unchanged(tmp_path, storage, compression):
    m = Messages(storage)
    path = m.write(tmp_path, run(m), compression)
    path = path.rename(tmp_path / f"odd ?#%20 {path.name}")
    before = snapshot(tmp_path)
    assert_run(read(path))
    assert_run(read(storage_file(path)))
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
@pytest.mark.parametrize("metadata", [None, "", "{[", "blank identifier"])
def test_metadata_is_not_needed(tmp_path, storage, metadata):
    m = Messages(storage)
    file = m.write(tmp_path, run(m)) / "metadata.yaml"
    if metadata is None:
        file.unlink()
    else:
        blank = file.read_text().replace(f"identifier: {storage}", "identifier: ''")
        file.write_text(blank if metadata == "blank identifier" else metadata)
    assert_run(read(file.parent))


def test_split_bags_are_read_in_order_and_a_missing_part_is_named(tmp_path):
    m = Messages("sqlite3")
    (folder := tmp_path / "split").mkdir()
    names = [f"run_{number}.db3" for number in (8, 9, 10)]
    for index, name in enumerate(names):
        part = m.write(tmp_path, run(m, range(10 * index, 10 * index + 10)), name=f"run{index}")
        storage_file(part).rename(folder / name)
    assert_run(read(folder), 30)
    listing = f"rosbag2_bagfile_information: {{relative_file_paths: {names}}}"
    (folder / "metadata.yaml").write_text(listing)
    (folder / names[2]).unlink()
    assert_run(recording := read(folder / "metadata.yaml"), 20)
    assert "run_10.db3 is missing" in recording.warnings[0]


@pytest.mark.parametrize(
    ("storage", "compression"), [*((storage, None) for storage in FORMATS), ("mcap", "STORAGE")]
)
def test_a_truncated_bag_gives_what_is_readable(tmp_path, storage, compression):
    m = Messages(storage)
    path = m.write(tmp_path, run(m, range(2000)), compression)
    whole = storage_file(path).read_bytes()
    for share in (0.55, 0.999):
        storage_file(path).write_bytes(whole[: int(share * len(whole))])
        recording = read(path)
        assert len(recording.t) > 0.6 * share * 2000
        assert_run(recording.between(0, recording.t[-2]), len(recording.t) - 1)
        assert "truncated" in recording.warnings[0]
    storage_file(path).write_bytes(whole[:60])
    with pytest.raises(InputError, match="truncated"):
        read(path)


def test_large_messages_are_salvaged_from_a_truncated_database(tmp_path):
    m = Messages("sqlite3")
    records = [("/cmd", k, m.array(*range(k, k + 1500))) for k in range(20)]
    file = storage_file(m.write(tmp_path, records))
    file.write_bytes(file.read_bytes()[:-50_000])
    recording = read(file, state="/cmd.data[1499]")
    assert len(recording.t) > 10
    assert (recording.x - recording.u == 1499).all()


@pytest.mark.parametrize("storage", FORMATS)
def test_a_corrupt_bag_is_read_or_refused_clearly(tmp_path, storage):
    m = Messages(storage)
    file = storage_file(m.write(tmp_path, run(m)))
    whole, rng, outcomes = file.read_bytes(), np.random.default_rng(0), []
    for at in rng.integers(0, len(whole) - 40, 25):
        file.write_bytes(whole[:at] + rng.bytes(40) + whole[at + 40 :])
        with contextlib.suppress(InputError):
            outcomes.append(np.isfinite(read(file).x).all())
    assert all(outcomes)
    assert outcomes


def test_messages_in_a_killed_recorders_log_are_found(tmp_path):
    m = Messages("sqlite3")
    path = m.write(tmp_path, run(m))
    with contextlib.closing(sqlite3.connect(storage_file(path))) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 20").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 20; PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        database.commit()
        killed = shutil.copytree(path, tmp_path / "killed")
    before = snapshot(killed)
    assert_run(read(killed))
    assert snapshot(killed) == before


@pytest.mark.parametrize("storage", FORMATS)
def test_a_run_after_a_reset_is_not_shuffled_into_the_one_before(tmp_path, storage):
    m = Messages(storage)
    recording = read(m.write(tmp_path, run(m, time=lambda k: SECOND + k % 25 * STEP)))
    assert recording.x[:, 0].tolist() == (-recording.u[:, 0]).tolist() == list(range(50))
    assert "jumps back once" in recording.warnings[-1]


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_only_on_a_terminal(tmp_path, terminal):
    m, shown = Messages(), io.StringIO()
    shown.isatty = lambda: terminal
    with contextlib.redirect_stderr(shown):
        assert_run(read_recording(m.write(tmp_path, run(m)), build(Options, SELECTORS), True))
    assert ("messages" in shown.getvalue()) == terminal


def test_time_counts_from_the_bags_first_message(tmp_path):
    m = Messages()
    path = m.write(tmp_path, [("/other", UNIX - 2 * SECOND, m.array()), *run(m)])
    assert read(path).t[0] == pytest.approx(2)


def test_unstamped_topics_follow_the_simulators_clock(tmp_path):
    m = Messages()
    records = []
    for k in range(50):
        now = m.make("builtin_interfaces/Time", nanosec=k * STEP)
        records.append(("/clock", UNIX + 3 * k * STEP, m.make("rosgraph_msgs/Clock", clock=now)))
        records.append(("/cmd", UNIX + 3 * k * STEP, m.array(k)))
    recording = read(m.write(tmp_path, records), state="/cmd.data[0]")
    np.testing.assert_allclose(recording.t, 0.02 * np.arange(50))
    assert "/clock" in recording.warnings[0]


def test_own_types_need_their_msg_files_when_the_bag_has_none(tmp_path, monkeypatch):
    texts = {"Pose": "float32 tilt", "State": "std_msgs/Header header\nPose pose\nint16[2] pwm"}
    m = Messages("sqlite3", **{f"robot__{name}": text for name, text in texts.items()})
    pose = m.make("robot/Pose", tilt=0.5)
    messages = [m.make("robot/State", header=k, pose=pose, pwm=[0, k]) for k in (1, 2, 3)]
    path = m.write(tmp_path, [("s", k, message) for k, message in enumerate(messages)])
    selectors = {"state": "/s.pose.tilt", "command": "/s.pwm[1]"}
    forget_definitions(path)
    with pytest.raises(InputError, match=r"no usable definition of robot/msg/State.*--msg-path"):
        read(path, **selectors)
    (folder := tmp_path / "share" / "robot" / "msg").mkdir(parents=True)
    for name, text in texts.items():
        (folder / f"{name}.msg").write_text(text)
    assert read(path, msg_path=folder.parent, **selectors).u[:, 0].tolist() == [1, 2, 3]
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert read(path, **selectors).x[:, 0].tolist() == [0.5] * 3
    (folder / "Pose.msg").write_text("float64[9] tilt")
    with pytest.raises(InputError, match="do not fit the definition"):
        read(path, **selectors)


@pytest.mark.parametrize("embedded", [True, False])
@pytest.mark.parametrize(
    ("points", "multi_dof", "tail"),
    [
        ("desired actual error", False, ""),
        ("reference feedback error output desired actual", True, ""),
        ("reference feedback error output", True, "float64 speed_scaling_factor"),
    ],
    ids=["foxy", "humble", "jazzy"],
)
def test_trajectory_controller_state_by_joint_name(tmp_path, embedded, points, multi_dof, tail):
    names = points.split()
    lines = ["std_msgs/Header header", "string[] joint_names"]
    lines += [f"trajectory_msgs/JointTrajectoryPoint {name}" for name in names]
    if multi_dof:
        lines += ["string[] multi_dof_joint_names"]
        lines += [f"trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_{n}" for n in names]
    m = Messages("sqlite3", control_msgs__JointTrajectoryControllerState="\n".join([*lines, tail]))
    fields = {
        name: m.make("trajectory_msgs/JointTrajectoryPoint", positions=[0, k], effort=[0, -k])
        for k, name in enumerate(names)
    }
    state = m.make("control_msgs/JointTrajectoryControllerState", joint_names=["a", "b"], **fields)
    path = m.write(tmp_path, [("/s", k, state) for k in range(3)])
    if not embedded:
        forget_definitions(path)
    recording = read(path, state=f"/s.{names[1]}.positions[b]", command="/s.error.effort[b]")
    assert (recording.x.tolist(), recording.u.tolist()) == ([[1]] * 3, [[-2]] * 3)


def test_interface_and_dof_states_by_name(tmp_path):
    floats = "reference feedback feedback_dot error error_dot time_step output".split()  # noqa: SIM905
    m = Messages(
        "sqlite3",
        control_msgs__InterfaceValue="string[] interface_names\nfloat64[] values",
        control_msgs__DynamicJointState="std_msgs/Header header\nstring[] joint_names\n"
        "InterfaceValue[] interface_values",
        control_msgs__SingleDOFState="\nfloat64 ".join(["string name", *floats]),
        control_msgs__MultiDOFStateStamped="std_msgs/Header header\nSingleDOFState[] dof_states",
    )
    values = m.make("control_msgs/InterfaceValue", interface_names=["p", "v"], values=[1, 2])
    joints = m.make("control_msgs/DynamicJointState", joint_names=["a"], interface_values=[values])
    dofs = [m.make("control_msgs/SingleDOFState", name=n, output=k) for k, n in enumerate("ba")]
    pid = m.make("control_msgs/MultiDOFStateStamped", dof_states=dofs)
    path = m.write(tmp_path, [("/j", 1, joints), ("/pid", 1, pid)])
    forget_definitions(path)
    recording = read(
        path, state="/j.interface_values[a].values[v]", command="/pid.dof_states[a].output"
    )
    assert (recording.x.tolist(), recording.u.tolist()) == ([[2]], [[1]])


def test_messages_as_rclpy_serialises_them(tmp_path):
    serialization = pytest.importorskip("rclpy.serialization")
    from sensor_msgs.msg import JointState

    m = Messages("sqlite3")
    path = m.write(tmp_path, run(m, range(3)))
    arrays = [{}, {"velocity": [1.0]}, {"velocity": [1.0], "effort": [1.0]}]
    with contextlib.closing(sqlite3.connect(storage_file(path))) as database, database:
        for k, more in enumerate(arrays):
            data = serialization.serialize_message(
                JointState(name=["a"], position=[k + 7.0], **more)
            )
            database.execute("UPDATE messages SET data = ? WHERE id = ?", (data, 2 * k + 1))
    assert read(path, state="/joints.position[a]").x[:, 0].tolist() == [7, 8, 9]


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ("/joint.position[a]", "no topic '/joint'. Did you mean '/joints'"),
        ("/joints/position", "as in /joints.position"),
        ("/joints.posn[a]", "Did you mean 'position'"),
        ("/joints.position[aa]", "Did you mean 'a'"),
        ("/joints.effort[a]", "effort has 0 elements"),
        ("/cmd.data[1]", "data has 1 elements"),
    ],
)
def test_wrong_selectors_list_the_real_ones(tmp_path, state, message):
    m = Messages()
    with pytest.raises(InputError, match=message):
        read(m.write(tmp_path, run(m)), state=state)


def test_what_is_no_single_bag_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"no \.mcap"):
        read(tmp_path)
    m = Messages("ros1")
    path = m.write(tmp_path, run(m))
    (tmp_path / "other.mcap").touch()
    with pytest.raises(InputError, match="several bags"):
        read(tmp_path)
    with pytest.raises(InputError, match="is empty"):
        read(tmp_path / "other.mcap")
    monkeypatch.setattr(limits, "MAX_VALUES", 149)
    with pytest.raises(InputError, match="150 values"):
        read(path)


@pytest.mark.parametrize(
    "name",
    [
        "furuta_gazebo_sqlite3",
        "ros1/example.bag",
        "ros1/fake_joint_state.bag",
        "evo_nav2_mcap/nav2_turtlebot.mcap",
        "rosbagsrs_alltypes_sqlite3",
        "rosbag2_split_mcap",
        "rosbag2_split_sqlite3",
        "bagel_db3_zstd",
        "bagel_mcap_zstd",
    ],
)
def test_public_bags_agree_with_rosbags_readers(data_dir, name):
    path = data_dir / "bags" / name
    with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
        expected = sorted((c.topic, time, bytes(data)) for c, time, data in reader.messages())
        counts = {"/" + name.lstrip("/"): info.msgcount for name, info in reader.topics.items()}
    with open_bag(path) as bag:
        found = [(s.streams[k].topic, t, d) for s in bag.storages for k, t, d in s.messages(None)]
    assert sorted(found) == expected
    contents = read_contents(path, Options())
    assert {entry.name: entry.count for entry in contents.channels} == counts
    assert not contents.warnings
    assert not [entry.note for entry in contents.channels if "definition" in entry.note]


@pytest.mark.parametrize(
    ("storage", "compression"), [("mcap", None), ("mcap", "STORAGE"), ("ros1", None)]
)
def test_images_between_the_chosen_messages_are_not_loaded(tmp_path, storage, compression):
    m = Messages(storage)
    image = m.make("sensor_msgs/Image", data=np.zeros(8_000_000, np.uint8))
    shots = [("/image", UNIX + k * STEP, image) for k in (3, 4, 30)]
    path = m.write(tmp_path, sorted([*run(m), *shots], key=lambda each: each[1]), compression)
    read(path)  # so that imports do not count
    tracemalloc.start()
    recording, peak = read(path), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_run(recording)
    assert not any("damaged" in text for text in recording.warnings)
    assert peak < image.data.nbytes
