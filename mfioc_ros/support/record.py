"""An estimate as data: what is saved, and what the stages pass on."""

from __future__ import annotations

import dataclasses
import json
import os
from dataclasses import dataclass, field
from typing import Any, TypeVar

from mfioc_ros.support.arrays import Array
from mfioc_ros.support.atomic import write_atomically
from mfioc_ros.support.schema import FORMAT_VERSION, GROUPS, checked, plain
from mfioc_ros.support.stored import load_json

E = TypeVar("E", bound="EstimateRecord")


@dataclass(eq=False)
class EstimateRecord:
    """The keys of an estimate, which every stage reads. `Estimate` adds what users do with them."""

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
    motion: dict[str, Any] | None = None  # the robot, from commands to logged states
    loops: list[dict[str, Any]] | None = None  # each part of the law that works by itself
    predicted: bool = False  # by `retune`: no robot has run this law
    unlogged: Array | None = None  # each command's share that comes from a term not in the log
    schedule: dict[str, Any] | None = None  # K along a signal or time; K itself is at the median
    horizon: dict[str, Any] | None = None  # an MPC's plan, or a time-varying gain's final weight

    def __post_init__(self) -> None:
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
    def load(cls: type[E], path: str | os.PathLike[str]) -> E:
        """Read a file that `save`, `mfioc fit --output` or the node's `~/save` wrote."""
        remedy = "Give a file written by `mfioc fit --output` or the node's ~/save."
        return load_json(path, cls.from_dict, "estimate", remedy)

    @classmethod
    def from_dict(cls: type[E], content: Any) -> E:
        """The inverse of `to_dict`. Raises ValueError for content that is not an estimate."""
        known = {entry.name for entry in dataclasses.fields(cls)}
        return cls(**{key: value for key, value in checked(content).items() if key in known})
