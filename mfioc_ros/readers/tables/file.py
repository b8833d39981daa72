"""A file that may hold tables, with its limits applied as it is read and unpacked."""

from __future__ import annotations

import gzip
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.limits import MAX_LINE_CHARACTERS, check_bytes, check_size
from mfioc_ros.readers.tables.names import folded, without_unit
from mfioc_ros.readers.text import GZIP_MAGIC, first_bytes, open_text

HEAD_LINES = 400
_HEAD_CHARACTERS = 4_000_000
_TELLING_BYTES = 200_000_000  # unpacked; enough to judge the whole by, in under a second


@dataclass(frozen=True)
class File:
    path: Path
    source: str  # as the user named it
    options: Options
    wanted: Collection[str] = ()  # names that the selectors may mean

    @cached_property
    def head(self) -> bytes:
        return first_bytes(self.path)

    def mentions(self, name: str) -> bool:
        """Whether a selector may mean this array or entry. Without selectors, all is wanted."""
        words = _words(without_unit(name))
        return not self.wanted or not words or words[-1] in self._wanted_words

    def mentions_any(self, *names: str) -> bool:
        return any(map(self.mentions, names))

    def asks_for(self, topic: str, fields: Iterable[str]) -> bool:
        """Whether a selector may mean a field of this topic, with or without the topic's name."""
        firsts = {folded(re.split(r"[./:\[]", name.lstrip("/"))[0]) for name in self.wanted}
        return self.mentions(topic) or not firsts.isdisjoint(map(folded, fields))

    @cached_property
    def _wanted_words(self) -> set[str]:
        return {word for name in self.wanted for word in _words(name)}

    @property
    def _packed(self) -> bool:
        return self.head.startswith(GZIP_MAGIC)

    @cached_property
    def first_lines(self) -> list[str]:
        lines, size = [], 0
        for line in self.lines():
            lines.append(line)
            size += len(line)
            if len(lines) == HEAD_LINES or size > _HEAD_CHARACTERS:
                break
        return lines

    @cached_property
    def lines_expected(self) -> int:
        """About how many lines there are. Refuses a packed file that is past the limits."""
        size = self.path.stat().st_size
        lines = seen = expected = 0
        with self.path.open("rb") as raw:
            data = gzip.GzipFile(fileobj=raw) if self._packed else raw
            while block := data.read(_HEAD_CHARACTERS):
                lines += (ends := block.count(b"\n") or block.count(b"\r"))
                if self._packed and not ends and len(block) == _HEAD_CHARACTERS:
                    raise self._too_long(lines + 1)
                seen += len(block)
                expected = lines * size // raw.tell()
                if not self._packed:
                    break
                if seen > _TELLING_BYTES:
                    check_bytes(self.source, seen * size // raw.tell())
                    check_size(self.source, expected, 0)
        check_size(self.source, expected, 0)
        return expected

    def lines(self) -> Iterator[str]:
        """The lines of a text file."""
        with open_text(self.path, self.options.encoding) as text:
            read = partial(text.readline, MAX_LINE_CHARACTERS)
            for number, line in enumerate(iter(read, ""), 1):
                # A logger may reserve its file's space in zeros.
                if len(line) == MAX_LINE_CHARACTERS and (self._packed or line[-1] != "\0"):
                    raise self._too_long(number)
                yield line

    def _too_long(self, line: int) -> InputError:
        return InputError(
            f"{self.source}, line {line} has more than {MAX_LINE_CHARACTERS:,} characters. Put "
            "each sample on a line of its own."
        )


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", folded(name))
