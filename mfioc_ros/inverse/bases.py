"""Whether the gain was designed in continuous or in discrete time.

With one command either reading makes K optimal, by other weights. Only spare equations choose.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.inverse.reading import Question, Reading, differences, nearer
from mfioc_ros.inverse.solve import sketch_cost
from mfioc_ros.inverse.thresholds import COVERED, DECISIVE, ZERO_WEIGHT
from mfioc_ros.plant.model import Model
from mfioc_ros.plant.timebase import NoLogarithmError, discretise, undiscretise


@dataclass(frozen=True)
class OtherBase:
    """What the time base that is not reported makes of the same gain."""

    fits: bool  # as well as the reported one, or better
    better: bool = False
    difference: float = 0.0  # the largest share by which a weight differs beyond its errors


def choose_base(
    question: Question, own: Reading, others: Callable[[], Sequence[Model]], prefer_discrete: bool
) -> tuple[Reading, OtherBase | None]:
    """The reading to report, and the other time base's worth where that was asked.

    Only `auto` leaves the time base of `own`. Where both fit, it takes the preferred one.
    """
    asked = question.options.time_base
    matters = asked == "auto" or not own.fits or (asked is None and own.cost.Q_std is not None)
    models = others() if matters and own.model.B is not None else []
    if not models:
        return question.excuse(own), None
    if own.fits:
        other = _sketch(question, own, models[0])
        worth = compare_bases(own, other)
        wanted = worth.better or (worth.fits and other.model.discrete == prefer_discrete)
        if asked == "auto" and wanted and (other := question.read_best(models)).fits:
            return other, compare_bases(other, own)
        return own, worth
    other = question.read_best(models)
    if asked == "auto" and nearer(own, other) is other:
        own, other = other, own
    own = question.excuse(own)
    return own, compare_bases(own, other)


def _sketch(question: Question, own: Reading, model: Model) -> Reading:
    """The other time base's answer, found quickly from the plant and weights of this one."""
    problem, cost = question.problem(model), own.cost
    convert = discretise if model.discrete else undiscretise
    try:
        A, B = convert(np.asarray(cost.A), np.asarray(cost.B), model.dt)
    except NoLogarithmError:
        return question.read(model)
    return Reading(model, problem, sketch_cost(problem, replace(cost, A=A, B=B)))


def compare_bases(own: Reading, other: Reading) -> OtherBase:
    """What the reading in the other time base is worth beside `own`."""
    if not (own.fits and other.fits):
        return OtherBase(other.fits, better=other.fits)
    if own.cost.Q_std is None:  # such a search stops short of the least χ²
        return OtherBase(True, better=own.near_miss is not None)
    ours, theirs = ((each.cost.gain_sigmas or 0.0) ** 2 for each in (own, other))
    if theirs > ours + DECISIVE and own.near_miss is None:
        return OtherBase(False)
    better = own.near_miss is not None or ours > theirs + DECISIVE
    return OtherBase(True, better, uncovered(own, other.cost))


def uncovered(own: Reading, other: CostSolution) -> float:
    """The largest share by which a weight of `other` differs, of those beyond the errors."""
    cost, problem = own.cost, own.problem
    weights, errors, gaps = (
        np.concatenate([np.diag(np.asarray(each)) for each in pair])
        for pair in ((cost.Q, cost.R), (cost.Q_std, cost.R_std), differences(cost, other))
    )
    units = np.concatenate([problem.state_scale, problem.command_scale]) ** 2
    beyond = np.abs(gaps) > COVERED * errors + ZERO_WEIGHT * (weights * units).max() / units
    larger = np.maximum(weights, weights + gaps)
    return float(np.max(np.abs(gaps[beyond]) / larger[beyond], initial=0.0))


def best_base(
    read: Callable[[bool], Reading], asked: str | None, prefer_discrete: bool
) -> tuple[Reading, OtherBase | None]:
    """For a design on many gains, which `read` fits as discrete or not: the one that fits best."""
    named = asked in ("continuous", "discrete")
    first = asked == "discrete" if named else prefer_discrete
    try:
        own = read(first)
    except NoLogarithmError:
        return read(True), None
    if named and own.fits:
        return own, None
    try:
        other = read(not first)
    except (NoLogarithmError, np.linalg.LinAlgError):
        return own, None
    worth = compare_bases(own, other)
    if worth.better and not named and other.distance < own.distance:
        return other, compare_bases(other, own)
    return own, worth
