"""Tables, logs, bags and model files in; recordings and matrices out."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.bags.bag import is_bag, open_bag
from mfioc_ros.readers.bags.storage import absolute
from mfioc_ros.readers.contents import Contents
from mfioc_ros.readers.kinds import open_book
from mfioc_ros.readers.runs import each_run, group
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File
from mfioc_ros.readers.tables.joining import read_book
from mfioc_ros.readers.tables.survey import survey_book
from mfioc_ros.readers.text import FilePath, existing, regular_file
from mfioc_ros.signals.assemble import UnmetConditionError
from mfioc_ros.signals.expressions import possible_signals
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import names_read, selector_texts

_FILES_NAMED = 4


def read_recordings(
    paths: Sequence[FilePath], options: Options, progress: bool = False
) -> list[Recording]:
    """One recording for each run in these files."""
    readers = [partial(_read_files, run, options, progress) for run in group_runs(paths, options)]
    return each_run(readers, UnmetConditionError)


def read_recording(path: FilePath, options: Options, progress: bool = False) -> Recording:
    """The selected signals of a table or bag with one run. Time 0 is its beginning."""
    (recording,) = _read_files([path], options, progress)
    return recording


def group_runs(paths: Sequence[FilePath], options: Options) -> list[list[FilePath]]:
    """The files of each run: those that each hold only some of the signals belong together."""
    if len(paths) == 1:
        return [list(paths)]
    held = [_held(path, options) for path in paths]
    meant = frozenset(names_read(options, lambda name: any(name in (s or ()) for s in held)))
    return group(paths, [some and some & meant for some in held])


def read_contents(path: FilePath, options: Options) -> Contents:
    """The channels of a table or bag."""
    with regular_file(path) as file:
        if not is_bag(file):
            return survey_book(open_book(File(file, os.fspath(path), options)), options)
        from mfioc_ros.readers.bags.survey import survey_bag

        return survey_bag(file, options, os.fspath(path))


def _read_files(paths: Sequence[FilePath], options: Options, progress: bool) -> list[Recording]:
    names = [os.fspath(path) for path in paths]
    more = f" and {len(names) - _FILES_NAMED} more" if len(names) > _FILES_NAMED else ""
    source = " + ".join(names[:_FILES_NAMED]) + more
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(regular_file(path)) for path in paths]
        bags = [is_bag(file) for file in files]
        if all(bags):
            from mfioc_ros.readers.bags.topics import read_bag  # a robot need not have rosbags

            if options.run:
                raise InputError(f"{source} is a bag, which is one run. Use when in place of run.")
            return [read_bag(files, options, source, progress)]
        if any(bags):
            raise InputError(
                f"{source} each hold some of the signals, but a bag cannot be joined with a table. "
                "Export the bag's topics as tables."
            )
        books = [_book(file, name, options) for file, name in zip(files, names, strict=True)]
        if len(books) == 1:
            return read_book(books[0], options, progress)
        if several := next((book for book in books if len(book.runs) > 1), None):
            raise InputError(
                f"{several.source} holds several runs, so it cannot be joined with other files. "
                "Choose one with run."
            )
        tables = [table for book in books for table in book.tables]
        warnings = [text for book in books for text in book.warnings]
        options = replace(options, run=None) if any(book.runs for book in books) else options
        unread = [name for book in books for name in book.unread]
        return read_book(Book(source, tables, warnings, unread=unread), options, progress)


def _book(file: Path, source: str, options: Options) -> Book:
    lists = [text for text in (options.time, options.stamp, options.run) if text]
    listed = [name.strip() for text in lists for name in (text, *text.split(","))]
    wanted = dict.fromkeys((*possible_signals(selector_texts(options)), *listed))
    return open_book(File(file, source, options, [n for n in wanted if not _is_constant(n)]))


def _is_constant(text: str) -> bool:
    """Whether this is the 0 that stands for no reference, and so no column's name."""
    return text.lstrip("+-").replace(".", "", 1).isdigit()


def _held(path: FilePath, options: Options) -> frozenset[str] | None:
    """The names in the selectors that a file has. Its faults are left for reading it to report."""
    with contextlib.suppress(InputError):
        if existing(path).is_fifo():  # it can be read only once
            return None
        with regular_file(path) as file:
            if not is_bag(file):
                names = possible_signals(selector_texts(options))
                return frozenset(filter(_book(file, os.fspath(path), options).has, names))
            with open_bag(file) as bag:
                topics = {absolute(stream.topic) for stream in +bag.counts()}
            names = tuple(names_read(options))
            return frozenset(name for name in names if absolute(name.partition(".")[0]) in topics)
    return None
