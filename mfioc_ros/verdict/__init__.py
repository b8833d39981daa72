"""What the evidence amounts to, in the sentences of an estimate."""

from mfioc_ros.verdict.cost import weights_are_usable

__all__ = ["weights_are_usable"]
