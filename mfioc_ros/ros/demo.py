"""The live half of `mfioc demo`."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from mfioc_ros.errors import InputError
from mfioc_ros.msg import LqrEstimate
from mfioc_ros.ros.node import LATCHED
from mfioc_ros.ros.sandbox import Sandbox
from mfioc_ros.support.record import EstimateRecord

_SPEED = 2.0
_PATIENCE = 90.0  # seconds


def estimate_live(
    robot: Mapping[str, Any], fit: Mapping[str, Any], seconds: float
) -> EstimateRecord:
    """Run a simulator and an estimator as processes until an estimate covers `seconds`."""
    with Sandbox() as sandbox:
        heard: list[LqrEstimate] = []
        sandbox.node.create_subscription(LqrEstimate, "/mfioc/estimate", heard.append, LATCHED)
        sandbox.start("estimator", **fit)
        sandbox.start("simulator", **robot, speed=_SPEED, wait=True)

        def covered() -> bool:
            return bool(heard) and heard[-1].window.end >= seconds

        sandbox.spin_until(
            lambda: covered() or any(c.process.poll() is not None for c in sandbox.children),
            _PATIENCE,
        )
        if not covered():
            logs = "".join(child.output for child in sandbox.children)
            raise InputError(
                f"the nodes gave no estimate; --offline needs no ROS. They said:\n{logs}"
            )
        return EstimateRecord.from_dict(json.loads(heard[-1].json))
