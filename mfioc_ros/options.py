"""Every option, declared once.

Flags, ROS parameters, Python keywords and the reference page are all generated from these fields.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mfioc_ros.errors import InputError
from mfioc_ros.support.declaration import Bounds, Spec, build, convert, option, specs

__all__ = ["Bounds", "Options", "Spec", "build", "convert", "option", "specs"]

_MOST_STEPS = 500  # of a plan, whose matrices grow with their square
Matrices = Any  # a file's name, a mapping, a pair such as (A, B), or a StateSpace


@dataclass(frozen=True)
class Options:
    """What to read and how to fit it. Make one with `build(Options, values)`."""

    state: tuple[str, ...] = option((), "texts", "selectors of the state x", metavar="A,B")
    command: tuple[str, ...] = option((), "texts", "selectors of the command u", metavar="U1,U2")
    reference: tuple[str, ...] = option(
        (), "texts", "for each state a selector or a number: u = u0 + ff - K (x - r)", metavar="R,0"
    )
    feedforward: tuple[str, ...] = option(
        (), "texts", "for each command a selector or a number: ff, logged dither too", metavar="F,0"
    )
    angle: tuple[str, ...] = option((), "texts", "states that wrap at ±π", metavar="A,B")

    time: str | None = option(
        None,
        "text",
        "the table's time column; found by name when not given",
        metavar="COLUMN",
        files_only=True,
    )
    dt: float | None = option(
        None, "number", "the step of a table that has no time column", metavar="SECONDS", above=0
    )
    start: float | None = option(
        None,
        "number",
        "use samples from this many seconds after the recording's beginning",
        metavar="S",
        at_least=0,
    )
    end: float | None = option(
        None,
        "number",
        "use samples up to this many seconds after the recording's beginning",
        metavar="S",
        above=0,
    )
    clock: str = option(
        "auto",
        "text",
        "time messages by their header stamps or by when they were received",
        choices=("auto", "header", "receive"),
    )
    time_unit: str = option(
        "auto",
        "text",
        "unit of the time column or the stamp field; told from its name or from Unix time",
        choices=("auto", "s", "ms", "us", "ns", "min", "h", "d"),
    )
    decimal: str = option(
        "auto",
        "text",
        "the table's decimal mark",
        choices=("auto", "point", "comma"),
        files_only=True,
    )
    encoding: str | None = option(
        None,
        "text",
        "the table's text encoding, if it is neither Unicode nor Windows-1252",
        metavar="NAME",
        files_only=True,
    )
    msg_path: tuple[str, ...] = option(
        (),
        "texts",
        ".msg files, or folders of them, for a bag without message definitions",
        metavar="PATH,PATH",
        files_only=True,
    )

    command_limit: tuple[float | Bounds, ...] = option(
        (),
        "limits",
        "commands at or beyond ±L, or LOW:HIGH, are saturated; detected when not given",
        metavar="L,LOW:HIGH",
        above=0,
    )
    delay: float | None = option(
        None,
        "number",
        "how long the command lags its state; estimated when not given",
        metavar="SECONDS",
    )
    time_base: str | None = option(
        None,
        "text",
        "time base of the model; auto tries both. When not given it is continuous, and weights "
        "are trusted only if a discrete design is ruled out or agrees",
        choices=("continuous", "discrete", "auto"),
    )
    hold: str = option(
        "auto",
        "text",
        "whether the command is held between samples or acts continuously",
        choices=("auto", "sampled", "continuous"),
    )
    dynamics: Matrices = option(
        None,
        "matrices",
        "JSON or YAML with B, or A and B; with dt they are discrete at that step",
        metavar="FILE",
    )
    structure: str = option("full", "text", "structure of Q and R", choices=("full", "diagonal"))
    prior: Matrices = option(
        None,
        "matrices",
        "JSON or YAML with Q and R to stay near, or least-norm; by default the inverse variances",
        metavar="FILE|least-norm",
    )
    solver: str = option(
        "accelerated",
        "text",
        "BSUM with safeguarded acceleration, or the paper's plain sweeps",
        choices=("accelerated", "plain"),
    )

    # Options are only ever added here, so that calls by position keep their meaning.
    measured: tuple[str, ...] = option(
        (), "texts", "in place of state: outputs y = C x, with A, B, C in dynamics", metavar="Y1,Y2"
    )
    stamp: str | None = option(
        None,
        "text",
        "the field that times messages without a header, such as timestamp or 0.002*tick",
        metavar="FIELD",
    )
    law: str = option(
        "static",
        "text",
        "auto may add integrals, differences and filters as states, and a gain on the reference",
        choices=("static", "auto"),
    )
    terms: tuple[str, ...] = option(
        (),
        "texts",
        "selectors that the law adds with weights of their own; they are no states of the plant",
        metavar="A,B",
    )
    schedule: str | None = option(
        None,
        "text",
        "the selector on which the gain depends, or time for the time within each run",
        metavar="SELECTOR|time",
    )
    when: str | None = option(
        None,
        "text",
        "use only samples that meet this, such as mode == 2 or state == 'MOVING' and speed > 1",
        metavar="CONDITION",
    )
    run: str | None = option(
        None,
        "text",
        "a column, or a pattern of groups or sheets, that tells the runs in one file apart",
        metavar="COLUMN|PATTERN",
        files_only=True,
    )
    horizon: str = option(
        "infinite",
        "text",
        "the steps of an MPC's plan; auto searches for them. Needs the plant",
        metavar="infinite|auto|STEPS",
    )

    @property
    def extra(self) -> tuple[str, ...]:
        """The selectors of `terms` and `schedule`, which are the keys of `Recording.extra`."""
        schedule = () if self.schedule in (None, "time") else (self.schedule,)
        return tuple(dict.fromkeys(map(str, (*self.terms, *schedule))))

    def __post_init__(self) -> None:
        if self.measured:
            if self.state not in ((), self.measured):
                raise InputError("measured takes the place of state. Give only one of the two.")
            object.__setattr__(self, "state", self.measured)  # they are read as a state is
        object.__setattr__(self, "horizon", _horizon(str(self.horizon)))
        if self.horizon != "infinite" and (self.schedule or self.measured):
            other = "schedule" if self.schedule else "measured"
            raise InputError(
                f"horizon is for an MPC on one model and its state. Leave out {other}."
            )
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise InputError(f"end ({self.end:g} s) must be later than start ({self.start:g} s).")


def _horizon(text: str) -> str:
    text = text.strip().lower().removesuffix(".0")
    if text not in ("infinite", "auto") and not (text.isdecimal() and 0 < int(text) <= _MOST_STEPS):
        raise InputError(
            f"horizon must be infinite, auto or from 1 to {_MOST_STEPS} steps, not {text!r}."
        )
    return text
