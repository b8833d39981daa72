"""The two kinds of dither: a cautious one while B is unknown, and a shaped one once it is."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mfioc_ros.experiment import aim
from mfioc_ros.experiment.information import inverse
from mfioc_ros.experiment.loop import respond
from mfioc_ros.experiment.plan import Dither
from mfioc_ros.experiment.robot import ExcitedRobot
from mfioc_ros.experiment.shaping import Problem, shape
from mfioc_ros.support.arrays import Array

CAUTION = 0.5  # of the room that a first stage would fill if it moved the robot as noise does
FADE = 0.25  # of a period, which is several time constants: no transient is left to overshoot
FEWEST_PERIODS = 3  # one that fades in, a whole one, and one that fades out
MOST_PERIODS = 50  # several hundred time constants; beyond that, wider limits are the remedy
_SHARED = 0.01  # of its variance is taken as a command's own, so that twin actuators get dither too
SLIP = 0.1  # of the room: the most that one value may add by coming a step late, as over a topic
_MOST_SAMPLES = 1024  # in a period; a faster loop holds each for several steps
_GUARDED = 2  # of the robot's errors are shaped for, each with both signs; more gain little
_COVERED = 0.75  # of them are rehearsed to stay in the room; the limits' reserve takes the rest


@dataclass(frozen=True)
class Setting:
    """The room that a dither has, and its timing."""

    robot: ExcitedRobot
    own_motion: Array  # the covariance of the loop's signals without dither
    own_peaks: Array
    room: Array  # the peak that the dither may add to each
    period: float  # seconds, about
    horizon: float  # seconds, at most


def cautious(setting: Setting, periods: int, boost: float) -> Dither:
    """Random signs, as large as the feedback would be if the robot's own motion filled the room.

    The feedback comes to cancel a dither, so the state moves until `K x` is about as large. Of
    each command's feedback only the part counts that is independent of the others', as dither is.
    """
    loop = setting.robot.loop
    n, m = loop.sizes
    feedback = setting.own_motion[n : n + m, n : n + m]
    independent = np.diag(inverse(feedback + _SHARED * np.diag(np.diag(feedback)))) ** -0.5
    amplitude = CAUTION * boost * independent / (setting.own_peaks / setting.room).max()
    # Held for half the fastest time constant, it reaches every mode.
    fastest = min(loop.time_constants()[-n], setting.period / 32)
    hold = max(setting.robot.least_hold, round(fastest / (2 * loop.dt)))
    count = max(1, int(setting.period / (hold * loop.dt) + 1e-6))
    samples = np.minimum(amplitude, setting.room[-m:]) * _signs(count, m)
    return _repeated(samples, hold * loop.dt, periods)


def shaped(setting: Setting, weights: aim.AimWeights | None) -> tuple[Dither, Array, Array]:
    """The best dither for the fewest periods, the peaks it adds, and a period's sum of z z'."""
    robot, loop = setting.robot, setting.robot.loop
    n, m = loop.sizes
    steps = int(setting.period / loop.dt + 1e-6)
    hold = max(robot.least_hold, math.ceil(steps / _MOST_SAMPLES))
    count = steps // hold
    background = setting.own_motion[: n + m, : n + m]
    # Shaping for several plants at once keeps the dither away from what is least known of them.
    guarded = [loop.changed(sign * error) for error in robot.errors[:_GUARDED] for sign in (1, -1)]
    loops = [loop, *robot.others, *guarded]
    responses = [each.held(hold).harmonics(count) for each in loops]
    rooms = np.append(np.tile(setting.room, len(loops)), np.full(m, SLIP))
    problem = Problem(np.hstack([*responses, _slips(setting, count)]), rooms, background)
    start = _signs(count, m)
    white = problem.moments(problem.filling(start))
    samples = shape(problem, start, partial(aim.emphasis, weights, white))
    dither = _repeated(samples, hold * loop.dt, FEWEST_PERIODS)
    peaks, z = _rehearse(robot, dither)
    scale = 1 / (peaks / setting.room).max()
    moments = scale**2 * z.T @ z + len(z) * background
    return replace(dither, samples=scale * samples), scale * peaks, moments


def _slips(setting: Setting, count: int) -> Array:
    """The response from d to the share of a room that a value takes by coming one step late."""
    loop, m = setting.robot.loop, setting.robot.loop.sizes[1]
    s, worst = loop.G, np.zeros(m)
    for _ in range(round(FADE * setting.period / loop.dt)):
        s, worst = loop.F @ s, np.maximum(worst, (np.abs(loop.C @ s).T / setting.room).max(axis=1))
    change = 1 - np.exp(-2j * np.pi * np.fft.rfftfreq(count))
    response: Array = change[:, None, None] * np.diag(worst)
    return response


def _rehearse(robot: ExcitedRobot, dither: Dither) -> tuple[Array, Array]:
    """The peaks of y from start to rest, at the loop's own rate, and z in a whole period."""
    loop, steps = robot.loop, round(dither.period / robot.loop.dt)
    played = dither.at(np.arange((dither.periods + FADE) * steps) * loop.dt)
    y = respond([loop, *map(loop.changed, robot.errors)], played)
    each_peak = np.nan_to_num(np.abs(y).max(axis=0), nan=np.finfo(float).max)  # some may diverge
    within_errors = np.quantile(each_peak, _COVERED, axis=0)
    readings = [y[:, 0], *(respond([other], played)[:, 0] for other in robot.others)]
    peaks = np.maximum(within_errors, np.abs(readings).max(axis=(0, 1)))
    return peaks, y[steps : 2 * steps, 0, : sum(loop.sizes)]


def _signs(count: int, commands: int) -> Array:
    """As many of each, since a mean would come back every period and make the robot drift."""
    balanced = np.tile(np.resize([-1.0, 1.0], (count, 1)), commands)
    return np.random.default_rng(0).permuted(balanced, axis=0)


def _repeated(samples: Array, step: float, periods: int) -> Dither:
    return Dither(samples, step, periods, FADE * len(samples) * step)
