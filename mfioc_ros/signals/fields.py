"""Finding a selector's value in a message, be it rclpy's or rosbags'.

A walk through one message also writes down the Python expression that it followed and the
conditions under which that holds, so that later messages of the same layout need no walk.
"""

from __future__ import annotations

import array
import contextlib
import dataclasses
import functools
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.signals.formulas import name_of, text_code
from mfioc_ros.signals.quaternions import EULER_ANGLES as EULER_ANGLES
from mfioc_ros.signals.quaternions import ORDERS, euler_angle, from_array
from mfioc_ros.signals.selectors import Key, split_signal, suggest
from mfioc_ros.support.arrays import Array

# Two NaNs that no sensor sends say why a value is missing, at no cost in memory.
ABSENT: float = struct.unpack("<d", struct.pack("<Q", 0x7FF8_0000_0000_0AB5))[0]
TOO_SHORT: float = struct.unpack("<d", struct.pack("<Q", 0x7FF8_0000_0000_0540))[0]

_NAMING_FIELDS = ("name", "child_frame_id")
ARRAYS = (list, tuple, array.array, np.ndarray)
NUMBERS = (float, int, np.number, np.bool_)

Extractor = Callable[[Any], "tuple[int, list[float]] | None"]
Place = tuple[Any, str]  # a part of a message, and the expression that reaches it from `m`


class Walk:
    """The values and the stamp of one message, and how to get them from others like it.

    With a `time` signal there is one more value, which is ABSENT if the message has no such field.
    """

    def __init__(self, message: Any, signals: Sequence[str], time: str | None = None) -> None:
        self.stamp = 0
        self.names_seen: dict[str, list[str]] = {}  # for each signal whose name was not among them
        self.why_missing: dict[str, str] = {}
        self.occupants: dict[str, str] = {}  # the name of each element that was chosen by position
        self._stamp_code = "0"
        self._conditions: dict[str, Any] = {"m.__class__": message.__class__}
        self._note_stamp(message, "m")
        found = [self._follow(message, signal) for signal in signals]
        if time:
            found.append(self._follow_time(message, time))
        self.values = [value for value, _ in found]
        self._codes = [code for _, code in found]

    def compile(self) -> Extractor:
        """A function from a message to its stamp and values, or to None if its layout differs."""
        # Only the message's own field names and integers enter the code; names go in as values.
        scope: dict[str, Any] = {"ABSENT": ABSENT, "TOO_SHORT": TOO_SHORT}
        scope |= {"euler_angle": euler_angle, "from_array": from_array, "text_code": text_code}
        scope |= {f"expected{i}": value for i, value in enumerate(self._conditions.values())}
        checks = [f"{code} == expected{i}" for i, code in enumerate(self._conditions)]
        result = f"({self._stamp_code}, [{', '.join(self._codes)}])"
        extractor: Extractor = eval(
            f"lambda m: {result} if {' and '.join(checks)} else None", scope
        )
        return extractor

    def _follow_time(self, message: Any, signal: str) -> Place:
        """A number, or the seconds of a builtin_interfaces/Time."""
        with contextlib.suppress(InputError):
            parts = [self._follow(message, f"{signal}.{name}") for name in ("sec", "nanosec")]
            return parts[0][0] + 1e-9 * parts[1][0], f"{parts[0][1]} + 1e-9 * {parts[1][1]}"
        try:
            return self._follow(message, signal)
        except InputError as error:
            self.why_missing[signal] = str(error)
            return ABSENT, "ABSENT"

    def _follow(self, message: Any, signal: str) -> Place:
        reached, steps = _split(signal)
        trail: list[Place] = [(message, "m")]
        for step in steps:
            part, code = trail[-1]
            if isinstance(part, ARRAYS):
                self._conditions[f"len({code})"] = len(part)
            if not isinstance(step, Key):
                trail.append(_field(part, code, step, reached))
                reached += f".{step}"
                continue
            if not isinstance(part, ARRAYS):
                raise InputError(f"{reached} is not an array. Remove the [{step.value}] after it.")
            by_name = isinstance(step.value, str)
            index = self._index(trail, step.value, signal)
            if index is None:
                return ABSENT, "ABSENT"
            if not -len(part) <= index < len(part):
                self.why_missing[signal] = f"{reached} has {len(part)} elements"
                # A publisher leaves empty the arrays that it has nothing to say about.
                return (ABSENT, "ABSENT") if by_name and not len(part) else (TOO_SHORT, "TOO_SHORT")
            reached += f"[{step.value}]"
            if not by_name:
                self._note_occupant(trail, index % len(part), reached)
            trail.append((part[index], f"{code}[{index}]"))
        for part, code in trail:
            self._note_stamp(part, code)
        return _number(*trail[-1], signal)

    def _index(self, trail: list[Place], key: int | str, signal: str) -> int | None:
        if isinstance(key, int):
            return key
        seen: list[str] = []
        for names, code in name_lists(trail):
            self._conditions[code] = list(names)
            if key in names:
                return names.index(key)
            seen += names
        self.names_seen[signal] = seen
        return None

    def _note_occupant(self, trail: list[Place], index: int, reached: str) -> None:
        for names, code in name_lists(trail):
            if len(names) == len(trail[-1][0]):
                self._conditions[f"{code}[{index}:{index + 1}]"] = [names[index]]
                self.occupants[reached] = names[index]
                return

    def _note_stamp(self, part: Any, code: str) -> None:
        if self._stamp_code != "0":
            return
        if "header" in field_names(part):
            part, code = part.header, f"{code}.header"
        if "stamp" in field_names(part) and "nanosec" in field_names(part.stamp):
            self.stamp = part.stamp.sec * 1_000_000_000 + part.stamp.nanosec
            self._stamp_code = f"{code}.stamp.sec * 1_000_000_000 + {code}.stamp.nanosec"


def is_marked(values: Array, mark: float) -> Array:
    """Where the values are this very NaN: ABSENT or TOO_SHORT."""
    return np.asarray(values.view(np.int64) == np.array(mark).view(np.int64))


def field_names(part: Any) -> tuple[str, ...]:
    """The fields of a message; none for anything else."""
    kind: type = type(part)
    return _field_names(kind)


def is_quaternion(part: Any) -> bool:
    """Whether roll, pitch and yaw can be taken from this part of a message."""
    return sorted(field_names(part)) == ["w", "x", "y", "z"]


def name_lists(trail: Sequence[Place]) -> Iterator[tuple[list[str], str]]:
    """The lists that may name the elements of the array at the trail's end, nearest first."""
    elements, code = trail[-1]
    for naming in _NAMING_FIELDS:
        if len(elements) and isinstance(getattr(elements[0], naming, None), str):
            yield [getattr(e, naming) for e in elements], f"[e.{naming} for e in {code}]"
            return
    for part, code in reversed(trail):
        for name in field_names(part):
            value = getattr(part, name)
            if isinstance(value, list) and all(isinstance(item, str) for item in value):
                yield value, f"{code}.{name}"


_split = functools.lru_cache(maxsize=1024)(split_signal)


@functools.cache
def _field_names(kind: type) -> tuple[str, ...]:
    if hasattr(kind, "get_fields_and_field_types"):
        return tuple(kind.get_fields_and_field_types())
    if dataclasses.is_dataclass(kind):
        # Those with a default are the type's constants.
        return tuple(f.name for f in dataclasses.fields(kind) if f.default is dataclasses.MISSING)
    return ()


def _field(part: Any, code: str, name: str, reached: str) -> Place:
    fields = field_names(part)
    if name in fields:
        return getattr(part, name), f"{code}.{name}"
    if is_quaternion(part):
        if name in EULER_ANGLES:
            return euler_angle(part, name), f"euler_angle({code}, {name!r})"
        fields += EULER_ANGLES
    if isinstance(part, ARRAYS):
        return _as_quaternion(part, code, name, reached)
    raise InputError(f"{reached} has no field {name!r}. {suggest(name, fields, 'fields')}")


def _as_quaternion(part: Any, code: str, name: str, reached: str) -> Place:
    if len(part) != 4 or not isinstance(part[0], NUMBERS) or name not in ORDERS + EULER_ANGLES:
        raise InputError(f"{reached} is an array. Choose an element, as in {reached}[0].")
    if name not in ORDERS:
        raise InputError(
            f"{reached} is an array, and the order of a quaternion in it cannot be told. Write "
            f"{reached}.wxyz.{name} if w comes first, as for PX4 and Unitree, or "
            f"{reached}.xyzw.{name} if it comes last."
        )
    return from_array(part, name), f"from_array({code}, {name!r})"


def _number(value: Any, code: str, signal: str) -> Place:
    if isinstance(value, NUMBERS):
        return value, code
    if isinstance(value, str) and name_of(signal) != signal:
        return text_code(value), f"text_code({code})"
    if isinstance(value, bytes) and len(value) == 1:  # rclpy's form of a byte
        return ord(value), f"ord({code})"
    if isinstance(value, ARRAYS):
        raise InputError(
            f"{signal} is an array. Choose an element by position or name, as in {signal}[0]."
        )
    if fields := field_names(value):
        raise InputError(f"{signal} is a message. Add one of its fields: {', '.join(fields)}.")
    raise InputError(f"{signal} is not a number. Choose a numeric field.")
