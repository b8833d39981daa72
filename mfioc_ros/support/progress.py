"""Word of a long computation for whoever watches it, without an argument in every signature."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[str], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Within this block, and in this thread, `watcher` is told of each step that is taken."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def advance(activity: str) -> None:
    """Count one step of an activity whose length is not known."""
    if watcher := _watcher.get():
        watcher(activity)
