import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ros_support import ROOT, msg, rclpy, std_msgs

from mfioc_ros.estimate import GROUPS, SHAPES, Estimate
from mfioc_ros.ros.messages import estimate_message, read_estimate
from mfioc_ros.signals.channels import ChannelBuffer

NUMBERS = st.none() | st.floats(allow_nan=False, allow_infinity=False)
COUNTS = st.none() | st.integers(0, 10**6)
NAMES = st.lists(st.text("abπ/.[]", min_size=1), min_size=1, max_size=4)
KINDS = {"source": st.just("live"), "samples": COUNTS, "iterations": COUNTS}
KINDS |= {"converged": st.booleans(), "missing": NAMES, "excited_commands": NAMES}


@st.composite
def estimates(draw):
    states, commands = draw(NAMES), draw(NAMES)
    sizes, random = {"n": len(states), "m": len(commands), "2": 2}, np.random.default_rng(0)
    fields = {
        name: random.normal(size=[sizes[letter] for letter in shape])
        for name, shape in SHAPES.items()
        if draw(st.booleans())
    }
    for group, keys in GROUPS.items():
        fields[group] = {key: draw(KINDS.get(key, NUMBERS)) for key in keys}
    fields |= {name: draw(NUMBERS) for name in ("dt", "delay", "command_hold")}
    fields["dynamics_source"] = draw(st.sampled_from([None, "given"]))
    fields |= {"cost_freedom": draw(COUNTS), "angles": states[:1], "warnings": draw(NAMES)}
    return Estimate("ok", "Fine.", states, commands, **fields)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(estimates())
def test_an_estimate_survives_the_wire(estimate):
    wire = rclpy.serialization.serialize_message(estimate_message(estimate, std_msgs.msg.Header()))
    message = rclpy.serialization.deserialize_message(wire, msg.LqrEstimate)
    assert read_estimate(message).to_dict() == estimate.to_dict() == json.loads(message.json)


def test_matrices_are_row_major_and_null_has_its_stand_ins():
    K = np.asfortranarray([[1.0, 2.0], [3.0, 4.0]])
    estimate = Estimate("ok", "Fine.", ["a", "b"], ["u", "v"], K=K, delay=-1.0)
    message = estimate_message(estimate, std_msgs.msg.Header())
    assert (message.k.rows, message.k.cols, list(message.k.data)) == (2, 2, [1, 2, 3, 4])
    assert (message.q.rows, message.q.cols, message.cost_freedom) == (0, 0, -1)
    assert np.isnan(message.dt)
    assert read_estimate(message).delay == -1
    message.k.rows = 3
    with pytest.raises(ValueError, match="shape"):
        read_estimate(message)


def test_the_foxglove_layout_plots_fields_that_exist():
    panels = json.loads((ROOT / "config" / "foxglove_layout.json").read_text())["configById"]
    paths = [path["value"] for panel in panels.values() for path in panel.get("paths", [])]
    estimate = Estimate("ok", "Fine.", ["a", "b"], ["u", "v"], K=np.eye(2))
    estimate.fit["command_error"] = estimate.fit["prediction_error"] = 0.1
    estimate.excitation["level"] = 0.5
    buffer = ChannelBuffer("/mfioc/estimate", paths)
    buffer.add(estimate_message(estimate, std_msgs.msg.Header()), 0)
    assert buffer.channel().values.tolist() == [[1, 0, 0, 1, 0.1, 0.1, 0.5]]


def test_the_nodes_need_only_what_rosdep_installs(tmp_path):
    script = """
import sys
for name in ("threadpoolctl", "rosbags", "matplotlib", "tqdm", "distributed"):
    sys.modules[name] = None
import numpy as np, mfioc_ros
import mfioc_ros.ros.estimator, mfioc_ros.ros.follower, mfioc_ros.ros.simulator
x = np.exp(-np.arange(50) / 10)
print(mfioc_ros.fit(None, x, -2 * x, dt=0.1, dynamics={"B": [[0.4]]}).status)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.strip() == "ok", done.stderr
