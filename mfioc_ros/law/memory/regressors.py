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
from mfioc_ros.signals.derived import Derived, Kind, Steps, changes, operate, rebuild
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


@dataclass(frozen=True, eq=False)
class SignalLog:
    """Samples as a controller would have seen them."""

    samples: Samples
    named: tuple[Derived, ...]  # the user's derived states
    angles: tuple[int, ...]
    fixed_step: bool = False
    resets: tuple[Derived, ...] = ()  # added integrals that have a zone or a reset
    others: Array | None = None  # the columns of a form's terms, which every command gets

    @classmethod
    def of(cls, samples: Samples, named: Sequence[Derived], angles: tuple[int, ...]) -> SignalLog:
        """The log, in which the user's differences and filters may yet act on the error."""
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
    def extra(self) -> Array:
        """`others`, or no columns."""
        return np.zeros((len(self), 0)) if self.others is None else self.others

    @cached_property
    def steps(self) -> Steps:
        """The steps of time between its samples."""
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
        """The rows at which a signal leaps, and not with the reference. They would rule a fit."""

        def leaping(signals: Array) -> Array:
            return spikes(changes(signals) * ~self.steps.lost[:, None])

        reference, glitches = self.samples.reference, self.samples.spikes
        if reference is not None and glitches.any():
            glitches = glitches & ~leaping(reference)
        return np.asarray(leaping(self.seen) | glitches | np.append(False, glitches[:-1]))

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """The user's states and their references, in columns."""
        x, reference = rebuild(self.derived, self.steps, self.seen, self.samples.reference)
        return np.asfortranarray(x), np.asfortranarray(0 * x if reference is None else reference)

    @cached_property
    def moves(self) -> Array:
        """Which of the user's states have a reference that moves."""
        return np.asarray(np.ptp(self.table[1], axis=0) > 0)

    @cached_property
    def integrable(self) -> list[int]:
        """The logged states, but for those whose integral is in the log, in whatever unit.

        A velocity's is. If its reference moves, then so does that of the position.
        """
        stride, columns = max(len(self) // _STRIDES, 1), self.logged
        x, reference = (each[:, columns] for each in self.table)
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
    def _signals(self) -> dict[int | Derived, tuple[Array, Array]]:
        return dict(enumerate(zip(self.table[0].T, self.table[1].T, strict=True)))

    @cached_property
    def _noises(self) -> dict[int | Derived, Array]:
        linear = [each.linear for each in self.derived]
        noise = rebuild(linear, self.steps, _noise_like(self.seen), None)[0]
        return dict(enumerate(np.ascontiguousarray(noise.T)))

    def candidate(self, kind: Kind, source: int, tau: float = 0.0) -> int | Derived:
        """The state that is this operator on a logged one: the user's own, or else a new one."""
        for each in self.named:
            if (each.kind, each.source) == (kind, source):
                return each.column
        return self.added(kind, source, tau)

    def added(self, kind: Kind, source: int, tau: float = 0.0) -> Derived:
        """A new state that is this operator on a logged one."""
        for each in self.resets if kind == "integral" else ():
            if each.source == source:
                return each
        on_error = kind != "integral" and bool(self.moves[source])
        wraps = source in self.angles
        return Derived(ADDED, kind, source, tau, 1.0, 0.0, wraps, on_error, self.fixed_step)

    def with_reset(self, integral: Derived) -> SignalLog:
        """With this in place of the plain integral of its source."""
        if integral.column == ADDED:
            return replace(self, resets=(integral, *self.resets))
        return replace(
            self, named=tuple(integral if e.column == integral.column else e for e in self.named)
        )

    def error_of(self, source: int) -> tuple[Array, Array]:
        """What an integral of this state sums, and the state's reference."""
        reference = self.samples.reference
        r = np.zeros(len(self)) if reference is None else reference[:, source]
        return self.seen[:, source] - r, r

    def resets_of(self, term: Regressor) -> Array:
        """The rows at which a term is an integral that forgets its sum."""
        if (each := self.definition(term)) is None or each.reset == "never":
            return np.zeros(len(self), dtype=bool)
        e, r = self.error_of(each.source)
        return np.asarray(each.is_reset(e, changes(e), changes(r) != 0))

    def first_resets(self, terms: Sequence[Regressor]) -> Array:
        """The rows at which one of these forgets its unknown start."""
        first = np.zeros(len(self), dtype=bool)
        for rows in (np.flatnonzero(self.resets_of(t)) for t in terms if self.integrates(t)):
            if len(rows):
                first[rows[np.diff(np.cumsum(self.steps.lost)[rows], prepend=0) > 0]] = True
        return first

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

    def signals(self, state: int | Derived) -> tuple[Array, Array]:
        """One state, and its reference."""
        if isinstance(state, Derived) and state not in self._signals:
            x, r = self.signals(state.source)
            s = x - r if state.kind == "integral" else x
            mirrored = operate(state, r, self.steps) if state.on_error else 0 * r
            self._signals[state] = operate(state, s, self.steps, r), mirrored
        return self._signals[state]

    def values(self, terms: Sequence[Regressor]) -> Array:
        """The regressors, with a row for each sample."""
        return self._stacked([self._value(term) for term in terms])

    def noise(self, terms: Sequence[Regressor]) -> Array:
        """What noise of the size that the states show would add to them."""
        return self._stacked([self._noise(term) for term in terms])

    def _noise(self, term: Regressor) -> Array:
        if term.part in ("reference", "ramp"):
            return np.zeros(len(self))
        if term.added and term.added not in self._noises:
            source = self._noises[term.added.source]
            self._noises[term.added] = operate(term.added.linear, source, self.steps)
        return self._noises[term.state]

    def _value(self, term: Regressor) -> Array:
        if term == RAMP:
            return self.steps.age
        x, r = self.signals(term.state)
        return x - r if term.part == "error" else x if term.part == "measured" else r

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
