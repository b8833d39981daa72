"""The options of planning and of playing. This file imports without ROS or SciPy."""

from __future__ import annotations

from dataclasses import dataclass

from mfioc_ros.errors import InputError
from mfioc_ros.support.declaration import option


@dataclass(frozen=True)
class ExciteOptions:
    """What the experiment may do to the robot, and what it is to achieve."""

    state_limit: tuple[float, ...] = option(
        (),
        "numbers",
        "how far each state may leave the centre; one for all, or inf for none; required",
        metavar="L1,L2",
        above=0,
    )
    command_limit: tuple[float, ...] = option(
        (),
        "numbers",
        "how far each command, dither included, may leave its resting value; required",
        metavar="L1,L2",
        above=0,
    )
    centre: tuple[float, ...] = option(
        (),
        "numbers",
        "the state at which the robot will be held; the estimate's state_offset when not given",
        metavar="X1,X2",
    )
    target: float = option(
        0.05, "number", "the relative standard error wanted of Q and R", metavar="SHARE", above=0
    )
    duration: float | None = option(
        None,
        "number",
        "run for this long; until the target is reached when not given",
        metavar="SECONDS",
        above=0,
    )
    boost: float = option(
        1.0,
        "number",
        "multiply a first stage's dither by this, once a weaker one has left room",
        metavar="F",
        above=0,
    )


@dataclass(frozen=True)
class ExciterOptions:
    """What the exciter plays, and what it watches."""

    plan_file: str | None = option(
        None, "text", "what `mfioc excite` wrote, read at each start; required", metavar="FILE"
    )
    state: tuple[str, ...] = option(
        (), "texts", "selectors of the plan's states; required", metavar="A,B"
    )
    dither_topic: str = option(
        "dither", "text", "the Float64MultiArray topic to play on", metavar="TOPIC"
    )
    state_timeout: float = option(
        0.1, "number", "a state older than this is stale", metavar="SECONDS", at_least=0.002
    )
    stamp: str | None = option(
        None, "text", "the field that times messages without a header", metavar="FIELD"
    )

    def check(self) -> None:
        """Raises InputError unless what is required is given."""
        for name, meaning in ("plan_file", "the plan's path"), ("state", "the states' selectors"):
            if not getattr(self, name):
                raise InputError(f"{name} has no default. Set it to {meaning}.")
