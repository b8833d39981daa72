"""What each part's numbers may be taken for, in the words that summary, page and notebook share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfioc_ros.estimate import Estimate
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict import weights_are_usable

_EXACT = 1e-6  # standard errors below this share of K are not worth printing
_POLES = 8  # a longer list of them is not read


@dataclass(frozen=True)
class Matrix:
    """A matrix with the names of its rows and columns."""

    name: str
    values: Array
    rows: Sequence[str]
    columns: Sequence[str]
    std: Array | None = None


@dataclass(frozen=True)
class Topic:
    """Matrices under the heading and the caution that they must not be shown without."""

    part: str
    heading: str
    note: str
    matrices: Sequence[Matrix]
    trusted: bool
    folded: bool = False  # the numbers mean nothing or add nothing, so are shown on request
    equations: Sequence[str] = ()


def topics(estimate: Estimate) -> list[Topic]:
    """Every part that was determined, the most wanted first."""
    parts = (_gain, _weights, _observer, _closed_loop, _plant)
    return [topic for part in parts if (topic := part(estimate))]


def _titled(title: str, trusted: bool) -> str:
    return title if trusted else f"{title}: not trusted"


def _gain(estimate: Estimate) -> Topic | None:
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
    return Topic("gain", _titled("Gain", trusted), note, matrices, trusted)


def _law(estimate: Estimate) -> str:
    G = " + G r" * (estimate.reference_gain is not None)
    reference = " - r" * bool(estimate.inputs["reference"] or G)
    return f"u = u0{' + ff' * bool(estimate.inputs['feedforward'])} - K (x - x0{reference}){G}"


def _weights(estimate: Estimate) -> Topic | None:
    Q, R = estimate.Q, estimate.R
    if Q is None or R is None:
        return None
    heading, note = describe_weights(estimate)
    states, commands = estimate.state_names, estimate.command_names
    whole = (
        Matrix("Q", Q, states, states, estimate.Q_std),
        Matrix("R", R, commands, commands, estimate.R_std),
    )
    groups = estimate.weight_groups or []
    scale = f"Scaled so that tr R = {len(commands)}."
    open_within = (estimate.cost_freedom or 0) >= max(len(groups), 1)
    if open_within and estimate.Q_range is not None and estimate.R_range is not None:
        matrices = list(map(_range, whole, (estimate.Q_range, estimate.R_range)))
    elif groups:
        matrices = [part for pair in enumerate(groups, 1) for part in _group(*pair, *whole)]
        scale = "Only ratios within a group count: in each, the first command's weight is 1."
    else:
        matrices = list(map(_compact, whole))
    trusted, folded = "weights" in estimate.trusted, estimate.dynamics_source == "representative"
    return Topic("weights", heading, f"{note} {scale}", matrices, trusted, folded)


def describe_weights(estimate: Estimate) -> tuple[str, str]:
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
    return heading, note


def _range(weight: Matrix, bounds: Array) -> Matrix:
    values = np.vstack([bounds.T, np.diag(weight.values)])
    rows = ["at least", "at most", "nearest the prior"]
    return Matrix(f"diag {weight.name}", values, rows, weight.columns)


def _group(number: int, names: Sequence[str], Q: Matrix, R: Matrix) -> list[Matrix]:
    """The weights of one group, in units of its first command's."""
    unit = next((R.values[i, i] for i, name in enumerate(R.rows) if name in names), 1.0)
    parts = []
    for weight in (Q, R):
        if index := [i for i, name in enumerate(weight.rows) if name in names]:
            block, own = np.ix_(index, index), [weight.rows[i] for i in index]
            std = None if weight.std is None else weight.std[block] / unit
            title = f"{weight.name}, group {number}"
            parts.append(_compact(Matrix(title, weight.values[block] / unit, own, own, std)))
    return parts


def _observer(estimate: Estimate) -> Topic | None:
    if not (observer := estimate.observer):
        return None

    def matrix(name: str, rows: Sequence[str], columns: Sequence[str]) -> Matrix:
        std = observer.get(f"{name}_std")
        values = np.array(observer[name], float)
        return Matrix(name, values, rows, columns, None if std is None else np.array(std, float))

    states, outputs = estimate.state_names, observer["measured"]
    trusted = "observer" in estimate.trusted
    note = (
        f"The controller acts on x rebuilt from y = C x, with gain L, in {observer['form']} form."
    )
    if observer.get("poles"):
        note += f" Its poles, in 1/s: {_listed([complex(*pole) for pole in observer['poles']])}."
    matrices = [matrix("L", states, outputs)]
    if observer.get("W") is None:
        note += " No noise model is known to explain L."
    else:
        note += f" L is the Kalman gain for the noises W and V, at tr V = {len(outputs)}"
        note += ", and for others too." if observer.get("freedom") else "."
        matrices += [_compact(matrix("W", states, states)), _compact(matrix("V", outputs, outputs))]
    return Topic("observer", _titled("Observer", trusted), note, matrices, trusted)


def _closed_loop(estimate: Estimate) -> Topic | None:
    F, states = estimate.closed_loop, estimate.state_names
    if F is None:
        return None
    trusted = "closed_loop" in estimate.trusted
    note = "It did not pass its checks: read nothing into its poles."
    if trusted:
        discrete = estimate.time_base == "discrete"
        poles = sorted(
            np.linalg.eigvals(F), key=lambda pole: -abs(pole) if discrete else -pole.real
        )
        note = f"Its poles{'' if discrete else ', in 1/s'}, slowest first: {_listed(poles)}."
    folded = not trusted or "plant" in estimate.trusted
    matrices = [Matrix("A - B K", F, states, states, estimate.closed_loop_std)]
    return Topic("closed_loop", _titled("Closed loop", trusted), note, matrices, trusted, folded)


def _listed(poles: Sequence[Any]) -> str:
    shown = [
        f"{pole.real:.4g}" + (f" ± {pole.imag:.4g}j" if pole.imag else "")
        for pole in poles
        if pole.imag >= 0
    ]
    return ", ".join(shown[:_POLES] + ["…"] * (len(shown) > _POLES))


def _plant(estimate: Estimate) -> Topic | None:
    A, B = estimate.A, estimate.B
    if A is None or B is None:
        return None
    trusted = "plant" in estimate.trusted
    source = {"identified": "identified from the data", "given": "from the given dynamics"}.get(
        estimate.dynamics_source or ""
    )
    discrete = estimate.time_base == "discrete"
    note = f"{'x[k+1] = A x[k] + B u[k]' if discrete else 'dx/dt = A x + B u'}, about x0 and u0."
    if source is None:
        heading, note = "Plant: only a representative", "Many A and B give the same closed loop."
    else:
        heading = f"Plant: {source}" + ("" if trusted else ", not trusted")
    if estimate.actuator_lag:
        note += f" The actuator lags by {estimate.actuator_lag:.3g} s, which A and B leave out."
    states, commands = estimate.state_names, estimate.command_names
    matrices = [
        Matrix("A", A, states, states, estimate.A_std),
        Matrix("B", B, states, commands, estimate.B_std),
    ]
    return Topic("plant", heading, note, matrices, trusted, source is None)


def _compact(matrix: Matrix) -> Matrix:
    """A diagonal matrix as the one row of its diagonal."""
    diagonal = np.diag(matrix.values)
    if len(diagonal) == 1 or (matrix.values != np.diag(diagonal)).any():
        return matrix
    std = None if matrix.std is None else np.diag(matrix.std)[None]
    return Matrix(f"diag {matrix.name}", diagonal[None], [""], matrix.columns, std)
