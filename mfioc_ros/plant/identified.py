"""A and B from the data alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.plant.closed_loop import SteppedPlant
from mfioc_ros.plant.covariance import Covariance
from mfioc_ros.plant.effects.delay import InputDelay
from mfioc_ros.plant.hold import Rates, find_period, read_rates
from mfioc_ros.plant.memory import rescaled
from mfioc_ros.plant.model import Model
from mfioc_ros.plant.skew import sensor_skew
from mfioc_ros.plant.timebase import NoLogarithmError, discretise
from mfioc_ros.support.arrays import Array

# A log is taken to run at its loop's rate. Where a faster loop would change B by more than this
# share, and nothing rules it out, the standard errors reach it.
_NOTABLE = 0.085
_REACH = 2.8  # standard errors
_FAST = 0.25  # steps: the deviation of the period of a loop that is only known to be faster


def identified_models(
    plant: SteppedPlant, readings: list[tuple[Rates, float]], discrete: bool
) -> list[Model]:
    """One for each of the plant's `continuous_readings`."""
    if not discrete:
        return [_model(plant, rates, period, False) for rates, period in readings]
    if not readings or readings[0][1] in (0, plant.own.dt):
        return [_as_stepped(plant)]
    rates, period = readings[0]
    n = len(rates.pair)
    pair = np.hstack(discretise(rates.pair[:, :n], rates.pair[:, n:], period))
    unit = np.eye(pair.shape[1])
    covariance = rates.covariance and rates.covariance.mapped(period * np.eye(n), unit)
    return [_model(plant, Rates(pair, covariance), period, True)]


def _as_stepped(plant: SteppedPlant) -> Model:
    loop, K = plant.own, plant.evidence.K
    opening = np.block([[np.eye(K.shape[1]), 0 * K.T], [K, np.eye(len(K))]])
    pair = np.hstack([loop.transition, loop.response]) @ opening
    covariance = loop.covariance and loop.covariance.mapped(np.eye(len(pair)), opening)
    return _model(plant, Rates(pair, covariance), loop.dt, True)


def continuous_readings(plant: SteppedPlant) -> list[tuple[Rates, float]]:
    """A plant for each period of the feedback that the data allows, in seconds, likeliest first."""
    evidence, law = plant.evidence, plant.evidence.law
    scale = np.append(law.state_scale[evidence.memory.own], law.command_scale)
    try:
        if evidence.hold == "auto":
            readings = _either_hold(plant, scale)
        else:
            period = plant.own.dt if evidence.hold == "sampled" else 0.0
            readings = [(read_rates(plant.own, evidence.K, period), period)]
    except NoLogarithmError:
        return []
    return [
        (_widened(rates, sensor_skew(rates, scale, plant.own.dt)), period)
        for rates, period in readings
    ]


def _either_hold(plant: SteppedPlant, scale: Array) -> list[tuple[Rates, float]]:
    loop, K = plant.own, plant.evidence.K
    held = read_rates(loop, K, loop.dt)
    try:
        continuous = read_rates(loop, K, 0.0)
    except NoLogarithmError:
        return [(held, loop.dt)]
    gap, faster = continuous.pair - held.pair, plant.hold == "continuous"
    if faster and plant.lag:  # how much of the feedback it smooths is open
        return [(_widened(continuous, gap), 0.0)]
    # A late or slow actuator hardly answers within a step, so its kinematics is that of a hold.
    found = None if plant.lag or plant.delay else find_period(held, continuous, scale)
    if found and (found.sure or faster):
        rates = held if found.steps == 1 else read_rates(loop, K, found.steps * loop.dt)
        return [(_widened(rates, found.error * gap), found.steps * loop.dt)]
    if faster:
        return [(_widened(continuous, _FAST * gap), 0.0)]
    readings = [(held, loop.dt), (continuous, 0.0)]
    if found:
        readings = [
            (read_rates(loop, K, found.steps * loop.dt), found.steps * loop.dt),
            readings[0],
        ]
    elif not _is_doubtful(plant, held, gap, scale):
        return readings
    return [
        (_widened(replace(rates, hold_is_open=True), gap / _REACH), period)
        for rates, period in readings
    ]


def _is_doubtful(plant: SteppedPlant, held: Rates, gap: Array, scale: Array) -> bool:
    """Whether the errors must reach a faster loop that the kinematics neither shows nor refutes."""
    n, delay = len(gap), plant.explanation.find(InputDelay)
    if delay and delay.partial:  # a command does change within the step
        return True
    moved, size = (
        np.linalg.norm((each * scale / scale[:n, None])[:, n:]) for each in (gap, held.pair)
    )
    # Dither that is new in each sample, and all of whose effect is seen, is the loop's own clock.
    clocked = plant.evidence.departure.jumps.any() and not plant.explanation.effects
    return bool(moved > _NOTABLE * size and not clocked)


def _widened(rates: Rates, deviation: Array) -> Rates:
    if not deviation.any():
        return rates
    return replace(rates, covariance=Covariance.of_deviations(deviation[None]) + rates.covariance)


def _model(plant: SteppedPlant, rates: Rates, period: float, discrete: bool) -> Model:
    evidence, dt = plant.evidence, period if discrete else plant.own.dt
    memory = rescaled(evidence.memory, dt / plant.own.dt)
    A, B = np.hsplit(rates.pair, [len(rates.pair)])
    A, B, covariance = memory.augment(A, B, rates.covariance, discrete)
    hold = period if period and not discrete else None
    closed_loop = A - B @ evidence.law.K
    return Model("identified", closed_loop, B, dt, discrete, hold, covariance, rates.hold_is_open)
