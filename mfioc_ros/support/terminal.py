"""A line on the terminal that shows how a long computation is getting on."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from mfioc_ros.support.progress import watched_by

QUIET = 1.0  # seconds; work that ends sooner shows nothing
REFRESH = 0.2  # seconds between redrawings


@contextmanager
def showing_progress() -> Iterator[None]:
    """Count the steps taken within on standard error, if that is a terminal."""
    if not (sys.stderr and sys.stderr.isatty() and find_spec("tqdm")):
        yield
        return
    from tqdm import tqdm

    line = "{desc}: step {n}, {elapsed}"
    with tqdm(delay=QUIET, mininterval=REFRESH, miniters=1, leave=False, bar_format=line) as bar:

        def count(activity: str) -> None:
            bar.set_description_str(activity, refresh=False)
            bar.update()

        with watched_by(count):
            yield
