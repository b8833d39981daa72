"""The parameters that belong to the nodes alone. This file imports without ROS."""

from __future__ import annotations

from dataclasses import dataclass

from mfioc_ros.options import option


@dataclass(frozen=True)
class EstimatorOptions:
    """How the estimator runs. What it reads and how it fits is in `Options`."""

    period: float = option(1.0, "number", "time between fits", metavar="SECONDS", at_least=0.05)
    window: int = option(
        5000, "integer", "the most command samples that a fit uses", metavar="N", at_least=200
    )
    timeout: float = option(
        3.0, "number", "a state or command that is this long overdue is reported as silent",
        metavar="SECONDS", above=0,
    )  # fmt: skip
    output: str | None = option(None, "text", "the file that ~/save writes", metavar="FILE")


@dataclass(frozen=True)
class SimulatorOptions:
    """How the simulator runs. What it simulates is in `SimOptions`."""

    speed: float = option(1.0, "number", "simulated seconds in a real one", metavar="F", above=0)
    wait: bool = option(False, "flag", "start only when every topic has a subscriber")
    reliability: str = option(
        "best_effort", "text", "of the published topics", choices=("best_effort", "reliable")
    )
    command_topic: str | None = option(
        None, "text", "obey this Float64MultiArray topic in place of the expert", metavar="TOPIC"
    )


@dataclass(frozen=True)
class FollowerOptions:
    """What the follower reads, and what it may command."""

    state: tuple[str, ...] = option(
        (), "texts", "selectors of the driven robot's state; required", metavar="A,B"
    )
    command_topic: str | None = option(
        None, "text", "the Float64MultiArray topic to command; required", metavar="TOPIC"
    )
    command_limit: tuple[float, ...] = option(
        (), "numbers", "each command is clipped to ± its limit; required", metavar="L1,L2", above=0
    )
    safe_command: tuple[float, ...] = option(
        (), "numbers", "sent without an estimate or a fresh state, and on exit; zeros by default",
        metavar="U1,U2",
    )  # fmt: skip
    state_timeout: float = option(
        0.1, "number", "a state older than this is stale", metavar="SECONDS", at_least=0.002
    )
    estimate_topic: str = option(
        "mfioc/estimate", "text", "where estimates are published", metavar="TOPIC"
    )
    estimate_file: str | None = option(
        None, "text", "follow this saved estimate in place of the topic", metavar="FILE"
    )


@dataclass(frozen=True)
class ReplayOptions:
    """What the bag player plays."""

    bag: str | None = option(None, "text", "the bag to play; required", metavar="PATH")
    speed: float = option(1.0, "number", "recorded seconds in a real one", metavar="F", above=0)
    loop: bool = option(False, "flag", "start again at the end")
