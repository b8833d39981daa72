"""The captions of a schedule and of a horizon."""

from __future__ import annotations

import numpy as np

from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.captions.topic import Caption, Matrix, compact, titled

_MOST_POINTS = 7


def schedule(estimate: EstimateRecord) -> Caption | None:
    """Each command's gains at a few of the points."""
    table = estimate.schedule
    if not table:
        return None
    name, points, trusted = table["name"], np.array(table["points"]), "gain" in estimate.trusted
    shown = np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).round().astype(int))
    K, std = (np.array(table[key], dtype=float)[shown] for key in ("K", "K_std"))
    rows = [f"{point:.4g}" for point in points[shown]]
    matrices = [
        Matrix(f"K of {command}", K[:, i], rows, estimate.state_names, std[:, i])
        for i, command in enumerate(estimate.command_names)
    ]
    between = "a cubic spline" if table["interpolation"] == "cubic" else "a line"
    note = (
        f"Each row is at one value of {name}, and the other parts are at its median, "
        f"{table['median']:.4g}. The gain follows {between} between {len(points)} points, and is "
        "held beyond them."
    )
    return Caption("schedule", titled(f"Schedule on {name}", trusted), note, matrices, trusted)


def horizon(estimate: EstimateRecord) -> Caption | None:
    """The steps, and a final weight that is not Q."""
    plan = estimate.horizon
    if not plan:
        return None
    trusted, others = "weights" in estimate.trusted, plan["candidates"]
    note = f"The plan has {plan['steps']} steps of {estimate.dt:.4g} s"
    note += ", and is made anew at each." if plan["receding"] else "."
    if len(others) > 1:
        note += f" From {others[0]} to {others[-1]} steps fit as well."
    final = {"Q": "Q", "riccati": "the Riccati solution", "own": "Q_final, on the scale of Q"}
    note += f" The final weight is {final[plan['terminal']]}."
    matrices, names, std = [], estimate.state_names, plan["Q_final_std"]
    if plan["terminal"] == "own" and plan["Q_final"] is not None:
        errors = None if std is None else np.array(std, dtype=float)
        matrices = [compact(Matrix("Q_final", np.array(plan["Q_final"]), names, names, errors))]
    return Caption("horizon", "Horizon", note, matrices, trusted)
