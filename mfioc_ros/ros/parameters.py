"""The parameters that belong to the nodes alone. This file imports without ROS."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mfioc_ros.errors import InputError
from mfioc_ros.options import option
from mfioc_ros.ros.matching import memory_of

TWIST_FIELDS = tuple(f"{vector}.{axis}" for vector in ("linear", "angular") for axis in "xyz")


@dataclass(frozen=True)
class EstimatorOptions:
    """How the estimator runs. What it reads and how it fits is in `Options`."""

    period: float = option(1.0, "number", "time between fits", metavar="SECONDS", at_least=0.05)
    window: int = option(
        5000, "integer", "the most command samples that a fit uses", metavar="N", at_least=200
    )
    timeout: float = option(
        3.0,
        "number",
        "a state or command that is this long overdue is reported as silent",
        metavar="SECONDS",
        above=0,
    )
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
    dither_topic: str | None = option(
        None, "text", "add this Float64MultiArray topic to the expert's command", metavar="TOPIC"
    )
    publish_clock: bool = option(False, "flag", "publish the stamps' time on /clock")


@dataclass(frozen=True)
class FollowerOptions:
    """What the follower reads, and what it may command."""

    state: tuple[str, ...] = option(
        (),
        "texts",
        "selectors of the driven robot's state, or of an observer's outputs; required",
        metavar="A,B",
    )
    command_topic: str | None = option(
        None, "text", "the topic to command; required", metavar="TOPIC"
    )
    command_limit: tuple[float, ...] = option(
        (), "numbers", "each command is clipped to ± its limit; required", metavar="L1,L2", above=0
    )
    safe_command: tuple[float, ...] = option(
        (),
        "numbers",
        "sent without an estimate or a fresh state, and on exit; zeros by default",
        metavar="U1,U2",
    )
    state_timeout: float = option(
        0.1, "number", "a state older than this is stale", metavar="SECONDS", at_least=0.002
    )
    estimate_topic: str = option(
        "mfioc/estimate", "text", "where estimates are published", metavar="TOPIC"
    )
    estimate_file: str | None = option(
        None, "text", "follow this saved estimate in place of the topic", metavar="FILE"
    )
    reference: tuple[str, ...] = option(
        (), "texts", "for each state a selector or a number: what the law tracks", metavar="R,0"
    )
    feedforward: tuple[str, ...] = option(
        (), "texts", "for each command a selector or a number: what the law adds", metavar="F,0"
    )
    stamp: str | None = option(
        None, "text", "the field that times states without a header", metavar="FIELD"
    )
    strict: bool = option(
        False,
        "flag",
        "send the safe command unless the estimator's status is valid, and refuse an estimate "
        "that lacks a signal here or was made for other selectors",
    )
    status_topic: str | None = option(
        None, "text", "the estimator's status; beside estimate_topic by default", metavar="TOPIC"
    )
    status_timeout: float = option(
        3.0, "number", "a status older than this has stopped", metavar="SECONDS", above=0
    )
    command_type: str = option(
        "array",
        "text",
        "command a Float64MultiArray, a Twist or a TwistStamped",
        choices=("array", "twist", "twist_stamped"),
    )
    command_fields: tuple[str, ...] = option(
        (), "texts", "for each command its field of the Twist", metavar="angular.z"
    )
    constant_fields: tuple[str, ...] = option(
        (), "texts", "other fields of the Twist; zero in the safe command", metavar="linear.x=0.5"
    )
    command_frame: str = option("base_link", "text", "the frame of a TwistStamped", metavar="FRAME")
    whole_law: bool = option(False, "flag", "apply the law's terms, dead band and rate limit too")
    signals: tuple[str, ...] = option(
        (),
        "texts",
        "selectors of the law's named terms and schedule, where those are no functions of state",
        metavar="A,B",
    )

    @property
    def constants(self) -> dict[str, float]:
        """`constant_fields`, by field."""
        pairs = (text.partition("=") for text in self.constant_fields)
        try:
            constants = {field.strip(): float(value) for field, _, value in pairs}
            if all(map(math.isfinite, constants.values())):
                return constants
        except ValueError:
            pass
        raise InputError("each of constant_fields needs a field and a number, as in linear.x=0.5.")

    def check(self) -> None:
        """Raise InputError unless the options say all that driving a robot needs."""
        for name, meaning in (
            ("command_topic", "the topic to command"),
            ("state", "the driven robot's selectors"),
            ("command_limit", "a limit for each command"),
        ):
            if not getattr(self, name):
                raise InputError(f"{name} has no default. Set it to {meaning}.")
        safe, limits = self.safe_command, self.command_limit
        within = (math.isfinite(u) and abs(u) <= top for u, top in zip(safe, limits, strict=False))
        if len(safe) not in (0, len(limits)) or not all(within):
            raise InputError("safe_command needs one number for each command_limit, and within it.")
        if 0 < len(self.reference) < len(self.state):  # an observer's may have more
            raise InputError("reference needs one entry for each state. Write 0 for none.")
        if len(self.feedforward) not in (0, len(limits)):
            raise InputError(
                "feedforward needs one entry for each command_limit. Write 0 for none."
            )
        if computed := next(filter(memory_of, self.feedforward), None):
            raise InputError(f"the follower cannot compute {computed}. Select it as it is added.")
        self._check_fields()

    def _check_fields(self) -> None:
        fields = [*self.command_fields, *self.constants]
        if self.command_type == "array":
            if fields:
                raise InputError(
                    "only a Twist has fields. Set command_type to twist, or drop them."
                )
        elif len(self.command_fields) != len(self.command_limit):
            raise InputError("command_fields needs one field for each command_limit, as angular.z.")
        if len(set(fields) & set(TWIST_FIELDS)) < len(fields):
            raise InputError(
                f"command_fields and constant_fields may each name one of {', '.join(TWIST_FIELDS)}"
                ", and none twice."
            )


@dataclass(frozen=True)
class ReplayOptions:
    """What the bag player plays."""

    bag: str | None = option(None, "text", "the bag to play; required", metavar="PATH")
    speed: float = option(1.0, "number", "recorded seconds in a real one", metavar="F", above=0)
    loop: bool = option(False, "flag", "start again at the end")
