"""Finding and opening the files of a bag."""

from __future__ import annotations

import contextlib
import re
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from mfioc_ros.errors import InputError
from mfioc_ros.readers.bags import mcap, ros1, sqlite
from mfioc_ros.readers.bags.storage import BLOCK_BYTES, ZSTD_MAGIC, BagStream, Storage, zstd
from mfioc_ros.readers.documents import read_document

_METADATA = "metadata.yaml"
_STORAGES: dict[bytes, type[Storage]] = {
    mcap.MAGIC: mcap.McapStorage,
    sqlite.MAGIC: sqlite.SqliteStorage,
    ros1.MAGIC: ros1.Ros1Storage,
}
_MAGIC_BYTES = 16
_MOST_COMPRESSION = 1000
_SMALL_BAG = 200_000_000  # bytes, which are unpacked whatever their compression
_PART = re.compile(r"(.*?)(?:_(\d+))?\.(db3|mcap|bag)(\.zstd?|\.active)?", re.IGNORECASE)


@dataclass(frozen=True)
class Bag:
    """The files of one recording, in order."""

    storages: list[Storage]
    remarks: list[str]  # on files that are missing, or were not expected

    def counts(self) -> Counter[BagStream]:
        """The number of messages of every stream, empty ones included."""
        counts: Counter[BagStream] = Counter()
        for storage in self.storages:
            for key, stream in storage.streams.items():
                counts[stream] += storage.counts[key]
        return counts

    def span(self) -> tuple[int, int]:
        """The earliest and the latest receive time, in nanoseconds."""
        times = [time for storage in self.storages for time in storage.span or ()]
        return min(times, default=0), max(times, default=0)

    def warnings(self) -> list[str]:
        """What was found wrong so far: damage can come to light while reading."""
        found = list(self.remarks)
        for storage in self.storages:
            name = storage.path.name
            if storage.damaged:
                found.append(f"{name} is truncated or damaged; what is readable was used.")
            elif storage.checksum_fails:
                found.append(
                    f"The checksum of {name} is wrong, so values may be too. Copy it again."
                )
        return found

    def parts(
        self, streams: Collection[BagStream]
    ) -> Iterator[tuple[Storage, dict[int, BagStream]]]:
        """Each file that has messages of these streams, with the ids they have in it."""
        for storage in self.storages:
            here = {k: s for k, s in storage.streams.items() if s in streams and storage.counts[k]}
            if here:
                yield storage, here


def is_bag(path: Path) -> bool:
    """Whether the path is meant as a bag rather than a table."""
    if path.is_dir() or path.name == _METADATA or _PART.fullmatch(path.name):
        return True
    return path.is_file() and _magic(path).startswith((*_STORAGES, ZSTD_MAGIC))


@contextlib.contextmanager
def open_bag(*paths: Path) -> Iterator[Bag]:
    """Open bags' folders, their metadata.yaml or single files, as one. Nothing is changed."""
    files: list[Path] = []
    remarks: list[str] = []
    for named in paths:
        path = named.parent if named.name == _METADATA else named
        files += _files(path, remarks) if path.is_dir() else [path]
    with contextlib.ExitStack() as stack:
        storages = []
        for file in files:
            readable, whole = _readable(file, stack)
            magic = _magic(readable)
            kind = next((kind for mark, kind in _STORAGES.items() if magic.startswith(mark)), None)
            if kind is None:
                if len(files) == 1:
                    what = "is not an mcap, sqlite3 or ROS 1 bag" if magic else "is empty"
                    raise InputError(f"{file} {what}. Check the path, or record it again.")
                remarks.append(_missing(file.name))
                continue
            storages.append(kind(readable))
            storages[-1].open()
            storages[-1].damaged |= not whole
        bag = Bag(storages, remarks)
        if bag.warnings() and not bag.counts().total():
            raise InputError(
                f"{paths[0]} is truncated or damaged, and no message is readable. Copy it again."
            )
        yield bag


def _missing(name: str) -> str:
    return f"The bag's file {name} is missing or empty; the rest was read."


def _files(folder: Path, remarks: list[str]) -> list[Path]:
    """A folder's parts in order. Where its metadata lists others, that is remarked on."""
    parts: dict[tuple[str, int], Path] = {}
    # Playing a compressed bag leaves each part unpacked beside it; the original sorts last.
    for file in sorted(folder.iterdir()):
        if not file.name.startswith(".") and (key := _part(file.name)):
            parts[key] = file
    listed = {key: name for name in _listed(folder) if (key := _part(name))}
    if parts.keys() & listed.keys():
        remarks += [_missing(name) for key, name in listed.items() if key not in parts]
        stems = list(dict.fromkeys(stem for stem, _ in listed))
        for key in sorted(parts.keys() - listed.keys()):
            fate = "was read with the rest" if key[0] in stems else "was not read: its name differs"
            remarks.append(f"{parts[key].name} is not listed in {_METADATA}, and {fate}.")
        own = [key for key in parts if key[0] in stems]
        return [parts[key] for key in sorted(own, key=lambda key: (stems.index(key[0]), key[1]))]
    names = [parts[key].name for key in sorted(parts)]
    if len({stem for stem, _ in parts}) > 1:
        raise InputError(f"{folder} holds several bags: {', '.join(names[:20])}. Name one of them.")
    if not parts:
        raise InputError(
            f"{folder} is a folder with no .mcap, .db3 or .bag file in it. Name a bag, or the "
            f"tables themselves, as in {folder / '*.csv'}."
        )
    return [folder / name for name in names]


def _part(name: str) -> tuple[str, int] | None:
    match = _PART.fullmatch(name)
    return (f"{match[1]}.{match[3]}", int(match[2] or -1)) if match else None


def _listed(folder: Path) -> list[str]:
    """The files that metadata.yaml names. All else that it says is in the files themselves."""
    try:
        metadata = read_document(folder / _METADATA)["rosbag2_bagfile_information"]
        return [Path(name).name for name in metadata["relative_file_paths"]]
    except (InputError, KeyError, TypeError):
        return []


def _magic(file: Path) -> bytes:
    with file.open("rb") as data:
        return data.read(_MAGIC_BYTES)


def _readable(file: Path, stack: contextlib.ExitStack) -> tuple[Path, bool]:
    """The file, or a scratch copy if it must be unpacked or completed; and whether it is whole."""
    log = file.with_name(f"{file.name}-wal")
    compressed = _magic(file).startswith(ZSTD_MAGIC)
    if not compressed and not (log.is_file() and log.stat().st_size):
        return file, True
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mfioc-"))) / file.name
    try:
        if compressed:
            _unpack(file, copy)
        else:  # a recorder that was killed leaves its last messages in the write-ahead log
            shutil.copyfile(file, copy)
            shutil.copyfile(log, copy.with_name(log.name))
            with contextlib.closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    except (EOFError, zstd().ZstdError, sqlite3.DatabaseError):
        return copy, False
    return copy, True


def _unpack(file: Path, copy: Path) -> None:
    """Stops as soon as it is plain that there is no bag inside."""
    most = _SMALL_BAG + _MOST_COMPRESSION * file.stat().st_size
    with zstd().open(file, "rb") as source, copy.open("wb") as target:
        target.write(magic := source.read(_MAGIC_BYTES))
        while magic.startswith(tuple(_STORAGES)) and (block := source.read1(BLOCK_BYTES)):
            target.write(block)
            if target.tell() > most:
                raise InputError(
                    f"{file} inflates to over {_MOST_COMPRESSION} times its size, as no recording "
                    "does. Check the file, or unpack it with `zstd -d`."
                )
