"""The verdicts on output feedback: on K and L, on the weights, and on the noise model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mfioc_ros.inverse.observer import NoiseModel
from mfioc_ros.inverse.split import Split
from mfioc_ros.inverse.weights import Weights
from mfioc_ros.segments.observer import ObserverStretch
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict import observer_faults as faults
from mfioc_ros.verdict.cost import USABLE_WEIGHTS, weight_uncertainty
from mfioc_ros.verdict.finding import Fault, Finding
from mfioc_ros.verdict.observer_keys import law_keys, window_keys
from mfioc_ros.verdict.weights import judge_cost
from mfioc_ros.verdict.wording import percent

# The standard error of K or L, as a share, up to which three of them stay under a tenth. It is
# stricter than for a logged state, since the errors of so nonlinear a fit have heavier tails.
_SURE = 0.1 / 3

_STEPPINGS = {
    "discrete": "a discrete observer in {} form",
    "euler": "a continuous observer stepped by Euler's method",
    "zoh": "a continuous observer with its inputs held",
    "tustin": "a continuous observer stepped by the trapezoidal rule",
}
_BASES = {
    "data": "The data itself shows which poles are the observer's.",
    "optimal": "Several splits of the poles give these commands; only this one is optimal.",
}


def judge_law(task: Task, span: ObserverStretch, split: Split) -> Finding:
    """Whether K can be trusted. There is a fault unless L can too."""
    form = split.halves.family.form
    keys = window_keys(task, span.rows) | law_keys(task, split)
    keys["fit"]["outlier_share"] = span.glitches / len(span.rows)
    fault = _gain_fault(split)
    observer = _STEPPINGS[form.stepping].format(form.name)
    return Finding(
        keys,
        [] if fault else ["gain"],
        fault or _observer_fault(split),
        f"The command follows {observer}. {_BASES.get(split.basis, '')}".strip(),
        _warnings(span, split),
    )


def _gain_fault(split: Split) -> Fault | None:
    if split.undecided and split.sharp:
        return faults.undecided(split)
    if split.model_doubted and not split.undecided:
        return faults.MODEL_DOUBTED
    share = split.uncertainty(split.deviations).K
    if split.undecided or not share <= _SURE:
        return faults.uncertain("K", share, split.explanation.fit)
    return None


def _observer_fault(split: Split) -> Fault | None:
    share = split.uncertainty(split.deviations).L
    if share <= _SURE:
        return None
    return faults.uncertain("L", share, split.explanation.fit)


def _warnings(span: ObserverStretch, split: Split) -> list[str]:
    found, warnings = split.explanation, []
    if found.log.lag:
        warnings.append(
            f"The command {'lags' if found.log.delay > 0 else 'leads'} its output by a delay of "
            f"{abs(found.log.delay):.4g} s, which K allows for."
        )
    if span.changed_at is not None:
        warnings.append(
            "The controller changes or is overridden in this data. This fit rests on one "
            f"controller alone, from {span.rows.t[0]:.6g} s to {span.rows.t[-1]:.6g} s; "
            "`mfioc scan` fits each stretch."
        )
    if saturated := found.limits.reached(found.log.u).mean():
        warnings.append(
            f"The command is saturated in {percent(saturated)} of the samples. The observer is "
            "taken to see the saturated command."
        )
    if span.settling:
        warnings.append(
            f"The first {span.settling:.3g} s are left out. The law differs there, as a Kalman "
            "filter's does until its gain has converged."
        )
    if span.glitches:
        warnings.append(f"{span.glitches} samples at glitches in the log are left out.")
    if change := np.abs(found.fit.family.model.correction).max():
        warnings.append(
            f"The given model is rounded: the commands fit one that differs by up to {change:.1g} "
            "in an entry. The result is on that one, and its standard errors cover the rounding."
        )
    if split.forms:
        others = (_STEPPINGS[form.stepping].format(form.name) for form in split.forms)
        warnings.append(
            f"The data does not rule out {' or '.join(others)}. The standard errors cover that."
        )
    if found.structure:
        warnings.append(
            "The law's residual is small but not pure noise; the errors allow for that."
        )
    return warnings


def judge_regulator(task: Task, law: Finding, weights: Weights) -> Finding:
    """The verdict on any weights, which are no surer than their gain."""
    model = weights.model
    finding = judge_cost(weights, law.keys["state_names"], task.given[0].command_names)
    keys = {"closed_loop": model.closed_loop, "command_hold": model.hold}
    trusted = finding.trusted if "gain" in law.trusted else ()
    return replace(finding, keys={**finding.keys, **keys}, trusted=trusted)


def judge_noise_model(law: Finding, noise: NoiseModel) -> Finding:
    """The observer is trusted if L is sure, and so are W and V wherever they are given."""
    reading, cost = noise.reading, noise.reading.cost
    found: dict[str, Any] = {"gain_distance": cost.gain_distance}
    if reading.fits:
        found |= {"W": cost.Q, "V": cost.R, "W_std": cost.Q_std, "V_std": cost.R_std}
        found |= {"freedom": cost.freedom, "spare_equations": noise.spare}
    if noise.sampled and cost.Q_std is not None:
        for name, other in zip("WV", noise.sampled, strict=True):
            found[f"{name}_std"] = np.hypot(found[f"{name}_std"], other - found[name])
    sharp = cost.freedom == 0 and weight_uncertainty(cost) <= USABLE_WEIGHTS
    trusted = law.fault is None and (sharp or not reading.fits)
    keys = {"observer": law.keys["observer"] | found}
    return Finding(keys, ["observer"] if trusted else [], message=_noise_message(noise))


def _noise_message(noise: NoiseModel) -> str:
    cost, diagonal = noise.reading.cost, noise.reading.problem.diagonal
    if cost.status == "not_converged":
        return "L is identified, but the solver did not reach a certified noise model for it."
    if not noise.reading.fits:
        return (
            f"L is identified, but no {'diagonal ' * diagonal}noise model explains it: it is no "
            "Kalman gain of that kind, and may have been placed by its poles, or "
            "designed for continuous noise."
        )
    if cost.freedom:
        remedy = "" if diagonal else " If the designer's were diagonal, set `structure` to that."
        return (
            f"L is identified, and is a Kalman gain, but {cost.freedom} direction(s) of W and V "
            f"stay open.{remedy}"
        )
    if (share := weight_uncertainty(cost)) > USABLE_WEIGHTS:
        return f"L is identified, but W and V are too uncertain to use ({percent(share)})."
    proof = f"{noise.spare} spare equation(s) confirm that it was designed so."
    if not noise.spare:
        proof = "With 0 spare equations, an observer placed by its poles can have such ones too."
    if noise.sampled:
        proof += " So has one designed for continuous noise, and the errors of W cover that."
    return f"L is the Kalman gain for W and V, and for no others of this structure. {proof}"
