"""Which of a table's names a selector means."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence

_UNIT = re.compile(r"\s*(\(.{0,40}\)|\[\D.{0,40}\]|(?<=.)(\{.{0,40}\}|<.{0,40}>)| / \D\S{0,20})$")

_SERIES = ("topic", "variable", "signal", "channel", "series", "name", "key")
_ABSCISSA = re.compile("time|stamp|^(t|index|x value|)$")


def best_matches(names: Sequence[str], wanted: str) -> list[str]:
    """The names that fit best: exactly, else but for case and padding, else but for a unit.

    Failing those, a path fits however its parts are joined, so that a message's field fits the
    column that PlotJuggler exports it as.
    """
    loosely = folded(wanted)
    return (
        [name for name in names if name == wanted]
        or [name for name in names if folded(name) == loosely]
        or [name for name in names if without_unit(folded(name)) == loosely]
        or [name for name in names if _same_path(name, wanted)]
    )


def paths_ending(names: Sequence[str], wanted: str) -> list[str]:
    """The likes of `run.obs.x`, for `x` or HDF5's `/run/obs/x`, among names like `run.obs.x[0]`.

    MATLAB's `(1)` is `[0]`. It saves an array of one structure as that structure, with no index.
    """
    wanted = re.sub(r"\((\d+)\)", lambda index: f"[{int(index[1]) - 1}]", wanted)
    path = re.escape(wanted.strip("/").replace("/", ".")).replace(r"\[0\]\.", r"(?:\[0\])?\.")
    pattern = re.compile(rf"((?:.*\.)?{path})(?:\[\d+\])?")
    return list(dict.fromkeys(match[1] for match in map(pattern.fullmatch, names) if match))


def long_form(header: Sequence[str]) -> tuple[str, str] | None:
    """The columns of the name and the value, if each row is one value of the series it names.

    So Foxglove exports a plot, and pandas melts a frame.
    """
    others = [name for name in header if not _ABSCISSA.search(folded(name))]
    series = [name for name in others if folded(name) in _SERIES]
    values = [name for name in others if folded(name) == "value"]
    return (series[0], values[0]) if len(series) == len(values) == len(others) - 1 == 1 else None


@functools.lru_cache(maxsize=8192)
def folded(name: str) -> str:
    """A name without what saving and retyping change: case, padding and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def without_unit(name: str) -> str:
    """`angle` for `angle (rad)`, `angle [rad]` or `angle / rad`."""
    return _UNIT.sub("", name)


def _same_path(column: str, selector: str) -> bool:
    """Whether these are like `/cmd/data[0]` and `/cmd.data[0]`, or `/j/hip/x` and `/j.x[hip]`."""
    if re.search(r"/\s*[\d.]+$", selector):  # x/2 is a half, and not x[2]
        return False
    have, want = (re.findall(r"[^/.\[\]]+", text) for text in (column, selector))
    by_name = bool(re.search(r"\[\D.*\]$", selector))
    return have == want or (by_name and have == want[:-2] + want[:-3:-1])
