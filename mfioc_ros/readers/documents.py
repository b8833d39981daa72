"""JSON and YAML files, as people type them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from typing import Any

import yaml

from mfioc_ros.errors import InputError
from mfioc_ros.readers.text import FilePath, open_text

MAX_DOCUMENT_CHARACTERS = 5_000_000


class _Loader(yaml.SafeLoader):
    """Refuses a key that is given twice, where YAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        _unique((key.value, None) for key, _ in node.value if isinstance(key, yaml.ScalarNode))
        return super().construct_mapping(node, deep)


def read_document(path: FilePath) -> Any:
    """The content of a JSON or YAML file."""
    with open_text(path) as file:
        text = file.read(MAX_DOCUMENT_CHARACTERS + 1)
    if len(text) > MAX_DOCUMENT_CHARACTERS:
        raise InputError(f"{path} is too large for a file of settings or matrices. Check the path.")
    text = text.replace("\u00a0", " ").rstrip("\x1a\0")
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
