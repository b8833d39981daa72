"""Which estimates the follower takes, and what it commands with them. No ROS is needed."""

import numpy as np
import pytest

from mfioc_ros import Estimate, InputError
from mfioc_ros.options import build
from mfioc_ros.ros.law import FollowedLaw
from mfioc_ros.ros.parameters import FollowerOptions
from mfioc_ros.signals.derived import Derived, to_memory

NAMES = ["/a.position[hip]", "/a.velocity[hip]"]
NONE, MS = np.zeros(0), 1_000_000


def estimate(names=NAMES, K=((10.0, 1.0),), commands=("u",), **fields):
    return Estimate("ok", "", list(names), list(commands), K=np.array(K), **fields)


def law(found, state=NAMES, **options):
    given = {"state": state, "command_limit": [100]} | options
    return FollowedLaw(found, build(FollowerOptions, given))


def command(running, x, reference=NONE, feedforward=NONE, time=0):
    return running(np.array(x), np.array(reference), np.array(feedforward), time)


def test_an_angle_is_regulated_the_short_way_round():
    offsets = {"state_offset": np.array([np.pi, 0]), "command_offset": np.array([2.0])}
    running = law(estimate(angles=NAMES[:1], **offsets))
    assert command(running, [-np.pi + 0.1, 7.0]) == pytest.approx([2 - 1 - 7])


@pytest.mark.parametrize(
    ("names", "state", "expected"),
    [
        (NAMES, NAMES[::-1], -21),
        (NAMES, ["/b.velocity[hip]", "/b.position[hip]"], -21),
        (["/x.data", "/v.data"], ["/v.data", "/x.data"], -21),
        (["/x.data", "/v.data"], ["/b/x.data", "/b/v.data"], -12),
        (["/x.data", "/v.data"], ["/b/v.data", "/b/x.data"], -21),
        (["angle", "rate"], NAMES, -12),
    ],
)
def test_states_are_matched_by_name_and_else_by_position(names, state, expected):
    assert command(law(estimate(names), state, strict=True), [1.0, 2.0]) == [expected]


@pytest.mark.parametrize(
    ("fields", "options", "reason"),
    [
        ({}, {"state": NAMES[:1]}, "it has 2 states"),
        ({}, {"command_limit": [1, 1]}, "it has 1 commands"),
        ({}, {"state": ["/b.velocity[hip]", "/b.position[knee]"]}, "another place"),
        ({"names": ["x", "v"]}, {"state": ["/a.data", "diff(/b.data)"]}, "not computed as"),
        ({"K": [[-4.0, 1.0]], "K_std": np.array([[50, 0.1]])}, {}, "-4 ± 50, too uncertain"),
    ],
)
def test_a_mismatch_or_an_uncertain_gain_is_refused(fields, options, reason):
    with pytest.raises(InputError, match=reason):
        law(estimate(**fields), **options)


def test_an_entry_that_is_zero_within_its_error_is_no_uncertain_gain():
    found = estimate(K=[[10.0, 0.001]], K_std=np.array([[0.1, 0.02]]))
    assert command(law(found), [1.0, 0.0]) == [-10]


TWIST = {"command_type": "twist", "command_fields": ["linear.x"]}


@pytest.mark.parametrize(
    ("fields", "options", "reason"),
    [
        ({}, {"state": ["/a.position[knee]", "/a.velocity[knee]"]}, "made for /a.velocity"),
        ({"inputs": {"reference": NAMES[:1]}}, {}, "a moving reference"),
        ({"inputs": {"feedforward": ["u"]}}, {}, "a moving feedforward"),
        ({"commands": ["/cmd_vel.angular.z"]}, TWIST, "it commands angular.z"),
    ],
)
def test_what_strict_refuses_is_otherwise_a_warning(fields, options, reason):
    assert reason in law(estimate(**fields), **options).misgivings[0]
    with pytest.raises(InputError, match=reason):
        law(estimate(**fields), **options, strict=True)


def test_commands_go_to_the_fields_of_their_names():
    found = estimate(K=[[1.0, 0], [0, 1.0]], commands=["/v.angular.z", "/v.linear.x"])
    fields = {"command_fields": ["linear.x", "angular.z"], "feedforward": ["0", "0"]}
    running = law(found, command_limit=[5, 0.5], **fields)
    assert command(running, [1.0, 2.0], feedforward=[0.25, 0]).tolist() == [-1.75, -0.5]


@pytest.mark.parametrize("listed", [[], ["integral(/a.data)"]])
@pytest.mark.parametrize("step", [10, 20])
def test_an_integral_grows_with_time_at_any_rate_and_not_with_a_repeated_state(listed, step):
    memory = to_memory([Derived(1, "integral", 0)])
    found = estimate(["/a.data", "integral(/a.data)"], memory=memory, dt=0.01)
    running = law(found, ["/a.data", *listed])
    x, reference = [3.0] * (1 + len(listed)), [1.0, 0.0][: 1 + len(listed)]
    sent = [command(running, x, reference, time=(1 + k // 2) * step * MS) for k in range(200)]
    assert sent[-1] - sent[-21] == pytest.approx([-2 * 10 * step / 1000])
