"""Finding the definition of a message type: in the bag, on the disk or among the standard ones."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rosbags.interfaces.typing import Typesdict
from rosbags.typesys import Stores, TypesysError, get_types_from_msg
from rosbags.typesys import get_typestore as standard_store
from rosbags.typesys.store import Typestore

from mfioc_ros.errors import InputError
from mfioc_ros.readers.bags.control_msgs import LAYOUTS
from mfioc_ros.readers.bags.syntax import parse_definition
from mfioc_ros.readers.documents import read_text
from mfioc_ros.readers.text import existing

_SUFFIXES = (".msg", ".idl")
_UNPARSABLE = (TypesysError, AssertionError, KeyError, SyntaxError, ValueError, RecursionError)
_standard = functools.cache(standard_store)


class Definitions:
    """Where the definitions that a bag lacks are looked for."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._files: dict[str, list[Path]] = {}
        for path in map(existing, paths):
            files = [path]
            if path.is_dir():
                files = [file for end in _SUFFIXES for file in sorted(path.rglob(f"*{end}"))]
            if not files or files[0].suffix not in _SUFFIXES:
                raise InputError(
                    f"msg_path: {path} is no .msg or .idl file, nor a folder with one."
                )
            for file in files:
                self._files.setdefault(file.stem, []).append(file)

    def stores(self, msgtype: str, embedded: str) -> Iterator[Typestore]:
        """A store for each definition that the type's messages may have, likeliest first.

        Raises InputError if there is none.
        """
        found, faults = False, []
        for types, release in self._readings(msgtype, embedded):
            try:
                yield self._complete(types, release)
                found = True
            except _UNPARSABLE as error:
                faults += [error] if isinstance(error, InputError) else []
        if not found:
            raise faults[0] if faults else _undefined(msgtype)

    def _readings(self, msgtype: str, embedded: str) -> Iterator[tuple[Typesdict, Stores]]:
        own: Typesdict = {}
        with contextlib.suppress(*_UNPARSABLE):
            own = parse_definition(embedded, msgtype) if embedded.strip() else {}
        if msgtype in own:
            yield own, Stores.ROS2_HUMBLE
        # Bags without definitions come from Humble or earlier, unless a tool wrote them.
        for release in (Stores.ROS2_HUMBLE, Stores.LATEST):
            yield from ((types, release) for types in self._candidates(msgtype, release))

    def _complete(self, types: Typesdict, release: Stores) -> Typestore:
        while lacking := _used_types(types) - types.keys():
            name = min(lacking)
            found = next(self._candidates(name, release), None)
            found = found or next(self._candidates(name, Stores.LATEST), None)
            if found is None:
                raise _undefined(name)
            types = found | types
        store = Typestore()
        store.register(types)
        return store

    def _candidates(self, msgtype: str, release: Stores) -> Iterator[Typesdict]:
        package, name = msgtype.partition("/")[0], msgtype.rpartition("/")[2]
        standard = _standard(release).fielddefs
        given = self._files.get(name, [])
        files = [file for file in given if file.resolve().parent.parent.name == package]
        if msgtype not in standard:  # so that one's own Pose.msg cannot pass for geometry_msgs'
            files = files or given
        for file in files:
            yield _read_definition(file, msgtype)
        if msgtype in standard:
            yield {msgtype: standard[msgtype]}
        for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
            for end in _SUFFIXES:
                if os.path.isfile(file := Path(prefix, "share", package, "msg", name + end)):
                    yield _read_definition(file, msgtype)
        for layout in LAYOUTS.get(package, {}).get(name, ()):
            yield get_types_from_msg("\n".join(layout), msgtype)


def _undefined(msgtype: str) -> InputError:
    return InputError(
        f"the bag has no usable definition of {msgtype}. Set msg_path (--msg-path) to its .msg "
        "or .idl file or its package's folder, or source the workspace that has it."
    )


def _read_definition(file: Path, msgtype: str) -> Typesdict:
    text = read_text(file, file)
    try:
        types = parse_definition(text, msgtype)
    except _UNPARSABLE as error:
        raise InputError(f"{file} is not a valid message definition. Check its fields.") from error
    if msgtype not in types:
        raise InputError(f"{file} defines {', '.join(types)}, not {msgtype}. Check msg_path.")
    return types


def _used_types(types: Typesdict) -> set[str]:
    used = set()
    for _, fields in types.values():
        for _, (kind, details) in fields:
            node: Any = (kind, details)
            if kind.name in ("ARRAY", "SEQUENCE"):
                node = details[0]
            if node[0].name == "NAME":
                used.add(node[1])
    return used
