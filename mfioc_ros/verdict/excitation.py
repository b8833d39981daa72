"""What a planned experiment promises, and what the promise rests on."""

from __future__ import annotations

from collections.abc import Iterable

from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.wording import percent

_NOISY_LOG = 0.01  # a share of the command that the law leaves; K's errors then rival the plant's

UNSTABLE_MODEL = (
    "the estimate's closed loop does not decay, so it cannot say how far dither would move the "
    "robot. Fit a longer recording in which the robot stays near its operating point."
)


def unfit_for_planning(estimate: EstimateRecord) -> str:
    """Why no dither can be planned from this estimate."""
    if estimate.observer:
        return (
            "this estimate is of output feedback, whose plant is given and not identified. Plan "
            "from a fit of the whole state."
        )
    if "gain" not in estimate.trusted or estimate.closed_loop is None:
        return (
            "a plan needs a trusted gain and a closed loop, and this estimate's verdict is "
            f"{estimate.status}: {estimate.message}"
        )
    return (
        "this estimate does not say how large the robot's noise is. Fit the recording again with "
        "this release."
    )


def no_room(signals: Iterable[tuple[str, float, float]]) -> str:
    """For each signal that has no room: its name, its limit, and the least that would leave any."""
    listed = "; ".join(
        f"{name} needs over {least:.3g}, not {limit:.3g}" for name, limit, least in signals
    )
    return (
        "the limits cannot be met, since the robot's own motion fills them before any dither is "
        f"added: {listed}. A command's limit ends where it saturates. Widen them well beyond that, "
        "or plan from a recording in which the robot is calmer."
    )


def first_stage(duration: float) -> str:
    return (
        "B is unknown, so this is a cautious first stage, and no error can be forecast. Play it "
        f"for {duration:.4g} s, log it as `feedforward`, fit that run with `structure` diagonal, "
        "and plan again from the result."
    )


def outlook(duration: float, error: float, of_weights: bool) -> str:
    return (
        f"Play this dither for {duration:.4g} s and log it as `feedforward`. A fit of that run "
        f"should give {'Q and R' if of_weights else 'B'} with a standard error of {percent(error)}."
    )


def shortfall(target: float, needed: float) -> str:
    return (
        f"The target of {100 * target:g}% cannot be met in that time: within these limits it "
        f"takes {needed:.3g} s. Twice the room for dither takes about a quarter of the time."
    )


def assumptions(estimate: EstimateRecord, of_weights: bool) -> list[str]:
    """What the plan's safety and forecast rest on."""
    if estimate.dynamics_source == "representative":
        found = [
            "The limits are not guaranteed: the dither's size assumes that it moves the robot in "
            "the proportions of the recording. Play it with the exciter, which stops at the "
            "limits. If the next fit is still a representative and the robot used under half "
            "of each limit, repeat with `boost` 2."
        ]
    else:
        found = [
            f"The peaks and the forecast rest on the {estimate.dynamics_source} plant staying "
            "linear up to the limits, and on white noise as large as in the recording.",
            *_forecast_caveats(estimate, of_weights),
        ]
    needed = "plant" if estimate.dynamics_source == "identified" else "closed_loop"
    if needed not in estimate.trusted:
        found.append(
            f"The estimate's {needed.replace('_', ' ')} is not trusted, so the robot may move "
            "further than planned. Give limits well inside what is safe."
        )
    if moved := estimate.inputs["reference"]:
        found.append(
            f"The reference of {', '.join(moved)} moved in the recording. Hold it still during "
            "the run, and give the state at which the robot then rests as `centre`."
        )
    return found


def _forecast_caveats(estimate: EstimateRecord, of_weights: bool) -> list[str]:
    if not of_weights:
        return [
            "The estimate has no diagonal weights that are unique, so the dither aims at the "
            "plant alone. If the designer's were diagonal, plan from a fit with `structure` "
            "diagonal."
        ]
    found = [
        f"The forecast is for a diagonal LQR design in {estimate.time_base} time: fit the run "
        "with `structure` and `time_base` saying so, with `hold` named, and without `dynamics`."
    ]
    if (estimate.fit["command_error"] or 0.0) > _NOISY_LOG:
        found.append("The forecast takes K as exact. This log is noisy, so expect a larger error.")
    return found
