"""What an estimate's weights may be taken for, from the estimate alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mfioc_ros.support.record import EstimateRecord

if TYPE_CHECKING:
    from mfioc_ros.inverse.cost import CostSolution

USABLE_WEIGHTS = 0.3  # the standard error of Q or R, as a share, up to which they can be used


def weight_uncertainty(result: EstimateRecord | CostSolution) -> float:
    """The standard error of Q or R as a share of it, whichever is larger; infinite if unknown.

    Weights are compared by their effect on the cost-to-go, so that units do not matter.
    """
    Q, R, P, Q_std, R_std = result.Q, result.R, result.P, result.Q_std, result.R_std
    if Q is None or R is None or P is None or Q_std is None or R_std is None:
        return np.inf
    shares = []
    for weight, error, unit in ((Q, Q_std, np.diag(P)), (R, R_std, np.diag(R))):
        scale = np.sqrt(np.abs(np.outer(unit, unit)))
        scale[scale == 0] = np.inf  # a state that costs nothing
        size = max(float(np.linalg.norm(weight / scale)), 1e-9)
        shares.append(float(np.linalg.norm(error / scale) / size))
    return max(shares) if np.isfinite(shares).all() else np.inf


def weights_are_usable(estimate: EstimateRecord) -> bool:
    """Whether Q and R are unique, rest on a sound plant, and are known well enough to use."""
    if estimate.spare_equations is not None:
        return "weights" in estimate.trusted
    return (  # a file from before `trusted` had a say
        estimate.status == "ok"
        and estimate.dynamics_source != "representative"
        and estimate.cost_freedom == 0
        and weight_uncertainty(estimate) <= USABLE_WEIGHTS
    )


def describe_weights(estimate: EstimateRecord) -> tuple[str, str]:
    """The heading and the note that Q and R must not be shown without."""
    representative = estimate.dynamics_source == "representative"
    if estimate.status != "ok":
        note = "These are the nearest that were found, and not the controller's own."
        note += " At best they are one representative of many." * representative
        return "Weights: not certified", note
    if representative:
        return "Weights: only a representative", (
            "A, B, Q and R are one representative of the many models that give this gain and "
            "closed loop, and not the robot's own: do not design on them."
        )
    if estimate.cost_freedom and not estimate.weight_groups:
        return "Weights: not unique", (
            f"The data leaves {estimate.cost_freedom} of their dimensions open, so these are the "
            "ones nearest the prior, and not necessarily the designer's."
        )
    if weight_uncertainty(estimate) > USABLE_WEIGHTS:
        return "Weights: too uncertain to use", (
            "Their standard errors are too large to read anything into them."
        )
    return _describe_sharp_weights(estimate)


def _describe_sharp_weights(estimate: EstimateRecord) -> tuple[str, str]:
    proof = what_they_prove(estimate.spare_equations or 0)
    if estimate.weight_groups:
        return "Weights: known within each group", (
            "Groups do not interact, so each has a scale of its own: compare weights only within "
            f"a group. {proof}"
        )
    if not weights_are_usable(estimate):
        return "Weights: not confirmed", (
            "They hold only for this model, time base and kind of design, and the data does not "
            "show that those were the designer's."
        )
    alone = "No others of this structure give this gain on this plant, apart from their scale."
    if estimate.spare_equations:
        return "Weights: the controller's own", f"{alone} {proof}"
    return "Weights: those for which this gain would be optimal", f"{alone} {proof}"


def what_they_prove(spare: int) -> str:
    """A fit is evidence of an LQR design only where it had equations to fail."""
    if not spare:
        return (
            "With 0 spare equations that is no evidence of an LQR design: a hand-tuned gain can "
            "have such weights too."
        )
    count = "1 spare equation holds" if spare == 1 else f"{spare} spare equations hold"
    return f"{count} as well, which confirms an LQR design."
