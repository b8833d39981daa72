"""From a gain and a closed loop to a certified LQR model: what goes in and what comes out."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, Protocol

from mfioc_ros.support.arrays import Array


class Factored(Protocol):
    """The covariance of a matrix's entries, kept in factors since it is too large to write out."""

    def diagonal(self) -> Array: ...

    def __matmul__(self, columns: Array, /) -> Array: ...

    def mapped(self, left: Array, right: Array, /) -> Factored:
        """The covariance of `left @ matrix @ right`."""
        ...


@dataclass(frozen=True)
class CostProblem:
    """Find (A, B, Q, R, P) whose LQR gain is K, with `A = closed_loop + B K`, in user units."""

    K: Array
    closed_loop: Array  # stable in its time base, but for modes that K ignores
    discrete: bool
    state_scale: Array  # each state's RMS about the operating point, positive
    command_scale: Array
    B: Array | None = None  # None: unknown, so the model is a representative
    diagonal: bool = False
    # (Q, R) to stay near, either of which may be None for its default, the inverse squared scales.
    prior: tuple[Array | None, Array | None] | Literal["least-norm"] = (None, None)
    K_covariance: Array | None = None  # of K.ravel(); None when K is exact to rounding
    # Of hstack([A, B]).ravel(), taken as independent of K; None when they are exact or given.
    plant_covariance: Array | Factored | None = None
    accelerated: bool = True
    tolerance: float = 1e-6  # a `gain_distance` this small passes whatever the covariances say
    # For full weights and an exact gain: a distance that is not worth a long search for less.
    near_enough: float = 0.0


@dataclass(frozen=True)
class CostSolution:
    """The model in user units with `tr R = m`. Under `not_optimal` it is the nearest one found.

    Given a plant covariance, an `ok` model's A and B have moved within it to where K is optimal.
    """

    status: Literal["ok", "not_optimal", "not_converged"]
    A: Array | None = None
    B: Array | None = None
    Q: Array | None = None
    R: Array | None = None
    P: Array | None = None
    Q_std: Array | None = None  # None unless unique; with `groups`, at each group's own tr R
    R_std: Array | None = None
    freedom: int | None = None
    gain_distance: float | None = None  # ‖K_riccati - K‖ / ‖K‖ in scaled coordinates
    gain_sigmas: float | None = None  # that distance in standard errors; None when K is exact
    iterations: int = 0
    converged: bool = False
    residual: float | None = None
    dual_objective: list[float] = field(default_factory=list)  # after each iteration
    residuals: list[float] = field(default_factory=list)
    multipliers: Array | None = None  # warm start for a nearby problem
    # Rows that mark states and commands, where the freedom is one scale for each such group.
    groups: Array | None = None
    ranges: Array | None = None  # [low, high] of diag(Q, R), where those are not unique and B known
    stabilises: bool = True
