"""What `mfioc simulate` and the simulator node can be asked for."""

from __future__ import annotations

from dataclasses import dataclass

from mfioc_ros.options import option
from mfioc_ros.sim.plants import PLANTS


@dataclass(frozen=True)
class SimOptions:
    """The robot, its expert and what troubles them. Make one with `build(SimOptions, values)`."""

    plant: str = option("paper", "text", "the built-in robot", choices=tuple(PLANTS))
    dt: float | None = option(
        None,
        "number",
        "the expert's period; 0.1 for paper, 0.01 for arm and otherwise 0.02 when not given",
        metavar="SECONDS",
        at_least=1e-6,
    )
    duration: float | None = option(
        None,
        "number",
        "length of a recording; 8 to 60 by plant when not given",
        metavar="SECONDS",
        above=0,
    )
    time_base: str = option(
        "continuous", "text", "time base of the expert's design", choices=("continuous", "discrete")
    )
    seed: int = option(0, "integer", "seed of everything random", metavar="N", at_least=0)

    process_noise: float | None = option(
        None,
        "number",
        "deviation added to each state at each step; by default 0, or 0.002 for quadrotor and car",
        metavar="SIGMA",
        at_least=0,
    )
    push: float = option(
        0.0,
        "number",
        "deviation of the jump that a push gives each velocity, or each paper state",
        metavar="SIGMA",
        at_least=0,
    )
    push_interval: float = option(2.0, "number", "time between pushes", metavar="SECONDS", above=0)
    measurement_noise: float = option(
        0.0,
        "number",
        "deviation on the state that the expert sees, which is the one logged",
        metavar="SIGMA",
        at_least=0,
    )
    logging_noise: float = option(
        0.0,
        "number",
        "deviation on the logged state and command alone; it moves nothing",
        metavar="SIGMA",
        at_least=0,
    )

    dither: float = option(
        0.0,
        "number",
        "deviation added to each command, and logged as feed-forward",
        metavar="SIGMA",
        at_least=0,
    )
    dither_hold: float = option(
        0.0,
        "number",
        "how long each dither value lasts; 0 is one step",
        metavar="SECONDS",
        at_least=0,
    )
    reference_step: float = option(
        0.0,
        "number",
        "the logged position reference steps to random values within ± this",
        metavar="SIZE",
        at_least=0,
    )
    reference_interval: float = option(
        3.0, "number", "time between reference steps", metavar="SECONDS", above=0
    )

    command_limit: float | None = option(
        None, "number", "commands saturate at ± this", metavar="L", above=0
    )
    delay: float = option(
        0.0,
        "number",
        "age of the state that the expert acts on, rounded to whole steps",
        metavar="SECONDS",
        at_least=0,
    )
    switch_at: float | None = option(
        None, "number", "time at which the expert changes its gain", metavar="SECONDS", above=0
    )
    switch_factor: float = option(
        4.0,
        "number",
        "the gain after the switch is designed with Q times this",
        metavar="F",
        above=0,
    )

    expert: str = option(
        "lqr",
        "text",
        "its controller: lqi and pid (for the arm) integrate, and lqg sees only the positions",
        choices=("lqr", "lqi", "pid", "lqg"),
    )
    derivative_filter: float | None = option(
        None,
        "number",
        "pid differences the positions, with this time constant, in place of using the velocities",
        metavar="SECONDS",
        at_least=0,
    )
