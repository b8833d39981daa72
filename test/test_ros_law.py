import numpy as np
import pytest

from mfioc_ros import Estimate, InputError
from mfioc_ros.ros.law import Law

NAMES = ["/a.position[hip]", "/a.velocity[hip]"]


def estimate(names=NAMES, **fields):
    return Estimate("ok", "", list(names), ["u"], K=np.array([[10.0, 1.0]]), **fields)


def test_an_angle_is_regulated_the_short_way_round():
    offsets = {"state_offset": np.array([np.pi, 0]), "command_offset": np.array([2.0])}
    law = Law(estimate(angles=NAMES[:1], **offsets), NAMES, 1)
    assert law(np.array([-np.pi + 0.1, 7.0])) == pytest.approx([2 - 1 - 7])


@pytest.mark.parametrize(
    ("names", "state", "expected"),
    [
        (NAMES, NAMES[::-1], -21),
        (NAMES, ["/b.velocity[hip]", "/b.position[hip]"], -21),
        (["/x.data", "/v.data"], ["/v.data", "/x.data"], -21),
        (["/x.data", "/v.data"], ["/b/x.data", "/b/v.data"], -12),
        (["angle", "rate"], NAMES, -12),
    ],
)
def test_states_are_matched_by_name_and_else_by_position(names, state, expected):
    assert Law(estimate(names), state, 1)(np.array([1.0, 2.0])) == [expected]


@pytest.mark.parametrize(
    ("state", "commands", "reason"),
    [
        (NAMES[:1], 1, "it has 2 states"),
        (NAMES, 2, "it has 1 commands"),
        (["/b.velocity[hip]", "/b.position[knee]"], 1, "another place"),
    ],
)
def test_a_mismatch_is_refused(state, commands, reason):
    with pytest.raises(InputError, match=reason):
        Law(estimate(), state, commands)
