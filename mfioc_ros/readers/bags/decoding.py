"""Decoding the messages of one stream."""

from __future__ import annotations

import contextlib
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys.store import Typestore

from mfioc_ros.errors import InputError
from mfioc_ros.readers.bags.definitions import Definitions
from mfioc_ros.readers.bags.layout import ENCODINGS, ROS1, Encoding, MessageLayout
from mfioc_ros.readers.bags.storage import ZSTD_MAGIC, BagStream, decompress
from mfioc_ros.readers.bags.syntax import WIDE_STRING, full_type_name
from mfioc_ros.support.arrays import Array

_UNDECODABLE = (
    SerdeError,
    AssertionError,
    LookupError,
    TypeError,
    ValueError,
    RecursionError,
    struct.error,
)
_WORTH_COMPILING = 100  # messages; so many are traced in the time that rosbags compiles a decoder
# The other encapsulations of DDS-XTypes, by their second byte, less the bit of the byte order.
_UNSUPPORTED = {2: "a CDR parameter list", 8: "delimited XCDR2", 10: "an XCDR2 parameter list"}


class Decoder:
    """The first definition that fits a message is kept for the rest."""

    def __init__(self, stream: BagStream, definitions: Definitions) -> None:
        if stream.serialization not in ("cdr", "ros1") and stream.msgtype:
            raise InputError(
                f"{stream.topic} is serialised as {stream.serialization}, not as ROS messages. "
                "Export it as a table."
            )
        if not stream.msgtype:
            raise InputError(
                f"the channel {stream.topic} has no type, so its bytes cannot be understood. "
                "Record it again with a schema."
            )
        self.stream, self.msgtype = stream, full_type_name(stream.msgtype)
        self._ros1 = stream.serialization == "ros1"
        self._untried = definitions.stores(self.msgtype, stream.definition)
        self._stores = [next(self._untried)]
        self._settled, self._decoded = False, 0
        self._last_misfit = b""

    def decode(self, payload: bytes) -> Any | None:
        """The message, or None if the bytes fit no definition."""
        payload = unpacked(payload)
        self._decoded += 1
        if self._settled and self._decoded > _WORTH_COMPILING:
            store = self._stores[0]
            try:
                read = store.deserialize_ros1 if self._ros1 else store.deserialize_cdr
                return read(payload, self.msgtype)
            except _UNDECODABLE:  # rosbags refuses XCDR2, spare bytes, and text that is no UTF-8
                pass
        layout = self.layout(payload)
        return layout and layout.message

    def layout(self, payload: bytes, rows: Array | None = None) -> MessageLayout | None:
        """The message's layout, or None if the bytes fit no definition."""
        for store in self._candidates():
            for encoding in self._encodings(payload, store):
                with contextlib.suppress(*_UNDECODABLE):
                    layout = MessageLayout(payload, store, self.msgtype, encoding, rows)
                    self._stores, self._settled = [store], True
                    return layout
        self._last_misfit = payload
        return None

    def misfit(self) -> InputError:
        """The error for messages that could not be decoded."""
        topic, head = self.stream.topic, self._last_misfit[:2].ljust(2, b"\xff")
        if not self._ros1 and not head[0] and (name := _UNSUPPORTED.get(head[1] & ~1)):
            return InputError(
                f"the messages of {topic} are encoded as {name}, which cannot be read. Export "
                "the topic as a table."
            )
        return InputError(
            f"the messages of {topic} do not fit the definition of {self.stream.msgtype}. "
            "Set msg_path (--msg-path) to the .msg files that the robot was built with."
        )

    def _candidates(self) -> Iterator[Typestore]:
        yield from list(self._stores)
        for store in () if self._settled else self._untried:
            self._stores.append(store)
            yield store

    def _encodings(self, payload: bytes, store: Typestore) -> list[Encoding]:
        encoding = ROS1 if self._ros1 else ENCODINGS.get(payload[:2])
        if encoding is None or WIDE_STRING not in store.fielddefs:
            return [encoding] if encoding else []
        return [replace(encoding, wide=size) for size in (4, 2, 1)]


def unpacked(payload: bytes) -> bytes:
    """The message itself, in a bag that compresses each one."""
    return (decompress(payload, "zstd") or payload) if payload[:4] == ZSTD_MAGIC else payload
