"""Which files are runs of their own, and which are parts of one run."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from mfioc_ros.readers.text import FilePath

Holdings = Mapping[int, frozenset[str]]  # the selectors that each file has, by its position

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
