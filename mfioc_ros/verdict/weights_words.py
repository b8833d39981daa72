"""The sentences of the verdict on the weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfioc_ros.inverse.bases import OtherBase
from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.inverse.lookalikes import Lookalike
from mfioc_ros.inverse.reading import Reading
from mfioc_ros.inverse.thresholds import COVERED
from mfioc_ros.inverse.weights import Weights
from mfioc_ros.verdict.cost import USABLE_WEIGHTS, weight_uncertainty, what_they_prove
from mfioc_ros.verdict.wording import percent

NOTABLE = 0.01  # the share by which models must differ to be worth a warning
_EXACT = 1e-4  # weights this sure, as a share, leave no doubt about which are zero
_BEYOND_DOUBT = 100.0  # standard errors; a larger count tells the reader nothing more
_BASES = ("continuous", "discrete")

CONTRADICTED = (
    "They are not trusted: the recording contradicts the given dynamics, and they are the "
    "designer's only if the design was made on that very model."
)


def representative(weights: Weights, rough: bool, untried: Sequence[str]) -> str:
    """The message when B is unknown, or when no cost explains K on the plant."""
    known = "K and the closed loop are identified"
    if rough:
        known = "K is identified, and the closed loop only roughly"
    text = f"{known}. A, B, Q and R are only a representative"
    if weights.refuted:
        return f"{text}, since {_no_cost(weights.refuted)}. {_what_to_try(weights)}"
    experiment = f", or record with {' or '.join(untried)}" if untried else ""
    return (
        f"{text}: other costs and plants behave the same. For the controller's own weights, give "
        f"B with `dynamics`{experiment}."
    )


def found(weights: Weights, groups: Sequence[Sequence[str]] | None, states: Sequence[str]) -> str:
    """The message when a cost makes K optimal on a known plant."""
    cost, known = weights.cost, "K and the plant are identified"
    if weights.model.source == "given":
        known = "K is identified, and optimal for the given dynamics"
    if cost.Q_std is None:
        remedy = "If the designer's were diagonal, set `structure` to diagonal; else give a prior."
        if weights.reading.problem.diagonal:
            remedy = "`Q_range` and `R_range` say how far each weight can go."
        return (
            f"{known}, but the weights are not unique: {cost.freedom} direction(s) of Q and R stay "
            f"open and follow the prior. {remedy}"
        )
    if weight_uncertainty(cost) > USABLE_WEIGHTS:
        return f"{known}, but {_too_uncertain(weights)}"
    unique = "Q and R are the only weights of this structure that give K, up to scale."
    if groups:
        listed = "; ".join(", ".join(group) for group in groups)
        unique = (
            f"The weights are not unique, but their ratios are within each of {len(groups)} groups "
            f"that do not interact ({listed}). Each group's scale is only the prior's, "
            "so Q and R as a whole are not trusted."
        )
    if weights.lookalike:
        return f"{known}."
    return f"{known}. {unique} {what_they_prove(weights.spare or 0)}{_zeros(cost, states)}"


def refusal(weights: Weights) -> str:
    """The message when no cost was certified."""
    if not weights.cost.stabilises:
        advice = "Check the order, signs and units of the states in A and B."
        if weights.other_base and weights.other_base.fits:
            advice = _what_to_try(weights)
        return (
            f"K is identified, but it does not stabilise the {weights.model.source} dynamics, so "
            f"no cost makes it their LQR gain. {advice}"
        )
    return f"K is identified, but {_no_cost(weights.reading)}. {_what_to_try(weights)}"


def time_base_open(discrete: bool, other: OtherBase) -> str:
    """Both time bases explain K, by weights that differ beyond their errors."""
    return (
        f"These are a {_BASES[discrete]} design's. A {_BASES[not discrete]} design explains K "
        f"{'better' if other.better else 'as well'}, with weights that differ by up to "
        f"{percent(other.difference)}: set `time_base` to the designer's before relying on them."
    )


def lookalike(rival: Lookalike) -> str:
    """Another kind of design explains K too."""
    others = "other weights"
    if rival.difference:
        others = f"weights that differ by up to {percent(rival.difference)}"
    if rival.kind == "delay":
        return (
            f"They are not trusted: the loop has a delay of {rival.size:.3g} s, and a design that "
            f"compensates it by predicting the state may give the same K from {others}. They are "
            "the designer's only if the design ignored the delay."
        )
    if rival.kind == "miss":
        return (
            "They are not trusted: K misses optimality by more than rounding explains, and a small "
            "miss can hide very different weights. If the controller is an MPC, set `horizon` to "
            "auto; otherwise check that the dynamics are the designer's."
        )
    return (
        f"They are not trusted: a horizon of {rival.size:.0f} step(s), as in MPC, explains K "
        f"{'better' if rival.better else 'as well'}, with {others}. Set `horizon` to auto."
    )


def time_base_chosen(weights: Weights) -> str:
    """What trying the other time base showed, unless that is a doubt."""
    other, discrete = weights.other_base, weights.model.discrete
    if other is None or other.difference:
        return ""
    if not other.fits:
        return f"A {_BASES[discrete]} design fits, and a {_BASES[not discrete]} one does not."
    if other.better:
        return f"A {_BASES[not discrete]} design fits better than this {_BASES[discrete]} one."
    covered = ", with weights within these errors" * (weights.cost.Q_std is not None)
    return f"Both a continuous and a discrete design fit{covered}."


def warnings(weights: Weights) -> list[str]:
    """What had to be allowed for."""
    reading, texts = weights.reading, []
    if reading.hold_gap and reading.hold_gap > NOTABLE:
        texts.append(
            "The data does not show whether the command is held between samples. It is taken to be "
            f"{'held' if reading.model.held else 'continuous'}; otherwise A would differ by "
            f"{percent(reading.hold_gap)}. Set `hold`, or give A too."
        )
    if reading.near_miss is not None and not weights.lookalike:
        texts.append(
            f"K is {percent(reading.near_miss)} from the nearest optimal gain found, as rounding "
            "in a model or in the stamps would leave it. The standard errors allow for that."
        )
    if weights.disagreement > NOTABLE:
        texts.append(
            f"The recording disagrees with the given dynamics by {percent(weights.disagreement)} "
            "of its motion. The cost and the closed loop are those of the given model."
        )
    if weights.prior_unused:
        texts.append(
            "The prior is not used: its Q has a row neither for each of the law's "
            f"{reading.problem.K.shape[1]} states nor for each logged one. Name the states that it "
            "is for with `state`."
        )
    return texts


def _no_cost(reading: Reading) -> str:
    cost = reading.cost
    if cost.status == "not_converged":
        return "the solver did not reach a certified cost"
    text = (
        f"no {'diagonal ' * reading.problem.diagonal}cost makes K the LQR gain of the "
        f"{reading.model.source} dynamics"
    )
    if cost.gain_distance is not None:
        text += f": the nearest optimal gain is {percent(cost.gain_distance)} away"
        if cost.gain_sigmas is not None and cost.gain_sigmas < _BEYOND_DOUBT:
            text += f" ({cost.gain_sigmas:.1f} standard errors)"
    return text


def _what_to_try(weights: Weights) -> str:
    reading = weights.refuted or weights.reading
    if weights.other_base and weights.other_base.fits:
        other = _BASES[not reading.model.discrete]
        return f"A {other}-time cost does give K: set `time_base` to {other} for such a design."
    if reading.cost.status == "not_converged":
        plain = not reading.problem.accelerated
        return f"Try a prior nearer the expected weights{', or the accelerated solver' * plain}."
    return (
        "The controller may have been designed on another model, or not by LQR; for an MPC, set "
        "`horizon` to auto"
        f"{'; for weights that are not diagonal, set `structure` full' * reading.problem.diagonal}."
    )


def _too_uncertain(weights: Weights) -> str:
    remedy = "Record for longer with stronger, logged dither, or give A and B with `dynamics`."
    if weights.reading.near_miss is not None:
        remedy = "Give `dynamics` to all its digits."
    elif weights.model.source == "given" and weights.model.covariance is None:
        remedy = "They are that sensitive to K: log the very state that the controller sees."
    share = weight_uncertainty(weights.cost)
    return f"Q and R are too uncertain to use (standard error {percent(share)}). {remedy}"


def _zeros(cost: CostSolution, states: Sequence[str]) -> str:
    if cost.Q is None or cost.Q_std is None or weight_uncertainty(cost) < _EXACT:
        return ""
    names = ", ".join(np.array(states)[COVERED * cost.Q_std.diagonal() > cost.Q.diagonal()])
    return f" The weight on {names} cannot be told from zero: see `Q_std`." if names else ""
