"""What an estimate's numbers may be taken for, in the words that summary and page share."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mfioc_ros.estimate import Estimate
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict import weights_are_usable


@dataclass(frozen=True)
class Matrix:
    """A matrix with the names of its rows and columns."""

    name: str
    values: Array
    rows: list[str]
    columns: list[str]
    std: Array | None = None


@dataclass(frozen=True)
class Topic:
    """Matrices under the heading and the caution that they must not be shown without."""

    heading: str
    note: str
    matrices: list[Matrix]
    trusted: bool


def gain(estimate: Estimate) -> Topic | None:
    """K and the operating point, if they were identified."""
    if estimate.K is None:
        return None
    states, commands = estimate.state_names, estimate.command_names
    note = "The law is u = u0 - K (x - x0)."
    if estimate.K_std is None:
        note += " The uncertainty of K is unknown."
    elif (estimate.K_std <= 1e-6 * np.abs(estimate.K).max()).all():
        note += " The standard errors of K are below a millionth of its largest entry."
    else:
        note += " ± is one standard error."
    doubtful = estimate.status == "poor_fit" or bool(estimate.excitation["missing"])
    if doubtful:
        note += " Under this verdict it may be wrong by far more than its standard errors."
    matrices = [Matrix("K", estimate.K, commands, states, estimate.K_std)]
    offsets = ("x0", estimate.state_offset, states), ("u0", estimate.command_offset, commands)
    matrices += [
        Matrix(name, offset[None].round(12), [""], names)
        for name, offset, names in offsets
        if offset is not None
    ]
    return Topic("Gain: not to be trusted" if doubtful else "Gain", note, matrices, not doubtful)


def weights(estimate: Estimate) -> Topic | None:
    """Q and R, called the controller's own only when they are unique and usable."""
    if estimate.Q is None or estimate.R is None:
        return None
    own = weights_are_usable(estimate)
    if estimate.status != "ok":
        heading = "Weights: not certified"
        note = "These are the nearest that were found, and not the controller's own."
        if estimate.dynamics_source == "representative":
            note += " At best they are one representative of many."
    elif estimate.dynamics_source == "representative":
        heading = "Weights: only a representative"
        note = (
            "A, B, Q and R are one representative of the many models that give this gain and "
            "closed loop, and not the robot's own: do not design on them."
        )
    elif estimate.cost_freedom:
        heading = "Weights: not unique"
        note = (
            f"The data leaves {estimate.cost_freedom} of their dimensions open, so these are the "
            "ones nearest the prior, and not necessarily the designer's."
        )
    elif not own:
        heading = "Weights: too uncertain to use"
        note = "Their standard errors are too large to read anything into them."
    else:
        heading = "Weights: the controller's own"
        note = "No others of this structure give this gain on this plant, apart from their scale."
    states, commands = estimate.state_names, estimate.command_names
    matrices = [
        _compact(Matrix("Q", estimate.Q, states, states, estimate.Q_std)),
        _compact(Matrix("R", estimate.R, commands, commands, estimate.R_std)),
    ]
    return Topic(heading, f"{note} Scaled so that tr R = {len(commands)}.", matrices, own)


def plant(estimate: Estimate) -> Topic | None:
    """A and B, with where they come from."""
    if estimate.A is None or estimate.B is None:
        return None
    source = {"identified": "identified from the data", "given": "from the given dynamics"}.get(
        estimate.dynamics_source or ""
    )
    states, commands = estimate.state_names, estimate.command_names
    discrete = estimate.time_base == "discrete"
    note = "x[k+1] = A x[k] + B u[k]" if discrete else "dx/dt = A x + B u"
    note += ", about the operating point." + ("" if source else " Only A - B K is the robot's.")
    matrices = [Matrix("A", estimate.A, states, states), Matrix("B", estimate.B, states, commands)]
    trusted = source is not None and estimate.status == "ok"
    return Topic(f"Plant: {source or 'only a representative'}", note, matrices, trusted)


def _compact(matrix: Matrix) -> Matrix:
    """A diagonal matrix as the one row of its diagonal."""
    diagonal = np.diag(matrix.values)
    if len(diagonal) == 1 or (matrix.values != np.diag(diagonal)).any():
        return matrix
    std = None if matrix.std is None else np.diag(matrix.std)[None]
    return Matrix(f"diag {matrix.name}", diagonal[None], [""], matrix.columns, std)


def span(estimate: Estimate) -> str:
    """Which samples the estimate is from."""
    window = estimate.window
    parts = [window["source"]] if window["source"] else []
    if window["start"] is not None and window["end"] is not None:
        parts.append(f"{window['start']:.6g} to {window['end']:.6g} s")
    if window["samples"] is not None:
        parts.append(f"{window['samples']:,} samples")
    return ", ".join(parts)


def facts(estimate: Estimate) -> list[tuple[str, str]]:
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
        "Solver": [
            _fill(f"{outcome} at sweep {{}}", solver["iterations"]),
            _fill("residual {:.2g}", solver["residual"]),
        ],
    }
    joined = {label: ", ".join(filter(None, parts)) for label, parts in rows.items()}
    return [(label, value) for label, value in joined.items() if value]


def _fill(template: str, *values: object) -> str:
    return "" if None in values else template.format(*values)


def _percent(share: float | None) -> str | None:
    if share is None or math.isnan(share):
        return None
    if share < 1e-6:
        return "under 0.0001%"
    if share > 100:
        return "over 10,000%"
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"
