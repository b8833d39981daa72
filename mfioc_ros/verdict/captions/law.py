"""The caption of the gain."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mfioc_ros.controller.law import ControlLaw
from mfioc_ros.controller.stored import control_law
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.captions.topic import Caption, Matrix, titled
from mfioc_ros.verdict.memory import Pid, integrator_notes, pid_terms

_EXACT = 1e-6  # standard errors below this share of K are not worth printing
_DECIMALS = 12  # of an offset, beyond which it is rounding
_MOST_TERMS = 12  # a longer equation is harder to read than its row of K


def law(estimate: EstimateRecord) -> Caption | None:
    """A trusted law as equations, and as P, I and D if that is what it is."""
    K = estimate.K
    stands = "gain" in estimate.trusted or estimate.predicted
    if K is None or not stands or np.count_nonzero(K, 1).max() > _MOST_TERMS:
        return None
    axes, notes = pid_terms(estimate), integrator_notes(estimate)
    if axes:
        notes.insert(0, _pid_note(axes))
    elif estimate.inputs["reference"]:
        notes.insert(0, "Each r is that state's reference.")
    if estimate.observer:
        notes.insert(0, "The states are those that the observer rebuilds.")
    heading, matrices = ("Law: a PID on each axis", [_pid(axes)]) if axes else ("Law", [])
    controller = control_law(estimate)
    notes += _output_notes(controller)
    return Caption("law", heading, " ".join(notes), matrices, True, False, controller.equations())


def _output_notes(law: ControlLaw) -> Iterator[str]:
    output = law.output
    for i, name in enumerate(law.command_names):
        if output.dead_band[i]:
            beyond = f", and is {output.shift[i]:+.4g} from the law beyond"
            yield (
                f"{name} stays at {output.idle[i]:.4g} while the law is within "
                f"{output.dead_band[i]:.4g} of that"
                f"{beyond * bool(abs(output.shift[i]) > _EXACT * output.dead_band[i])}."
            )
        if np.isfinite(output.rate_limit[i]):
            yield f"{name} changes by at most {output.rate_limit[i]:.4g} per second."


def _pid_note(axes: list[Pid]) -> str:
    note = "With r the reference, u = P (b r - x) + I ∫(r - x) dt - D dx/dt."
    if followed := [axis.command for axis in axes if axis.derivative_of == "error"]:
        note += f" For {', '.join(followed)}, D acts on the error."
    return note


def _pid(axes: list[Pid]) -> Matrix:
    values = np.array([(axis.P, axis.I, axis.D, axis.setpoint_weight, axis.tau) for axis in axes])
    std = np.array([(axis.P_std, axis.I_std, axis.D_std, 0, 0) for axis in axes])
    columns = ["P", "I", "D", "b"] + ["D's filter (s)"] * bool(values[:, -1].any())
    rows = [axis.command for axis in axes]
    return Matrix("PID", values[:, : len(columns)], rows, columns, std[:, : len(columns)])


def gain(estimate: EstimateRecord) -> Caption | None:
    """K, G and the operating point."""
    K, G = estimate.K, estimate.reference_gain
    if K is None:
        return None
    states, commands = estimate.state_names, estimate.command_names
    trusted = "gain" in estimate.trusted
    if estimate.predicted:
        return Caption("gain", "Gain: proposed", "", [Matrix("K", K, commands, states)], True)
    note = f"The law is {_formula(estimate)}."
    if not trusted:
        note = (
            f"The best fit of {_formula(estimate)}, which may be wrong by far more than its errors."
        )
    elif estimate.K_std is None:
        note += " The uncertainty of K is unknown."
    elif (estimate.K_std <= _EXACT * np.abs(K).max()).all():
        note += " The standard errors of K are below a millionth of its largest entry."
    else:
        note += " ± is one standard error."
    matrices = [Matrix("K", K, commands, states, estimate.K_std)]
    if G is not None:
        matrices.append(Matrix("G", G, commands, states, estimate.reference_gain_std))
    offsets = ("x0", estimate.state_offset, states), ("u0", estimate.command_offset, commands)
    for name, offset, names in offsets if trusted else ():
        if offset is not None and offset.round(_DECIMALS).any():
            matrices.append(Matrix(name, offset[None].round(_DECIMALS), [""], names))
        elif offset is not None:
            note += f" {name} is 0."
    if trusted and "closed_loop" not in estimate.trusted and matrices[-1].name in ("x0", "u0"):
        note += " x0 and u0 are a point on the law, and perhaps not where the robot would rest."
    return Caption("gain", titled("Gain", trusted), note, matrices, trusted)


def _formula(estimate: EstimateRecord) -> str:
    G = " + G r" * (estimate.reference_gain is not None)
    reference = " - r" * bool(estimate.inputs["reference"] or G)
    feedforward, terms = " + ff" * bool(estimate.inputs["feedforward"]), bool(estimate.terms)
    return f"u = u0{feedforward} - K (x - x0{reference}){G}{' + terms' * terms}"
