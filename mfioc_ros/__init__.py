"""Recover the controller behind a robot's state and command: its gain and an LQR model."""

from mfioc_ros.errors import InputError
from mfioc_ros.estimate import Estimate

__all__ = ["Estimate", "InputError"]
