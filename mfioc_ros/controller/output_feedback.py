"""A law on the state that an observer rebuilds from measured outputs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mfioc_ros.controller.law import ControlLaw, LawState, StateSpace
from mfioc_ros.controller.output import OutputStage
from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.signals.pairing import wrap
from mfioc_ros.support.arrays import Array

if TYPE_CHECKING:
    from mfioc_ros.support.record import EstimateRecord


@dataclass(frozen=True, eq=False)
class OutputFeedback(ControlLaw):
    """`u = output(u0 + ff - ff0 - K (x̂ - x0) + N r + M Δr)`, with x̂ from an observer.

    About the offsets, and with w = (ξ, y, u):  `x̂ = readout w`  and  `ξ⁺ = update w`.
    r has an entry for each output or for each state, and Δr is r less the last r.
    It knows only its own step `dt`.
    """

    measured: tuple[str, ...]
    K: Array
    C: Array  # y - y0 = C (x - x0)
    N: Array
    M: Array
    update: Array
    readout: Array
    x0: Array
    y0: Array
    u0: Array
    ff0: Array
    wraps: Array  # for each output, whether it is an angle
    on_states: StateFeedback  # the law if x̂ were logged

    @classmethod
    def of(cls, estimate: EstimateRecord) -> OutputFeedback:
        """Raises ValueError, KeyError or TypeError for a damaged estimate."""
        observer = estimate.observer or {}
        measured, matrices = tuple(observer["measured"]), observer["update"]
        n, m, p = len(estimate.state_names), len(estimate.command_names), len(measured)
        N = _shaped(matrices["reference"], m, n if len(matrices["reference"][0]) == n else p)
        return cls(
            tuple(estimate.state_names),
            tuple(estimate.command_names),
            float(observer["dt"]),
            OutputStage.of(estimate),
            measured,
            K=_shaped(estimate.K, m, n),
            C=_shaped(observer["C"], p, n),
            N=N,
            M=_shaped(matrices.get("reference_change", 0 * N), *N.shape),
            update=_shaped(matrices["step"], n, n + p + m),
            readout=_shaped(matrices["readout"], n, n + p + m),
            x0=_shaped(estimate.state_offset, n),
            y0=_shaped(observer["output_offset"], p),
            u0=_shaped(estimate.command_offset, m),
            ff0=_shaped(estimate.inputs["feedforward_offset"], m),
            wraps=np.isin(measured, matrices["angles"]),
            on_states=StateFeedback.of(estimate),
        )

    @property
    def names(self) -> list[str]:
        return list(self.measured)

    @property
    def reference_names(self) -> list[str]:
        return list(self.measured if self.N.shape[1] == len(self.C) else self.state_names)

    def start(self, state: Array | None = None) -> LawState:
        """From this estimate of the state; without one, from the first outputs at rest."""
        if state is None or len(state) != len(self.x0):
            return LawState(self.x0.copy())
        return LawState(np.array(state, dtype=float), internal={"ξ": state - self.x0})

    def resume(self, previous: ControlLaw, memory: LawState) -> LawState:
        alike = isinstance(previous, OutputFeedback) and np.array_equal(previous.C, self.C)
        if not (isinstance(previous, OutputFeedback) and alike and "ξ" in memory.internal):
            return super().resume(previous, memory)
        return replace(self.start(previous.x0 + memory.internal["ξ"]), command=memory.command)

    def outputs(self, state: Array) -> Array:
        """y of the model's plant in this state."""
        return np.asarray(self.y0 + self.C @ (state - self.x0))

    def added(
        self, reference: Array | None, last: Array | None, feedforward: Array | None
    ) -> Array:
        """`N r + M (r - last) + ff - ff0`, in rows or not."""
        added = np.zeros(len(self.K)) if reference is None else reference @ self.N.T
        if reference is not None and last is not None:
            added += (reference - last) @ self.M.T
        return np.asarray(added if feedforward is None else added + feedforward - self.ff0)

    def step(
        self,
        memory: LawState,
        y: Array,
        reference: Array | None = None,
        feedforward: Array | None = None,
        extra: Mapping[str, float] | None = None,
        dt: float | None = None,
    ) -> Array:
        m, expected = len(self.K), self.C @ (memory.state - self.x0)
        y = np.where(self.wraps, expected + wrap(y - self.y0 - expected), y - self.y0)
        known = np.append(
            memory.internal["ξ"] if memory.internal else np.linalg.pinv(self.C) @ y, y
        )
        free, loop = self.readout[:, :-m] @ known, self.readout[:, -m:]
        # Under the trapezoidal rule x̂ depends on this very command.
        asked = self.added(reference, memory.internal.get("r"), feedforward) - self.K @ free
        memory.internal["r"] = None if reference is None else np.array(reference)
        wanted = self.u0 + np.linalg.solve(np.eye(m) + self.K @ loop, asked)
        u = memory.command = self.output(wanted, memory.command, self.dt)
        memory.state = self.x0 + free + loop @ (u - self.u0)
        memory.internal["ξ"] = self.update @ np.append(known, u - self.u0)
        return u

    def linearise(self, at: Array | None = None) -> StateSpace:
        """Its state is ξ, and then the last r if the law uses that."""
        (m, n), p, q = self.K.shape, len(self.C), self.N.shape[1]
        kept = q * bool(self.M.any())
        on_memory, on_y, loop = np.hsplit(self.K @ self.readout, [n, n + p])
        asked = np.hstack([-on_memory, -self.M[:, :kept], -on_y, self.N + self.M])
        output = np.linalg.solve(np.eye(m) + loop, asked)
        F, G, fed = np.hsplit(self.update, [n, n + p])
        observer = np.hstack([F, np.zeros((n, kept)), G, np.zeros((n, q))]) + fed @ output
        update = np.vstack([observer, np.eye(kept, output.shape[1], n + kept + p)])
        (A, B), (C, D) = np.hsplit(update, [n + kept]), np.hsplit(output, [n + kept])
        return StateSpace(A, B, C, D, self.dt)

    def equations(self) -> list[str]:
        changes = (
            "".join(
                f" {'-' if gain < 0 else '+'} {abs(gain):.4g} Δr({name})"
                for gain, name in zip(row, self.reference_names, strict=True)
                if gain
            )
            for row in self.M
        )
        return [law + more for law, more in zip(self.on_states.equations(), changes, strict=True)]


def _shaped(value: Any, *shape: int) -> Array:
    array = np.array(value, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"its observer has not {shape} numbers where it needs them")
    return array
