"""The captions of the observer, the closed loop and the plant."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.captions.topic import Caption, Matrix, compact, titled

_POLES = 8  # a longer list of them is not read


def observer(estimate: EstimateRecord) -> Caption | None:
    """L, and the noise model that explains it."""
    if not (observer := estimate.observer):
        return None

    def matrix(name: str, rows: Sequence[str], columns: Sequence[str]) -> Matrix:
        std = observer.get(f"{name}_std")
        values = np.array(observer[name], float)
        return Matrix(name, values, rows, columns, None if std is None else np.array(std, float))

    states, outputs = estimate.state_names, observer["measured"]
    trusted = "observer" in estimate.trusted
    note = f"x is rebuilt from y = C x with the gain L, in {observer['form']} form"
    if observer["stepping"] != "discrete":
        note += f", continuous and stepped by {observer['stepping']}"
    matrices = [matrix("L", states, outputs)]
    if observer["W"] is not None:
        note += f". W and V are the process and sensor noise, at tr V = {len(outputs)}"
        note += ", and not the only ones that give L" if observer["freedom"] else ""
        matrices += [compact(matrix("W", states, states)), compact(matrix("V", outputs, outputs))]
    poles = [complex(*pole) for pole in observer["poles"]]
    note += f". {_poles(poles, False)}" if trusted else "."
    return Caption("observer", titled("Observer", trusted), note, matrices, trusted)


def closed_loop(estimate: EstimateRecord) -> Caption | None:
    """A - B K and its poles."""
    F, states = estimate.closed_loop, estimate.state_names
    if F is None:
        return None
    trusted = "closed_loop" in estimate.trusted
    note = "No check vouches for it, so read nothing into its poles."
    if trusted:
        note = _poles(np.linalg.eigvals(F), estimate.time_base == "discrete")
    elif estimate.dynamics_source == "given":
        note = "It follows from the given dynamics, which the data has not confirmed."
    folded = not trusted or "plant" in estimate.trusted
    matrices = [Matrix("A - B K", F, states, states, estimate.closed_loop_std)]
    return Caption("closed_loop", titled("Closed loop", trusted), note, matrices, trusted, folded)


def _poles(poles: Iterable[complex], discrete: bool) -> str:
    shown = [
        f"{pole.real:.4g}" + (f" ± {pole.imag:.4g}j" if pole.imag else "")
        for pole in sorted(poles, key=lambda pole: -abs(pole) if discrete else -pole.real)
        if pole.imag >= 0
    ]
    listed = ", ".join(shown[:_POLES]) + (" and more" if len(shown) > _POLES else "")
    return f"Its poles{'' if discrete else ', in 1/s'}, slowest first: {listed}."


def plant(estimate: EstimateRecord) -> Caption | None:
    """A and B, with where they come from."""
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
    return Caption("plant", heading, note, matrices, trusted, source is None)
