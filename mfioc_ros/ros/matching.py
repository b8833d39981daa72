"""Which of the follower's signals stands for each of an estimate's. Imports without ROS."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from mfioc_ros.errors import InputError
from mfioc_ros.signals.selectors import Selector, parse_selector, split_signal

_TWIST_FIELD = re.compile(r"(?<=\.)(linear|angular)\.[xyz]$")


def match_states(names: Sequence[str], state: Sequence[str]) -> tuple[list[int], str | None]:
    """Where in `state` each name is, and a misgiving if ROS selectors only match by position.

    They are matched by selector, else without their namespace, else by field path.
    """
    spellings: list[Callable[[str], str]] = [_signal, _without_namespace, _field_path]
    for spell in spellings:
        if (order := _order([*map(spell, names)], [*map(spell, state)])) is not None:
            return order, None
    fields, own_fields = [*map(_field_path, names)], [*map(_field_path, state)]
    misgiving = None
    for name, selector, field, own_field in zip(names, state, fields, own_fields, strict=True):
        if field != own_field and field in own_fields:
            raise InputError(
                f"its state {name} is at another place in state, and the other names do not all "
                f"match. List state in its order: {', '.join(names)}."
            )
        if field != own_field and _is_selector(name):
            misgiving = f"it was made for {name}, and state has {selector} there. Select the same."
    return list(range(len(names))), misgiving


def match_commands(names: Sequence[str], fields: Sequence[str]) -> tuple[list[int], str | None]:
    """Which of an estimate's commands goes to each field of a Twist, and any misgiving."""
    own = [found[0] for name in names if (found := _TWIST_FIELD.search(_signal(name)))]
    in_order = list(range(len(names)))
    if not fields or len(own) < len(names):
        return in_order, None
    if (order := _order(fields, own)) is not None:
        return order, None
    return in_order, f"it commands {', '.join(own)}. Set command_fields to the same."


def memory_of(name: str) -> str | None:
    """The kind of operator that a selector applies last, such as integral; None for none."""
    operator = _parsed(name).operator
    return operator.kind if operator else None


def _order(wanted: Sequence[str], offered: Sequence[str]) -> list[int] | None:
    if list(wanted) == list(offered):
        return list(range(len(wanted)))
    if len(set(wanted)) == len(wanted) and set(wanted) == set(offered):
        return [offered.index(name) for name in wanted]
    return None


def _parsed(name: str) -> Selector:
    try:
        return parse_selector(name)
    except InputError:  # a table's column may be called anything
        return Selector(name)


def _signal(name: str) -> str:
    return _parsed(name).signal


def _without_namespace(name: str) -> str:
    topic, dot, path = _signal(name).partition(".")
    return topic.rpartition("/")[2] + dot + path


def _field_path(name: str) -> str:
    return _signal(name).partition(".")[2] or name


def _is_selector(name: str) -> bool:
    try:
        return bool(split_signal(_signal(name))[1])
    except InputError:
        return False
