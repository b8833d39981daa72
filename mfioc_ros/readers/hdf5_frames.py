"""DataFrames as `to_hdf` stores them: an index, and one block of columns for each type."""

from __future__ import annotations

import math
import pickletools
import re
from itertools import pairwise
from typing import Any

import numpy as np


def attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def frame_columns(group: Any, members: dict[str, Any]) -> dict[str, Any]:
    """The columns by name, or none if the group is no DataFrame."""
    read = {"frame": _fixed, "frame_table": _table}.get(attribute(group, "pandas_type"))
    return read(group, members) if read else {}


def _fixed(group: Any, members: dict[str, Any]) -> dict[str, Any]:
    columns = {}
    if "axis1" in members:
        name, kind = (attribute(group["axis1"], key) for key in ("name", "kind"))
        columns = _index(_typed(members["axis1"], kind), "" if name == "N." else name)  # None
    for key, names in members.items():
        block = key.removesuffix("_items") + "_values"
        if key.endswith("_items") and np.ndim(members.get(block, ())) == 2:
            values = _typed(members[block], attribute(group[block], "value_type"))
            columns |= zip(np.char.decode(names.astype("S"), "utf-8"), values.T, strict=True)
    return columns


def _table(group: Any, members: dict[str, Any]) -> dict[str, Any]:
    """`format="table"` has a record for each row, with a field for each block."""
    records, dataset = members["table"], group["table"]
    name = dict(pairwise(_pickled_words(group, "info"))).get("index_name", "")
    columns = _index(_typed(records["index"], attribute(dataset, "index_kind")), name)
    for field in records.dtype.names[1:]:
        block = _typed(records[field], attribute(dataset, f"{field}_dtype"))
        block = block.reshape(len(records), math.prod(block.shape[1:]))
        names = _pickled_words(dataset, f"{field}_kind")
        named = len(names) == block.shape[1]
        columns |= zip(names, block.T, strict=True) if named else [(field, block)]
    return columns


def _index(values: Any, name: str) -> dict[str, Any]:
    return {"datetime" if values.dtype.kind in "mM" else name or "index": values}


def _typed(values: Any, kind: str) -> Any:
    """Dates and durations are stored as whole numbers, with their type beside them."""
    found = re.match(r"(datetime64|timedelta64)(?:\[(\w+))?", kind)
    return values.view(f"{found[1]}[{found[2] or 'ns'}]") if found else values


def _pickled_words(node: Any, name: str) -> list[str]:
    """The strings and whole numbers in a pickled attribute. Unpickling it could run code."""
    steps = pickletools.genops(bytes(node.attrs.get(name, b".")))
    return [str(value) for code, value, _ in steps if re.search("UNICODE|INT|LONG", code.name)]
