"""The JSON form of an estimate: its statuses, parts, shapes and groups of keys."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mfioc_ros.support.arrays import Array

FORMAT_VERSION = 1
STATUSES = ("ok", "not_excited", "poor_fit", "unstable", "not_optimal", "not_converged")
PARTS = ("gain", "closed_loop", "plant", "weights", "observer", "motion")
# The keys of each entry of `loops`. All are always present.
LOOP_KEYS = (
    *("states", "commands", "trusted", "note"),
    *("stable", "rings", "margins", "step", "covers", "oscillation"),
    *("time_base", "A", "B", "A_std", "B_std"),
    *("Q", "R", "Q_std", "R_std", "optimal", "gain_distance"),
)

# Each array's shape, in states (n) and commands (m).
SHAPES = {
    name: shape
    for shape, names in {
        "n": ("state_offset",),
        "m": ("command_offset", "dead_band", "rate_limit", "unlogged"),
        "mn": ("K", "K_std", "reference_gain", "reference_gain_std"),
        "nn": (
            "closed_loop",
            "closed_loop_std",
            "A",
            "A_std",
            "Q",
            "Q_std",
            "P",
            "process_noise",
            "state_covariance",
        ),
        "nm": ("B", "B_std"),
        "mm": ("R", "R_std"),
        "n2": ("Q_range",),
        "m2": ("R_range", "command_limits"),
    }.items()
    for name in names
}

# The keys of the nested groups. All are always present; None is what could not be determined.
GROUPS = {
    "window": (
        "source",  # str
        "start",  # seconds
        "end",
        "samples",  # int
    ),
    "fit": (
        "trajectory_mse",  # free run, in the states' own units
        "prediction_error",  # RMS over the short horizon, as a share of the state's RMS
        "prediction_horizon",  # seconds
        "command_error",  # RMS of the law's residual, as a share of the command's RMS
        "gain_distance",  # from K to the Riccati gain of (A, B, Q, R), as a share of K
        "saturated_share",
        "outlier_share",
    ),
    "excitation": (
        "level",  # the weakest state direction's RMS as a share of the strongest one's
        "missing",  # list of str: state directions that the data never explores
        "excited_commands",  # list of str: commands that left the policy and moved the plant
    ),
    "inputs": (
        "reference",  # list of str: the states whose logged reference moves
        "feedforward",  # list of str: the commands whose logged feed-forward moves
        "reference_offset",  # n numbers: the constant logged reference, which the offsets hold
        "feedforward_offset",  # m numbers: the same for the feed-forward
        "lag",  # steps from a state to the command that answers it
    ),
    "solver": (
        "iterations",  # int
        "converged",  # bool
        "residual",
    ),
}


def checked(content: Any) -> dict[str, Any]:
    """An estimate's keys, with arrays for lists of rows. Raises ValueError for anything else."""
    if not isinstance(content, dict) or "format_version" not in content:
        raise ValueError("it has no format_version")
    if content["format_version"] != FORMAT_VERSION:
        raise ValueError(
            f"its format_version is {content['format_version']!r} and this release reads "
            f"{FORMAT_VERSION}, so a newer mfioc_ros is needed"
        )
    if "segments" in content:
        raise ValueError("it is a scan, which holds one estimate for each stretch")
    for key in ("status", "message", "state_names", "command_names"):
        if key not in content:
            raise ValueError(f"it has no {key}")
    if content["status"] not in STATUSES:
        raise ValueError(f"its status {content['status']!r} is unknown")
    sizes = {"n": len(content["state_names"]), "m": len(content["command_names"]), "2": 2}
    arrays = {
        name: _array(name, content[name], tuple(sizes[letter] for letter in letters))
        for name, letters in SHAPES.items()
        if content.get(name) is not None
    }
    older = {"trusted": ["gain"] * (content["status"] == "ok")}  # all that such a file vouches for
    return older | content | arrays


def _array(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = np.array(value, dtype=float)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, not {shape}")
    if name.endswith(("_range", "_limits")):  # JSON has no infinity
        return np.where(np.isnan(array), [-np.inf, np.inf], array)
    if not name.endswith(("_std", "_band", "_limit")) and not np.isfinite(array).all():
        raise ValueError(f"{name} has entries that are not numbers")
    return array


def plain(value: Any) -> Any:
    """Lists for arrays, and None for what JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
