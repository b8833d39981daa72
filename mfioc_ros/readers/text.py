"""Opening users' files: paths, compression and text encodings."""

from __future__ import annotations

import codecs
import contextlib
import gzip
import io
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from mfioc_ros.errors import InputError

FilePath = str | os.PathLike[str]

GZIP_MAGIC = b"\x1f\x8b"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SNIFFED_BYTES = 1 << 16


def existing(path: FilePath) -> Path:
    """The path, if something is there."""
    found = Path(os.path.expanduser(path))
    if not os.path.exists(found):
        raise InputError(f"cannot read {path}: there is no such file. Check the path.")
    return found


def first_bytes(file: Path) -> bytes:
    """Enough of a file's beginning to tell its kind."""
    with file.open("rb") as data:
        return data.read(_SNIFFED_BYTES)


@contextlib.contextmanager
def regular_file(path: FilePath) -> Iterator[Path]:
    """A file or folder that can be read more than once, with the system's errors as InputError."""
    try:
        found = existing(path)
        if not found.is_fifo():
            yield found
            return
        with tempfile.NamedTemporaryFile(prefix="mfioc-") as copy, found.open("rb") as pipe:
            shutil.copyfileobj(pipe, copy)
            copy.flush()
            yield Path(copy.name)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}. Check the path and the file.") from error


@contextlib.contextmanager
def open_text(path: FilePath, encoding: str | None = None) -> Iterator[TextIO]:
    """A text file, gzipped or not, in the encoding that its first bytes show."""
    with regular_file(path) as file, file.open("rb") as raw, contextlib.ExitStack() as stack:
        data: io.BufferedIOBase = raw
        if raw.peek(2).startswith(GZIP_MAGIC):
            data = stack.enter_context(gzip.GzipFile(fileobj=raw))
        head = data.read(_SNIFFED_BYTES)
        data.seek(0)
        try:
            text = io.TextIOWrapper(data, _encoding(head, encoding), "replace")  # type: ignore[type-var]
        except LookupError:
            raise InputError(
                f"there is no text encoding {encoding!r}. Name one like utf-8, cp1251 or shift_jis."
            ) from None
        if len(_CONTROL.findall(head.decode(text.encoding, "replace").rstrip("\0")[:1024])) > 8:
            raise InputError(
                f"{path} is neither text nor a known binary format. Export it as text."
            )
        with text:
            yield text


def _encoding(head: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if given:
        return given
    start = head[:512]
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[zeros::2].count(0) > len(start) / 4 > 8 * start[others::2].count(0):
            return encoding
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    invalid = text.count("\ufffd")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    # Numbers read the same in every code page, and a name that does not will not be matched.
    return "cp1252" if 2 * invalid > beyond_ascii else "utf-8"
