"""Fitting in the background, so that intake and services never wait for it."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Solve(threading.Thread, Generic[T]):
    """One piece of work, started at once. When it is no longer alive, `outcome` is there."""

    def __init__(self, work: Callable[[], T]) -> None:
        super().__init__(name="solve", daemon=True)
        self._work = work
        self.outcome: T | Exception | None = None
        self.seconds = self.cpu_seconds = 0.0
        self.start()

    def run(self) -> None:
        began = time.monotonic()
        try:
            self.outcome = self._work()
        except Exception as error:  # whatever it is, the node goes on and reports it
            self.outcome = error.with_traceback(None)
        self.seconds, self.cpu_seconds = time.monotonic() - began, time.thread_time()
