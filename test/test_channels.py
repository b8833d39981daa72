import numpy as np
import pytest
from bag_writing import UNIX, Messages
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from mfioc_ros.errors import InputError
from mfioc_ros.signals.channels import ChannelBuffer
from mfioc_ros.signals.listing import list_selectors

M = Messages()
ARM = ["/j.position[hip]", "/j.velocity[knee]"]


def collect(signals, messages):
    buffer = ChannelBuffer("/j", signals)
    for index, message in enumerate(messages):
        buffer.add(message, index)
    return buffer


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.lists(st.permutations(["hip", "knee", "toe", "heel"]), min_size=1, max_size=30))
def test_joints_are_found_in_any_order(orders):
    value = {"hip": 1.0, "knee": 2.0, "toe": 3.0, "heel": np.nan}
    messages = [
        M.joints(UNIX + k, names, [value[n] + k for n in names], [-value[n] for n in names])
        for k, names in enumerate(orders)
    ]
    channel = collect(ARM, messages).channel()
    assert channel.values.tolist() == [[1 + k, -2] for k in range(len(orders))]
    assert channel.stamps.tolist() == [UNIX + k for k in range(len(orders))]
    assert not channel.faults()


@pytest.mark.parametrize("later", [["knee", "hip"], ["gripper"]])
def test_a_position_that_holds_different_joints_is_refused(later):
    steady = [M.joints(1, ["hip", other], [1, 2]) for other in ("knee", "toe", "knee")]
    buffer = collect(["/j.position[0]"], steady)
    with pytest.raises(InputError, match=rf"'{later[0]}' in others.*/j.position\[hip\]"):
        buffer.add(M.joints(2, later, [3] * len(later)), 4)
    assert buffer.channel().values.tolist() == [[1]] * 3


def test_faults_are_told_from_other_publishers():
    channel = collect(
        ARM,
        [
            M.joints(1, ["hip", "knee"], [1, 2], [3, 4]),
            M.joints(2, ["gripper"], [1], [1]),
            M.joints(3, ["hip", "knee"], effort=[1, 2]),
            M.joints(4, ["hip", "knee"], [np.nan, 2], [3]),
        ],
    ).channel()
    assert [(f.kind, f.signal, f.count) for f in channel.faults()] == [
        ("not_finite", ARM[0], 1),
        ("short_array", ARM[1], 1),
    ]
    assert {fault.kind for fault in channel.rows(slice(1, 2)).faults()} == {"missing"}


def test_a_misspelt_joint_lists_the_names_of_every_publisher():
    messages = [M.joints(1, ["elbow"], [1]), M.joints(1, ["gripper"], [1])]
    (fault,) = collect(["/j.position[elbw]"], messages).channel().faults()
    assert "Did you mean 'elbow'?" in fault.text


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        ("/j.positon[0]", "Did you mean 'position'"),
        ("/j.position", "is an array"),
        ("/j.position.x", "is an array"),
        ("/j.header[0]", "not an array"),
        ("/j.name[0]", "not a number"),
        ("/j", "Add one of its fields: header, name"),
    ],
)
def test_a_wrong_path_is_refused_and_stores_nothing(signal, message):
    buffer = ChannelBuffer("/j", [signal])
    with pytest.raises(InputError, match=message):
        buffer.add(M.joints(1, ["hip"], [1]), 0)
    assert len(buffer) == 0


def test_a_second_type_on_the_topic_is_refused():
    with pytest.raises(InputError, match="no field 'data'"):
        collect(["/j.data[0]"], [M.array(1), M.joints(1, ["hip"])])


def test_euler_angles_agree_with_scipy():
    rotations = Rotation.random(20, random_state=1)
    messages = [
        M.make(
            "sensor_msgs/Imu", orientation=M.make("geometry_msgs/Quaternion", x=x, y=y, z=z, w=w)
        )
        for x, y, z, w in 3 * rotations.as_quat()
    ]
    signals = [f"/j.orientation.{angle}" for angle in ("roll", "pitch", "yaw")]
    values = collect(signals, messages).take().values
    np.testing.assert_allclose(values, rotations.as_euler("xyz"), atol=1e-12)


def test_transforms_are_found_by_frame_and_bring_their_own_stamp():
    def transform(frame, stamp):
        message = M.make("geometry_msgs/TransformStamped", header=stamp, child_frame_id=frame)
        message.transform.translation.x = float(stamp)
        return message

    messages = [
        M.make("tf2_msgs/TFMessage", transforms=[transform(f, s) for f, s in pairs])
        for pairs in ([("a", 1), ("base", 2)], [("a", 3), ("base", 4)], [("base", 5), ("a", 6)])
    ]
    channel = collect(["/j.transforms[base].transform.translation.x"], messages).take()
    assert channel.stamps.tolist() == channel.values[:, 0].tolist() == [2, 4, 5]


def test_dropping_keeps_the_value_that_still_holds():
    buffer = collect(["/j.data[0]"], [M.array(k) for k in range(6)])
    before = buffer.channel()
    buffer.drop_before(3)
    buffer.add(M.array(6), 6)
    assert buffer.channel().values[:, 0].tolist() == [2, 3, 4, 5, 6]
    assert before.values[:, 0].tolist() == [0, 1, 2, 3, 4, 5]


def test_rclpy_messages_give_the_same_values():
    pytest.importorskip("rclpy")
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Bool, Byte

    joints = JointState(name=["knee", "hip"], position=[1.0, 2.0], velocity=[3.0, 4.0])
    joints.header.stamp.sec = 7
    odometry = Odometry()
    odometry.pose.covariance[7] = 0.5
    for signals, message, expected in (
        (ARM, joints, [2, 3]),
        (["/j.pose.covariance[7]", "/j.pose.pose.orientation.yaw"], odometry, [0.5, 0]),
        (["/j.data"], Bool(data=True), [1]),
        (["/j.data"], Byte(data=b"\x09"), [9]),
    ):
        assert collect(signals, [message] * 2).take().values.tolist() == [expected] * 2
    assert collect(ARM, [joints] * 2).take().stamps.tolist() == [7_000_000_000] * 2


def test_listed_selectors_read_back():
    message = M.joints(1, ["hip", "7"], [1, 2], effort=[np.nan, 3])
    selectors = list(list_selectors("/j", message))
    assert selectors == ["/j.position[hip]", "/j.position['7']", "/j.effort['7']"]
    assert collect(selectors, [message]).take().values.tolist() == [[1, 2, 3]]
