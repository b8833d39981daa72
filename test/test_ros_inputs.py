"""What the estimator can listen to, and how it bears faults there."""

import signal

import numpy as np
import pytest
from ros_support import (
    LATCHED,
    MOVING,
    QUICK,
    RELIABLE,
    Clock,
    JointState,
    Numbers,
    Robot,
    Ros,
    Watch,
    error,
    simulation,
    stamp,
)

from mfioc_ros import msg

geometry = pytest.importorskip("geometry_msgs.msg")
navigation = pytest.importorskip("nav_msgs.msg")


def test_other_types_on_several_topics_in_a_namespace_with_remapping():
    with Ros() as ros:
        goal = ros.node.create_publisher(geometry.Point, "/left/goal", LATCHED)
        goal.publish(geometry.Point(x=0.5))  # once, before the estimator is there
        watch, robot = Watch(ros, "/left/mfioc"), Robot(ros)

        def messages(sample):
            odometry, twist = navigation.Odometry(), geometry.Twist()
            stamp(odometry.header.stamp, 100 + sample.t)
            odometry.pose.pose.position.y = sample.x[0] + 0.5
            turn = odometry.pose.pose.orientation
            turn.z, turn.w = np.sin(sample.x[1] / 2), np.cos(sample.x[1] / 2)
            joints = JointState(
                header=odometry.header, name=["b", "a"], velocity=[0.0, sample.x[2]]
            )
            twist.linear.x, twist.angular.z = sample.u
            return {"/left/odom": odometry, "/joints": joints, "/left/drive": twist}

        robot.messages = messages
        ros.start(
            "estimator",
            "-r",
            "__ns:=/left",
            "-r",
            "cmd_vel:=drive",
            state=[
                "odom.pose.pose.position.y",
                "odom.pose.pose.orientation.yaw",
                "/joints.velocity[a]",
            ],
            command=["cmd_vel.linear.x", "cmd_vel.angular.z"],
            reference=["goal.x", "0", "0"],
            period=0.25,
        )
        found = watch.estimate(robot.K)
        assert np.allclose(found.command_offset, found.K @ ([0.5, 0, 0] - found.state_offset))


def test_publishers_that_start_late_and_restart_with_another_qos_and_gain():
    with Ros() as ros:
        watch = Watch(ros)
        ros.start("estimator", **QUICK)
        watch.report("Nothing publishes /joint_states")
        first = Robot(ros, qos=RELIABLE)
        watch.estimate(first.K)
        first.shut_down()
        second = Robot(ros, switch_at=1e-9)  # its stamps begin again, too
        second.simulation.step()
        watch.estimate(second.K)
        assert all(min(error(K, first.K), error(K, second.K)) < 1e-6 for K in watch.gains)
        assert watch.report("ok")["dropped"] == 0


def test_a_qos_override_is_obeyed_and_a_mismatch_is_named():
    with Ros() as ros:
        watch, _ = Watch(ros), Robot(ros)
        ros.start(
            "estimator", **QUICK, **{"qos_overrides./command.subscription.reliability": "reliable"}
        )
        watch.report("Remove qos_overrides./command", lambda v: v["rate /joint_states"] > 0)
        assert not watch.messages


def test_simulation_time_that_is_slow_pauses_and_loops():
    """Nothing is stamped, and /clock ticks once for five samples."""
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros, speed=3)
        clock = {"shift": 1000.0, "last": None}

        def messages(sample):
            sent = {"/x": Numbers(data=list(sample.x)), "/command": Numbers(data=list(sample.u))}
            if round(sample.t / 0.02) % 5 == 0:
                stamp((tick := Clock()).clock, sample.t + clock["shift"])
                clock["last"] = sent = {"/clock": tick} | sent
            return sent

        robot.messages = messages
        state = [f"/x.data[{index}]" for index in range(3)]
        ros.start("estimator", **QUICK | {"state": state}, use_sim_time=True, timeout=1.5)
        ros.wait(lambda: watch.messages and watch.messages[-1].window.end > 5)
        found = watch.estimate(robot.K)
        assert found.window["end"] / found.window["samples"] == pytest.approx(0.02, rel=0.2)

        robot.messages = lambda sample: clock["last"]  # paused: the same messages over and over
        held = watch.report("stands still")["window_samples"]
        assert watch.report("stands still")["window_samples"] <= held + 10

        robot.simulation, robot.messages = simulation(switch_at=1e-9), messages
        clock["shift"] = 0.0
        robot.simulation.step()
        assert watch.estimate(robot.K).window["start"] < 1


def not_a_number(messages, sample):
    messages["/joint_states"].position[1] = np.nan


def short_array(messages, sample):
    messages["/command"].data.pop()


def missing_joint(messages, sample):
    messages["/joint_states"].name = ["x1", "x2", "wrist"]


def silence(messages, sample):
    del messages["/command"]


def contradiction(messages, sample):
    messages["/command#2"] = Numbers(data=list(1.3 * sample.u))


def test_no_fault_stops_the_node_or_gets_a_bad_estimate_published():
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros)
        node = ros.start("estimator", **QUICK, timeout=1.0)
        watch.estimate(robot.K)
        for fault, saying in (
            (not_a_number, "position[x2] is NaN"),
            (short_array, "/command.data has 1 elements"),
            (missing_joint, "nothing is named 'x3'"),
            (silence, "/command has been silent"),
            (contradiction, "/command has 2 publishers"),
        ):
            robot.spoil = fault
            assert watch.report(saying)["level"] == 2
            watch.report(saying)
            robot.spoil = lambda messages, sample: None
            watch.estimate(robot.K)
            assert 1 <= node.output.count(saying) <= 3
        watch.report("ok", lambda values: values["level"] == 0)
        assert all(error(K, robot.K) < 1e-6 for K in watch.gains)


def test_a_brief_loss_of_a_joint_is_reported():
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros, speed=1)
        ros.start("estimator", **QUICK)
        watch.report("", lambda values: values["window_samples"] > 100)
        until = robot.simulation.t + 2.5
        robot.spoil = lambda messages, sample: sample.t < until and missing_joint(messages, sample)
        watch.report("nothing is named 'x3'")


def test_the_last_commands_of_a_second_publisher_are_left_out_too():
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros)
        runs = ros.listen(msg.ReproducedTrajectory, "/mfioc/reproduced_trajectory")
        robot.spoil = contradiction
        ros.start("estimator", **QUICK)
        watch.report("its samples are left out")
        assert ros.trigger("/mfioc/reset").success
        watch.report("its samples are left out")
        robot.spoil = lambda messages, sample: None
        runs.clear()
        ros.wait(lambda: runs)
        commands = np.reshape(runs[0].observed_commands.data, (-1, 2))
        foreign = np.isclose(commands[1:], 1.3 * commands[:-1], rtol=1e-9, atol=0)
        assert not foreign.any()


def test_a_misspelt_qos_override_is_named():
    with Ros() as ros:
        wrong = "qos_overrides./command.subscription.reliabilty"
        node = ros.start("estimator", **QUICK, **{wrong: "reliable"})
        ros.wait(lambda: f"Ignoring {wrong!r}" in node.output)


def test_a_wrong_field_or_topic_is_named_with_the_nearest_real_one():
    with Ros() as ros:
        watch, _ = Watch(ros), Robot(ros)
        ros.start("estimator", state=["/joint_states.positon[x1]"], command=["/comand.data[0]"])
        watch.report("Did you mean 'position'")
        watch.report("Near names: /command")


def test_joints_from_two_publishers_are_no_contradiction():
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros)

        def split(messages, sample):
            whole, command = messages["/joint_states"], messages.pop("/command")
            whole.name, whole.position = ["x2", "x1"], [sample.x[1], sample.x[0]]
            rest = JointState(header=whole.header, name=["x3"], position=[sample.x[2]])
            messages.update({"/joint_states#2": rest, "/command": command})

        robot.spoil = split
        ros.start("estimator", **QUICK)
        watch.estimate(robot.K)
        watch.report("ok", lambda values: values["level"] == 0)


def test_overload_drops_the_oldest_counts_them_and_recovers():
    with Ros() as ros:
        watch, robot = Watch(ros), Robot(ros)
        depths = {
            f"qos_overrides.{t}.subscription.depth": 100 for t in ("/joint_states", "/command")
        }
        node = ros.start("estimator", **QUICK, **depths)
        watch.estimate(robot.K)

        def totals():
            robot.paused = True
            report = watch.report(where=lambda v: v["rate /command"] == 0)
            robot.paused = False
            return np.array([2 * robot.simulation.t / 0.02, report["received"], report["dropped"]])

        before, until = totals(), robot.simulation.t + 12
        node.process.send_signal(signal.SIGSTOP)
        try:
            ros.wait(lambda: robot.simulation.t > until)
        finally:
            node.process.send_signal(signal.SIGCONT)
        watch.report("were dropped")
        sent, received, dropped = totals() - before
        assert dropped > 0
        assert received + dropped == pytest.approx(sent)
        watch.estimate(robot.K)
        assert all(error(K, robot.K) < 1e-6 for K in watch.gains)


def test_the_options_of_a_fit_work_live():
    """Discrete time, a saturating command and a logged, stepping reference."""
    robot = MOVING | {"time_base": "discrete", "reference_step": 1.0, "command_limit": 0.25}
    with Ros() as ros:
        watch = Watch(ros)
        reference = [f"/reference.data[{index}]" for index in range(3)]
        ros.start("estimator", **QUICK, reference=reference, time_base="discrete")
        ros.start("simulator", **robot, speed=5, wait=True)
        ros.wait(lambda: watch.messages and watch.messages[-1].window.end > 10)
        found = watch.estimate(simulation(**robot).expert.K)
        assert (found.time_base, found.dt) == ("discrete", pytest.approx(0.02))
        assert found.fit["saturated_share"] > 0
