"""A planned experiment, and its JSON form."""

from __future__ import annotations

import dataclasses
import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfioc_ros.support.arrays import Array
from mfioc_ros.support.atomic import write_atomically
from mfioc_ros.support.stored import load_json

PLAN_VERSION = 1


@dataclass(frozen=True)
class Dither:
    """`samples`, each held for `step` seconds, repeated, and faded in and out."""

    samples: Array  # one period, with a column for each command
    step: float
    periods: int
    fade: float  # seconds

    def __post_init__(self) -> None:
        timing = np.array([self.step, self.periods, self.fade])
        if not (np.isfinite(timing) & (timing > 0)).all():
            raise ValueError("its step, periods and fade must be positive")
        if self.samples.ndim != 2 or not self.samples.size or not np.isfinite(self.samples).all():
            raise ValueError("its samples are not a table of numbers")

    @property
    def period(self) -> float:
        return len(self.samples) * self.step

    @property
    def duration(self) -> float:
        return self.periods * self.period

    def at(self, t: Any) -> Array:
        """The dither `t` seconds after the start, or a row for each t. It is zero outside."""
        rows = np.floor(np.asarray(t) / self.step + 1e-6).astype(int)
        from_ends = np.minimum(rows * self.step, self.duration - rows * self.step)
        envelope = np.sin(np.pi / 2 * np.clip(from_ends / self.fade, 0, 1)) ** 2
        values: Array = envelope[..., None] * self.samples[rows % len(self.samples)] + 0.0
        return values


@dataclass(frozen=True)
class Region:
    """Where the robot must stay: within ± `limit` of `centre`."""

    names: list[str]
    angles: list[str]  # states whose distance from the centre wraps at ±π
    centre: Array
    limit: Array

    def __post_init__(self) -> None:
        if not self.centre.shape == self.limit.shape == (len(self.names),):
            raise ValueError("it needs a centre and a limit for each state")
        if not (np.isfinite(self.centre).all() and (self.limit > 0).all()):
            raise ValueError("its centre must be finite, and its limits positive")

    def distance(self, x: Array) -> Array:
        error = x - self.centre
        wrapped = (error + np.pi) % (2 * np.pi) - np.pi
        distance: Array = np.abs(np.where(np.isin(self.names, self.angles), wrapped, error))
        return distance


@dataclass(frozen=True)
class Forecast:
    """What a run of the dither should give. Peaks include the robot's own motion."""

    state_peak: Array
    command_peak: Array
    B_error: float  # relative standard errors
    weights_error: float | None = None
    Q_std: Array | None = None  # of the diagonals
    R_std: Array | None = None

    @property
    def error(self) -> float:
        """Of what the dither aims at: the weights, or B where they are not unique."""
        return self.B_error if self.weights_error is None else self.weights_error


@dataclass(frozen=True)
class Plan:
    """A dither, the bounds at which to stop it, and what to expect of it."""

    message: str
    warnings: list[str]
    reaches_target: bool | None  # None for a first stage, which has no forecast
    command_names: list[str]
    command_limit: Array
    bounds: Region
    forecast: Forecast | None
    duration: float = dataclasses.field(init=False)
    dither: Dither

    def __post_init__(self) -> None:
        object.__setattr__(self, "duration", self.dither.duration)
        if not len(self.command_names) == len(self.command_limit) == self.dither.samples.shape[1]:
            raise ValueError("it needs a limit and a column of dither for each command")
        if (np.abs(self.dither.samples) > self.command_limit).any():
            raise ValueError("its dither exceeds its own command_limit")

    def to_json(self) -> str:
        content = {"plan_version": PLAN_VERSION, **dataclasses.asdict(self)}
        return json.dumps(content, allow_nan=False, default=_listed)

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, self.to_json() + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Plan:
        """Read a file that `save` or `mfioc excite --output` wrote."""
        remedy = "Give a file written by `mfioc excite --output`."
        return load_json(path, cls._from_dict, "plan", remedy)

    @classmethod
    def _from_dict(cls, content: Any) -> Plan:
        if content["plan_version"] != PLAN_VERSION:
            raise ValueError(f"its plan_version is not {PLAN_VERSION}")
        forecast = content["forecast"] and _restored(Forecast, content["forecast"])
        parts = {
            "bounds": _restored(Region, content["bounds"]),
            "dither": _restored(Dither, content["dither"]),
        }
        plan: Plan = _restored(cls, {**content, **parts, "forecast": forecast})
        return plan


def _listed(array: Array) -> Any:
    """JSON has no infinity, so the absence of a limit is null."""
    return np.where(np.isinf(array), None, array).tolist()  # type: ignore[call-overload]


def _restored(kind: Any, content: Any) -> Any:
    """One of this file's classes from its JSON, less any keys that a later release has added."""
    values = {}
    for field in dataclasses.fields(kind):
        value = content[field.name]
        if str(field.type).startswith("Array") and value is not None:
            value = np.array(value, dtype=float)
            value[np.isnan(value)] = np.inf
        if field.init:
            values[field.name] = value
    return kind(**values)
