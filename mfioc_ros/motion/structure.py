"""What the samples and the law show before any fit: rates of other states, and separate loops."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfioc_ros.motion.mechanism import LoggedRate
from mfioc_ros.motion.runs import EvenRun, block_means
from mfioc_ros.support.arrays import Array

_KINEMATIC = 0.9  # the correlation between a state and another's change that makes it its rate
_SAME_UNITS = 0.15  # a rate within this share of the change is in the same units
_COMPUTED = 0.02  # of a rate's change in a step: a filter that leaves less is the log's own
_NEGLIGIBLE = 1e-3  # of a command, below which a state's part in it ties no loop together


class Subsystem(NamedTuple):
    """Logged states and commands, by their columns."""

    states: tuple[int, ...]
    commands: tuple[int, ...]


class Kinematics(NamedTuple):
    """`position' = factor × rate`, and the rate's filter if the log was computed by one."""

    rate: LoggedRate
    factor: float
    smoothing: float | None


def find_rates(runs: Sequence[EvenRun], scale: int) -> list[Kinematics]:
    """The states that follow another's change, allowing for a filter as slow as the motion."""
    run = max(runs, key=lambda each: len(each.y))
    stride = max(min(scale // 2, len(run.y) // 20), 1)
    means = block_means(run.y, stride)
    change = np.gradient(means, axis=0)[1:-1] / (stride * run.law.dt)
    level = (means[:-2] + 4 * means[1:-1] + means[2:]) / 6  # as wide as the difference is
    level, change = level - level.mean(axis=0), change - change.mean(axis=0)
    sizes = np.linalg.norm(change, axis=0) + 1e-300
    scores = np.zeros((means.shape[1],) * 2)
    factors = scores.copy()
    for state in range(len(scores)):
        causes = np.column_stack([level[:, state], change[:, state]])
        slopes = np.linalg.lstsq(causes, change, rcond=None)[0]
        late = np.clip(slopes[1] / (slopes[0] + 1e-300), 0, scale * run.law.dt)
        left = change - causes @ (slopes[0] * np.array([np.ones_like(late), late]))
        scores[state] = np.sqrt(np.maximum(1 - (np.linalg.norm(left, axis=0) / sizes) ** 2, 0))
        factors[state] = slopes[0]
    np.fill_diagonal(scores, 0.0)
    # A position also follows its rate's change in an oscillation, but not with a factor of 1.
    plain = np.abs(factors - 1) < _SAME_UNITS
    scores = np.where(scores > _KINEMATIC, scores + plain + 0.5 * (factors > 0), 0.0)
    scores[~plain & (scores % 0.5 < 0.49)] = 0.0
    found = []
    while scores.any():
        state, position = map(int, np.unravel_index(scores.argmax(), scores.shape))
        factor = 1.0 if plain[state, position] else float(factors[state, position])
        smoothing = _difference_filter(run, state, position)
        found.append(
            Kinematics(LoggedRate(state, position, smoothing is not None), factor, smoothing)
        )
        scores[[state, position]] = scores[:, [state, position]] = 0.0
    return found


def _difference_filter(run: EvenRun, state: int, position: int) -> float | None:
    """τ, if `v[k] = (τ v[k-1] + p[k] - p[k-1]) / (τ + dt)` is how the log was computed."""
    v, p = run.y[run.steps, state], run.y[run.steps, position]
    even = np.diff(run.steps) == 1
    causes, effect = np.column_stack([v[:-1], np.diff(p)])[even], v[1:][even]
    slopes = np.linalg.lstsq(causes, effect, rcond=None)[0]
    exact = np.linalg.norm(effect - causes @ slopes) < _COMPUTED * np.linalg.norm(np.diff(v))
    kept = max(float(slopes[0]), 0.0)
    return run.law.dt * kept / (1 - kept) if exact and slopes[0] > -_COMPUTED and kept < 1 else None


def separate_loops(shares: Array, rates: Sequence[LoggedRate], y: Array) -> list[Subsystem]:
    """The parts of a law that work by themselves, from each logged state's share in each command.

    A state that no command answers goes with its position or its rate, or else with the state that
    it is most correlated with.
    """
    m, p = shares.shape
    if shares.min() > _NEGLIGIBLE:
        return [Subsystem(tuple(range(p)), tuple(range(m)))]
    links = np.zeros((m + p, m + p), dtype=bool)
    links[:m, m:] = shares > _NEGLIGIBLE
    for rate in rates:
        links[m + rate.state, m + rate.position] = True
    labels = _components(links)
    answered = np.isin(labels[m:], labels[:m])
    if answered.any() and not answered.all():
        alike = np.nan_to_num(np.abs(np.corrcoef(y.T)))[:, answered].argmax(axis=1)
        for state in np.flatnonzero(~answered):
            links[m + state, m + np.flatnonzero(answered)[alike[state]]] = True
        labels = _components(links)
    loops = [
        Subsystem(
            *(tuple(np.flatnonzero(each == label).tolist()) for each in (labels[m:], labels[:m]))
        )
        for label in np.unique(labels)
    ]
    return sorted(loop for loop in loops if loop.states and loop.commands)


def _components(links: Array) -> Array:
    """For each node of a graph, the first that it is connected with."""
    reach = links | links.T | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        reach = reach @ reach
    return np.asarray(reach.argmax(axis=1))
