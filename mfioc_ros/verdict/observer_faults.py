"""Why an observer and its gain cannot be trusted, and what the user should do next."""

from __future__ import annotations

import numpy as np

from mfioc_ros.inverse.split import Split
from mfioc_ros.law.observer.descent import LqgFit
from mfioc_ros.law.observer.tolerance import may_be_rounded
from mfioc_ros.segments.observer import ObserverSearch, ObserverStretch
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict.finding import EXCITE, Fault, Finding
from mfioc_ros.verdict.observer_keys import window_keys
from mfioc_ros.verdict.wording import percent

_SAME_STEP = 0.05  # the share by which a clock may run off a discrete model's step

_LEAVE_FEEDBACK = (
    "Log a run with dither, named with `feedforward`, or with reference steps: either shows the "
    "observer apart from the gain."
)

MODEL_DOUBTED = Fault(
    "poor_fit",
    "An observer on the given A, B and C nearly explains the commands, but the log speaks against "
    "that model, and under this much noise a wrong model fits too, with other gains. Check the "
    "model. If it is the designer's, log the outputs and the command exactly as the controller has "
    "them.",
)


def refuse_early(task: Task, finder: ObserverSearch) -> Finding | None:
    """The verdict where a search would be pointless."""
    fault = _pointless(task, finder)
    return Finding(window_keys(task, finder.log), fault=fault) if fault else None


def _pointless(task: Task, finder: ObserverSearch) -> Fault | None:
    model, log, pairing = finder.model, finder.log, finder.case.pairing
    if abs(pairing.step / model.dt - 1) > _SAME_STEP:
        return Fault(
            "poor_fit",
            f"The log's step is {pairing.step:.4g} s and dt in `dynamics` is {model.dt:.4g} s. An "
            "observer can be rebuilt only from each of its steps: log at the controller's rate, "
            "and give the model at that step.",
        )
    if not finder.suffices(log):
        return Fault(
            "not_excited",
            f"{len(log)} sample(s) in {log.first.sum()} unbroken piece(s) are too few to fit and "
            f"check an observer of {len(model.A)} state(s), whose estimate is unknown after each "
            "gap. Record for longer, and every step of the controller.",
        )
    still = np.array(task.given[0].state_names)[np.ptp(log.y, axis=0) == 0]
    if len(still):
        message = f"An output is constant ({', '.join(still)}), so it shows no gain. {EXCITE}"
        return Fault("not_excited", message, tuple(still.tolist()))
    if not np.ptp(log.u - log.feedforward, axis=0).any():
        return Fault(
            "poor_fit",
            "The command is constant while the outputs move, so no feedback acts here. Check that "
            "`command` names the controller's output and that the controller is running.",
        )
    return None


def refuse_misfit(task: Task, span: ObserverStretch) -> Finding:
    """No observer on this model accounts for the commands."""
    best, left = span.explanation, ""
    if best.fit.error < 1:
        left = f": the best leaves {percent(best.fit.error)} of them, and that is not noise"
    fault = Fault(
        "poor_fit",
        f"No gain and observer on the given A, B and C were found to explain the commands{left}. "
        "Check that the model is the designer's own, with the outputs in C's order and units, and "
        "that `reference` and `feedforward` name every other input: a law that tracks a velocity "
        "too needs a reference for each state. The controller may also have further states, such "
        "as an integrator.",
    )
    return Finding(window_keys(task, span.rows), fault=fault)


def undecided(split: Split) -> Fault:
    """Several pairs (K, L) make this controller."""
    chosen = "for which both halves are optimal" if split.basis == "optimal" else None
    return Fault(
        "not_excited",
        "The controller is identified, but several splits of its poles between K and the observer "
        "give the same commands, and no spare equation of optimality tells them apart. K and L are "
        f"those of the split {chosen or 'with the faster observer'}, on the given model, which "
        f"such data cannot check either. {_LEAVE_FEEDBACK}",
    )


def uncertain(name: str, share: float, fit: LqgFit) -> Fault:
    """The motion does not pin K, or L."""
    if fit.exact and may_be_rounded(fit):
        remedy = ""
    elif fit.exact and name == "L":
        remedy = " Only what the model does not foresee shows L: push the robot."
    elif fit.exact:
        remedy = f" One free decay is too simple a motion. {EXCITE}"
    else:
        remedy = f" The motion is too small for the log's noise. {EXCITE}"
    if may_be_rounded(fit):
        remedy += " The model's rounding is part of that: give A, B and C to more digits."
    return Fault(
        "not_excited",
        f"An observer explains the commands, but {name} is uncertain by {percent(share)}.{remedy}",
    )
