"""What the evidence amounts to, in the sentences of an estimate."""

from mfioc_ros.verdict.cost import describe_weights, weights_are_usable

__all__ = ["describe_weights", "weights_are_usable"]
