"""The verdict on an MPC."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mfioc_ros.inverse.mpc.fit import Mpc
from mfioc_ros.inverse.weights import Weights
from mfioc_ros.law.law import Law
from mfioc_ros.signals.task import Task
from mfioc_ros.stats.regression import rms
from mfioc_ros.verdict.cost import USABLE_WEIGHTS, weight_uncertainty
from mfioc_ros.verdict.finding import Fault, Finding
from mfioc_ros.verdict.weights import judge_cost
from mfioc_ros.verdict.wording import percent

NOT_FITTED = (
    "No horizon was fitted. That needs the plant, from `dynamics` or from logged dither, states "
    "that are logged rather than derived, and some motion that stays clear of the limits."
)
_UNDECIDED = (
    "They leave Q and R too uncertain to use. Set `horizon` to the designer's steps, or record "
    "more motion that comes near the limits."
)
_TERMINALS = {
    "Q": "Q as its terminal cost",
    "riccati": "the Riccati solution as its terminal cost",
    "own": "a terminal cost of its own",
}


def judge_mpc(task: Task, law: Law, mpc: Mpc, weights: Weights) -> list[Finding]:
    """The horizon and the weights. With the horizon, the estimate's law is the MPC."""
    cost = judge_cost(weights, law.state_names, task.given[0].command_names)
    keys = {key: value for key, value in cost.keys.items() if key != "K_std"}
    cause = _contradicted(law, mpc) if mpc.is_contradicted or not mpc.reading.fits else ""
    if not mpc.reading.fits:
        if task.options.horizon != "auto":
            cause = f"If its horizon may be another, set `horizon` to auto. {cause}"
        message = f"K is identified within the limits, but no MPC on the {weights.model.source} "
        return [Finding(keys, fault=Fault("not_optimal", f"{message}dynamics gives it. {cause}"))]
    if mpc.chosen.steps:
        keys |= _law_keys(law, mpc) | {"fit": keys["fit"] | _fit_keys(law, mpc)}
    said = _of_weights(cost.message)
    if len(mpc.horizons) > 1 and USABLE_WEIGHTS < weight_uncertainty(weights.cost) < np.inf:
        said = _UNDECIDED
    message = " ".join([_found(mpc), said, cause]).strip()
    return [replace(cost, keys=keys, message=message, trusted=[] if cause else cost.trusted)]


def _law_keys(law: Law, mpc: Mpc) -> dict[str, Any]:
    error = mpc.solution.Q_final_std
    limits = np.column_stack([mpc.limits.low, mpc.limits.high])
    return {
        "command_limits": limits if np.isfinite(limits).any() else None,
        "horizon": {
            "steps": mpc.chosen.steps,
            "candidates": mpc.horizons,
            "terminal": mpc.chosen.terminal,
            "receding": True,
            "Q_final": mpc.Q_final.tolist(),
            "Q_final_std": None if error is None else error.tolist(),
        },
    }


def _fit_keys(law: Law, mpc: Mpc) -> dict[str, Any]:
    shares = rms(mpc.left[~mpc.misses]) / law.command_scale
    return {"command_error": float(np.sqrt(np.mean(shares**2))), "outlier_share": mpc.misses.mean()}


def _found(mpc: Mpc) -> str:
    chosen, others = mpc.chosen, mpc.horizons
    rivals = ""
    if len(others) > bool(chosen.steps):
        span = f"{others[0]} to {others[-1]}" if len(others) > 1 else f"{others[0]}"
        rivals = f" Horizons of {span} steps fit as well, and the weights' errors cover them."
    if not chosen.steps:
        return f"No finite horizon explains the commands better than LQR does.{rivals}"
    terminal = _TERMINALS[chosen.terminal]
    return f"The controller is an MPC over {chosen.steps} step(s), with {terminal}.{rivals}"


def _of_weights(message: str) -> str:
    return message.replace("confirms an LQR design", "confirms an optimal design")


def _contradicted(law: Law, mpc: Mpc) -> str:
    if not mpc.is_contradicted:
        return "It may have another model, other terms in its cost, or constraints on the state."
    cause = "A constraint on the state or on the command's rate may bind"
    if mpc.bound is not None:
        cause = f"A constraint on the state {law.state_names[mpc.bound]} binds there"
    return (
        f"{percent(mpc.misses.mean())} of the commands contradict the plan, so the weights are not "
        f"trusted. {cause}, which is not modelled. Record motion that keeps away from it."
    )
