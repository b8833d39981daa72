"""The verdict on the weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from mfioc_ros.inverse.weights import Weights
from mfioc_ros.law.law import Law
from mfioc_ros.plant.identify import OneStepFit
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict import weights_words as words
from mfioc_ros.verdict.cost import USABLE_WEIGHTS, weight_uncertainty
from mfioc_ros.verdict.finding import Fault, Finding

# Q goes roughly as 1 / B², so a model that is off by this share moves it by a tenth.
_CONTRADICTED = 0.05


def judge_weights(task: Task, law: Law, motion: OneStepFit, weights: Weights) -> Finding:
    """Whether Q and R can be trusted, and what they prove."""
    finding = judge_cost(weights, law.state_names, task.given[0].command_names)
    if weights.model.source != "representative":
        return finding
    signals = {"logged dither": law.samples.feedforward, "reference steps": law.samples.reference}
    untried = [name for name, each in signals.items() if each is None or not np.ptp(each, 0).any()]
    message = words.representative(weights, motion.rough, untried)
    return replace(finding, trusted=[], message=message)


def judge_cost(weights: Weights, states: Sequence[str], commands: Sequence[str]) -> Finding:
    """The same for any gain with these names, on a plant that is identified or given."""
    keys, warnings = _keys(weights, [*states, *commands]), words.warnings(weights)
    if not weights.reading.fits:
        fault = Fault(weights.cost.status, words.refusal(weights))
        return Finding(keys, fault=fault, warnings=warnings)
    doubts = _doubts(weights)
    sentences = [
        words.found(weights, keys["weight_groups"], states),
        *doubts,
        words.time_base_chosen(weights),
    ]
    sharp = weights.cost.freedom == 0 and weight_uncertainty(weights.cost) <= USABLE_WEIGHTS
    trusted = ["weights"] if sharp and not doubts else []
    return Finding(keys, trusted, message=" ".join(filter(None, sentences)), warnings=warnings)


def _doubts(weights: Weights) -> list[str]:
    """Why weights with small standard errors may still not be the designer's."""
    if weight_uncertainty(weights.cost) > USABLE_WEIGHTS:
        return []
    doubts = []
    # Spare equations that hold show that the design was made on this model, right or wrong.
    if weights.disagreement > _CONTRADICTED and not weights.spare:
        doubts.append(words.CONTRADICTED)
    if weights.other_base and weights.other_base.difference:
        doubts.append(words.time_base_open(weights.model.discrete, weights.other_base))
    if weights.lookalike:
        doubts.append(words.lookalike(weights.lookalike))
    return doubts


def _keys(weights: Weights, names: Sequence[str]) -> dict[str, Any]:
    model, cost, problem = weights.model, weights.cost, weights.reading.problem
    keys: dict[str, Any] = {
        **{name: getattr(cost, name) for name in ("A", "B", "Q", "R", "P", "Q_std", "R_std")},
        "time_base": "discrete" if model.discrete else "continuous",
        "cost_freedom": cost.freedom,
        "spare_equations": weights.spare,
        "weight_groups": None,
        "fit": {"gain_distance": cost.gain_distance},
        "solver": {name: getattr(cost, name) for name in ("iterations", "converged", "residual")},
    }
    if cost.A is None and model.B is not None:
        keys |= {"A": model.closed_loop + model.B @ problem.K, "B": model.B}
    if weights.reading.near_miss is not None and problem.K_covariance is not None:
        keys["K_std"] = np.sqrt(problem.K_covariance.diagonal()).reshape(problem.K.shape)
    if cost.groups is not None:
        keys["weight_groups"] = [list(compress(names, row)) for row in cost.groups]
    if cost.ranges is not None:
        keys["Q_range"], keys["R_range"] = np.split(cost.ranges, [problem.K.shape[1]])
    return keys
