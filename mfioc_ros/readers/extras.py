"""The libraries of the `formats` extra, and the errors that they raise."""

from __future__ import annotations

import contextlib
import importlib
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
def reading(source: str, kind: str) -> Iterator[None]:
    """Libraries raise all manner of errors for a damaged file: make them one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{source} cannot be read as {kind} ({reason}). Save it again.") from error
