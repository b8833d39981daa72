"""`discover`: a file in, its control loops out."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from mfioc_ros.discovery import READING
from mfioc_ros.discovery.budget import SECONDS, Budget
from mfioc_ros.discovery.result import Discovery
from mfioc_ros.discovery.search import find_loops
from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build
from mfioc_ros.readers.text import FilePath
from mfioc_ros.readers.whole import matching, read_whole
from mfioc_ros.support.terminal import showing_progress


def discover(
    path: FilePath,
    command: str | Sequence[str] | None = None,
    *,
    topics: str | Sequence[str] | None = None,
    budget: float = SECONDS,
    **options: Any,
) -> Discovery:
    """The control loops of a table, bag or flight log, best first, with nothing named.

    The result is a sequence of loops, each with the `options` of its fit and its `estimate`. It
    also has `near_misses`, the `derived` channels, and `to_dict()`. A loop is listed only if the
    fit trusts its gain.

    `command` names the channels to try as commands, `topics` has patterns such as `/arm/*` for
    those to read, and after `budget` seconds the search stops with what it has. The `options` are
    those that say how a file is read, such as `dt`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError("discover takes one file's name. Save arrays as a table or NPZ first.")
    chosen = build(Options, options)
    for name in options.keys() - set(READING):
        raise InputError(f"discover does not take {name}. It takes {', '.join(READING)}.")
    commands, patterns = (build(Options, {"command": each}).command for each in (command, topics))
    reading = {name: getattr(chosen, name) for name in options if options[name] is not None}
    Budget(budget)  # a bad one is refused before the file is read
    with showing_progress():
        log = read_whole(path, chosen, matching(patterns), progress=True)
        return find_loops(log, reading, commands, Budget(budget))
