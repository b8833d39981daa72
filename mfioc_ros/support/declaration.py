"""How an option is declared, and how the values that users give are checked against that."""

from __future__ import annotations

import dataclasses
import difflib
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any, Literal, TypeVar

import numpy as np

from mfioc_ros.errors import InputError

Kind = Literal["text", "texts", "number", "numbers", "limits", "integer", "flag", "matrices"]
G = TypeVar("G")


@dataclass(frozen=True)
class Bounds:
    """A limit that is not symmetric."""

    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.low}:{self.high}"


@dataclass(frozen=True)
class Spec:
    """An option's type, range and help."""

    kind: Kind
    help: str
    metavar: str = ""
    choices: tuple[str, ...] = ()
    above: float | None = None
    at_least: float | None = None
    files_only: bool = False  # says how to read a file, so it means nothing for arrays or topics


def option(default: Any, kind: Kind, help: str, **details: Any) -> Any:
    """Declare a field of an option group."""
    return dataclasses.field(default=default, metadata={"spec": Spec(kind, help, **details)})


def specs(group: type[Any]) -> dict[str, Spec]:
    """The declarations of an option group, by name."""
    return {field.name: field.metadata["spec"] for field in dataclasses.fields(group)}


def build(group: type[G], values: Mapping[str, Any]) -> G:
    """An option group from values as users give them. None and empty values mean the default."""
    declared = specs(group)
    checked = {}
    for name, value in values.items():
        if name not in declared:
            near = difflib.get_close_matches(name, declared, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"Options: {', '.join(declared)}."
            raise InputError(f"there is no option {name!r}. {hint}")
        if not _is_unset(value):
            checked[name] = convert(name, declared[name], value)
    return group(**checked)


def convert(name: str, spec: Spec, value: Any) -> Any:
    """Check one value against its declaration and give it the declared type."""
    if spec.kind == "texts":
        return tuple(str(item).strip() for item in _items(value))
    if spec.kind == "numbers":
        return tuple(_number(name, spec, item, finite=False) for item in _items(value))
    if spec.kind == "limits":
        return tuple(_limit(name, spec, item) for item in _items(value))
    if spec.kind == "number":
        return _number(name, spec, value)
    if spec.kind == "integer":
        number = _number(name, spec, value)
        if not number.is_integer():
            raise InputError(f"{name} must be a whole number, not {value!r}.")
        return int(number)
    if spec.kind == "flag":
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}.")
        return value
    if "STEPS" in spec.metavar and isinstance(value, Real):  # a word or a number
        return str(value)
    if not isinstance(value, str | os.PathLike):
        if spec.kind == "matrices":  # their reader knows the forms that they may take
            return value
        raise InputError(f"{name} must be text, not {type(value).__name__}.")
    text = os.fspath(value)
    if text.strip().lower() in spec.choices:
        return text.strip().lower()
    if spec.choices:
        raise InputError(f"{name} must be one of {', '.join(spec.choices)}, not {text!r}.")
    return text


def _limit(name: str, spec: Spec, item: Any) -> float | Bounds:
    ends = str(item).split(":") if isinstance(item, str | Bounds) else _items(item)
    if len(ends) == 1:
        try:
            return _number(name, spec, ends[0], finite=False)
        except InputError as error:
            raise InputError(f"{error} Write LOW:HIGH for limits that differ.") from error
    unbounded = dataclasses.replace(spec, above=None)
    numbers = [_number(name, unbounded, end, finite=False) for end in ends]
    if len(numbers) != 2 or numbers[0] >= numbers[1]:
        raise InputError(f"{name} must be a number or LOW:HIGH with LOW below HIGH, not {item!r}.")
    return Bounds(*numbers)


def _is_unset(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(isinstance(item, str) and not item for item in value)
    return value is None or (isinstance(value, str) and not value)


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return re.split(r",(?![^\[(]*[\])])", value)  # commas inside brackets belong to the name
    return list(value) if np.iterable(value) else [value]


def _number(name: str, spec: Spec, value: Any, finite: bool = True) -> float:
    if isinstance(value, timedelta | np.timedelta64):
        value = np.timedelta64(value) / np.timedelta64(1, "s")
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number) or (finite and math.isinf(number)):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if spec.above is not None and number <= spec.above:
        raise InputError(f"{name} must be above {spec.above:g}, not {number:g}.")
    if spec.at_least is not None and number < spec.at_least:
        raise InputError(f"{name} must be at least {spec.at_least:g}, not {number:g}.")
    return number
