"""Message definitions, and decoding with them."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rosbags.interfaces.typing import Typesdict
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg
from rosbags.typesys import get_typestore as standard_store
from rosbags.typesys.store import Typestore

from mfioc_ros.errors import InputError
from mfioc_ros.readers.bags.control_msgs import LAYOUTS
from mfioc_ros.readers.bags.storage import ZSTD_MAGIC, Stream, decompress
from mfioc_ros.readers.text import existing, open_text

# Fast CDR sizes its buffer as though empty arrays were aligned, which leaves bytes over.
_SPARE_BYTES = (0, 4, 8, 12, 16, 20, 24)
_UNDECODABLE = (SerdeError, AssertionError, IndexError, ValueError, struct.error)
_UNPARSABLE = (TypesysError, AssertionError, KeyError, SyntaxError, ValueError)
_standard = functools.cache(standard_store)


class Definitions:
    """Where the definitions that a bag lacks are looked for."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._files: dict[str, list[Path]] = {}
        for path in map(existing, paths):
            files = sorted(path.rglob("*.msg")) if path.is_dir() else [path]
            if not files or files[0].suffix != ".msg":
                raise InputError(f"msg_path: {path} is no .msg file, nor a folder with one.")
            for file in files:
                self._files.setdefault(file.stem, []).append(file)

    def stores(self, msgtype: str, embedded: str) -> Iterator[Typestore]:
        """A store for each definition that the type's messages may have, likeliest first."""
        own: list[Typesdict] = []
        with contextlib.suppress(*_UNPARSABLE):
            own = [_parse(embedded, msgtype)] if embedded.strip() else []
        # Bags without definitions come from Humble or earlier, unless a tool wrote them.
        for release in (Stores.ROS2_HUMBLE, Stores.LATEST):
            for types in own or self._candidates(msgtype, release):
                yield self._complete(dict(types), release)
            own = []

    def _complete(self, types: Typesdict, release: Stores) -> Typestore:
        while lacking := _used_types(types) - types.keys():
            name = min(lacking)
            found = next(self._candidates(name, release), None)
            found = found or next(self._candidates(name, Stores.LATEST), None)
            if found is None:
                raise _undefined(name)
            types |= found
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
            if os.path.isfile(file := Path(prefix, "share", package, "msg", f"{name}.msg")):
                yield _read_definition(file, msgtype)
        for layout in LAYOUTS.get(name, ()) if package == "control_msgs" else ():
            yield get_types_from_msg("\n".join(layout), msgtype)


class Decoder:
    """Decodes the messages of one stream."""

    def __init__(self, stream: Stream, definitions: Definitions) -> None:
        self.msgtype = full_type_name(stream.msgtype)
        if stream.serialization not in ("cdr", "ros1"):
            raise InputError(
                f"{stream.topic} is serialised as {stream.serialization}, not as ROS messages. "
                "Export it as a table."
            )
        try:
            stores = list(definitions.stores(self.msgtype, stream.definition))
        except _UNPARSABLE as error:
            if isinstance(error, InputError):
                raise
            raise _undefined(self.msgtype) from error
        if not stores:
            raise _undefined(self.msgtype)
        self._ros1 = stream.serialization == "ros1"
        self._readers = [s.deserialize_ros1 if self._ros1 else s.deserialize_cdr for s in stores]
        self._read, self._spare = self._readers[0], 0
        self._settled = False

    def decode(self, payload: bytes) -> Any | None:
        """The message, or None if the bytes fit no definition."""
        if payload[:4] == ZSTD_MAGIC:
            payload = decompress(payload, "zstd") or payload
        if self._settled:
            try:
                return self._read(payload[: len(payload) - self._spare], self.msgtype)
            except _UNDECODABLE:
                pass
        for spare in (0,) if self._ros1 else _SPARE_BYTES:
            for read in self._readers:
                with contextlib.suppress(*_UNDECODABLE):
                    message = read(payload[: len(payload) - spare], self.msgtype)
                    self._readers, self._read = [read], read
                    self._spare, self._settled = spare, True
                    return message
        return None


def full_type_name(msgtype: str) -> str:
    """`pkg/msg/Type`, also for ROS 1's `pkg/Type`."""
    return msgtype.replace("/", "/msg/") if msgtype.count("/") == 1 else msgtype


def misfit(stream: Stream) -> InputError:
    """The error for messages that cannot be decoded."""
    return InputError(
        f"the messages of {stream.topic} do not fit the definition of {stream.msgtype}. "
        "Set msg_path (--msg-path) to the .msg files that the robot was built with."
    )


def _undefined(msgtype: str) -> InputError:
    return InputError(
        f"the bag has no usable definition of {msgtype}. Set msg_path (--msg-path) to its .msg "
        "file or its package's folder, or source the workspace that has it."
    )


def _read_definition(file: Path, msgtype: str) -> Typesdict:
    with open_text(file) as text:
        definition = text.read()
    try:
        return get_types_from_msg(definition, msgtype)
    except _UNPARSABLE as error:
        raise InputError(f"{file} is not a valid message definition. Check its fields.") from error


def _parse(definition: str, msgtype: str) -> Typesdict:
    if not re.search(r"^\s*module\s+\w+\s*\{", definition, re.MULTILINE):
        return get_types_from_msg(definition, msgtype)
    types: Typesdict = {}
    for part in filter(str.strip, re.split(r"={80}\nIDL: .*\n", definition)):
        types |= get_types_from_idl(part)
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
