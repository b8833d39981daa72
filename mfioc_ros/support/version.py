"""The package's version."""

from __future__ import annotations

import re
from importlib import metadata
from pathlib import Path


def version() -> str:
    """That of the installed package, else that of the checkout which is being run."""
    try:
        return metadata.version("mfioc_ros")
    except metadata.PackageNotFoundError:
        project = Path(__file__).parents[2] / "pyproject.toml"
        text = project.read_text(encoding="utf-8") if project.is_file() else ""
        declared = re.search(r'^version = "(.+)"', text, re.MULTILINE)
        return declared[1] if declared else "unknown"
