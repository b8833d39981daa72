"""The terms from which a law with memory is made, and their values on a log."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from mfioc_ros.law.memory.pieces import Pieces
from mfioc_ros.law.memory.thresholds import TINY
from mfioc_ros.law.samples import Samples
from mfioc_ros.signals.derived import Derived, Kind, Steps, operate, rebuild
from mfioc_ros.stats.noise import quantum
from mfioc_ros.stats.outliers import column_medians, spikes
from mfioc_ros.stats.thresholds import MAD
from mfioc_ros.support.arrays import Array

Part = Literal["error", "measured", "reference", "ramp"]

ADDED = -1  # the column of a derived state that has no place in K yet
_STRIDES = 100  # over which an integral's moves are compared with a state's
_NOISE_ROWS = 1000  # enough to know the noise to a few percent
_FOURTH_DIFFERENCE = 70  # times the variance of white noise
_SAME = 0.99  # the correlation from which they are one signal


class Regressor(NamedTuple):
    """One regressor of a command: a state's error, or its two parts apart."""

    state: int | Derived  # a column of K, or a state that is to be added
    part: Part = "error"

    @property
    def added(self) -> Derived | None:
        """The state, if K has no column for it yet."""
        return self.state if isinstance(self.state, Derived) else None


RAMP = Regressor(ADDED, "ramp")  # the integral of a set point that is not logged


class StateSignals(NamedTuple):
    """A state, its reference, and what a sample of its logging noise would add to it."""

    x: Array
    reference: Array
    noise: Array


@dataclass(frozen=True, eq=False)
class SignalLog:
    """Samples as a controller would have seen them."""

    samples: Samples
    named: tuple[Derived, ...]  # the user's derived states
    angles: tuple[int, ...]
    fixed_step: bool = False

    @classmethod
    def of(cls, samples: Samples, named: Sequence[Derived], angles: tuple[int, ...]) -> SignalLog:
        """In which the user's differences and filters may turn out to act on the error."""
        r = 0 * samples.x if samples.reference is None else samples.reference
        moves, given = np.count_nonzero([r != r[:1], r], axis=1)
        opened = [
            replace(each, on_error=True)
            if each.kind != "integral" and moves[each.source] and not given[each.column]
            else each
            for each in named
        ]
        return cls(samples, tuple(opened), angles)

    def __len__(self) -> int:
        return len(self.samples)

    @cached_property
    def steps(self) -> Steps:
        """Between its samples."""
        return Steps.of(self.samples.t, self.samples.tick)

    @cached_property
    def whole(self) -> Pieces:
        """All rows, in pieces that end at each lost sample."""
        return Pieces(np.ones(len(self), dtype=bool), self.steps.lost)

    @cached_property
    def derived(self) -> tuple[Derived, ...]:
        """The user's derived states, on this log's clock."""
        return tuple(replace(each, fixed_step=self.fixed_step) for each in self.named)

    @cached_property
    def logged(self) -> list[int]:
        """The columns that are not derived."""
        taken = {each.column for each in self.named}
        return [column for column in range(self.samples.x.shape[1]) if column not in taken]

    @cached_property
    def seen(self) -> Array:
        """The states before any is derived."""
        samples = self.samples
        return samples.x if samples.between is None else samples.x + samples.between

    @cached_property
    def leaps(self) -> Array:
        """The rows at which a state leaps, as at a glitch or a reset, and would rule a fit."""
        moves = np.diff(self.seen, axis=0, prepend=self.seen[:1])
        return spikes(moves * ~self.steps.lost[:, None])

    @cached_property
    def table(self) -> StateSignals:
        """The user's states, in columns."""
        x, reference = rebuild(self.derived, self.steps, self.seen, self.samples.reference)
        noise = _noise_like(self.seen)
        linear = [replace(each, offset=0.0, wraps=False) for each in self.derived]
        noise = rebuild(linear, self.steps, noise, None)[0]
        return StateSignals(
            *map(np.asfortranarray, (x, 0 * x if reference is None else reference, noise))
        )

    @cached_property
    def moves(self) -> Array:
        """Which of the user's states have a reference that moves."""
        return np.asarray(np.ptp(self.table.reference, axis=0) > 0)

    @cached_property
    def integrable(self) -> list[int]:
        """The logged states, but for those whose integral is in the log, in whatever unit.

        A velocity's is. If its reference moves, then so does that of the position.
        """
        stride, columns = max(len(self) // _STRIDES, 1), self.logged
        x, reference = (each[:, columns] for each in self.table[:2])
        integrals = np.cumsum((x - reference) * self.steps.measured[:, None], axis=0)
        unbroken = np.diff(np.cumsum(self.steps.restart)[::stride]) == 0
        if unbroken.sum() < _STRIDES // 2:
            return columns
        moves = np.diff([integrals[::stride], x[::stride], (x - reference)[::stride]], axis=1)
        moves = moves[:, unbroken]
        gained, moved, erred = moves / (np.linalg.norm(moves, axis=1, keepdims=True) + TINY)
        led = self.moves[columns]
        same = np.where(led[:, None], gained.T @ erred * led, gained.T @ moved) > _SAME
        np.fill_diagonal(same, False)
        return [column for column, row in zip(columns, same, strict=True) if not row.any()]

    @cached_property
    def _added(self) -> dict[Derived, StateSignals]:
        return {}

    def candidate(self, kind: Kind, source: int, tau: float = 0.0) -> int | Derived:
        """The state that is this operator on a logged one: the user's own, or else a new one."""
        for each in self.named:
            if (each.kind, each.source) == (kind, source):
                return each.column
        on_error = kind != "integral" and bool(self.moves[source])
        wraps = source in self.angles
        return Derived(ADDED, kind, source, tau, 1.0, 0.0, wraps, on_error, self.fixed_step)

    def definition(self, term: Regressor) -> Derived | None:
        """How a term's state is derived, if it is."""
        return term.added or next((d for d in self.derived if d.column == term.state), None)

    def integrates(self, term: Regressor) -> bool:
        """Whether a term grows with the past, from a start that is not known."""
        derived = self.definition(term)
        return term == RAMP or (derived is not None and derived.kind == "integral")

    def source(self, term: Regressor) -> int:
        """The logged state behind a term."""
        derived = self.definition(term)
        if derived is None:
            return int(term.state)  # type: ignore[arg-type]
        return derived.source

    def signals(self, state: int | Derived) -> StateSignals:
        """Of one state."""
        if not isinstance(state, Derived):
            return StateSignals(*(each[:, state] for each in self.table))
        if state not in self._added:
            x, reference, noise = self.signals(state.source)
            if state.kind == "integral":
                x = x - reference
            self._added[state] = StateSignals(
                operate(state, x, self.steps),
                operate(state, reference, self.steps) if state.on_error else np.zeros(len(x)),
                operate(replace(state, wraps=False), noise, self.steps),
            )
        return self._added[state]

    def values(self, terms: Sequence[Regressor]) -> Array:
        """The regressors, with a row for each sample."""
        return self._stacked([self._value(term) for term in terms])

    def noise(self, terms: Sequence[Regressor]) -> Array:
        """What noise of the size that the states show would add to them."""
        none = np.zeros(len(self))
        quiet = ("reference", "ramp")
        return self._stacked(
            [none if t.part in quiet else self.signals(t.state).noise for t in terms]
        )

    def _value(self, term: Regressor) -> Array:
        if term == RAMP:
            return self.steps.age
        x, reference, _ = self.signals(term.state)
        return (
            x - reference if term.part == "error" else x if term.part == "measured" else reference
        )

    def _stacked(self, columns: Sequence[Array]) -> Array:
        return np.reshape(columns, (len(columns), len(self))).T


def _noise_like(x: Array) -> Array:
    """White noise as large as each state's own, held wherever a rounded state stays the same.

    Some of the real noise reached the controller and does no harm, so this is an upper bound.
    """
    rows = np.arange(0, len(x) - 4, 1 + len(x) // _NOISE_ROWS)
    rough = np.abs(np.diff(x[rows + np.arange(5)[:, None]], 4, axis=0)[0])  # motion hardly shows
    white = column_medians(rough) / MAD / np.sqrt(_FOURTH_DIFFERENCE) if len(rows) else 0.0
    deviation = np.maximum(white, quantum(x[:_NOISE_ROWS]) / np.sqrt(12))
    draws = np.random.default_rng(0).standard_normal(x.shape) * deviation
    changed = np.diff(x, axis=0, prepend=np.inf) != 0
    latest = np.maximum.accumulate(changed * np.arange(len(x))[:, None], axis=0)
    return np.take_along_axis(draws, latest, axis=0)
