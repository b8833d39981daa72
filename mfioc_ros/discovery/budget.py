"""Stopping a search when its time is up, even in the middle of a fit."""

from __future__ import annotations

import contextvars
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mfioc_ros.errors import InputError
from mfioc_ros.support.progress import advance, watched_by

SECONDS = 120.0


class _TimeUp(BaseException):
    """No `except Exception` on the way may swallow it."""


class Budget:
    """Seconds on the wall clock, from now."""

    def __init__(self, seconds: float = SECONDS) -> None:
        if not isinstance(seconds, int | float) or not seconds > 0:
            raise InputError(f"budget must be a number of seconds above 0, not {seconds!r}.")
        self.seconds, self.kept = seconds, True
        self._began = time.monotonic()

    @contextmanager
    def until(self, share: float) -> Iterator[None]:
        """Leave the block at its first step after this share of the budget is spent."""
        outside = contextvars.copy_context()

        def watch(activity: str) -> None:
            if time.monotonic() - self._began > share * self.seconds:
                raise _TimeUp
            outside.run(advance, activity)

        try:
            with watched_by(watch):
                yield
        except _TimeUp:
            self.kept = False
