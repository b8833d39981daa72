"""The libraries of the `formats` extra, and the errors that they raise."""

from __future__ import annotations

import contextlib
import importlib
import io
import os
import tempfile
from collections.abc import Iterator
from typing import Any

from mfioc_ros.errors import InputError


def library(module: str, source: str, kind: str, package: str = "") -> Any:
    """The module that reads this kind of file."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{source} is {kind}, and reading it needs {package or module.partition('.')[0]}. "
            "Run `pip install 'mfioc_ros[formats]'`."
        ) from error


@contextlib.contextmanager
def reading(source: str, kind: str, warnings: list[str] | None = None) -> Iterator[None]:
    """Libraries raise all manner of errors for a damaged file: make them one.

    Those that print their complaints would spoil JSON output. Given `warnings`, they become one.
    """
    printed, native = io.StringIO(), io.BytesIO()
    try:
        with contextlib.ExitStack() as stack:
            if warnings is not None:
                stack.enter_context(contextlib.redirect_stdout(printed))
                stack.enter_context(contextlib.redirect_stderr(printed))
                stack.enter_context(_native_errors(native))
            yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{source} cannot be read as {kind} ({reason}). Save it again.") from error
    complaint = (printed.getvalue() + native.getvalue().decode(errors="replace")).strip()
    if warnings is not None and complaint:
        warnings.append(damaged(source, complaint.splitlines()[0][:100]))


@contextlib.contextmanager
def _native_errors(into: io.BytesIO) -> Iterator[None]:
    """Catch what compiled code writes to the standard error, past Python's streams."""
    with tempfile.TemporaryFile() as caught:
        own = os.dup(2)
        os.dup2(caught.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(own, 2)
            os.close(own)
            caught.seek(0)
            into.write(caught.read(1000))


def damaged(source: str, how: str) -> str:
    return f"{source} is damaged ({how}); what is readable was used."
