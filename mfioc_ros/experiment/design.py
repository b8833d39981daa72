"""From an estimate and the user's limits to a plan."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.experiment import aim, stages
from mfioc_ros.experiment.options import ExciteOptions
from mfioc_ros.experiment.plan import Forecast, Plan
from mfioc_ros.experiment.robot import ExcitedRobot, describe
from mfioc_ros.experiment.stages import FADE, FEWEST_PERIODS, MOST_PERIODS, Setting
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.support.threads import one_thread
from mfioc_ros.verdict import excitation as verdict

PEAK = 4.0  # standard deviations: Gaussian motion passes them about once in 3,000 swings
USED = 0.9  # of each limit; the rest is for errors of the model that it does not state
TIME_CONSTANTS = 16  # of the slowest mode in a period, so that the lowest harmonic lies below it
FIRST_PERIODS = 4  # of a first stage: a B that is good to a few percent is enough to plan on
# A quick loop's first stage is drawn out to a minute, or to what the node's default window holds.
# That costs little, and the next stage need then keep less room for the errors of the plant.
_CHEAP_SECONDS, _CHEAP_STEPS = 60.0, 4000
_FEWEST_STEPS = 64  # in a period
_FADED = 2 * FADE * 5 / 8  # periods' worth of dither that the two fades take away


class NoRoomError(InputError):
    """The limits leave no room for dither."""


def plan_dither(estimate: EstimateRecord, options: ExciteOptions) -> Plan:
    """The dither that pins the weights down fastest within the limits.

    From a representative, whose B is a fiction, it is a cautious first stage that identifies B.
    """
    robot = describe(estimate, options)
    if robot.B is not None and options.boost != 1:
        raise InputError("boost is for a first stage, and this plant is known. Widen the limits.")
    with one_thread(), np.errstate(all="ignore"):
        period, periods = _timing(robot, options.duration)
        setting = _setting(estimate, robot, period, (periods or MOST_PERIODS) * period)
        if robot.B is None:
            cheap = int(min(_CHEAP_SECONDS, _CHEAP_STEPS * robot.loop.dt) / period)
            dither = stages.cautious(setting, periods or max(FIRST_PERIODS, cheap), options.boost)
            forecast, reached = None, None
            message = verdict.first_stage(dither.duration)
        else:
            weights = aim.unique_weights(estimate, robot.noise, setting.horizon)
            dither, peaks, moments = stages.shaped(setting, weights)
            once = _forecast(setting, robot.B, weights, peaks, moments)
            needed = math.ceil((once.error / options.target) ** 2 + _FADED)
            periods = periods or min(max(needed, FEWEST_PERIODS), MOST_PERIODS)
            dither, reached = replace(dither, periods=periods), periods >= needed
            forecast = _forecast(setting, robot.B, weights, peaks, (periods - _FADED) * moments)
            message = verdict.outlook(dither.duration, forecast.error, weights is not None)
            if not reached:
                message += " " + verdict.shortfall(options.target, needed * dither.period)
    return Plan(
        message,
        verdict.assumptions(estimate, forecast is not None and forecast.Q_std is not None),
        reached,
        estimate.command_names,
        robot.command_limit,
        robot.bounds,
        forecast,
        dither,
    )


def _timing(robot: ExcitedRobot, duration: float | None) -> tuple[float, int | None]:
    """The period, and how many of them make the duration if one is given."""
    shortest = _FEWEST_STEPS * robot.loop.dt
    # A mode that is slower than the recording was long is not known well enough to aim at.
    recorded = robot.recorded_samples * robot.loop.dt
    period = max(min(TIME_CONSTANTS * robot.loop.time_constants()[-1], recorded), shortest)
    if duration is None:
        return period, None
    if duration < FEWEST_PERIODS * shortest:
        raise InputError(
            f"a duration of {duration:g} s is too few samples to fit. Give at least "
            f"{FEWEST_PERIODS * shortest:.3g} s, or leave it out."
        )
    periods = max(FEWEST_PERIODS, int(duration / period))
    return duration / periods, periods


def _setting(
    estimate: EstimateRecord, robot: ExcitedRobot, period: float, horizon: float
) -> Setting:
    try:
        own_motion = robot.loop.covariance(robot.noise, horizon)
    except np.linalg.LinAlgError as error:
        raise InputError(verdict.UNSTABLE_MODEL) from error
    if robot.measured_motion is not None:
        own_motion = robot.measured_motion
    own_peaks = PEAK * np.sqrt(np.diag(own_motion).clip(0))
    least = own_peaks / USED
    names = [*estimate.state_names, *estimate.command_names]
    if tight := [row for row in zip(names, robot.limits, least, strict=False) if row[1] <= row[2]]:
        raise NoRoomError(verdict.no_room(tight))
    return Setting(robot, own_motion, own_peaks, USED * robot.limits - own_peaks, period, horizon)


def _forecast(
    setting: Setting, B: Array, weights: aim.AimWeights | None, peaks: Array, moments: Array
) -> Forecast:
    robot, (n, m) = setting.robot, B.shape
    peaks = peaks + setting.own_peaks
    command_peak = peaks[n:].reshape(-1, m).max(axis=0)
    forecast = Forecast(peaks[robot.logged], command_peak, aim.B_error(B, robot.noise, moments))
    if weights is None:
        return forecast
    errors = weights.sensitivity.errors(moments)
    worse = max(float(np.linalg.norm(part)) for part in np.split(errors / weights.units, [n]))
    return replace(forecast, weights_error=worse, Q_std=errors[:n], R_std=errors[n:])
