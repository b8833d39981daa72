"""The caption of the gain."""

from __future__ import annotations

import numpy as np

from mfioc_ros.estimate import Estimate
from mfioc_ros.verdict.captions.topic import Matrix, Topic, titled

_EXACT = 1e-6  # standard errors below this share of K are not worth printing


def gain(estimate: Estimate) -> Topic | None:
    """K, G and the operating point."""
    K, G = estimate.K, estimate.reference_gain
    if K is None:
        return None
    states, commands = estimate.state_names, estimate.command_names
    trusted = "gain" in estimate.trusted
    note = f"The law is {_law(estimate)}."
    if not trusted:
        note = f"The best fit of {_law(estimate)}, which may be wrong by far more than its errors."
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
    matrices += [
        Matrix(name, offset[None].round(12), [""], names)
        for name, offset, names in offsets
        if offset is not None and trusted
    ]
    return Topic("gain", titled("Gain", trusted), note, matrices, trusted)


def _law(estimate: Estimate) -> str:
    G = " + G r" * (estimate.reference_gain is not None)
    reference = " - r" * bool(estimate.inputs["reference"] or G)
    return f"u = u0{' + ff' * bool(estimate.inputs['feedforward'])} - K (x - x0{reference}){G}"
