"""Printing that survives closed pipes and terminals without Unicode."""

from __future__ import annotations

import codecs
import contextlib
import io
import os
import sys

from mfioc_ros.errors import InputError
from mfioc_ros.report.text import printable

_SPELT = {
    "±": "+/-",
    "∫": "integral ",
    "π": "pi",
    "×": "x",
    "…": "...",
    "−": "-",
    "≈": "~",
    "²": "^2",
    "σ": "sigma",
}


def tolerate_any_encoding() -> None:
    """Spell out what the terminal's encoding lacks."""
    codecs.register_error("mfioc", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="mfioc")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    return "".join(_SPELT.get(letter, ascii(letter)[1:-1]) for letter in letters), error.end


def say(text: str, end: str = "\n") -> None:
    """Print a result. A reader that has left, as `head` does, stops nothing else."""
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        discard_output()
        if not isinstance(error, BrokenPipeError):
            raise InputError(
                f"cannot write to standard output: {error.strerror}. Send it somewhere else."
            ) from error


def complain(text: str) -> None:
    """Print to standard error. Line breaks stay; any other control character is spelt out."""
    with contextlib.suppress(OSError):
        lines = "\n".join(printable(line) for line in text.split("\n"))
        print(f"mfioc: {lines}", file=sys.stderr, flush=True)


def discard_output() -> None:
    """Keep Python from flushing a broken standard output again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def explain(error: BaseException) -> str:
    """One message for any failure, foreseen or not."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Choose fewer channels, or a part with --start and --end."
    if isinstance(error, ModuleNotFoundError):
        return f"this needs the Python package {error.name}, which is missing. Install it with pip."
    return (
        f"unexpected {type(error).__name__}: {error}. This is a fault in mfioc_ros: please report "
        "it, with the traceback that PYTHONDEVMODE=1 shows."
    )
