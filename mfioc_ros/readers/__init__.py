"""Tables, logs, bags and model files in; recordings and matrices out."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.bags.bag import is_bag, open_bag
from mfioc_ros.readers.bags.storage import absolute
from mfioc_ros.readers.contents import Contents
from mfioc_ros.readers.kinds import open_book
from mfioc_ros.readers.runs import group
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.joining import read_book
from mfioc_ros.readers.tables.survey import survey_book
from mfioc_ros.readers.text import FilePath, existing, regular_file
from mfioc_ros.signals.expressions import possible_signals
from mfioc_ros.signals.recording import Recording

_FILES_NAMED = 4


def read_recordings(
    paths: Sequence[FilePath], options: Options, progress: bool = False
) -> list[Recording]:
    """One recording for each run in these files."""
    return [_read_run(run, options, progress) for run in group_runs(paths, options)]


def read_recording(path: FilePath, options: Options, progress: bool = False) -> Recording:
    """The selected signals of a whole table or bag. Time 0 is the recording's beginning."""
    return _read_run([path], options, progress)


def group_runs(paths: Sequence[FilePath], options: Options) -> list[list[FilePath]]:
    """The files of each run: those that each hold only some of the signals belong together."""
    if len(paths) == 1:
        return [list(paths)]
    return group(paths, [_held(path, options) for path in paths])


def read_contents(path: FilePath, options: Options) -> Contents:
    """The channels of a table or bag."""
    with regular_file(path) as file:
        if not is_bag(file):
            return survey_book(open_book(File(file, os.fspath(path), options)), options)
        from mfioc_ros.readers.bags.survey import survey_bag

        return survey_bag(file, options, os.fspath(path))


def _read_run(paths: Sequence[FilePath], options: Options, progress: bool) -> Recording:
    names = [os.fspath(path) for path in paths]
    more = f" and {len(names) - _FILES_NAMED} more" if len(names) > _FILES_NAMED else ""
    source = " + ".join(names[:_FILES_NAMED]) + more
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(regular_file(path)) for path in paths]
        bags = [is_bag(file) for file in files]
        if all(bags):
            from mfioc_ros.readers.bags.topics import read_bag  # a robot need not have rosbags

            return read_bag(files, options, source, progress)
        if any(bags):
            raise InputError(
                f"{source} each hold some of the signals, but a bag cannot be joined with a table. "
                "Export the bag's topics as tables."
            )
        books = [_book(file, name, options) for file, name in zip(files, names, strict=True)]
        tables = [table for book in books for table in book.tables]
        warnings = [text for book in books for text in book.warnings]
        return read_book(Book(source, tables, warnings), options, progress)


def _selectors(options: Options) -> tuple[str, ...]:
    inputs = (
        *options.reference,
        *options.feedforward,
        *options.extra,
        *filter(None, [options.when]),
    )
    return (*options.state, *options.command, *inputs)


def _book(file: Path, source: str, options: Options) -> Book:
    time = options.time or ""
    wanted = possible_signals((*_selectors(options), time, *map(str.strip, time.split(","))))
    return open_book(File(file, source, options, [n for n in wanted if not _is_constant(n)]))


def _is_constant(text: str) -> bool:
    """Whether this is the 0 that stands for no reference, and so no column's name."""
    return text.lstrip("+-").replace(".", "", 1).isdigit()


def _held(path: FilePath, options: Options) -> frozenset[str] | None:
    """The selectors that a file has signals for. Its faults are left for reading it to report."""
    meanings = {text: possible_signals([text]) for text in _selectors(options)}
    with contextlib.suppress(InputError):
        if existing(path).is_fifo():  # it can be read only once
            return None
        with regular_file(path) as file:
            if not is_bag(file):
                has = _book(file, os.fspath(path), options).has
                return frozenset(text for text in meanings if any(map(has, meanings[text])))
            with open_bag(file) as bag:
                topics = {absolute(stream.topic) for stream in +bag.counts()}
            return frozenset(
                text
                for text, names in meanings.items()
                if any(absolute(name.partition(".")[0]) in topics for name in names)
            )
    return None
