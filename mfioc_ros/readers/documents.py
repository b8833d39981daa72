"""JSON and YAML files, as people type them."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable
from typing import Any

import yaml

from mfioc_ros.errors import InputError
from mfioc_ros.readers.text import FilePath, open_text

MAX_DOCUMENT_CHARACTERS = 5_000_000
_MAX_VALUES = 1_000_000  # once aliases are spelt out; a plant of 64 states has some thousands


class _Loader(yaml.SafeLoader):
    """YAML without its surprises: a key given twice, numbers in base 60 or 8, endless aliases."""

    def construct_document(self, node: yaml.Node) -> Any:
        if _count(node, {}) > _MAX_VALUES:
            raise ValueError("its aliases (*name) refer to themselves, or repeat too many values")
        return super().construct_document(node)

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        # Left as text, 10:50 is a pair of limits and not 650, and 010 is read as ten.
        if kind is yaml.ScalarNode and re.fullmatch(r"[-+]?(\d[\d_]*:[\d:._]*|0\d+)", value):
            return self.DEFAULT_SCALAR_TAG
        return super().resolve(kind, value, implicit)  # type: ignore[no-untyped-call]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        _unique((key.value, None) for key, _ in node.value if isinstance(key, yaml.ScalarNode))
        return super().construct_mapping(node, deep)


def read_document(path: FilePath) -> Any:
    """The content of a JSON or YAML file."""
    return parse_document(read_text(path, path), path)


def read_text(file: FilePath, path: FilePath) -> str:
    """The text of a small file, which the user knows as `path`."""
    with open_text(file) as opened:
        text = opened.read(MAX_DOCUMENT_CHARACTERS + 1)
    if len(text) > MAX_DOCUMENT_CHARACTERS:
        raise InputError(f"{path} is too large for a file of settings or matrices. Check the path.")
    return text.replace("\u00a0", " ").rstrip("\x1a\0")


def parse_document(text: str, path: FilePath) -> Any:
    """The content of JSON or YAML text from the file at `path`."""
    try:
        try:
            return json.loads(text, object_pairs_hook=_unique)
        except json.JSONDecodeError:
            # YAML also reads JSON with trailing commas, once comments and code fences are gone.
            text = re.sub(r"(?m)(^|[ \t])//.*$|^```\w*$", "", text)
            return yaml.load(text.expandtabs(2), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}. Write it as JSON or YAML.") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}. Correct the file.") from error


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"{key!r} is given twice")
        mapping[key] = value
    return mapping


def _count(node: yaml.Node, counted: dict[int, float]) -> float:
    """The values below a node, without visiting any twice; infinite if it contains itself."""
    if isinstance(node, yaml.ScalarNode):
        return 1 + len(node.value) // 20  # a text may hold many numbers, as in `0 1; 2 3`
    if id(node) not in counted:
        counted[id(node)] = math.inf
        mapping = isinstance(node, yaml.MappingNode)
        below = [part for pair in node.value for part in pair] if mapping else node.value
        counted[id(node)] = 1 + sum(_count(part, counted) for part in below)
    return counted[id(node)]
