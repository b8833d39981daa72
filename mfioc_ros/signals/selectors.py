"""Selectors: the text that says where each state and command is found."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.signals.recording import MAX_COMMANDS, MAX_STATES

_DERIVATIVE = re.compile(r"d/dt\s*\((.*)\)", re.IGNORECASE | re.DOTALL)
_STEP = re.compile(r"\.([A-Za-z]\w*)|\[([^\]]+)\]")


@dataclass(frozen=True)
class Selector:
    """A column or message field (`signal`), and how often it is differentiated."""

    signal: str
    derivatives: int = 0


@dataclass(frozen=True)
class Key:
    """What stands in square brackets: a position, or the name of a joint or frame."""

    value: int | str


@dataclass(frozen=True)
class Selection:
    """The parsed selectors of all four roles."""

    state: tuple[Selector, ...]
    command: tuple[Selector, ...]
    reference: tuple[Selector | float, ...]
    feedforward: tuple[Selector | float, ...]

    @property
    def signals(self) -> tuple[str, ...]:
        """Every signal that has to be read, once, states first."""
        return signals_of((*self.state, *self.command, *self.reference, *self.feedforward))

    def by_topic(self) -> dict[str, tuple[str, ...]]:
        """The signals to take from each topic, with topics spelt as they were typed."""
        topics: dict[str, tuple[str, ...]] = {}
        for signal in self.signals:
            topic, _ = split_signal(signal)
            topics[topic] = (*topics.get(topic, ()), signal)
        return topics


def select(options: Options) -> Selection:
    """Parse the options' selectors and check their numbers."""
    for role, texts, most in (
        ("state", options.state, MAX_STATES),
        ("command", options.command, MAX_COMMANDS),
    ):
        if not texts:
            raise InputError(
                f"no {role} is selected. Set {role} to its columns or message fields; "
                "`mfioc inspect FILE` lists those of a recording."
            )
        if len(texts) > most:
            raise InputError(f"{len(texts)} {role}s are selected; the limit is {most}.")
    return Selection(
        tuple(map(parse_selector, options.state)),
        tuple(map(parse_selector, options.command)),
        _one_for_each("reference", options.reference, "state", len(options.state)),
        _one_for_each("feedforward", options.feedforward, "command", len(options.command)),
    )


def parse_selector(text: str) -> Selector:
    """Peel the `d/dt(...)` off a selector."""
    signal, derivatives = text.strip(), 0
    while match := _DERIVATIVE.fullmatch(signal):
        signal, derivatives = match[1].strip(), derivatives + 1
    if not signal:
        raise InputError("a selector is empty. Remove the extra comma, or fill in the name.")
    return Selector(signal, derivatives)


def signals_of(selectors: Iterable[Selector | float]) -> tuple[str, ...]:
    """The distinct signals behind some selectors, in order."""
    return tuple(dict.fromkeys(item.signal for item in selectors if isinstance(item, Selector)))


def split_signal(signal: str) -> tuple[str, tuple[str | Key, ...]]:
    """The topic of `/topic.field[key].field`, and the steps from its message to the value."""
    topic = signal.partition(".")[0]
    steps: list[str | Key] = []
    at = len(topic)
    while match := _STEP.match(signal, at):
        steps.append(match[1] or _key(match[2].strip()))
        at = match.end()
    if at < len(signal) or not re.fullmatch(r"[^\s\[\]()]+", topic):
        raise InputError(
            f"{signal!r} is not a topic and a field path. Write it like /odom.twist.twist.linear.x,"
            " /cmd.data[0] or /joint_states.position[elbow]."
        )
    return topic, tuple(steps)


def suggest(wanted: str, known: Iterable[str], plural: str) -> str:
    """A sentence that lists the real names nearest to a misspelt one."""
    names = list(dict.fromkeys(known))
    if not names:
        return f"There are no {plural}."
    folded = {name.casefold(): name for name in names}
    if near := difflib.get_close_matches(wanted.casefold(), folded, n=3):
        return f"Did you mean {' or '.join(repr(folded[name]) for name in near)}?"
    shown = 20
    more = f" and {len(names) - shown} more" if len(names) > shown else ""
    return f"The {plural} are {', '.join(repr(name[:80]) for name in names[:shown])}{more}."


def _key(text: str) -> Key:
    return Key(int(text) if re.fullmatch(r"-?[0-9]+", text) else text.strip("'\""))


def _one_for_each(
    role: str, texts: tuple[str, ...], partner: str, count: int
) -> tuple[Selector | float, ...]:
    if texts and len(texts) != count:
        raise InputError(
            f"{role} needs one entry for each {partner}: {count}, not {len(texts)}. "
            "Write 0 where there is none."
        )
    return tuple(_selector_or_number(role, text) for text in texts)


def _selector_or_number(role: str, text: str) -> Selector | float:
    try:
        number = float(text)
    except ValueError:
        return parse_selector(text)
    if not math.isfinite(number):
        raise InputError(f"{role} must hold selectors or finite numbers, not {text!r}.")
    return number
