"""What an estimate and the user's limits say about the robot that is to be excited."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.errors import InputError
from mfioc_ros.experiment.information import inverse
from mfioc_ros.experiment.loop import Loop, close_loop, plant_step
from mfioc_ros.experiment.options import ExciteOptions
from mfioc_ros.experiment.plan import Region
from mfioc_ros.inverse.gap import covariance_root
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.excitation import unfit_for_planning

_DRAWS = 20
_SAME_RATE = 0.75  # of the log's step: a command that is held for less is a faster loop's
_LEAST_NOISE = 1e-6  # of the recorded motion: what rounding leaves of a run without noise


@dataclass(frozen=True)
class ExcitedRobot:
    """Limits are those of the loop's signals y, and infinite where there is none."""

    loop: Loop
    others: list[Loop]  # as likely: a delay may be the log's and not the loop's
    B: Array | None  # as it acts in one step; None when it is only a representative's
    errors: Array  # a stack of changes to a step from (x, d) that the recording cannot rule out
    noise: Array
    # The recording's covariance of y, where the closed loop is not trusted to give the robot's own.
    measured_motion: Array | None
    recorded_samples: int
    # Steps to hold each value for. Under a loop that is, or may be, faster than its log, a dither
    # that changes at every sample cannot tell B from one many times larger.
    least_hold: int
    limits: Array
    bounds: Region
    logged: list[int]  # the states that `bounds` holds

    @property
    def command_limit(self) -> Array:
        return self.limits[-self.loop.sizes[1] :]


def describe(estimate: EstimateRecord, options: ExciteOptions) -> ExcitedRobot:
    """Raises InputError for an estimate or limits that no plan can be made from."""
    K, F, dt = estimate.K, estimate.closed_loop, estimate.dt
    noise, motion = estimate.process_noise, estimate.state_covariance
    if K is None or F is None or dt is None or noise is None or motion is None:
        raise InputError(unfit_for_planning(estimate))
    if "gain" not in estimate.trusted or estimate.observer:
        raise InputError(unfit_for_planning(estimate))

    known = estimate.B if estimate.dynamics_source != "representative" else None
    B = np.zeros_like(K.T) if known is None else known
    B_std = np.zeros_like(B) if estimate.B_std is None else estimate.B_std
    hold = estimate.command_hold or 0.0
    if estimate.time_base == "discrete":
        A = F + B @ K
    else:
        (A, B), B_std = plant_step(F, B, K, dt, hold >= _SAME_RATE * dt), dt * B_std
    delays = sorted({max(estimate.delay or 0.0, 0.0), 0.0}, reverse=True)
    loop, *others = (close_loop(A, B, K, dt, each, estimate.actuator_lag or 0.0) for each in delays)

    samples = estimate.window["samples"] or 1
    errors = _step_errors(noise, samples * motion, B_std)
    signals = np.vstack([np.eye(len(A)), -K, -K, 0 * K])
    logged = StateFeedback.of(estimate).logged
    bounds = _bounds(estimate, options, logged)
    state_limit = np.full(len(A), np.inf)
    state_limit[logged] = bounds.limit
    return ExcitedRobot(
        loop,
        others,
        None if known is None else B,
        errors,
        noise + _LEAST_NOISE**2 * np.diag(np.diag(motion)),
        None if "closed_loop" in estimate.trusted else signals @ motion @ signals.T,
        samples,
        2 if known is None or 0 < hold < _SAME_RATE * dt else 1,
        np.concatenate([state_limit, np.tile(_command_limit(estimate, options), 3)]),
        bounds,
        logged,
    )


def _step_errors(noise: Array, moments: Array, B_std: Array) -> Array:
    """Draws of what least squares leaves, which are large only where the robot hardly moved."""
    n, m = B_std.shape
    root = covariance_root(noise)
    draws = root @ np.random.default_rng(0).standard_normal((_DRAWS, n, n + m))
    of_loop = draws[..., :n] @ covariance_root(inverse(moments)).T
    of_B = draws[..., n:] * B_std / np.linalg.norm(root, axis=1)[:, None]
    return np.concatenate([of_loop, of_B], axis=2)


def _bounds(estimate: EstimateRecord, options: ExciteOptions, logged: list[int]) -> Region:
    names = [estimate.state_names[column] for column in logged]
    offset = [0.0] if estimate.state_offset is None else estimate.state_offset[logged].tolist()
    centre = _one_each("centre", options.centre or tuple(offset), names)
    if not np.isfinite(centre).all():
        raise InputError("centre must be finite. Give the state at which the robot will be held.")
    limit = _one_each("state_limit", options.state_limit, names)
    return Region(names, [name for name in names if name in estimate.angles], centre, limit)


def _command_limit(estimate: EstimateRecord, options: ExciteOptions) -> Array:
    """The user's, or less where the command would saturate first."""
    limit = _one_each("command_limit", options.command_limit, estimate.command_names)
    if not np.isfinite(limit).all():
        raise InputError("command_limit must be finite. Give what each actuator may be asked for.")
    if estimate.command_limits is None or estimate.command_offset is None:
        return limit
    to_saturation = (estimate.command_limits - estimate.command_offset[:, None]) * [-1, 1]
    narrowed: Array = np.minimum(limit, to_saturation.min(axis=1).clip(0))
    return narrowed


def _one_each(option: str, values: tuple[float, ...], names: list[str]) -> Array:
    if len(values) not in (1, len(names)):
        raise InputError(
            f"{option} has {len(values) or 'no'} numbers. Give one for all, or one for each of "
            f"{', '.join(names)}."
        )
    return np.full(len(names), values, dtype=float)
