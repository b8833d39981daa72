"""Writing files so that none is ever left half written."""

from __future__ import annotations

import os
import uuid
from pathlib import Path

from mfioc_ros.errors import InputError

_TABLES = (".csv", ".tsv", ".npz", ".mat", ".parquet", ".h5", ".hdf5", ".xlsx", ".jsonl", ".ndjson")
_LOGS = (".bag", ".db3", ".mcap", ".zstd", "metadata.yaml", ".ulg", ".bin", ".tlog")


def guard_recording(writer: str, path: str | os.PathLike[str]) -> None:
    """Refuse to write a result over a recording, as `--output *.csv` would over its first match."""
    resolved = os.path.realpath(os.path.expanduser(path))
    if resolved.lower().endswith(_TABLES + _LOGS) and os.path.isfile(resolved):
        raise InputError(f"{writer} would overwrite the recording {path}. Name another file.")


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
