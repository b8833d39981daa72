"""Designs that pass for stationary LQR with other weights: MPC, and a compensated delay."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import expm

from mfioc_ros.inverse.bases import uncovered
from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.inverse.descent import WeightsFit, descend
from mfioc_ros.inverse.gap import Gap
from mfioc_ros.inverse.groups import weight_groups
from mfioc_ros.inverse.horizons import fit_first_gain, search_horizons
from mfioc_ros.inverse.reading import Gain, Question, Reading
from mfioc_ros.inverse.scaling import ScaledProblem
from mfioc_ros.inverse.stacked import stationary_residual
from mfioc_ros.inverse.thresholds import DECISIVE, SIGNIFICANT
from mfioc_ros.plant.timebase import NoLogarithmError, discretise, logarithm
from mfioc_ros.signals.task import Dynamics
from mfioc_ros.support.arrays import Array

AGREES = 0.1  # the share of a weight within which two readings tell the user the same
_TYPED = 6  # digits or decimals, up to which a number may have been rounded by hand
_FAR_NEARER = 1e-4  # of a χ²: a rival 100 times nearer explains a miss, though it leaves one too


@dataclass(frozen=True)
class Lookalike:
    """A reading of K that the data does not refute, and whose weights are others."""

    kind: Literal["horizon", "delay", "miss"]  # a miss is one that no rounding explains
    difference: float | None = None  # the largest share by which a weight differs, if known
    size: float = 0.0  # the horizon in steps, or the delay in seconds
    better: bool = False


def finite_horizon(
    question: Question, own: Reading, spare: int, plans: bool, given: Dynamics | None
) -> Lookalike | None:
    """One that explains K better, or as well if the commands `plan` around their limits."""
    missed = own.near_miss is not None
    if not (missed or plans or (own.cost.gain_sigmas or 0.0) ** 2 > DECISIVE):
        return None
    if _is_proved(own, spare):
        return None
    with suppress(LinAlgError):
        if rival := _horizon_rival(question, own, plans):
            return rival
    if missed and (plans or _has_all_digits(question.gain, own, given)):
        return Lookalike("miss")
    return None


def compensated_delay(
    question: Question, own: Reading, spare: int, delay: float
) -> Lookalike | None:
    """The design K₀, if `K = K₀ exp((A - B K₀) delay)` acts on the state that it predicts.

    K₀ is taken to first order: either that is near K, or the weights differ in any case.
    """
    model, gain = own.model, question.gain
    if delay <= 0 or model.B is None or _is_proved(own, spare):
        return None
    try:
        rates = logarithm(model.closed_loop) / model.dt if model.discrete else model.closed_loop
        change = gain.K @ expm(-rates * delay) - gain.K
    except (NoLogarithmError, LinAlgError):
        return None if spare else Lookalike("delay", size=delay)
    share = np.linalg.norm(change.ravel() / gain.entry_size)
    if share < AGREES**2:
        return None
    # What the first order leaves out is about the square of what it finds.
    errors = np.diag((share * change.ravel()) ** 2)
    design = replace(gain, K=gain.K + change, covariance=gain.covariance + errors)
    loop = replace(model, closed_loop=model.closed_loop - model.B @ change)
    rival = replace(question, gain=design).read(loop)
    if not rival.fits:
        return None if spare or share < AGREES else Lookalike("delay", size=delay)
    if (rival.cost.gain_sigmas or 0.0) ** 2 > (own.cost.gain_sigmas or 0.0) ** 2 + DECISIVE:
        return None
    return Lookalike("delay", size=delay) if uncovered(own, rival.cost) > AGREES else None


def _is_proved(own: Reading, spare: int) -> bool:
    """Whether spare equations hold exactly, as they would for no other design."""
    return bool(spare) and own.near_miss is None and own.cost.gain_sigmas is None


def _horizon_rival(question: Question, own: Reading, plans: bool) -> Lookalike | None:
    model, asked = own.model, question.problem(own.model)
    problem = ScaledProblem(asked)
    groups, (weights, shift) = weight_groups(problem), problem.point_of(own.cost)
    whiten = Gap(problem, weights, 0 * shift, at_data=True).metric.whiten
    stationary = descend(problem, stationary_residual([problem], whiten), weights, groups)
    if not model.discrete:
        B = np.asarray(model.B)
        A, B = discretise(model.closed_loop + B @ asked.K, B, model.dt)
        problem = ScaledProblem(replace(asked, closed_loop=A - B @ asked.K, B=B, discrete=True))
    found = search_horizons(fit_first_gain(problem, whiten, groups), weights)

    def is_better(rival: WeightsFit) -> bool:
        ours, theirs = stationary.chi_square, rival.chi_square
        return (rival.fits and theirs + DECISIVE < ours) or theirs + 1 < _FAR_NEARER * ours

    for steps, rival in sorted(found.items(), key=lambda each: each[1].chi_square):
        as_well = plans and rival.chi_square < stationary.chi_square + DECISIVE
        if is_better(rival) or as_well:
            Q, R = problem.weights_in_user_units(rival.weights)
            difference = uncovered(own, CostSolution("ok", Q=Q, R=R))
            if is_better(rival) or difference > AGREES:
                return Lookalike("horizon", difference or None, steps, is_better(rival))
    return None


def _has_all_digits(gain: Gain, own: Reading, given: Dynamics | None) -> bool:
    """Whether neither a given model nor K itself can have been rounded by hand."""
    if given is None or given.A is None or bool(given.dt) != own.model.discrete:
        return False  # a step that the stamps give may be off
    errors = SIGNIFICANT * np.sqrt(gain.covariance.diagonal())
    return not any(
        _is_typed(values.ravel(), tolerance)
        for values, tolerance in ((given.A, 0.0), (given.B, 0.0), (gain.K, errors))
    )


def _is_typed(values: Array, errors: Array | float) -> bool:
    """Whether all have few significant digits. Zeros, ones and the like tell nothing."""
    scale = 10.0 ** np.floor(np.log10(np.abs(values) + 1e-300))
    tolerance = errors + 1e-12 * np.abs(values).max()

    def within(digits: int) -> bool:
        return bool(
            (np.abs(np.round(values / scale, digits - 1) * scale - values) <= tolerance).all()
        )

    return within(_TYPED) and not within(1)
