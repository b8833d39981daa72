"""The closed loop, and the plant's input matrix where the command has left the policy.

The model of one step is `x⁺ = transition x + response s + drift`, in which `s = u - u0 + K x` is
the command's departure from the policy. With no departure only `transition` can be known.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mfioc_ros.plant.departure import Departure
from mfioc_ros.plant.steps import Steps
from mfioc_ros.plant.timebase import NoLogarithmError, augmented, partial_steps
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Plant:
    """One step of the closed loop, as the data shows it."""

    steps: Steps
    transition: Array
    response: Array  # n × m; zero along commands that were not excited
    drift: Array
    departure: Departure
    s: Array  # the departure that acted on each step
    covariance: Array | None  # of hstack([transition, response]).ravel(); None when exact
    identified: bool = False  # the whole of `response` is known
    held: Array | None = None  # K, when uneven steps hold the command
    pushed: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))  # steps set aside
    buried: Array = field(default_factory=lambda: np.zeros((0, 0)))  # directions lost in noise
    unmodelled: float = 0.0  # the share of the motion that is neither modelled nor noise
    input_lag: float = 0.0  # steps from a command's state to the command's effect
    steadied: bool = False  # the slowest mode was taken to decay, though the fit cannot tell
    averaged: bool = False  # no linear plant fits, so this is the loop's mean behaviour

    @cached_property
    def rest(self) -> Array:
        """The state at which the closed loop rests."""
        settling = np.eye(len(self.drift)) - self.transition
        try:
            return np.linalg.solve(settling, self.drift)
        except np.linalg.LinAlgError:  # a state that the loop leaves alone rests anywhere
            return np.asarray(np.linalg.pinv(settling) @ self.drift)

    def uncertainty(self, state_scale: Array, command_scale: Array) -> tuple[float, float]:
        """The standard errors of one step's motion and of `response`, each as a share of it."""
        if self.covariance is None:
            return 0.0, 0.0
        n = len(state_scale)
        units = np.append(state_scale, command_scale) / state_scale[:, None]
        errors = np.abs(np.diag(self.covariance)).reshape(n, -1) * units**2
        sizes = (np.hstack([self.transition - np.eye(n), self.response]) * units) ** 2
        motion, response = (
            float(np.sqrt(errors[:, part].sum() / (sizes[:, part].sum() + 1e-300)))
            for part in (slice(n), slice(n, None))
        )
        return motion, response

    def slowest_pole(self) -> tuple[float, float]:
        """The largest magnitude among the transition's eigenvalues, and its standard error."""
        radius = float(np.abs(np.linalg.eigvals(self.transition)).max())
        if self.covariance is None or radius < 1 - 1e-12:  # only instability is ever doubted
            return radius, 0.0
        poles, shapes = np.linalg.eig(self.transition)
        slowest = np.abs(poles).argmax()
        slope = np.outer(np.linalg.pinv(shapes)[slowest], shapes[:, slowest]) / poles[slowest]
        gradient = np.hstack([slope.real * radius, np.zeros_like(self.response)]).ravel()
        return radius, float(np.sqrt(abs(gradient @ self.covariance @ gradient)))

    def moves(self, x: Array, s: Array, share: Array | None) -> Array:
        """The change of state over steps of these lengths."""
        n = x.shape[1]
        if share is not None:
            gain = np.zeros_like(self.response.T) if self.held is None else self.held
            inputs = np.column_stack([self.response, self.drift])
            z = np.column_stack([x, s - x @ gain.T, np.ones(len(x))])
            step = augmented(self.transition + self.response @ gain, inputs, 1)
            try:
                return partial_steps(step, z, share, n)
            except NoLogarithmError:
                pass
        moves: Array = x @ (self.transition - np.eye(n)).T + s @ self.response.T + self.drift
        return moves if share is None else moves * share[:, None]
