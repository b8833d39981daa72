"""Matrices as MATLAB and NumPy users write and print them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from mfioc_ros.support.arrays import Array

_COMMENT = re.compile(r"(?m)[%#].*$|^\s*(import|from) .*$|\b(clear|close)( all)?\b;?|\bclc\b;?")
_CONTINUED = re.compile(r"\.\.\.[ \t]*\n")
_ASSIGNMENT = re.compile(r"(?m)(?:^|;)[ \t]*([A-Za-z_][\w.]*)[ \t]*[:=]")
_CALL = re.compile(r"(?:np\.|numpy\.)?(array|matrix|diag)\((.*?)(?:,\s*dtype=.*)?\)", re.DOTALL)
_FACTOR = re.compile(r"(1\.0e[-+]\d+) \*\s*\n(.*)", re.DOTALL)  # as MATLAB displays a matrix
_INNER_ROW = re.compile(r"\[([^\[\]]*)\]")


def assignments(text: str) -> list[tuple[str, str]]:
    """The names and values in lines like `A = [0 1; 2 3];`. Empty if the text holds more."""
    before, *pairs = _ASSIGNMENT.split(_CONTINUED.sub(" ", _COMMENT.sub("", text)))
    values = [value.strip().rstrip(";").strip() for value in pairs[1::2]]
    return [] if before.strip() else list(zip(pairs[::2], values, strict=True))


def as_array(value: Any) -> Array:
    """Lists of rows, or text like `[0 1; 2 3]`, as floats. Raises ValueError or TypeError."""
    value = value.toarray() if hasattr(value, "toarray") else value  # a sparse matrix
    if isinstance(value, np.ndarray) and np.iscomplexobj(value):
        raise TypeError("complex numbers")
    return _parse(_joined(value)) if _has_notation(value) else np.array(value, dtype=float)


def _has_notation(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_has_notation, value))
    return isinstance(value, str) and bool(re.search(r"\S\s+\S|[;\[]", value))


def _joined(value: Any) -> str:
    """The text again, which YAML has split at its commas."""
    return f"[{', '.join(map(_joined, value))}]" if isinstance(value, list) else str(value)


def _parse(text: str) -> Array:
    text = text.strip().rstrip(";").strip()
    if text.endswith(("'", ".T")):
        return np.atleast_2d(_parse(text.rstrip("'T").removesuffix("."))).T
    if scaled := _FACTOR.fullmatch(text):
        return float(scaled[1]) * _parse(scaled[2])
    if call := _CALL.fullmatch(text):
        inner = _parse(call[2])
        return np.diag(inner.ravel()) if call[1] == "diag" else inner
    body = text[1:-1] if text[:1] + text[-1:] == "[]" else text
    if _INNER_ROW.search(body) and not _INNER_ROW.sub("", body).strip(",; \t\n"):
        rows = _INNER_ROW.findall(body)
    elif len(rows := [row for row in re.split(r"[;\n]", body) if row.strip()]) == 1:
        return np.array(_cells(rows[0]))
    return np.array([_cells(row) for row in rows], dtype=float)


def _cells(row: str) -> list[float]:
    return [float(cell) for cell in re.findall(r"[^\s,]+", row)]
