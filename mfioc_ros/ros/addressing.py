"""Whether a parameter file is addressed to a node: ROS passes over the rest without a word."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import Any

from mfioc_ros.errors import InputError
from mfioc_ros.readers.documents import read_document

_WILDCARDS = {"**": r"(/\w+)*", "*": r"/\w+"}


def misaddressed(argv: Sequence[str], node: str, parameters: Collection[str]) -> str | None:
    """What to say if a file has such parameters only under keys other than this full name."""
    for path in (value for flag, value in pairwise(argv) if flag == "--params-file"):
        with contextlib.suppress(InputError):  # ROS has accepted the file, so its word stands
            sections = _sections(read_document(path), "")
            keys = [key for key, names in sections if not set(names).isdisjoint(parameters)]
            if keys and not any(_matches(key, node) for key in keys):
                return (
                    f"{path} gives this node nothing: it is called {node}, and the file's key is "
                    f"{' or '.join(keys)}. Change the key to {node}, or to /** for any name."
                )
    return None


def _sections(mapping: Any, key: str) -> Iterator[tuple[str, Collection[str]]]:
    for name, value in mapping.items() if isinstance(mapping, dict) else ():
        if name == "ros__parameters":
            yield key, value or ()
        else:
            yield from _sections(value, f"{key}/{str(name).strip('/')}")


def _matches(key: str, node: str) -> bool:
    parts = key.split("/")[1:]
    return bool(re.fullmatch("".join(_WILDCARDS.get(p, f"/{re.escape(p)}") for p in parts), node))
