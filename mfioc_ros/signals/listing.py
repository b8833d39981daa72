"""The selectors that a message offers."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

from mfioc_ros.signals.fields import (
    ARRAYS,
    EULER_ANGLES,
    NUMBERS,
    Place,
    field_names,
    is_quaternion,
    name_lists,
)
from mfioc_ros.signals.recording import MAX_STATES

_BOOKKEEPING = (
    "header",
    "stamp",
    "layout",
    "wide_characters",
    "structure_needs_at_least_one_member",
)


def list_selectors(topic: str, message: Any) -> Iterator[str]:
    """A selector for each finite number in the message, but for headers and covariances."""
    return _below([(message, topic)])


def _below(trail: list[Place]) -> Iterator[str]:
    part, path = trail[-1]
    if isinstance(part, NUMBERS):
        if math.isfinite(part):
            yield path
    elif isinstance(part, ARRAYS):
        for key, element in zip(_keys(trail), part, strict=False):
            yield from _below([*trail, (element, f"{path}[{key}]")])
    else:
        if is_quaternion(part):
            yield from (f"{path}.{angle}" for angle in EULER_ANGLES)
        for name in field_names(part):
            if name not in _BOOKKEEPING and not name.endswith("covariance"):
                yield from _below([*trail, (getattr(part, name), f"{path}.{name}")])


def _keys(trail: list[Place]) -> list[str]:
    count = len(trail[-1][0])
    for names, _ in name_lists(trail):
        if len(set(names)) == len(names) == count and all(
            re.fullmatch(r"[^\]]+", n) for n in names
        ):
            return [repr(name) if name.lstrip("-").isdigit() else name for name in names]
    # Of an image or a scan, one element shows how it is done.
    return [str(index) for index in range(count if count <= MAX_STATES else 1)]
