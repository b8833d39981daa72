"""The whole robot as mechanisms side by side, each with its uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from mfioc_ros.errors import InputError
from mfioc_ros.motion.mechanism import Mechanism, Sampled
from mfioc_ros.support.arrays import Array

_NUDGE = 1e-4  # of a deviation, for the slope along it
MOST_DEVIATIONS = 24


def condensed(deviations: Array) -> Array:
    """Many deviations mixed into a few, whose sum of squares is the same on average."""
    if len(deviations) <= MOST_DEVIATIONS:
        return deviations
    signs = np.random.default_rng(0).choice([-1, 1], (MOST_DEVIATIONS, len(deviations)))
    return np.asarray(signs @ deviations / np.sqrt(MOST_DEVIATIONS))


@dataclass(frozen=True, eq=False)
class Part:
    """A mechanism, and what else the data allows.

    The covariance of its `vector` is the sum of `d d'` over the `deviations`. `rivals` are
    mechanisms of other orders that foretell the samples as well.
    """

    mechanism: Mechanism
    deviations: Array
    rivals: Sequence[Mechanism] = ()
    start: Sequence[Array] = ()  # the recording's first y, and the nudge that it began with

    def held_at(self, y: Array) -> Array:
        """As the mechanism's; but from the recording's first sample, as the recording began."""
        recorded = len(self.start) and np.allclose(y, self.start[0], rtol=1e-6, atol=1e-12)
        return self.mechanism.held_at(y, self.start[1] if recorded else None)

    def changes(self, figures: Callable[[Mechanism], Array]) -> tuple[Array, Array]:
        """Figures of the mechanism, and how they change along each deviation."""
        model = self.mechanism
        value = figures(model)
        moved = [figures(model.at(model.vector + _NUDGE * each)) for each in self.deviations]
        return value, (np.reshape(moved, (-1, *value.shape)) - value) / _NUDGE

    def with_errors(self, figures: Callable[[Mechanism], Array]) -> tuple[Array, Array]:
        """Figures of the mechanism and their standard errors, which reach to the rivals' too."""
        value, changes = self.changes(figures)
        gaps = np.array([0 * value, *(figures(rival) - value for rival in self.rivals)])
        return value, np.sqrt(np.nansum(changes**2, axis=0) + np.fmax.reduce(gaps**2))

    def to_dict(self) -> dict[str, Any]:
        """As JSON's values."""
        rivals = [rival.to_dict() for rival in self.rivals]
        arrays = {"deviations": self.deviations.tolist(), "start": [e.tolist() for e in self.start]}
        return self.mechanism.to_dict() | arrays | {"rivals": rivals}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Part:
        """The inverse of `to_dict`."""
        model = Mechanism.from_dict(content)
        deviations = np.array(content["deviations"], dtype=float).reshape(-1, len(model.vector))
        rivals = [Mechanism.from_dict(each) for each in content["rivals"]]
        return cls(model, deviations, rivals, [np.array(each, float) for each in content["start"]])


@dataclass(frozen=True, eq=False)
class Robot:
    """From the commands to the logged states. A state that no part holds stays where it starts."""

    dt: float
    states: Sequence[str]
    commands: Sequence[str]
    parts: Sequence[Part]

    def part_with(self, states: Sequence[int], commands: Sequence[int]) -> Part | None:
        """The part that holds all of these."""
        for part in self.parts:
            if set(states) <= set(part.mechanism.states) and set(commands) <= set(
                part.mechanism.commands
            ):
                return part
        return None

    @property
    def _every_part(self) -> list[Part]:
        known = [part.mechanism for part in self.parts]
        rest = tuple(sorted(set(range(len(self.states))).difference(*(e.states for e in known))))
        A, B, drift = np.hsplit(np.zeros((len(rest), len(rest) + 1)), [len(rest)] * 2)
        still = Part(Mechanism.ideal(rest, (), A, B, drift[:, 0]), np.zeros((0, 0)))
        return [*self.parts, *[still] * bool(rest)]

    def sampled(self) -> Sampled:
        """One step of all the parts."""
        models = [part.mechanism for part in self._every_part]
        steps = [model.sampled(self.dt) for model in models]
        edges = np.cumsum([0, *(len(step.F) for step in steps)])
        G, C = np.zeros((edges[-1], len(self.commands))), np.zeros((len(self.states), edges[-1]))
        sliding = []
        for model, step, first, last in zip(models, steps, edges, edges[1:], strict=False):
            G[first:last, list(model.commands)], C[list(model.states), first:last] = step.G, step.C
            sliding += [first + state for state in step.sliding]
        return Sampled(
            block_diag(*(step.F for step in steps)),
            G,
            np.concatenate([step.drift for step in steps]),
            block_diag(*(step.E for step in steps)),
            C,
            sliding,
            np.concatenate([step.friction for step in steps]),
            np.concatenate([step.creep for step in steps]),
        )

    def held_at(self, y: Array) -> Array:
        """The state of `sampled` for a robot that has been held at y."""
        return np.concatenate([e.held_at(y[list(e.mechanism.states)]) for e in self._every_part])

    def to_dict(self) -> dict[str, Any]:
        """The model's keys of an estimate's `motion`."""
        parts = [part.to_dict() for part in self.parts]
        names = {"states": list(self.states), "commands": list(self.commands)}
        return {"dt": self.dt, **names, "parts": parts}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Robot:
        """The inverse of `to_dict`. Raises ValueError, KeyError or TypeError for a damaged one."""
        parts = [Part.from_dict(part) for part in content["parts"]]
        return cls(float(content["dt"]), content["states"], content["commands"], parts)


def stored_robot(motion: Mapping[str, Any]) -> Robot:
    """The robot of an estimate's `motion`. Raises InputError if that is damaged."""
    try:
        robot = Robot.from_dict(motion)
        if np.isfinite(robot.sampled().F).all():
            return robot
    except (IndexError, KeyError, TypeError, ValueError):
        pass
    raise InputError("this estimate's motion is damaged. Fit it again.")


def advance(plant: Sampled, z: Array, u: Array) -> Array:
    """The next z. Friction is what would stop each rate within the step, up to its limit."""
    z = plant.F @ z + plant.G @ u + plant.drift
    if not plant.sliding:
        return np.asarray(z)
    stopping = -z[plant.sliding] / (plant.E[plant.sliding].diagonal() + plant.creep)
    return np.asarray(
        z + plant.E @ np.minimum(np.maximum(stopping, -plant.friction), plant.friction)
    )
