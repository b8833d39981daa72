"""The estimator's parameters, from the ROS parameter file that the node takes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from mfioc_ros.errors import InputError
from mfioc_ros.readers.documents import read_document
from mfioc_ros.readers.text import FilePath

_NODE = "mfioc"
_PARAMETERS = "ros__parameters"


def read_config(path: FilePath) -> dict[str, Any]:
    """The estimator's parameters by name, those of the node alone included.

    They are taken from the wildcard sections and from the node called mfioc in any namespace. A
    renamed node is known by its `state` parameter. A plain mapping of parameters is read too.
    """
    document = read_document(path)
    if not isinstance(document, dict):
        raise InputError(
            f"{path} is not a parameter file. Begin it with `{_NODE}:` and `{_PARAMETERS}:`."
        )
    sections = list(_sections(document, ""))
    if not sections:
        return _parameters(document)
    shared = [values for node, values in sections if node.endswith("*")]
    named = {node: values for node, values in sections if not node.endswith("*")}
    own = [node for node in named if node.rpartition("/")[2] == _NODE]
    own = own or [node for node in named if "state" in named[node]]
    if len(own) > 1 or not (own or shared):
        raise InputError(
            f"{path} must hold the parameters of one node called {_NODE}, but it has those of "
            f"{', '.join(own or named)}. Keep or rename the estimator's section."
        )
    chosen = [*shared, *(named[node] for node in own)]
    return {name: value for values in chosen for name, value in values.items()}


def _sections(mapping: dict[Any, Any], node: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in mapping.items():
        if _name(key) == _PARAMETERS:
            yield node, _parameters(value) if isinstance(value, dict) else {}
        elif isinstance(value, dict) and node.count("/") < 16:
            yield from _sections(value, f"{node}/{str(key).strip('/ ').lower()}")


def _parameters(mapping: dict[Any, Any]) -> dict[str, Any]:
    return {_name(key): value for key, value in mapping.items()}


def _name(key: Any) -> str:
    return str(key).strip().lower().replace("-", "_")
