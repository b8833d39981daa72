"""The result of a fit."""

from __future__ import annotations

import dataclasses
import json
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mfioc_ros.support.arrays import Array
from mfioc_ros.support.atomic import guard_recording, write_atomically
from mfioc_ros.support.numbers import seconds
from mfioc_ros.support.schema import FORMAT_VERSION, GROUPS, PARTS, SHAPES, STATUSES, checked, plain
from mfioc_ros.support.stored import load_json
from mfioc_ros.support.version import version

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mfioc_ros.verdict.analysis import Analysis

__all__ = ["FORMAT_VERSION", "GROUPS", "PARTS", "SHAPES", "STATUSES", "Estimate"]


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
    response: list[list[float]] | None = None  # runs the law where the plant is a representative
    terms: list[dict[str, Any]] = field(default_factory=list)  # what the law adds beside K
    dead_band: Array | None = None  # half its width; NaN for a command that has none
    rate_limit: Array | None = None  # per second; likewise
    output_stage: dict[str, Any] | None = None  # what running those two needs beyond their sizes
    motion: dict[str, Any] | None = (
        None  # the robot from commands to logged states, hidden ones too
    )
    loops: list[dict[str, Any]] | None = None  # each part of the law that works by itself
    predicted: bool = False  # by `retune`: no robot has run this law
    unlogged: Array | None = None  # each command's share that comes from a term not in the log
    schedule: dict[str, Any] | None = None  # K along a signal or time; K itself is at the median
    horizon: dict[str, Any] | None = None  # an MPC's plan, or a time-varying gain's final weight

    def __post_init__(self) -> None:
        self._analysis: Analysis | None = None  # the samples behind a fit, which are never saved
        for group, keys in GROUPS.items():
            setattr(self, group, {**dict.fromkeys(keys), **getattr(self, group)})

    def to_dict(self) -> dict[str, Any]:
        """The JSON's content, as plain Python values."""
        names = ["format_version", *(entry.name for entry in dataclasses.fields(self))]
        return {name: plain(getattr(self, name)) for name in names}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write strict JSON, atomically."""
        write_atomically(path, json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Estimate:
        """Read a file that `save`, `mfioc fit --output` or the node's `~/save` wrote."""
        remedy = "Give a file written by `mfioc fit --output` or the node's ~/save."
        return load_json(path, cls.from_dict, "estimate", remedy)

    @classmethod
    def from_dict(cls, content: Any) -> Estimate:
        """The inverse of `to_dict`. Raises ValueError for content that is not an estimate."""
        known = {entry.name for entry in dataclasses.fields(cls)}
        return cls(**{key: value for key, value in checked(content).items() if key in known})

    # What follows imports on use, so that loading a file waits for neither SciPy nor matplotlib.

    def reproduce(
        self, t: Any, x0: Any, reference: Any = None, feedforward: Any = None, signals: Any = None
    ) -> tuple[Array, Array]:
        """Run the model freely from state `x0` at `t[0]`; return (x, u) at `t`, samples in rows.

        `reference` and `feedforward` have a row for each time, or one constant row. `signals` maps
        the selector of a `schedule` to its values; without them it stays at its median.
        """
        from mfioc_ros.running.reproduction import free_run

        return free_run(self, seconds("t", t), x0, reference, feedforward, signals)

    def commands(
        self, t: Any, x: Any, reference: Any = None, feedforward: Any = None, signals: Any = None
    ) -> Array:
        """What the law sends for the logged states `x` at times `t`, with samples in rows.

        Integrals start at 0 and filters at rest. `signals` maps the selectors of the options
        `terms` and `schedule` to their values, where those do not follow from the states.
        """
        from mfioc_ros.running.commands import commands

        return commands(self, t, x, reference, feedforward, signals)

    def retune(
        self, *, law: Estimate | None = None, K: Any = None, Q: Any = None, R: Any = None
    ) -> Estimate:
        """Predict the same robot under another estimate's `law`, the gain `K`, or other weights.

        `Q` and `R` are matrices or diagonals, and one that is not given stays. The result has
        `predicted` set; read its `warnings`, and each loop's `trusted` and `stable`.
        """
        from mfioc_ros.running.retune import retune

        return retune(self, law, K, Q, R)

    def to_control(self, part: str | None = None) -> Any:
        """The `plant`, `motion` or `controller` as python-control's StateSpace, about the offsets.

        By default the plant, or the motion where the plant is only a representative.
        """
        from mfioc_ros.running.export import state_space

        return state_space(self, part)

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
