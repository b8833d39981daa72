"""From each command's terms to the matrices K and G, with their errors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from mfioc_ros.law.memory.axis import Axis
from mfioc_ros.law.memory.filters import refiltered
from mfioc_ros.law.memory.regressors import RAMP, Regressor, SignalLog
from mfioc_ros.law.memory.selection import ridged
from mfioc_ros.law.memory.thresholds import NOISE_MARGIN, TESTABLE
from mfioc_ros.law.memory.view import view_of
from mfioc_ros.signals.derived import Derived
from mfioc_ros.stats.thresholds import SIGMAS
from mfioc_ros.support.arrays import Array

_ORDER = ("integral", "diff", "lowpass")
# What a coefficient adds to K and to G, in `-K (x - r) + G r`.
_SIGNS = {"error": (-1.0, 0.0), "measured": (-1.0, 1.0), "reference": (0.0, 1.0)}


class _QuickFit(NamedTuple):
    """A row of [K, G] for some choice of terms."""

    row: Array
    variances: Array
    energy: float  # of the residual
    passed: float  # the most of that energy that logging noise could be
    freedom: int

    def fits_as_well(self, own: _QuickFit) -> bool:
        """But for chance, and for the noise that larger gains pass on."""
        noise_bound = NOISE_MARGIN * min(own.energy / (own.passed + 1e-200), 1.0)
        excess = self.energy - own.energy - noise_bound * max(self.passed - own.passed, 0.0)
        return excess <= SIGMAS**2 * own.energy / own.freedom


@dataclass(frozen=True, eq=False)
class GainMatrices:
    """The laws of all commands, on the user's states and then the added ones."""

    log: SignalLog
    axes: Sequence[Axis]

    @cached_property
    def states(self) -> list[int | Derived]:
        """The state of each column of K: the user's, and then the added ones."""
        added = {term.added for axis in self.axes for term in axis.terms if term.added}
        ordered = sorted(added, key=lambda each: (_ORDER.index(each.kind), each.source, each.tau))
        return [*range(len(self.log.moves)), *ordered]

    @cached_property
    def on_measurement(self) -> list[int]:
        """The columns of the differences and filters that no command applies to the reference."""
        terms = [term for axis in self.axes for term in axis.terms]
        parts = [{term.part for term in terms if term.state == state} for state in self.states]
        return [column for column, each in enumerate(parts) if each == {"measured"}]

    @cached_property
    def derived(self) -> tuple[Derived, ...]:
        """The user's derived states, and the added ones in their columns."""
        added = [
            replace(state, column=column)
            for column, state in enumerate(self.states)
            if isinstance(state, Derived)
        ]
        return tuple(
            replace(each, on_error=False) if each.column in self.on_measurement else each
            for each in (*self.log.derived, *added)
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of K's columns."""
        names = self.log.samples.names
        return names + tuple(
            each.spell(names[each.source]) for each in self.derived[len(self.log.named) :]
        )

    @property
    def K(self) -> Array:
        """The gain."""
        return self._rows[:, : len(self.states)] + 0.0  # no negative zeros

    @property
    def G(self) -> Array | None:
        """The gain on the reference, if there is any."""
        G = self._rows[:, len(self.states) :]
        return G if G.any() else None

    @cached_property
    def covariance(self) -> Array:
        """The covariance of `K.ravel()`."""
        n = len(self.states)
        return np.asarray(block_diag(*(each[:n, :n] for each in self._covariances)))

    @property
    def G_std(self) -> Array | None:
        """The standard errors of G."""
        deviations = np.sqrt([each.diagonal()[len(self.states) :] for each in self._covariances])
        return None if self.G is None else deviations

    @cached_property
    def _rows(self) -> Array:
        return np.array(
            [self._placing(a.terms) @ a.solution.coefficients[: len(a.terms)] for a in self.axes]
        )

    @cached_property
    def _covariances(self) -> list[Array]:
        """Of each row of [K, G]. They reach to the laws that fit as well with other terms."""
        covariances = []
        for axis, row in zip(self.axes, self._rows, strict=True):
            placing, count = self._placing(axis.terms), len(axis.terms)
            covariance = placing @ axis.covariance[:count, :count] @ placing.T
            own = self._quickly(axis, axis.terms)
            for other in (self._quickly(axis, terms) for terms in self._others(axis)):
                if other.fits_as_well(own):
                    gap = other.row - own.row
                    beyond = np.maximum(other.variances - gap**2, 0)  # the gap is one draw of it
                    covariance += np.outer(gap, gap) + np.diag(beyond * (row == 0))
            covariances.append(covariance)
        return covariances

    def _others(self, axis: Axis) -> Iterator[list[Regressor]]:
        """The law with every state and all that was pruned, and with another term or filter."""
        if not axis.command.thorough and axis.is_misfit:
            return
        own = {term.state for term in axis.terms if term.part != "reference"}
        absent = [
            Regressor(state, "measured" if column in self.on_measurement else "error")
            for column, state in enumerate(self.states)
            if state not in own
        ]
        # A state and its low-pass are nearly one signal, so it shows only the sum of their gains.
        filtered = [t.added.source for t in axis.terms if t.added and t.added.kind == "lowpass"]
        more = dict.fromkeys(t for t in (*absent, *axis.subset.pruned) if t.state not in filtered)
        if more:
            yield [*axis.terms, *more]
        for out, into in axis.subset.rivals:
            yield [into if term == out else term for term in axis.terms]
        if not axis.is_sharp:
            yield from refiltered(self.log, axis.terms)
            yield from self._completed(axis)

    def _completed(self, axis: Axis) -> Iterator[list[Regressor]]:
        """A short log cannot refute the integrals or the differences that a PID may also have."""
        log = self.log
        if len(axis.command.pieces.rows) > TESTABLE:
            return
        has = {(each.kind, each.source) for t in axis.terms if (each := log.definition(t))}
        sources = sorted({log.source(term) for term in axis.terms} & set(log.integrable))
        rates = [s for s in sources if ("diff", s) not in has and ("lowpass", s) not in has]
        more = [
            Regressor(log.candidate("integral", s)) for s in sources if ("integral", s) not in has
        ]
        more += [Regressor(log.candidate("diff", s), "measured") for s in rates]
        for terms in dict.fromkeys((*axis.terms, term) for term in more):
            yield [term for term in terms if term != RAMP or not log.moves.any()]

    def _quickly(self, axis: Axis, terms: Sequence[Regressor]) -> _QuickFit:
        command, solution, placing = axis.command, axis.solution, self._placing(terms)
        view = view_of(self.log, solution.equation.pieces, solution.width)
        X, y = view.columns(terms), view.whiten(command.y[:, None])[:, 0]
        inverse = np.linalg.inv(ridged(X))
        coefficients = inverse @ (X @ y)
        coefficients += inverse @ (X @ (y - coefficients @ X))
        left = y - coefficients @ X
        freedom = max(view.rows - len(X), 1)
        variances = left @ left / freedom * np.abs(inverse.diagonal())
        swapped = len(terms) == len(axis.terms)  # more terms always fit as well
        passed = float(((coefficients @ view.noise(terms)) ** 2).sum()) if swapped else 0.0
        return _QuickFit(
            placing @ coefficients, placing**2 @ variances, float(left @ left), passed, freedom
        )

    def _placing(self, terms: Sequence[Regressor]) -> Array:
        """The matrix that takes coefficients to a row of [K, G]."""
        placing = np.zeros((2, len(self.states), len(terms)))
        alike = {_unfiltered(state): state for state in self.states}
        for index, term in enumerate(terms):
            state = term.state if term.state in self.states else alike.get(_unfiltered(term.state))
            if state is not None:
                placing[:, self.states.index(state), index] = _SIGNS[term.part]
        placing[1, self.on_measurement] = 0.0  # their reference is 0
        return placing.reshape(2 * len(self.states), len(terms))


def _unfiltered(state: int | Derived) -> int | Derived:
    return replace(state, tau=0.0) if isinstance(state, Derived) else state
