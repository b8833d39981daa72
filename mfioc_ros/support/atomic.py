"""Writing files so that none is ever left half written."""

from __future__ import annotations

import os
import uuid
from pathlib import Path

from mfioc_ros.errors import InputError


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Replace the file at `path` with `text` in one step, or leave it as it was."""
    named = Path(os.path.expanduser(path))
    target = Path(os.path.realpath(named))
    scratch = target.parent / f".mfioc-{uuid.uuid4().hex}.tmp"
    try:
        if named.is_char_device() or named.is_fifo():  # renaming would replace the device
            named.write_text(text, encoding="utf-8")
            return
        try:
            with scratch.open("w", encoding="utf-8", errors="replace", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. Name a file in a folder that exists and "
            "that you may write to."
        ) from error
