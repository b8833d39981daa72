"""A command that stays idle until its law asks for more than some threshold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.samples import Samples
from mfioc_ros.stats.regression import least_squares
from mfioc_ros.support.arrays import Array

_LEAST_IDLE = 0.03  # the share of rows; fewer are outliers like any other
_FEWEST_SPELLS = 5  # one long spell is a controller that was switched off
_BESIDE = 0.1  # the share of rows that may lie on the wrong side of an edge


@dataclass(frozen=True, eq=False)
class Band:
    """With `w = normal · (x - r) + offset`: w where |w| < 1, and the sign of w elsewhere."""

    normal: Array
    offset: float

    def columns(self, samples: Samples) -> Array:
        wanted = samples.error[:, : len(self.normal)] @ self.normal + self.offset
        inside = np.abs(wanted) < 1
        return np.column_stack([wanted * inside, np.sign(wanted) * ~inside])


class DeadBand(Explanation):
    """K is the slope outside the band, whether the command leaps at its edge or not."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if any(isinstance(term, Band) for term in law.form.terms):
            return
        samples = case.samples(law.lag)
        rows = ~law.limits.reached(samples.u)
        found = [_band(samples.error[rows], u) for u in samples.feedback[rows].T]
        if bands := [band for band in found if band is not None]:
            yield replace(law.form, terms=(*law.form.terms, *bands), start=None)

    def retract(self, form: Form, plain: Form) -> Form | None:
        others = tuple(term for term in form.terms if not isinstance(term, Band))
        return None if others == form.terms else replace(form, terms=others)


def _band(error: Array, u: Array) -> Band | None:
    repeated = u[1:][u[1:] == u[:-1]]
    if len(repeated) < _LEAST_IDLE * len(u) / 2:
        return None
    values, counts = np.unique(repeated, return_counts=True)
    side = np.sign(u - values[counts.argmax()])
    idle = side == 0
    spells = (idle[1:] & ~idle[:-1]).sum()
    if spells < _FEWEST_SPELLS or min((side > 0).sum(), (side < 0).sum()) < error.shape[1] + 3:
        return None
    normal = least_squares(np.column_stack([error, side])[~idle], u[~idle, None]).slope[:-1, 0]
    wanted = error @ normal
    low, high = _edge(wanted, side >= 0), _edge(wanted, side > 0)
    if high <= low or (((wanted > low) & (wanted < high)) != idle).sum() > _BESIDE * idle.sum():
        return None
    return Band(2 * normal / (high - low), -(high + low) / (high - low))


def _edge(wanted: Array, above: Array) -> float:
    """The value with as many rows above it as are flagged."""
    below = int((~above).sum())
    return float(np.sort(wanted)[below - 1 : below + 1].mean())
