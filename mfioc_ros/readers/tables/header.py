"""Which of the lines above a table's rows names its columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mfioc_ros.readers.tables.clock import is_time_name
from mfioc_ros.readers.tables.lines import Row, is_comment, is_data, is_value, uncommented
from mfioc_ros.readers.tables.names import folded

# A header is often typed by hand, with another delimiter than the rows or with spaces in names.
_SPACE_BEFORE_NO_UNIT = r"(?<! /)\s+(?![(\[{<]|/ )(?![^(\[]{0,40}[)\]])"
_NAME_ENDS = (
    r"\s*[,;|]\s*",
    r"\s*\t\s*",
    _SPACE_BEFORE_NO_UNIT,
    r"\s{2,}|\t",
    r"(?<=[)\]])\s+",
)
_CAPTION = re.compile(r"^(?:columns?|fields|format|header|variables)\s*[:=]\s*", re.IGNORECASE)
_PROSE = re.compile(r"the|of|is|was|and|with|for|from|by|.*=.*|.*:", re.IGNORECASE)
_LEGEND = re.compile(r"(?:col(?:umn)?\.? ?)?(\d{1,5})(?:\s*[:.)=-])?\s+(\D.*)", re.IGNORECASE)
_LONGEST_TYPED = 10_000  # characters; a longer line is a program's, and costly to split anew
_SETTINGS = 2  # rows of numbers that a preamble may have
_USUAL = 0.1  # a smaller share of rows may be too wide by accident


@dataclass(frozen=True)
class Header:
    line: int
    names: list[str]
    fits: bool  # whether each name can be put to its column
    plain: bool  # no comment, and split as the rows are


@dataclass(frozen=True)
class Shape:
    """How many cells the rows of data have."""

    width: int  # most of them
    filled: int  # the same, but for empty cells at the end
    widest: int

    @classmethod
    def of(cls, data: Sequence[Row]) -> Shape:
        widths = Counter(len(cells) for _, cells in data)
        width = widths.most_common(1)[0][0]
        filled = Counter(_filled(cells) for _, cells in data).most_common(1)[0][0]
        usual = (each for each, count in widths.items() if count > max(_USUAL * len(data), 1))
        return cls(width, filled, max(usual, default=width))

    def fits(self, names: Sequence[str]) -> bool:
        return self.filled <= len(names) and _filled(names) <= self.widest


def find_header(
    rows: Sequence[Row], shape: Shape, known: set[str], lines: Sequence[str]
) -> Header | None:
    """The likeliest header, which may not fit. `lines` are the rows unsplit, if they are text."""
    data = [line for line, cells in rows if is_data(cells)]
    start = next(line for line, cells in rows if len(cells) == shape.width and line in data)
    worded = (
        line for line, cells in rows if line < start and any(map(str.isalpha, "".join(cells)))
    )
    nearest = max(worded, default=0)

    def evidence(header: Header) -> tuple[int, bool]:
        return len(known & set(map(folded, header.names))), any(map(is_time_name, header.names))

    def credible(header: Header) -> bool:
        wanted, timed = evidence(header)
        if wanted > 1:
            return True
        if samples_above(rows, shape, header.line):  # more likely a remark among the rows
            return header.plain and is_time_name(header.names[0])
        prose = any(map(_PROSE.fullmatch, header.names))
        return header.plain or (not prose and bool(wanted or timed or header.line == nearest))

    def rank(header: Header) -> tuple[int, ...]:
        wanted, timed = evidence(header)
        distinct = len(set(header.names) - {""})
        return wanted, header.fits, timed and header.plain, header.plain, timed, distinct

    headers = [
        _reading(line, cells, lines[line - 1] if lines else "", shape)
        for line, cells in rows
        if line < data[-1]
    ]
    headers += _legend(lines[: start - 1], shape)
    possible = (h for h in headers if _has_names(h.names, shape.width, known) and credible(h))
    return max(possible, key=rank, default=None)


def mend(
    header: Header, data: Sequence[Row], shape: Shape, known: set[str]
) -> tuple[Header, str] | None:
    """A header that is one name short, if just one of its names must be two; and that name."""
    names = header.names
    first = [cells[0].strip(' "') for _, cells in data[:3]]
    counts_rows = first in (["0", "1", "2"], ["1", "2", "3"])  # R writes no name for that column
    if _filled(names) != shape.filled - 1 or counts_rows:
        return None
    lacking = known - set(map(folded, names))

    def is_meant(part: str) -> bool:
        return folded(part) in lacking or (len(part) > 1 and is_time_name(part))

    # At a seam, as in `yawRatepitchError`, one name's ending meets another's beginning.
    ends, starts = {name[-2:] for name in names}, {name[:3] for name in names if len(name) > 2}
    evident, likely = [], []
    for index, name in enumerate(names):
        if folded(name) in known or is_time_name(name):
            continue
        for cut in range(1, len(name)):
            if is_meant(name[:cut]) and is_meant(name[cut:]) and name[cut - 1].strip():
                evident.append((index, [name[:cut], name[cut:].strip()]))
        if len(parts := re.split(rf"\s*[,;|]\s*|{_SPACE_BEFORE_NO_UNIT}", name)) > 1:
            likely.append((index, parts))
        elif seams := [
            c for c in range(2, len(name)) if name[c - 2 : c] in ends and name[c : c + 3] in starts
        ]:
            likely.append((index, [name[: seams[0]], name[seams[0] :]]))
    found = evident or [each for each in likely if any(map(is_meant, each[1]))] or likely
    if len(found) != 1 or len(found[0][1]) != 2:
        return None
    index, parts = found[0]
    return replace(header, names=[*names[:index], *parts, *names[index + 1 :]], fits=True), names[
        index
    ]


def samples_above(rows: Sequence[Row], shape: Shape, line: int) -> int:
    """How many rows above this line look like samples: 0 if they are few enough to be settings."""
    above = (cells for number, cells in rows if number < line and len(cells) == shape.width)
    count = sum(is_value(cells[0]) for cells in above)
    return count if count > _SETTINGS else 0


def _reading(line: int, cells: list[str], text: str, shape: Shape) -> Header:
    """A line's names, split in the first way that gives one for each column."""
    names, comment = _tidy(cells), is_comment(cells)
    if comment:  # NumPy writes its header as one
        first = _CAPTION.sub("", uncommented(cells[0]))
        names = _tidy([first, *cells[1:]] if first or len(cells) <= shape.width else cells[1:])
    # Rows may lack their last cells, but where spaces part them any cell may be the missing one.
    spaced = text.split() == " ".join(cells).split()
    ragged = not comment and not spaced and len(names) > shape.width
    if spaced and not comment and len(text) < _LONGEST_TYPED and _has_unit_apart(names):
        names = _tidy(re.split(_SPACE_BEFORE_NO_UNIT, text.strip()))  # even if the count was right
    as_split = Header(line, names, ragged or shape.fits(names), not comment)
    if (as_split.fits and not (spaced and comment)) or not 0 < len(text) < _LONGEST_TYPED:
        return as_split
    text = _CAPTION.sub("", uncommented(text).strip())
    splits = (_tidy(re.split(end, text)) for end in _NAME_ENDS)
    refitted = next(filter(shape.fits, splits), None)
    if refitted:
        return Header(line, refitted, fits=True, plain=False)
    # Words that are as many as the columns by chance are no names, if a delimiter says otherwise.
    parted = comment and bool(re.search(r"[,;|\t]", text))
    return Header(line, names, as_split.fits and not parted, not comment)


def _has_unit_apart(names: Sequence[str]) -> bool:
    apart = [name[:1] in ("(", "[") for name in names]
    return any(apart) and not apart[0]


def _legend(lines: Sequence[str], shape: Shape) -> list[Header]:
    """The header of comments that each give a column's number and name: `% 1 Time (s)`."""
    entries = [
        (number, int(entry[1]), " ".join(entry[2].split()))
        for number, line in enumerate(lines, 1)
        if is_comment([line]) and (entry := _LEGEND.fullmatch(uncommented(line).strip()))
    ]
    if [column for _, column, _ in entries] != list(range(1, shape.filled + 1)):
        return []
    return [Header(entries[-1][0], [name for *_, name in entries], fits=True, plain=True)]


def _has_names(names: list[str], width: int, known: set[str]) -> bool:
    filled = [name for name in names if name]
    counting = len(filled) > 2 and filled == [str(number) for number in range(len(filled))]
    words = [folded(name) for name in filled if not is_value(name)]
    wordy = len(words) == len(filled) or len(known.intersection(words)) > 1
    return counting or (2 * len(filled) >= width and wordy)


def _tidy(cells: Sequence[str]) -> list[str]:
    return [cell.strip().strip("\ufeff'\"").strip() for cell in cells]


def _filled(cells: Sequence[str]) -> int:
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1].strip()), 0)
