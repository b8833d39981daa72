"""Tables, bags and model files in; recordings and matrices out."""

from __future__ import annotations

import os
from collections.abc import Sequence

from mfioc_ros.options import Options
from mfioc_ros.readers.bags.bag import is_bag
from mfioc_ros.readers.contents import Contents
from mfioc_ros.readers.tables.columns import read_table
from mfioc_ros.readers.tables.survey import survey_table
from mfioc_ros.readers.text import FilePath, regular_file
from mfioc_ros.signals.recording import Recording


def group_runs(paths: Sequence[FilePath], options: Options) -> list[list[FilePath]]:
    """The files of each run."""
    return [[path] for path in paths]


def read_recordings(
    paths: Sequence[FilePath], options: Options, progress: bool = False
) -> list[Recording]:
    """One recording for each run in these files."""
    return [read_recording(path, options, progress) for path in paths]


def read_recording(path: FilePath, options: Options, progress: bool = False) -> Recording:
    """The selected signals of a whole table or bag. Time 0 is the recording's beginning."""
    with regular_file(path) as file:
        if not is_bag(file):
            return read_table(file, options, os.fspath(path), progress)
        from mfioc_ros.readers.bags.topics import read_bag  # a robot need not have rosbags

        return read_bag(file, options, os.fspath(path), progress)


def read_contents(path: FilePath, options: Options) -> Contents:
    """The channels of a table or bag."""
    with regular_file(path) as file:
        if not is_bag(file):
            return survey_table(file, options, os.fspath(path))
        from mfioc_ros.readers.bags.survey import survey_bag

        return survey_bag(file, options, os.fspath(path))
