"""Reading back the JSON files that the package writes."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from mfioc_ros.errors import InputError

T = TypeVar("T")


def load_json(path: str | os.PathLike[str], parse: Callable[[Any], T], what: str, remedy: str) -> T:
    """What `parse` makes of a file's content; any failure is one InputError."""
    try:
        return parse(json.loads(Path(os.path.expanduser(path)).read_bytes()))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. {remedy}") from error
    except KeyError as error:
        raise InputError(f"{path} is not a usable {what}: it has no {error}. {remedy}") from error
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is not a usable {what}: {error}. {remedy}") from error
