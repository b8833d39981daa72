"""What a solved cost is worth, and what would make it worth more."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mfioc_ros.estimate import Estimate

if TYPE_CHECKING:
    from mfioc_ros.inverse.cost import CostSolution

USABLE_WEIGHTS = 0.3  # the standard error of Q or R, as a share, up to which they can be used

_PIN_B = "give B with `dynamics`, or record with logged dither or reference steps"


def weight_uncertainty(estimate: Estimate) -> float:
    """The standard error of Q or R as a share of it, whichever is larger; infinite if unknown.

    Weights are compared by their effect on the cost-to-go, so that units do not matter.
    """
    Q, R, P, Q_std, R_std = estimate.Q, estimate.R, estimate.P, estimate.Q_std, estimate.R_std
    if Q is None or R is None or P is None or Q_std is None or R_std is None:
        return np.inf
    shares = []
    for weight, error, unit in ((Q, Q_std, np.diag(P)), (R, R_std, np.diag(R))):
        scale = np.sqrt(np.maximum(np.abs(np.outer(unit, unit)), 1e-300))
        size = max(float(np.linalg.norm(weight / scale)), 1e-9)
        shares.append(float(np.linalg.norm(error / scale) / size))
    return max(shares) if np.isfinite(shares).all() else np.inf


def weights_are_usable(estimate: Estimate) -> bool:
    """Whether Q and R are the controller's own, and known well enough to use."""
    return (
        estimate.status == "ok"
        and estimate.dynamics_source != "representative"
        and estimate.cost_freedom == 0
        and weight_uncertainty(estimate) <= USABLE_WEIGHTS
    )


def cost_message(estimate: Estimate, cost: CostSolution, diagonal: bool, rough: bool) -> str:
    """The verdict once the cost has been solved for. `rough` is about the closed loop."""
    if cost.status == "not_converged":
        return (
            "K is identified, but the solver did not reach a certified cost. Try a prior nearer "
            "the expected weights, or the accelerated solver."
        )
    if cost.status == "not_optimal":
        return _not_optimal(estimate, cost, diagonal)
    if estimate.dynamics_source == "representative":
        known = "K and the closed loop are identified"
        if rough:
            known = "K is identified, and the closed loop only roughly"
        return (
            f"{known}. A, B, Q and R are only a representative: other costs and plants behave the "
            f"same. For the controller's own weights, {_PIN_B}."
        )
    found = "K and the plant are identified"
    if estimate.dynamics_source == "given":
        found = "K is identified, and optimal for the given dynamics"
    if estimate.cost_freedom:
        remedy = (
            "They would be pinned down by a prior: parts that do not interact each keep a scale "
            "of their own."
            if diagonal
            else "If the designer's were diagonal, set `structure` to diagonal; else give a prior."
        )
        return (
            f"{found}, but the weights are not unique: {estimate.cost_freedom} direction(s) of "
            f"Q and R stay open and follow the prior. {remedy}"
        )
    if not weights_are_usable(estimate):
        return (
            f"{found}, but Q and R are too uncertain to use (standard error "
            f"{weight_uncertainty(estimate):.0%}). Record for longer with stronger, logged "
            "dither, or give A and B with `dynamics`."
        )
    message = f"{found}. Q and R are the only weights of this structure that give K, up to scale."
    assert estimate.Q is not None
    assert estimate.Q_std is not None
    weights, errors = np.diag(estimate.Q), np.diag(estimate.Q_std)
    loose = (errors > 0.5 * weights) & (weight_uncertainty(estimate) > 1e-4)
    if loose.any():
        names = ", ".join(np.array(estimate.state_names)[loose])
        message += f" The weight on {names} cannot be told from zero: see `Q_std`."
    return message


def _not_optimal(estimate: Estimate, cost: CostSolution, diagonal: bool) -> str:
    distance = ""
    if cost.gain_distance is not None:
        distance = f": the nearest optimal gain is {100 * cost.gain_distance:.3g}% away"
        if cost.gain_sigmas is not None:
            distance += f" ({cost.gain_sigmas:.1f} standard errors)"
    other = "discrete" if estimate.time_base == "continuous" else "continuous"
    tries = ["`structure` full"] * diagonal + [f"`time_base` {other}"]
    return (
        f"K is identified, but no {'diagonal ' * diagonal}cost makes it the LQR gain of the "
        f"{estimate.dynamics_source} dynamics{distance}. Try {' or '.join(tries)}; the controller "
        "may also have been designed on another model, or not by LQR."
    )
