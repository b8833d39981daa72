"""Finding the loops: true ones are found with or without names, and look-alikes never are."""

import json
import shlex
import sqlite3
import struct
from pathlib import Path

import numpy as np
import pytest
from cli_support import mfioc
from scipy.signal import lfilter

import mfioc_ros
from mfioc_ros import InputError, discover

ARM = Path(__file__).parents[1] / "examples" / "arm.csv"
DT, ROWS = 0.01, 900


def table(path, columns, numbered=False):
    names = [f"c{i}" for i in range(len(columns))] if numbered else list(columns)
    values = np.column_stack([DT * np.arange(len(next(iter(columns.values())))), *columns.values()])
    np.savetxt(path, values, delimiter=",", header=",".join(["time", *names]), comments="")
    return path


def steps(rng, size=1.0):
    return size * np.repeat(rng.uniform(-1, 1, ROWS // 150), 150)


def servo(seed=0, P=8.0, D=1.5):
    """A disturbed mass under u = P (r - x) - D v."""
    rng = np.random.default_rng(seed)
    r, x, v, rows = steps(rng), 0.0, 0.0, []
    for target in r:
        u = P * (target - x) - D * v
        rows.append((x, v, u))
        x, v = x + DT * v, v + DT * (3 * u - v) + 0.02 * rng.normal()
    return dict(zip(("pos", "vel", "u"), np.transpose(rows), strict=True)) | {"ref": r}


def cascade():
    """A position loop of gain 3 around a speed loop of P = 2, I = 5, with all that they compute."""
    rng = np.random.default_rng(1)
    x = v = integral = 0.0
    rows = []
    for goal in steps(rng):
        wanted = 3 * (goal - x)
        error = wanted - v
        integral += 5 * DT * error
        out = 2 * error + integral
        rows.append((goal, x, wanted, v, error, 2 * error, integral, out))
        x, v = x + 0.6 * DT * v + 1e-3 * rng.normal(), v + 6 * DT * (out - v) + 0.01 * rng.normal()
    names = ["goal", "pos", "vel_sp", "vel", "err", "p_term", "i_term", "pwm"]
    return dict(zip(names, np.transpose(rows), strict=True))


def test_the_example_gives_both_joints_and_a_line_that_fits_them(tmp_path):
    result = mfioc("discover", ARM, "--output", tmp_path / "arm.yaml")
    assert result.status == 0
    assert "32.5 (q1 - r1)" in result.out
    lines = [line.strip() for line in result.out.splitlines() if "mfioc fit" in line]
    assert [shlex.split(line)[3:] for line in lines] == [
        f"--state {q} --reference {r} --command {u} --law auto".split()
        for q, r, u in [("q1", "r1", "u1"), ("q2", "r2", "u2"), ("q1,q2", "r1,r2", "u1,u2")]
    ]
    from mfioc_ros.readers.config import read_config

    assert read_config(tmp_path / "arm.yaml")["command"] == ["u1", "u2"]


@pytest.mark.parametrize("numbered", [False, True])
def test_a_loop_is_found_among_its_copies_and_filters(tmp_path, numbered):
    run, rng = servo(), np.random.default_rng(5)
    run |= {
        "gap": run["ref"] - run["pos"],
        "smooth": lfilter([0.1], [1, -0.9], run["vel"]),
        "degrees": np.degrees(run["pos"]),
        "battery": rng.normal(size=ROWS).cumsum(),
    }
    found = discover(table(tmp_path / "run.csv", run, numbered))
    name = {key: f"c{i}" if numbered else key for i, key in enumerate(run)}
    [loop] = found
    assert loop.options == {
        "state": [name["pos"], name["vel"]],
        "reference": [name["ref"], "0"],
        "command": [name["u"]],
    }
    np.testing.assert_allclose(loop.estimate.K, [[8, 1.5]], rtol=1e-6)
    kinds = {each.channel: each.kind for each in found.derived}
    assert kinds == {name["gap"]: "error", name["smooth"]: "filter", name["degrees"]: "multiple"}
    content = json.loads(json.dumps(found.to_dict()))
    assert (content["format_version"], content["loops"][0]["options"]) == (1, loop.options)
    assert "gain" in mfioc_ros.Estimate.from_dict(content["loops"][0]["estimate"]).trusted


def test_a_cascade_is_seen_through_its_terms_and_drawn(tmp_path):
    run = cascade()
    run["<b>goal"] = run.pop("goal")
    page = tmp_path / "loops.html"
    result = mfioc("discover", table(tmp_path / "run.csv", run), "--json", "--report", page)
    loops = {each["options"]["command"][0]: each for each in result.json["loops"]}
    assert set(loops) == {"vel_sp", "pwm"}
    np.testing.assert_allclose(loops["vel_sp"]["estimate"]["K"], [[3]], rtol=1e-4)
    np.testing.assert_allclose(loops["pwm"]["estimate"]["K"], [[2, 5]], rtol=1e-3)
    assert loops["vel_sp"]["drives"] == [list(loops).index("pwm")]
    kinds = {each["channel"]: each["kind"] for each in result.json["derived"]}
    assert kinds == {"err": "error", "p_term": "term", "i_term": "term"}
    html = page.read_text()
    assert html.count("Block diagram of loop") == 1
    assert "&lt;b&gt;goal" in html
    assert "<b>goal" not in html


def test_a_relation_without_a_direction_waits_for_the_command_to_be_named(tmp_path):
    rng, x, v, rows = np.random.default_rng(2), 0.0, 0.0, []
    for _ in range(ROWS):
        rows.append((x, v, u := -8 * x - 1.5 * v))
        x, v = x + DT * v + 1e-3 * rng.normal(), v + 3 * DT * u + 0.02 * rng.normal()
    path = table(tmp_path / "run.csv", dict(zip("abc", np.transpose(rows), strict=True)))
    found = discover(path)
    assert not found
    assert "cannot tell which is the command" in found.near_misses[0].cause
    np.testing.assert_allclose(discover(path, "c")[0].estimate.K, [[8, 1.5]], rtol=1e-6)


@pytest.mark.slow
def test_logs_without_a_controller_give_no_loop(tmp_path):
    uncontrolled = pytest.importorskip("benchmarks.uncontrolled").uncontrolled
    named = 0
    for seed in range(12):
        columns = uncontrolled(seed)
        del columns["time"]
        found = discover(table(tmp_path / "run.csv", columns))
        assert not found, (seed, found)
        named += len(found.derived)
    assert named > 12


def test_a_spent_budget_is_said(tmp_path):
    found = discover(table(tmp_path / "run.csv", servo()), budget=1e-9)
    assert (len(found), found.complete) == (0, False)
    assert "stopped at its budget" in found.warnings[0]


def test_bad_requests_are_refused(tmp_path):
    assert mfioc("discover").refused("--live")
    assert mfioc("discover", ARM, "--command", "u11").refused("Did you mean 'u1'")
    assert mfioc("discover", ARM, "--budget", "0").refused("above 0")
    assert mfioc("discover", ARM, "--output", ARM).refused("would overwrite")
    assert mfioc("fit", ARM).refused("mfioc discover")
    with pytest.raises(InputError, match="does not take state"):
        discover(ARM, state="q1")
    (still := tmp_path / "still.csv").write_text("time,a\n0,1\n1,1\n")
    result = mfioc("discover", still, "--output", tmp_path / "robot.yaml")
    assert (result.status, (tmp_path / "robot.yaml").exists()) == (1, False)


@pytest.mark.slow
def test_a_refusal_names_the_missing_references():
    result = mfioc("fit", ARM, "--state", "q1,q2", "--command", "u1,u2")
    assert result.status == 1
    assert "--reference r1,r2 --law auto" in result.out.splitlines()[-1]


def test_a_refusal_names_a_missing_state_in_python(tmp_path):
    path = table(tmp_path / "run.csv", servo())
    estimate = mfioc_ros.fit(mfioc_ros.read(path, state="pos", reference="ref", command="u"))
    assert estimate.message.startswith("The fit lacks vel,")
    assert "state=['pos', 'vel']" in estimate.message


@pytest.mark.parametrize(
    ("command", "acceleration"),
    [
        ("vehicle_torque_setpoint.xyz", "vehicle_angular_velocity.xyz_derivative"),
        ("actuator_controls_0.control", "vehicle_angular_acceleration.xyz"),
    ],
)
def test_px4s_new_and_old_names_with_the_logs_own_gains(tmp_path, command, acceleration):
    pytest.importorskip("pyulog")
    run = servo(P=0.3, D=0.1)
    topics = {}
    for name, values in {
        f"{command}[0]": run["u"],
        "vehicle_angular_velocity.xyz[0]": run["pos"],
        f"{acceleration}[0]": run["vel"],
        "vehicle_rates_setpoint.roll": run["ref"],
    }.items():
        topic, field = name.split(".")
        kind = f"float[1] {field[:-3]};" if field.endswith("]") else f"float {field};"
        topics.setdefault(topic, {})[kind] = values

    def record(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    for topic, fields in topics.items():
        data += record(b"F", f"{topic}:uint64_t timestamp;{''.join(fields)}".encode())
    for name, value in {"P": 0.15, "D": 0.05, "K": 2}.items():
        data += record(b"P", b"\x13float MC_ROLLRATE_" + name.encode() + struct.pack("<f", value))
    for key, (topic, fields) in enumerate(topics.items()):
        data += record(b"A", struct.pack("<BH", 0, key) + topic.encode())
        for k, row in enumerate(zip(*fields.values(), strict=True)):
            data += record(b"D", struct.pack(f"<HQ{len(row)}f", key, 10_000 * (k + 1), *row))
    (tmp_path / "log.ulg").write_bytes(data)
    out = mfioc("discover", tmp_path / "log.ulg").out
    assert "1. PX4 roll rate" in out
    assert "P 0.3 (log: 0.3), D 0.1 (log: 0.1)" in out


def test_ardupilots_gain_is_given_in_the_logs_units(tmp_path):
    pytest.importorskip("pymavlink")
    run = servo(P=np.radians(0.2) * 500, D=0.0)
    lines = [
        "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns",
        "FMT, 129, 31, PARM, QNf, TimeUS,Name,Value",
        "FMT, 130, 23, RATE, Qfff, TimeUS,RDes,R,ROut",
        "PARM, 0, ATC_RAT_RLL_P, 0.2",
    ]
    rows = zip(50 * run["ref"], 50 * run["pos"], run["u"] / 10, strict=True)
    lines += [f"RATE, {10_000 * k}, {r}, {x}, {u}" for k, (r, x, u) in enumerate(rows, 1)]
    (tmp_path / "log.log").write_text("\n".join(lines) + "\n")
    [loop] = discover(tmp_path / "log.log")
    assert loop.name == "ArduPilot roll rate"
    assert loop.estimate.K[0, 0] == pytest.approx(loop.logged_gains["P"], rel=1e-4)


def test_controllers_states_in_a_bag_without_definitions(tmp_path):
    from bag_writing import SECOND, Messages

    floats = ["reference", "feedback", "feedback_dot", "error", "error_dot", "time_step", "output"]
    points = ["reference", "feedback", "error", "output"]
    drive = ["steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk"]
    m = Messages(
        "sqlite3",
        control_msgs__SingleDOFState="\nfloat64 ".join(["string name", *floats]),
        control_msgs__MultiDOFStateStamped="std_msgs/Header header\nSingleDOFState[] dof_states",
        control_msgs__JointTrajectoryControllerState="\n".join(
            [
                "std_msgs/Header header\nstring[] joint_names",
                *(f"trajectory_msgs/JointTrajectoryPoint {name}" for name in points),
                "string[] multi_dof_joint_names",
                *(f"trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_{n}" for n in points),
            ]
        ),
        ackermann_msgs__AckermannDrive="\n".join(f"float32 {name}" for name in drive),
    )
    a, b, records = servo(1), servo(2, P=5, D=1), []

    def point(**fields):
        return m.make("trajectory_msgs/JointTrajectoryPoint", **fields)

    for k in range(400):
        now = SECOND + k * 10_000_000
        pid = {"reference": "ref", "feedback": "pos", "feedback_dot": "vel", "output": "u"}
        dof = m.make("control_msgs/SingleDOFState", name="pan", **{f: a[pid[f]][k] for f in pid})
        arm = m.make(
            "control_msgs/JointTrajectoryControllerState",
            header=now,
            joint_names=["elbow"],
            reference=point(positions=[b["ref"][k]], velocities=[0]),
            feedback=point(positions=[b["pos"][k]], velocities=[b["vel"][k]]),
            output=point(effort=[b["u"][k]]),
        )
        records += [
            (
                "/pid",
                now,
                m.make("control_msgs/MultiDOFStateStamped", header=now, dof_states=[dof]),
            ),
            ("/arm", now, arm),
            ("/drive", now, m.make("ackermann_msgs/AckermannDrive", speed=k % 7)),
        ]
    path = m.write(tmp_path, records)
    database = sqlite3.connect(next(path.glob("*.db3")))
    database.execute("DELETE FROM message_definitions")
    database.commit()
    database.close()
    gains = {loop.name: loop.estimate.K for loop in discover(path)}
    assert list(gains) == ["trajectory controller, elbow", "PID controller, pan"]
    np.testing.assert_allclose(np.vstack(list(gains.values())), [[5, 1], [8, 1.5]], rtol=1e-6)
    assert [loop.name for loop in discover(path, topics="/p*")] == ["PID controller, pan"]
    log = mfioc_ros.read(path, state="/drive.speed", command="/drive.jerk")
    assert log.x[:8, 0].tolist() == [0, 1, 2, 3, 4, 5, 6, 0]


def test_the_public_rover_gives_both_loops_of_its_cascade(data_dir):
    found = discover(data_dir / "recordings" / "rover" / "12-37-56.bag")
    gains = {loop.options["command"][0]: loop.estimate.K[0, 0] for loop in found}
    assert gains == pytest.approx({"/pos_pid_status.out": 3, "/vel_pid_status.out": 0.5}, rel=0.01)
