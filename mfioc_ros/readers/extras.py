"""The libraries of the `formats` extra, and the errors that they raise."""

from __future__ import annotations

import contextlib
import importlib
import io
from collections.abc import Iterator
from typing import Any

from mfioc_ros.errors import InputError


def library(module: str, source: str, kind: str) -> Any:
    """The module that reads this kind of file."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{source} is {kind}, and reading it needs {module.partition('.')[0]}. "
            "Run `pip install 'mfioc_ros[formats]'`."
        ) from error


@contextlib.contextmanager
def reading(source: str, kind: str, warnings: list[str] | None = None) -> Iterator[None]:
    """Libraries raise all manner of errors for a damaged file: make them one.

    Those that print their complaints would spoil JSON output. Given `warnings`, they become one.
    """
    printed = io.StringIO()
    try:
        with contextlib.ExitStack() as stack:
            if warnings is not None:
                stack.enter_context(contextlib.redirect_stdout(printed))
                stack.enter_context(contextlib.redirect_stderr(printed))
            yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{source} cannot be read as {kind} ({reason}). Save it again.") from error
    if warnings is not None and (complaint := printed.getvalue().strip()):
        warnings.append(damaged(source, complaint.splitlines()[0][:100]))


def damaged(source: str, how: str) -> str:
    return f"{source} is damaged ({how}); what is readable was used."
