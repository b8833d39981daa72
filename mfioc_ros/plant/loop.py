"""One step of the closed loop: `x⁺ = transition x + response s + drift`.

`s = u - u0 + K x` is the command's departure from the policy. With no departure only `transition`
can be known.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfioc_ros.plant.covariance import Covariance
from mfioc_ros.plant.timebase import NoLogarithmError, augmented, partial_steps
from mfioc_ros.support.arrays import Array

SUSPECT = 3.0  # standard errors, beyond which a fitted step casts doubt on a model
MARGINAL = 1 + 1e-9  # rounding may put a pole at 1 this far out
ROUGH = 0.25  # the standard error, as a share, beyond which it no longer describes the error
_INSTANT = 0.05  # a pole that stands in for one that no continuous model has


@dataclass(frozen=True)
class LoopStep:
    """A step of `dt` seconds."""

    dt: float
    transition: Array
    response: Array  # n × m; zero along commands that were not excited
    drift: Array
    centre: Array  # the mean state, about which the step is known best
    covariance: Covariance | None = None  # of hstack([transition, response]); None when exact
    held: Array | None = None  # K, when steps of other lengths hold the command

    @cached_property
    def rest(self) -> Array:
        """The state at which the loop rests. One that it leaves alone stays at its mean."""
        settling = np.eye(len(self.drift)) - self.transition
        pull = self.drift - settling @ self.centre
        if np.abs(self.poles - 1).min() > MARGINAL - 1:
            return np.asarray(self.centre + np.linalg.solve(settling, pull))
        return np.asarray(self.centre + np.linalg.lstsq(settling, pull, rcond=MARGINAL - 1)[0])

    @cached_property
    def poles(self) -> Array:
        """The transition's eigenvalues."""
        return np.linalg.eigvals(self.transition)

    @property
    def radius(self) -> float:
        """The factor by which the slowest mode changes each step."""
        return float(np.abs(self.poles).max())

    @cached_property
    def radius_std(self) -> float:
        """Its standard error."""
        if self.covariance is None:
            return 0.0
        poles, shapes = np.linalg.eig(self.transition)
        slowest = np.abs(poles).argmax()
        slope = np.outer(np.linalg.pinv(shapes)[slowest], shapes[:, slowest]) / poles[slowest]
        gradient = np.hstack([slope.real * self.radius, np.zeros_like(self.response)]).ravel()
        return float(np.sqrt(abs(gradient @ (self.covariance @ gradient))))

    def uncertainty(self, state_scale: Array, command_scale: Array) -> tuple[float, float]:
        """The standard errors of a step's motion and of `response`'s worst column, as shares."""
        if self.covariance is None:
            return 0.0, 0.0
        n = len(state_scale)
        units = np.append(state_scale, command_scale) / state_scale[:, None]
        errors = ((self.covariance.std * units) ** 2).sum(axis=0)
        sizes = ((np.hstack([self.transition - np.eye(n), self.response]) * units) ** 2).sum(axis=0)
        motion = errors[:n].sum() / (sizes[:n].sum() + 1e-300)
        return float(np.sqrt(motion)), float(np.sqrt(errors[n:] / (sizes[n:] + 1e-300)).max())

    def steadied(self, slowest: float, continuous: bool) -> LoopStep:
        """With no pole beyond `slowest`, and none that a continuous model would lack."""
        poles, shapes = np.linalg.eig(self.transition)
        moved = poles * np.minimum(slowest / np.maximum(np.abs(poles), 1e-300), 1)
        if continuous:
            moved = np.where((poles.real < _INSTANT) & (np.abs(poles.imag) < 1e-9), _INSTANT, moved)
        if (moved == poles).all():
            return self
        transition = self.transition + ((shapes * (moved - poles)) @ np.linalg.pinv(shapes)).real
        drift = self.drift + (self.transition - transition) @ self.centre
        return replace(self, transition=transition, drift=drift)

    def resting_among(self, states: Array) -> LoopStep:
        """At rest at their mean, if its errors have put its rest where they never were."""
        if ((states.min(axis=0) <= self.rest) & (self.rest <= states.max(axis=0))).all():
            return self
        rest = states.mean(axis=0)
        return replace(self, drift=rest - self.transition @ rest)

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
