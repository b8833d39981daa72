"""The result of a fit, and its JSON form."""

from __future__ import annotations

import dataclasses
import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.atomic import guard_recording, write_atomically
from mfioc_ros.support.numbers import seconds
from mfioc_ros.support.version import version

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mfioc_ros.verdict.analysis import Analysis

FORMAT_VERSION = 1
STATUSES = ("ok", "not_excited", "poor_fit", "unstable", "not_optimal", "not_converged")
PARTS = ("gain", "closed_loop", "plant", "weights", "observer")

# Each array's shape, in states (n) and commands (m).
SHAPES = {
    name: shape
    for shape, names in {
        "n": ("state_offset", "state_rms"),
        "m": ("command_offset",),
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
    ),
    "solver": (
        "iterations",  # int
        "converged",  # bool
        "residual",
    ),
}


@dataclass(eq=False, repr=False)
class Estimate:
    """The controller `u = command_offset - K (x - state_offset)` and an LQR model that gives it.

    Attributes have the names of the JSON's keys. Matrices are NumPy arrays, and whatever could not
    be determined is None. Rely only on the parts that `trusted` lists.
    """

    status: str
    message: str
    state_names: list[str]
    command_names: list[str]
    time_base: str = "continuous"
    warnings: list[str] = field(default_factory=list)
    dt: float | None = None
    K: Array | None = None
    K_std: Array | None = None
    state_offset: Array | None = None
    command_offset: Array | None = None
    angles: list[str] = field(default_factory=list)  # states whose error wraps at ±π
    delay: float | None = None
    command_hold: float | None = None  # seconds, when continuous A and B are driven through a hold
    closed_loop: Array | None = None
    A: Array | None = None
    B: Array | None = None
    Q: Array | None = None
    R: Array | None = None
    P: Array | None = None
    Q_std: Array | None = None
    R_std: Array | None = None
    dynamics_source: str | None = None
    cost_freedom: int | None = None
    window: dict[str, Any] = field(default_factory=dict)
    fit: dict[str, Any] = field(default_factory=dict)
    excitation: dict[str, Any] = field(default_factory=dict)
    solver: dict[str, Any] = field(default_factory=dict)
    format_version: int = FORMAT_VERSION
    # Fields are only ever added here, so that calls by position keep their meaning.
    trusted: list[str] = field(default_factory=list)  # those of PARTS that passed their checks
    reference_gain: Array | None = None
    reference_gain_std: Array | None = None
    command_limits: Array | None = None  # low and high of each command, infinite where none shows
    memory: dict[str, Any] | None = None  # what running the derived states needs beyond their names
    observer: dict[str, Any] | None = None
    closed_loop_std: Array | None = None
    A_std: Array | None = None
    B_std: Array | None = None
    actuator_lag: float | None = None
    spare_equations: int | None = None  # conditions of optimality beyond the unknown weights
    weight_groups: list[list[str]] | None = None
    Q_range: Array | None = None
    R_range: Array | None = None
    inputs: dict[str, Any] = field(default_factory=dict)
    process_noise: Array | None = None  # covariance of what the model does not foresee in a step
    state_covariance: Array | None = None  # the mean of e e' for the state's error e
    state_rms: Array | None = None  # of the state's error over the samples used

    def __post_init__(self) -> None:
        self._analysis: Analysis | None = None  # the samples behind a fit, which are never saved
        for group, keys in GROUPS.items():
            setattr(self, group, {**dict.fromkeys(keys), **getattr(self, group)})

    def to_dict(self) -> dict[str, Any]:
        """The JSON's content, as plain Python values."""
        names = ["format_version", *(entry.name for entry in dataclasses.fields(self))]
        return {name: _plain(getattr(self, name)) for name in names}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write strict JSON, atomically."""
        write_atomically(path, json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Estimate:
        """Read a file that `save`, `mfioc fit --output` or the node's `~/save` wrote."""
        remedy = "Give a file written by `mfioc fit --output` or the node's ~/save."
        try:
            return cls.from_dict(json.loads(Path(os.path.expanduser(path)).read_bytes()))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}. {remedy}") from error
        except (ValueError, TypeError) as error:
            raise InputError(f"{path} is not a usable estimate: {error}. {remedy}") from error

    @classmethod
    def from_dict(cls, content: Any) -> Estimate:
        """The inverse of `to_dict`. Raises ValueError for content that is not an estimate."""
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
        known = {entry.name for entry in dataclasses.fields(cls)}
        estimate = cls(**{key: value for key, value in content.items() if key in known})
        sizes = {"n": len(estimate.state_names), "m": len(estimate.command_names), "2": 2}
        for name, letters in SHAPES.items():
            if content.get(name) is not None:
                shape = tuple(sizes[letter] for letter in letters)
                setattr(estimate, name, _array(name, content[name], shape))
        if "trusted" not in content and estimate.status == "ok":
            estimate.trusted = ["gain"]  # all that an older file vouches for
        return estimate

    # What follows imports on use, so that loading a file waits for neither SciPy nor matplotlib.

    def reproduce(
        self, t: Any, x0: Any, reference: Any = None, feedforward: Any = None
    ) -> tuple[Array, Array]:
        """Run the model freely from state `x0` at `t[0]`; return (x, u) at `t`, samples in rows.

        `reference` and `feedforward` have a row for each time, or one constant row.
        """
        from mfioc_ros.running.reproduction import free_run

        return free_run(self, seconds("t", t), x0, reference, feedforward)

    def to_control(self) -> Any:
        """The plant as python-control's StateSpace, about the offsets. Refuses a representative."""
        from mfioc_ros.running.export import state_space

        return state_space(self)

    def plot(self, run: int = 0) -> Figure:
        """A pyplot figure of one run's signals beside the model's; of the poles, once loaded."""
        from mfioc_ros.report.plot import plot

        return plot(self._evidence(), run)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the page that `mfioc fit --report` writes. A loaded estimate's has no samples."""
        from mfioc_ros.report.page import fit_page

        guard_recording("the report", path)
        write_atomically(path, fit_page(self._evidence(), "", version()))

    def _evidence(self) -> Analysis:
        from mfioc_ros.verdict.analysis import Analysis

        return dataclasses.replace(self._analysis or Analysis(self), estimate=self)

    def __str__(self) -> str:
        from mfioc_ros.report.summary import summarise

        return summarise(self)

    def __repr__(self) -> str:
        from mfioc_ros.report.summary import summarise

        return summarise(self, brief=True)

    def _repr_html_(self) -> str:
        from mfioc_ros.report.blocks import notebook

        return str(notebook(self))


def _array(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = np.array(value, dtype=float)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, not {shape}")
    if name.endswith(("_range", "_limits")):  # JSON has no infinity
        return np.where(np.isnan(array), [-np.inf, np.inf], array)
    if not name.endswith("_std") and not np.isfinite(array).all():
        raise ValueError(f"{name} has entries that are not numbers")
    return array


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
