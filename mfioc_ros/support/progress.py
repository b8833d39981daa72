"""A line on the terminal that shows how a long computation is getting on."""

from __future__ import annotations

import contextlib
import shutil
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar

_QUIET = 1.0  # seconds; work that ends sooner shows nothing
_REFRESH = 0.2  # seconds between redrawings


class _Line:
    def __init__(self) -> None:
        self.began = time.monotonic()
        self.due = self.began + _QUIET
        self.width = 0

    def show(self, text: str) -> None:
        if (now := time.monotonic()) >= self.due:
            self.due = now + _REFRESH
            self.draw(f"{text} ({now - self.began:.0f} s)")

    def draw(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]
        if text or self.width:
            with contextlib.suppress(OSError):
                print(text.ljust(self.width), end="\r", file=sys.stderr, flush=True)
        self.width = len(text)


_line: ContextVar[_Line | None] = ContextVar("progress", default=None)


def step(label: str, done: int, total: int | None = None) -> None:
    """Say how far the work has come. It costs nothing outside `on_terminal`."""
    if line := _line.get():
        line.show(f"{label}: {done}" + (f" of {total}" if total else ""))


@contextlib.contextmanager
def on_terminal() -> Iterator[None]:
    """Show the steps taken within, if standard error is a terminal, and wipe them afterwards."""
    line = _Line()
    token = _line.set(line if sys.stderr and sys.stderr.isatty() else None)
    try:
        yield
    finally:
        _line.reset(token)
        line.draw("")
