"""The named entries of a model, from any of the forms in which users have one."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.documents import parse_document, read_text
from mfioc_ros.readers.notation import assignments
from mfioc_ros.readers.text import FilePath, first_bytes, regular_file
from mfioc_ros.readers.variables import has_variables, load_variables
from mfioc_ros.support.record import EstimateRecord

STEP_KEYS = ("dt", "ts", "sample_time", "time_step", "timestep")

_IN_ORDER = {"dynamics": ("A", "B", "C", "D", "dt"), "prior": ("Q", "R")}
# One file may serve as both the dynamics and the prior, and may describe itself.
_KNOWN = {*"abcdqrkp", *STEP_KEYS, "time_base", "dynamics_source", "name", "description", "comment"}
_KNOWN |= {"points"}
# Unknown keys that may be meant as an entry which is absent. To ignore one would change the result.
_LOOKALIKES = {
    "dt": re.compile(
        r"h|t|tau|f_?s|(d|δ|delta)_?t.*|delta|t[\W_]*[sd](ec)?|t?_?samp.*"
        r"|.*(step|sampl|period|interval|rate|freq|hz|discrete).*"
    ),
    "A": re.compile(r"a[\W_]*([cd]|mat|matrix|sys|lin|disc.*|cont.*)|phi|(state|system).?matrix"),
    "Q": re.compile(r"q[\W_]*([cdx]|mat|matrix|diag|lqr)"),
    "R": re.compile(r"r[\W_]*([cdu]|mat|matrix|diag|lqr)"),
}


@dataclass(frozen=True)
class ModelFile:
    entries: dict[str, Any]  # by lower-case name
    where: str  # how to speak of it
    warnings: list[str]


def open_model(source: Any, role: str) -> ModelFile:
    """The entries of a file, a mapping, a tuple in the textbook's order or a StateSpace."""
    warnings: list[str] = []
    if isinstance(source, str | os.PathLike):
        where, document = f"the {role} file {source}", _read(source, warnings)
    else:
        where, document = f"the {role}", _as_mapping(source, role)
    if not isinstance(document, Mapping):
        raise InputError(f"{where} must map names to matrices, each a list of rows.")
    if len(document) == 1 and isinstance(inner := next(iter(document.values())), Mapping):
        document = inner  # one structure, such as MATLAB's sys.A and sys.B
    # Capitals come last and win: beside Q, a lower-case q may be something else.
    keys = [key for key in sorted(document, key=str, reverse=True) if document[key] is not None]
    entries = {_plain(key): document[key] for key in keys}
    unknown = {str(key): document[key] for key in keys[::-1] if _plain(key) not in _KNOWN}
    if unknown and "format_version" not in entries:  # a saved estimate has many more
        _refuse_lookalikes(unknown, entries, where, role)
        named = ", ".join(repr(key[:40]) for key in list(unknown)[:10])
        read = ", ".join(_IN_ORDER[role])
        warnings.append(f"Unknown keys in {where} were ignored: {named}. It may hold {read}.")
    return ModelFile(entries, where, warnings)


def _plain(key: Any) -> str:
    return str(key).strip().lower()


def _read(path: FilePath, warnings: list[str]) -> Any:
    with regular_file(path) as file:
        if has_variables(file, first_bytes(file)):
            return load_variables(file, os.fspath(path), warnings)
        text = read_text(file, path)
    pairs = assignments(text)
    script = dict(pairs) if len(dict(pairs)) == len(pairs) else {}
    try:
        document = parse_document(text, path)
    except InputError:
        # What YAML refuses may still be NumPy's print or a MATLAB script, if its brackets close.
        if not script or any(v.count("[") != v.count("]") or "*" in v for v in script.values()):
            raise
        return script
    if not isinstance(document, Mapping):
        return script or document
    # YAML joins the lines of a matrix that has neither commas nor semicolons, which are its rows.
    lined = {name: text for name, text in script.items() if re.fullmatch(r"\[[^][,;]*\]", text)}
    return {name: lined.get(name, value) for name, value in document.items()}


def _as_mapping(source: Any, role: str) -> Mapping[str, Any]:
    if isinstance(source, Mapping):
        return source
    if isinstance(source, EstimateRecord):
        return source.to_dict()
    names = _IN_ORDER[role]
    if isinstance(source, tuple | list) and 2 <= len(source) <= len(names):
        return dict(zip(names, source, strict=False))
    if role == "dynamics" and hasattr(source, "A") and hasattr(source, "B"):
        # Both python-control and SciPy give a continuous system the step 0 or None.
        return {name: getattr(source, name, None) for name in names[:4]} | {
            "dt": getattr(source, "dt", None) or 0
        }
    system = ", a StateSpace" * (role == "dynamics")
    raise InputError(
        f"{role} must be a file name, a mapping of matrices{system} or a pair "
        f"({', '.join(names[:2])}), not {type(source).__name__}."
    )


def _refuse_lookalikes(
    unknown: Mapping[str, Any], entries: Mapping[str, Any], where: str, role: str
) -> None:
    given = {*entries, *(["dt"] if entries.keys() & {*STEP_KEYS, "time_base"} else [])}
    for name in _IN_ORDER[role]:
        if name not in _LOOKALIKES or name.lower() in given:
            continue
        for key, value in unknown.items():
            series = name == "dt" and isinstance(value, np.ndarray) and value.size > 1
            if _LOOKALIKES[name].fullmatch(_plain(key)) and not series:
                step = ", the step in seconds (0 for continuous dynamics)" * (name == "dt")
                raise InputError(
                    f"{where} has the unknown key {key!r}. Give it as {name}{step}, or remove it."
                )
