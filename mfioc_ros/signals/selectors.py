"""Selectors: the text that says where each state and command is found."""

from __future__ import annotations

import contextlib
import difflib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.signals.derived import SETTLING, Derived
from mfioc_ros.signals.expressions import Exists, Operator, nothing, parse_input
from mfioc_ros.signals.expressions import Selector as Selector
from mfioc_ros.signals.expressions import parse_selector as parse_selector
from mfioc_ros.signals.formulas import name_of
from mfioc_ros.signals.recording import MAX_COMMANDS, MAX_STATES

_STEP = re.compile(r"\.([A-Za-z]\w*)|\[([^\]]+)\]")


@dataclass(frozen=True)
class Key:
    """What stands in square brackets: a position, or the name of a joint or frame."""

    value: int | str


@dataclass(frozen=True)
class Selection:
    """The parsed selectors of every role."""

    state: tuple[Selector, ...]
    command: tuple[Selector, ...]
    reference: tuple[Selector | float, ...]
    feedforward: tuple[Selector | float, ...]
    angle: tuple[Selector, ...] = ()
    derived: tuple[Derived, ...] = ()  # the states with memory, each after its source
    extra: tuple[Selector, ...] = ()  # those of `Options.extra`
    when: tuple[Selector, ...] = ()  # the condition, if there is one

    @property
    def inputs(self) -> tuple[Selector | float, ...]:
        """What is taken at each command, and holds until its next value."""
        return (*self.reference, *self.feedforward, *self.extra, *self.when)

    @property
    def looks_ahead(self) -> bool:
        """Whether a d/dt needs samples after its own."""
        return any(part.derivatives for part in _parts((*self.state, *self.command, *self.inputs)))

    @property
    def settling(self) -> float:
        """Seconds of the past that filters need, other than the states', which are rebuilt."""
        states = (replace(each, operator=None) for each in self.state)
        operators = [part.operator for part in _parts((*states, *self.command, *self.inputs))]
        return SETTLING * max((each.tau for each in operators if each), default=0.0)

    def turn(self, signal: str) -> float:
        """The scale that makes a signal an angle in radians, or 0 if it is no angle."""
        scales = [each.scale for each in self.angle if each.signal == signal]
        return scales[0] if scales else float(signal.endswith((".roll", ".yaw")))

    @property
    def signals(self) -> tuple[str, ...]:
        """Every signal that has to be read, once, states first."""
        return signals_of((*self.state, *self.command, *self.inputs))

    def by_topic(self) -> dict[str, tuple[str, ...]]:
        """The signals to take from each topic, with topics spelt as they were typed."""
        topics: dict[str, tuple[str, ...]] = {}
        for signal in self.signals:
            topic, _ = split_signal(signal)
            topics[topic] = (*topics.get(topic, ()), signal)
        return topics


def select(options: Options, exists: Exists = nothing) -> Selection:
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
    state, command, angle, extra = (
        tuple(parse_selector(text, exists) for text in texts)
        for texts in (options.state, options.command, options.angle, options.extra)
    )
    reference, feedforward = (
        tuple(_selector_or_number(role, text, exists) for text in texts)
        for role, texts in (("reference", options.reference), ("feedforward", options.feedforward))
    )
    if not options.measured:
        reference = _for_each_state(reference, state)
    _check_count("feedforward", feedforward, "command", len(command))
    when = (_condition(options.when, exists),) if options.when else ()
    selection = Selection(state, command, reference, feedforward, angle, extra=extra, when=when)
    return _with_derived(selection, options.state)


def selector_texts(options: Options) -> tuple[str, ...]:
    """Those of every role."""
    inputs = (
        *options.reference,
        *options.feedforward,
        *options.extra,
        *filter(None, [options.when]),
    )
    return (*options.state, *options.command, *inputs)


def names_read(options: Options, exists: Exists = nothing) -> list[str]:
    """The columns or fields that the selectors read. Faults are left for `select` to report."""
    selectors = []
    for text in selector_texts(options):
        with contextlib.suppress(InputError):
            selectors.append(parse_input(text, exists))
    return [name_of(signal) for signal in signals_of(selectors)]


def signals_of(selectors: Iterable[Selector | float]) -> tuple[str, ...]:
    """The distinct signals behind some selectors, in order."""
    return tuple(dict.fromkeys(part.signal for part in _parts(selectors) if not part.formula))


def _parts(selectors: Iterable[Selector | float]) -> list[Selector]:
    return [part for item in selectors if isinstance(item, Selector) for part in item.parts()]


def _condition(text: str, exists: Exists) -> Selector:
    condition = parse_input(text, exists)
    unknown = [name for name in map(name_of, signals_of([condition])) if not exists(name)]
    if isinstance(condition, float) or any(re.search(r"[=&|!]|^['\"]", name) for name in unknown):
        raise InputError(
            f"when is {text!r}, which is no condition on signals. Write it with ==, !=, <, >, and, "
            "or and not, like state == 'MOVING' and speed > 1."
        )
    return condition


def split_signal(signal: str) -> tuple[str, tuple[str | Key, ...]]:
    """The topic of `/topic.field[key].field`, and the steps from its message to the value."""
    signal = name_of(signal)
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


def _with_derived(selection: Selection, names: Sequence[str]) -> Selection:
    """Work out which states have memory, and what each is computed from."""
    state, reference = selection.state, list(selection.reference)
    derived = []
    for column, selector in enumerate(state):
        if not (operator := selector.operator):
            continue
        source = state.index(operator.of) if operator.of in state else column
        if operator.of.operator and source >= column:
            raise InputError(
                f"{names[column]} is computed from another {operator.of.operator.kind}. List that "
                "as a state before it."
            )
        on_error = len(reference) == len(state) and _mirrors(reference, operator, column, source)
        if on_error and isinstance(entry := reference[column], Selector):
            reference[column] = replace(entry, operator=None)
        wraps = not operator.of.derivatives and selection.turn(selector.signal) == selector.scale
        wraps &= not operator.of.operator
        shape = operator.tau, operator.scale, operator.offset
        derived.append(Derived(column, operator.kind, source, *shape, wraps, on_error))
    selection = replace(selection, reference=tuple(reference), derived=tuple(derived))
    inner = [part for each in state for part in list(each.parts())[1:]]
    for outer in (
        part.operator for part in _parts((*inner, *selection.command, *selection.inputs))
    ):
        if outer and (outer.kind == "integral" or outer.of.operator):
            raise InputError(
                f"only a state can be an integral, or have one operator inside another, and "
                f"{outer.of.signal} is not used as one. Give an integral the reference 0: it is "
                "already that of the error."
            )
    return selection


def _mirrors(
    reference: Sequence[Selector | float], operator: Operator, column: int, source: int
) -> bool:
    """Whether a state's reference is the same operator on the reference of its source."""
    entry = reference[column]
    mirror = entry.operator if isinstance(entry, Selector) else None
    if mirror is None or mirror.kind == "integral" or replace(mirror, of=operator.of) != operator:
        return False
    return source == column or mirror.of == reference[source]


def _for_each_state(
    reference: tuple[Selector | float, ...], state: Sequence[Selector]
) -> tuple[Selector | float, ...]:
    """The references, where those of the states with memory may all be left out."""
    if reference and len(reference) == sum(not each.operator for each in state):
        given = iter(reference)
        return tuple(0.0 if each.operator else next(given) for each in state)
    _check_count("reference", reference, "state", len(state))
    return reference


def _check_count(role: str, entries: Sequence[object], partner: str, count: int) -> None:
    if entries and len(entries) != count:
        raise InputError(
            f"{role} needs one entry for each {partner}: {count}, not {len(entries)}. "
            "Write 0 where there is none."
        )


def _selector_or_number(role: str, text: str, exists: Exists) -> Selector | float:
    value = parse_input(text, exists)
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{role} must hold selectors or finite numbers, not {text!r}.")
    return value
