"""Numbers as they are written in cells."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from mfioc_ros.signals.fields import ABSENT
from mfioc_ros.support.arrays import Array

_EMPTY = {"", "-", "na", "n/a", "#n/a", "<na>", "null", "none", "nat"}
_WORDS = {"true": "1", "false": "0", "∞": "inf", "-∞": "-inf", "-nan(ind)": "nan"}
_PLAIN = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("\u200b\ufeff", " "))
_GROUPED_BY_SPACE = re.compile(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_NUMBER = re.compile(r"[-+]?((\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|nan|inf|infinity)")
_GARBLED = re.compile(
    r"^(?!\d*\.?\d*$)[\d.+-]+$|^[\d.+-]*\d[^\s\d.,:+-]{1,2}[\d.]+$|[\x00-\x08\x0e-\x1f\x7f\ufffdÿ⸮]"
    r"|^ovf$"  # what an Arduino prints for a number that is too large
)
_LIST = re.compile(
    r"(?:[\w.]*(?:array|tensor)\((?:'\w', ?)?)?[\[({](.*)[\])}]", re.IGNORECASE | re.DOTALL
)
_LIST_NOISE = re.compile(
    r"\b(dtype|device|grad_fn|requires_grad)=[^,)]*|(?<![\w.])[\w.]+\(|'\w',|[\[\](){}]"
)


def tidy(cell: str) -> str:
    """A cell without the dress that spreadsheets and typists put on numbers; "" if it is empty."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    text = cell.strip().lstrip("='").strip('"').strip().lower()
    if text.endswith("%") and _NUMBER.fullmatch(number := text[:-1].rstrip()):
        return number
    if _GROUPED_BY_SPACE.fullmatch(text):
        return re.sub("[ '’]", "", text)
    if text in _EMPTY:
        return ""
    return _WORDS.get(text) or re.sub(r"(?<=[\d.])d(?=[-+]?\d+$)", "e", text)  # Fortran's 1d-3


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(_NUMBER.fullmatch(tidy(cell)))


def is_garbled(cell: str) -> bool:
    """Whether the cell is numbers run together, or has stray bytes in it."""
    return bool(_GARBLED.search(cell.strip()))


def list_items(cell: str) -> list[str] | None:
    """The items of a list as Python, rclpy, NumPy, PyTorch or MATLAB print it, else None."""
    text = cell.strip()
    # A spreadsheet's (1.5) is a negative number, not a tuple.
    if not _LIST.fullmatch(text) or (
        text[0] == "(" and not re.search(r",\D|\.[^.,]*,[^.]*\.", text)
    ):
        return None
    return re.findall(r"[^\s,;]+", _LIST_NOISE.sub(" ", text))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these cells show: None if they allow both, or contradict each other."""
    marks = set()
    for text in map(tidy, cells):
        if _NUMBER.fullmatch(text) and len(fitting := set(_readings(text))) == 1:
            marks |= fitting
    return marks.pop() if len(marks) == 1 else None


def number_text(cell: str, mark: str | None) -> str:
    """The cell as `float` takes it; "" if it is empty. Raises ValueError with the reason."""
    text = tidy(cell)
    if not text:
        return text
    readings = _readings(text) if _NUMBER.fullmatch(text) else {}
    if mark in readings:
        return readings[mark]
    if not readings:
        raise ValueError("is not a number. Correct the cell, or empty it.")
    if mark:
        word = "comma" if mark == "," else "point"
        raise ValueError(f"does not have the decimal {word} of the other cells. Correct the cell.")
    if len(readings) > 1 and "," in text:
        raise ValueError(
            f"could be {readings[',']} or {readings['.']}. Set --decimal to comma or point."
        )
    return readings.get(".") or readings[","]


def plain_numbers(cells: Sequence[str], mark: str | None) -> Array | None:
    """The quick way, for a column that has only plain numbers and empty cells; else None."""
    if mark == ",":
        joined = "\0".join(cells)
        if "." in joined:
            return None
        cells = joined.replace(",", ".").split("\0")
    try:
        return np.array([float(cell) if cell else ABSENT for cell in cells])
    except ValueError:
        return None


def _readings(text: str) -> dict[str, str]:
    """The number's plain form under each decimal mark that fits it."""
    readings = {}
    for mark, other in (".,", ",."):
        if _GROUPED[mark].fullmatch(text) or (other not in text and text.count(mark) < 2):
            readings[mark] = text.replace(other, "").replace(mark, ".")
    return readings
