"""Which files are runs of their own, and which are parts of one run."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from mfioc_ros.errors import InputError
from mfioc_ros.readers.text import FilePath
from mfioc_ros.signals.recording import Recording

Holdings = Mapping[int, frozenset[str]]  # the signals that each file has, by its position

_WORDS_IN_A_NAME = 12


def group(paths: Sequence[FilePath], held: Sequence[frozenset[str] | None]) -> list[list[FilePath]]:
    """Files that each hold only some of the signals are joined; any other file is a run.

    `held` is None for a file that could not be looked into.
    """
    every = frozenset[str]().union(*filter(None, held))
    parts = {index: some for index, some in enumerate(held) if some and some != every}
    runs = _complete_sets(paths, parts, every) if len(parts) > 1 else []
    if runs:  # such as the other topics that ulog2csv wrote
        runs[0] += [index for index, some in enumerate(held) if some is not None and not some]
    joined = {index for run in runs for index in run}
    runs += [[index] for index in range(len(paths)) if index not in joined]
    return [[paths[index] for index in run] for run in sorted(runs)]


def each_run(
    readers: Sequence[Callable[[], list[Recording]]],
    tolerated: type[InputError],
    warnings: Sequence[str] = (),
) -> list[Recording]:
    """What the readers give. Those that fail in the `tolerated` way are left out, unless all do."""
    recordings, failures = list[Recording](), []
    for read in readers:
        try:
            recordings += read()
        except tolerated as error:
            failures.append(error)
    if not recordings:
        raise failures[0]
    if failures:
        lost = f"{len(failures)} of {len(readers)} runs were left out, the first because"
        warnings = [*warnings, f"{lost} {failures[0]}"]
    first = replace(recordings[0], warnings=(*warnings, *recordings[0].warnings))
    for other in recordings:
        if (other.x.shape[1], other.u.shape[1]) != (first.x.shape[1], first.u.shape[1]):
            raise InputError(
                f"{other.source} and {first.source} differ in their numbers of states or commands. "
                "Give runs of the same robot."
            )
    return [first, *recordings[1:]]


def _complete_sets(
    paths: Sequence[FilePath], parts: Holdings, every: frozenset[str]
) -> list[list[int]]:
    """The parts in sets that hold each signal once, as their folders or names suggest."""
    for key in _keys():
        sets: dict[object, list[int]] = {}
        for index in parts:
            sets.setdefault(key(Path(os.path.abspath(paths[index]))), []).append(index)
        if all(sorted(s for i in run for s in parts[i]) == sorted(every) for run in sets.values()):
            return list(sets.values())
    return [list(parts)]  # reading them says what is missing or ambiguous


def _keys() -> Iterator[Callable[[Path], object]]:
    yield lambda path: path.parent
    for count in range(1, _WORDS_IN_A_NAME):
        yield partial(_words, slice(count))  # run1_state, run1_command
        yield partial(_words, slice(-count, None))  # state_1, command_1


def _words(which: slice, path: Path) -> object:
    return path.parent, *re.findall(r"\d+|[^\W\d_]+", path.stem)[which]
