"""The states that are the controller's own. Their rows of the plant are written, never fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.plant.covariance import Covariance
from mfioc_ros.plant.departure import moving_reference
from mfioc_ros.plant.steps import StepLengths
from mfioc_ros.signals.derived import Derived
from mfioc_ros.stats.regression import least_squares, rms
from mfioc_ros.support.arrays import Array

_FOLLOWS = 0.5  # of its motion: the most that noise in a logged integrator may be
_AS_GOOD = 1.05  # times the residual of a free fit, which has more parameters
_QUADRATURE = 0.02  # of its motion: what another rule of integration may leave


@dataclass(frozen=True)
class Row:
    """A state z that follows the state s."""

    column: int
    source: int
    step: tuple[float, float, float]  # z⁺ as multiples of z, s and s⁺
    rate: tuple[float, float, float] | None  # z' as multiples of z, s and s'; a difference has none
    integrates: bool


@dataclass(frozen=True)
class Memory:
    """Which of the law's `size` states follow others. The rest are the plant's own."""

    size: int
    rows: tuple[Row, ...] = ()

    @cached_property
    def own(self) -> Array:
        """The plant's columns."""
        return np.delete(np.arange(self.size), [row.column for row in self.rows])

    def embedding(self, m: int) -> Array:
        """From the columns of the plant's `[A B]` to those of the augmented one."""
        columns = np.append(self.own, self.size + np.arange(m))
        return np.asarray(np.eye(self.size + m)[columns])

    def spread(self, discrete: bool) -> tuple[Array, Array]:
        """The augmented A is `fixed` plus `spread` times the plant's rows."""
        spread, fixed = np.eye(self.size)[:, self.own], np.zeros((self.size, self.size))
        for row in self.rows:
            keep, old, new = row.step if discrete or row.rate is None else row.rate
            spread[row.column], fixed[row.column] = (
                new * spread[row.source],
                new * fixed[row.source],
            )
            fixed[row.column, [row.column, row.source]] += keep, old
        return spread, fixed

    def augment(
        self, A: Array, B: Array, covariance: Covariance | None, discrete: bool
    ) -> tuple[Array, Array, Covariance | None]:
        """The plant with the controller's states."""
        if not self.rows:
            return A, B, covariance
        (spread, fixed), embedding = self.spread(discrete), self.embedding(B.shape[1])
        A, B = np.hsplit(spread @ np.hstack([A, B]) @ embedding, [self.size])
        return A + fixed, B, covariance and covariance.mapped(spread, embedding)

    def drift(self, law: Law, own: Array) -> Array:
        """The augmented step's constant, from the plant's. A moving reference counts as zero."""
        drift, x, reference = np.zeros(self.size), law.samples.x, moving_reference(law)
        drift[self.own] = own
        for row in self.rows:
            (keep, old, new), z, s = row.step, x[:, row.column], x[:, row.source]
            s = s - row.integrates * reference[:, row.source]
            constant = np.median(z[1:] - keep * z[:-1] - old * s[:-1] - new * s[1:])
            drift[row.column] = constant + new * drift[row.source]
        return drift


def rows_of(derived: Sequence[Derived], dt: float) -> tuple[Row, ...]:
    """Of the integrals, differences and low-passes whose source is a state too."""
    return tuple(_row(each, dt) for each in derived if each.source != each.column)


def _row(derived: Derived, dt: float) -> Row:
    keep, new = derived.recurrence(dt, derived.scale, derived.scale)
    old = derived.recurrence(dt, 0.0, -derived.scale)[1]
    rate = None
    if derived.kind == "integral":
        rate = 0.0, derived.scale, 0.0
    elif derived.tau:
        pull = derived.scale / derived.tau
        rate = (
            (-1 / derived.tau, 0.0, pull)
            if derived.kind == "diff"
            else (-1 / derived.tau, pull, 0.0)
        )
    step = float(keep), float(old), float(new)
    return Row(derived.column, derived.source, step, rate, derived.kind == "integral")


def find_memory(law: Law, steps: StepLengths) -> Memory:
    """A difference stands for a rate that was not logged, so it moves the plant, and is fitted."""
    written = rows_of([each for each in law.derived if each.kind != "diff"], steps.dt)
    return Memory(law.K.shape[1], (*_logged_integrators(law, steps), *written))


def _logged_integrators(law: Law, steps: StepLengths) -> list[Row]:
    """The logged states that add up another one's error. A fit would take the reference for B."""
    x, reference = law.samples.x, law.samples.reference
    rows = np.flatnonzero(steps.fit & ~law.saturated[:-1] & ~law.saturated[1:])
    if reference is None or len(rows) < 2 * (x.shape[1] + len(law.K) + 2):
        return []
    share = 1.0 if steps.share is None else steps.share[rows, None]
    moves, error = (x[rows + 1] - x[rows]) / share, x - reference
    size, found = moves.std(axis=0), {}
    logged = np.setdiff1d(np.arange(x.shape[1]), [each.column for each in law.derived])
    for source in np.flatnonzero(np.ptp(reference, axis=0) > 0):
        terms = np.column_stack(
            [error[rows, source], moves[:, source], np.diff(reference[:, source])[rows]]
        )
        fit = least_squares(terms, moves)
        left = rms(fit.residual)
        for column in logged[(left < _FOLLOWS * size)[logged] & (logged != source)]:
            gain, new = fit.slope[:2, column]
            free = least_squares(np.hstack([x, law.applied])[rows], moves[:, [column]])
            bearable = _AS_GOOD * rms(free.residual)[0] + _QUADRATURE * size[column]
            # The step's share in s⁺ lies between those of forward and backward Euler.
            if left[column] < bearable and abs(new / gain - 0.5) < 1:
                if abs(abs(gain) / steps.dt - 1) < _QUADRATURE:  # it is unscaled
                    gain = np.sign(gain) * steps.dt
                step, rate = (1.0, gain - new, new), (0.0, gain / steps.dt, 0.0)
                found[column] = Row(int(column), int(source), step, rate, True)
    return list(found.values())


def rescaled(memory: Memory, share: float) -> Memory:
    """For steps that last this share of the log's."""
    rows = []
    for row in memory.rows:
        keep, old, new = row.step
        longer = 1 / (keep + (1 - keep) * share)  # the old tau + dt over the new one
        differences = row.rate is None or row.rate[2]
        old, new = (each * longer * (1 if differences else share) for each in (old, new))
        rows.append(replace(row, step=(keep * longer, old, new)))
    return Memory(memory.size, tuple(rows))
