"""Recover the controller behind a robot's state and command: its gain and an LQR model."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mfioc_ros.api import fit, read, scan
    from mfioc_ros.discovery.api import discover
    from mfioc_ros.errors import InputError
    from mfioc_ros.estimate import Estimate

    __version__: str

__all__ = ["Estimate", "InputError", "__version__", "discover", "fit", "read", "scan"]

# Loaded on first use, so that `mfioc --help` and `mfioc_ros.msg` do not wait for SciPy.
_HOMES = {
    "Estimate": "estimate",
    "InputError": "errors",
    "discover": "discovery.api",
    "fit": "api",
    "read": "api",
    "scan": "api",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module(f"{__name__}.support.version").version()
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
