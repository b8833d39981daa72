"""Laws with memory in words: as the cause of a misfit, and as P, I and D."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mfioc_ros.verdict.wording import percent

if TYPE_CHECKING:
    from mfioc_ros.law.law import Law
    from mfioc_ros.support.arrays import Array
    from mfioc_ros.support.record import EstimateRecord

_NOUNS = {"integral": "integral action on", "diff": "a derivative of", "lowpass": "a filter on"}
_MOST_NAMED = 4  # states of one kind
_SIGMAS = 3.0  # within which a cross term does not keep a law from being a PID
_ROUNDING = 1e-11  # of the largest gain
_RESETS = {
    "outside": "is zero while the error is beyond ±{zone:.3g}",
    "reference": "is reset when the reference changes",
    "crossing": "is reset when the error changes sign",
}
_WINDUP = {
    "none": "runs on while the command is saturated",
    "freeze": "is frozen while the command is saturated",
    "conditional": "is frozen while it would deepen the saturation",
    "track": "is pulled back at {tracking:.3g} per second while the command is saturated",
}


def cause_of_misfit(law: Law) -> str:
    """Why a static law does not fit, given the law with memory that is its rival."""
    rival = law.rival or law
    names, added = rival.state_names, rival.derived[len(law.derived) :]
    causes = [
        f"{noun} {_listed(sources)}"
        for kind, noun in _NOUNS.items()
        if (sources := [names[each.source] for each in added if each.kind == kind])
    ]
    finds = [_listed(list(names[len(law.state_names) :])) + " as states"] if added else []
    if rival.G is not None or not added:
        causes.append("a reference that is weighed apart from the state")
        finds.append("a gain on the reference")
    plain = any(each.kind == "diff" and not each.tau for each in added)
    opening = "The command has memory. " * bool(added)
    return (
        f"{opening}The cause is {' and '.join(causes)}: a law without that leaves "
        f"{percent(_left(law))} of the command unexplained. Set `law` to auto (--law auto), which "
        f"adds {' and '.join(finds)} and leaves {percent(_left(rival))}."
    ) + " A filter on the logged state does the same as a derivative." * plain


def stuck_integral(law: Law) -> str:
    """Why the law of one stretch may lack an integral."""
    names = [law.state_names[each.column] for each in law.derived if each.kind == "integral"]
    seen = (
        f"The integral action ({_listed(names)}) stops and starts"
        if names
        else "The command's offset keeps changing"
    )
    return (
        f"{seen} while the other gains stay, as it does at a clamp. An integral may rest at its "
        "clamp throughout the stretch that was fitted, and K would lack it. Record with smaller "
        "steps, or log the integrals."
    )


def error_only(law: Law) -> str:
    """Why a derivative is not trusted where no reference is logged."""
    names = [law.state_names[each.source] for each in law.derived if each.kind == "diff"]
    return (
        f"The derivative of {_listed(names)} hardly stands out from a residual that is not noise "
        f"({percent(law.unexplained)} of the command), and no reference is logged. If that state "
        "is an error, the controller may take the derivative of the measurement instead. Log the "
        "measurement and its reference, and name them with `state` and `reference`."
    )


def _left(law: Law) -> float:
    """As a share of the command, on every row that is not saturated."""
    left = law.left[~law.saturated & np.isfinite(law.fit.errors).all(axis=1)]
    return float((np.sqrt((left**2).mean(axis=0)) / law.command_scale).max())


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


@dataclass(frozen=True)
class Pid:
    """`u = P (b r - x) + I ∫(r - x) dt - D dx/dt`, where D may act on the error instead."""

    command: str
    state: str
    P: float
    I: float  # noqa: E741
    D: float
    P_std: float
    I_std: float
    D_std: float
    tau: float  # of the derivative's filter, in seconds
    setpoint_weight: float  # b
    derivative_of: str | None  # "measurement" or "error"


def pid_terms(estimate: EstimateRecord) -> list[Pid]:
    """One for each command, if each answers only one state and that state's own past."""
    derived = _derived(estimate)
    if estimate.K is None or not derived:
        return []
    found = [_pid(estimate, derived, row) for row in range(len(estimate.K))]
    return [] if None in found else [each for each in found if each]


def _pid(estimate: EstimateRecord, derived: Mapping[int, Any], row: int) -> Pid | None:
    K = _shown(estimate)[row]
    std = np.full(len(K), math.nan) if estimate.K_std is None else estimate.K_std[row]
    G = 0 * K if estimate.reference_gain is None else estimate.reference_gain[row]
    used = np.flatnonzero((K != 0) | (G != 0)).tolist()
    roles = {derived[column]["kind"]: column for column in used if column in derived}
    sources = {derived[column]["source"] for column in used if column in derived}
    if len(sources) != 1 or sources <= set(derived) or "lowpass" in roles:
        return None
    roles["state"] = state = sources.pop()
    others = [column for column in used if column not in roles.values()]
    if "diff" not in roles and others and _is_rate(estimate.state_names, others[0], state):
        roles["diff"] = others.pop(0)
    if others:
        return None
    columns = [roles.get(kind, -1) for kind in ("state", "integral", "diff")]
    scales = [derived[column]["scale"] if column in derived else 1.0 for column in columns]
    P, integral, D, *errors = (
        0.0 if column < 0 else float(values[column] * size(scale))
        for values, size in ((K, float), (std, abs))
        for column, scale in zip(columns, scales, strict=True)
    )
    rate = derived.get(roles.get("diff", -1), {})
    followed = rate.get("on_error") or (
        D and estimate.state_names[roles["diff"]] in (estimate.inputs.get("reference") or [])
    )
    return Pid(
        estimate.command_names[row],
        estimate.state_names[state],
        P,
        integral,
        D,
        errors[0],
        errors[1],
        errors[2],
        tau=rate.get("tau", 0.0),
        setpoint_weight=1 + float(G[state]) / P if P else 1.0,
        derivative_of=("error" if followed else "measurement") if D else None,
    )


def _is_rate(names: list[str], column: int, of: int) -> bool:
    """Whether a logged state is named as the velocity of another."""
    name = names[of]
    fields = name.replace("positions", "velocities").replace("position", "velocity")
    return names[column] in (fields, f"{name}_rate", f"{name}_dot", f"d/dt({name})")


def integrator_notes(estimate: EstimateRecord) -> list[str]:
    """What was seen of each integral's clamp and anti-windup."""
    notes = []
    for column, each in _derived(estimate).items():
        ends = [each.get(end) for end in ("low", "high")]
        bounds = [
            f"{word} {value:.4g}"
            for word, value in zip(("above", "below"), ends, strict=True)
            if value is not None and math.isfinite(value)
        ]
        facts = [f"is kept {' and '.join(bounds)}"] if bounds else []
        if each.get("windup") in _WINDUP and not (bounds and each["windup"] == "none"):
            facts.append(_WINDUP[each["windup"]].format(**each))
        zone = each.get("zone") or math.inf
        if each.get("reset") in _RESETS:
            facts.append(_RESETS[each["reset"]].format(zone=zone))
        elif math.isfinite(zone):
            facts.append(f"is frozen while the error is beyond ±{zone:.3g}")
        if facts:
            notes.append(f"{estimate.state_names[column]} {', and '.join(facts)}.")
    return notes


def _shown(estimate: EstimateRecord) -> Array:
    """K without the entries that are rounding, or within chance of zero."""
    K = np.asarray(estimate.K)
    chance = 0.0 if estimate.K_std is None else _SIGMAS * np.nan_to_num(estimate.K_std, posinf=0)
    return np.where(np.abs(K) > np.maximum(chance, _ROUNDING * np.abs(K).max()), K, 0.0)


def _derived(estimate: EstimateRecord) -> dict[int, Any]:
    return {each["column"]: each for each in (estimate.memory or {}).get("states", ())}
