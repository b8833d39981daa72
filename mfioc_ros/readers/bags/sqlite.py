"""rosbag2's sqlite3 files."""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from mfioc_ros.errors import InputError
from mfioc_ros.readers.bags.sqlite_pages import rows_in_pages
from mfioc_ros.readers.bags.storage import BagStream, Block, RawMessage, Storage, in_blocks

MAGIC = b"SQLite format 3\0"


class SqliteStorage(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._use_pages = False

    def open(self) -> None:
        try:
            with self._connect() as database:
                self._read_topics(database)
                counts = "SELECT topic_id, count(*) FROM messages GROUP BY topic_id"
                self.counts.update(dict(database.execute(counts)))
                # Each on its own is found in the index.
                ends = [f"SELECT {end}(timestamp) FROM messages" for end in ("min", "max")]
                if self.counts:
                    self.extend_span(*(int(database.execute(end).fetchone()[0]) for end in ends))
        except sqlite3.OperationalError as error:
            raise InputError(
                f"{self.path} is not a ROS 2 bag ({error}). Check the path."
            ) from error
        except (sqlite3.DatabaseError, TypeError, ValueError):
            self.damaged = True
        # SQLite fills up a page that was cut off, which gives rows of no topic.
        if self.damaged or not all(isinstance(key, int) for key in self.counts):
            self.damaged = self._use_pages = True
            self.count_by_reading()

    def blocks(self, ids: Collection[int] | None) -> Iterator[Block]:
        if self._use_pages:
            yield from in_blocks(self._salvaged(ids))
            return
        wanted = list(self.streams if ids is None else ids)
        try:
            with self._connect() as database:
                rows = database.execute(
                    "SELECT topic_id, timestamp, data FROM messages "
                    f"WHERE topic_id IN ({','.join('?' * len(wanted))}) ORDER BY id",
                    wanted,
                )
                yield from in_blocks(rows)
        except (sqlite3.DatabaseError, TypeError, ValueError):  # a damaged row may hold any type
            self.damaged = True

    def _salvaged(self, ids: Collection[int] | None) -> Iterator[RawMessage]:
        for row in rows_in_pages(self.path):
            if [type(value) for value in row] == [type(None), int, int, bytes] and (
                ids is None or row[1] in ids
            ):
                yield row[1], row[2], row[3]

    @contextlib.contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        # Immutable, or SQLite would put lock files beside the bag.
        uri = f"{self.path.resolve().as_uri()}?immutable=1"
        with contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            database.execute("PRAGMA writable_schema = ON")  # opens a file that was cut off
            yield database

    def _read_topics(self, database: sqlite3.Connection) -> None:
        definitions = {}
        with contextlib.suppress(sqlite3.DatabaseError):  # there are none before Iron
            definitions = dict(
                database.execute(
                    "SELECT topic_type, encoded_message_definition FROM message_definitions"
                )
            )
        for key, topic, msgtype, serialization in database.execute(
            "SELECT id, name, type, serialization_format FROM topics"
        ):
            self.streams[key] = BagStream(
                topic, msgtype, serialization, definitions.get(msgtype) or ""
            )
