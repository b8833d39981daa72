"""The part of a law that varies with s, as regressors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.schedule import GainTable, Knots, Variable
from mfioc_ros.controller.terms.term import Term
from mfioc_ros.law.form import Form
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Effort(Variable):
    """s is one command's feedback, as in a law that stiffens or softens with its own size."""

    gain: Array | None = None

    def values(self, signals: Signals) -> Array:
        gain = np.asarray(self.gain)
        return np.asarray(signals.error[:, : len(gain)] @ gain)


@dataclass(frozen=True, eq=False)
class Variation(Term):
    """`(φ(s) - φ(median)) ⊗ [e - centre, 1]`, so that the law's own K is the gain at the median.

    φ holds the knots' shares but for one, which the others imply. The 1 is there with `offset`.
    """

    variable: Variable
    knots: Knots
    median: float
    centre: Array  # has an entry for each state whose gain varies
    offset: bool = False
    searched: tuple[float, int] | None = None  # the lag and the saturated rows behind the knots

    __eq__, __hash__ = object.__eq__, object.__hash__

    def shapes(self, s: Array) -> Array:
        """φ(s) - φ(median), in rows."""
        middle = self.knots.shares(self.median)
        return np.delete(self.knots.shares(s) - middle, middle.argmax(), axis=1)

    def columns(self, signals: Signals) -> Array:
        factors = signals.error[:, : len(self.centre)] - self.centre
        if self.offset:
            factors = np.column_stack([factors, np.ones(len(factors))])
        return products(self.shapes(self.variable.values(signals)), factors)


@dataclass(frozen=True, eq=False)
class Designed(Term):
    """`-(K(s) - K(median)) e` for gains that follow from a cost. Its weights are the identity."""

    table: GainTable
    errors: Array  # of the table's gains

    __eq__, __hash__ = object.__eq__, object.__hash__

    def columns(self, signals: Signals) -> Array:
        table = self.table
        changes = table.K - table.knots.interpolate(table.K, table.median)
        gains = table.knots.interpolate(changes, table.variable.values(signals))
        return np.asarray(-(gains @ signals.error[..., None])[..., 0])


def products(shapes: Array, factors: Array) -> Array:
    """Row by row, the Kronecker product."""
    return np.asarray((shapes[:, :, None] * factors[:, None, :]).reshape(len(shapes), -1))


def variation_of(form: Form) -> Variation | None:
    """The form's, if its gain varies."""
    return next((term for term in form.terms if isinstance(term, Variation)), None)
