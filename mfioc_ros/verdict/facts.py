"""An estimate in a few lines: what is trusted, and the figures behind that."""

from __future__ import annotations

import math
from collections.abc import Sequence

from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.support.schema import PARTS
from mfioc_ros.verdict.motion_keys import follows_recording, motion_standing
from mfioc_ros.verdict.wording import percent

UNTRUSTED_PLANT = "This plant is not trusted: the data has not confirmed it. See the message."


def standing(estimate: EstimateRecord) -> dict[str, bool]:
    """Whether each part is trusted, by its plain name. An observer or a motion may be absent."""
    parts = {
        part.replace("_", " "): part in estimate.trusted
        for part in PARTS
        if part != "motion" and (part != "observer" or estimate.observer)
    }
    return ({} if estimate.predicted else parts) | motion_standing(estimate)


def trust(estimate: EstimateRecord) -> str:
    """The sentence that comes before all else."""
    parts = standing(estimate)
    trusted, others = (
        [part for part in parts if parts[part] == wanted] for wanted in (True, False)
    )
    if not trusted:
        return "Nothing is trusted."
    rest = f" Not trusted: {', '.join(others)}." if others else ""
    return f"Trusted: {', '.join(trusted)}.{rest}"


def tally(estimates: Sequence[EstimateRecord]) -> str:
    """The same for a scan."""
    trusted = sum("gain" in estimate.trusted for estimate in estimates)
    return f"The gain is trusted in {trusted} of {len(estimates)} stretches."


def no_plant(estimate: EstimateRecord) -> str:
    """Why there is no plant to design on."""
    if estimate.dynamics_source != "representative":
        return f"this estimate has no plant: {estimate.message}"
    return (
        "A and B are only a representative, not the robot's, so a design on them would be wrong. "
        "Give B with `dynamics`, or record with logged dither or reference steps."
    )


def model_key(estimate: EstimateRecord) -> str:
    """What the line beside the observed one is."""
    if estimate.observer:
        found = "the recovered controller" if "gain" in estimate.trusted else "a fit, not trusted"
        return f"{found}, run on the logged outputs"
    if "closed_loop" in estimate.trusted or follows_recording(estimate):
        return "the model's free run, which feels no disturbance"
    if "gain" in estimate.trusted:
        return "the recovered law, on the logged states"
    return "the best linear fit, which is not trusted"


def span(estimate: EstimateRecord) -> str:
    """Which samples the estimate is from."""
    window = estimate.window
    parts = [window["source"]] if window["source"] else []
    if window["start"] is not None and window["end"] is not None:
        parts.append(f"{window['start']:.6g} to {window['end']:.6g} s")
    if window["samples"] is not None:
        parts.append(f"{window['samples']:,} samples")
    return ", ".join(parts)


def facts(estimate: EstimateRecord) -> list[tuple[str, str]]:
    """The figures that were determined, each with its label."""
    fit, excitation, solver = estimate.fit, estimate.excitation, estimate.solver
    outcome = "converged" if solver["converged"] else "not converged"
    free_run = fit["trajectory_mse"]
    diverges = free_run is not None and not math.isfinite(free_run)
    rows = {
        "Data": [span(estimate)],
        "Timing": [
            f"{estimate.time_base} time",
            _fill("step {:.4g} s", estimate.dt),
            _fill("delay {:.4g} s", estimate.delay),
        ],
        "Limits": _limits(estimate),
        "Left out": [
            _fill("{} saturated", _percent(fit["saturated_share"] or None)),
            _fill("{} outliers", _percent(fit["outlier_share"] or None)),
        ],
        "Command fit": [_fill("{} RMS error", _percent(fit["command_error"]))],
        "Prediction": [
            _fill(
                "{} RMS error over {:.3g} s",
                _percent(fit["prediction_error"]),
                fit["prediction_horizon"],
            )
        ],
        "Free run": ["diverges" if diverges else _fill("mean squared error {:.2g}", free_run)],
        "Excitation": [_fill("weakest direction {:.2g} of the strongest", excitation["level"])],
        "Never explored": list(excitation["missing"] or ()),
        "Left the policy": list(excitation["excited_commands"] or ()),
        "Riccati check": [_fill("relative distance from K {:.2g}", fit["gain_distance"])],
        "Spare equations": [_fill("{}", estimate.spare_equations)],
        "Solver": [
            _fill(f"{outcome} at sweep {{}}", solver["iterations"]),
            _fill("residual {:.2g}", solver["residual"]),
        ],
    }
    joined = {label: ", ".join(filter(None, parts)) for label, parts in rows.items()}
    return [(label, value) for label, value in joined.items() if value]


def _limits(estimate: EstimateRecord) -> list[str]:
    limits = [] if estimate.command_limits is None else estimate.command_limits.tolist()
    return [
        f"{name} from {low:.4g} to {high:.4g}"
        for name, (low, high) in zip(estimate.command_names, limits, strict=False)
        if math.isfinite(low) or math.isfinite(high)
    ]


def _fill(template: str, *values: object) -> str:
    return "" if None in values else template.format(*values)


def _percent(share: float | None) -> str | None:
    return None if share is None or math.isnan(share) else percent(share)
