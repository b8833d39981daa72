"""The gain drifts with a state, or with the size of the command itself."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.terms.term import Term
from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.options import Options
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.screening import Screen, spread_of
from mfioc_ros.stats.validation import MATERIAL
from mfioc_ros.support.arrays import Array

_MOST_FACTORS = 4  # states whose own gains are screened one by one; with more, only each row of K


@dataclass(frozen=True, eq=False)
class Schedule(Term):
    """Each error times z, |z| and z², where z is a state or the feedback, in deviations."""

    state: int | None
    weights: Array  # z = weights · (the state, or the error) + offset
    offset: float
    centre: Array  # of the errors

    def columns(self, signals: Signals) -> Array:
        n = len(self.centre)
        z = (signals.error if self.state is None else signals.x)[:, :n] @ self.weights + self.offset
        error = signals.error[:, :n] - self.centre
        return np.hstack([error * shape[:, None] for shape in (z, np.abs(z), z**2)])


class Scheduling(Explanation):
    """One K cannot state such a law, but this shows how far K could be from any of its gains."""

    flaw = Flaw.SCHEDULED

    def is_stated(self, options: Options) -> bool:
        return False

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        n, rows = len(case.noise), spread_of(law.used)
        x, error, K = law.samples.x[rows, :n], law.samples.error[rows, :n], law.K[:, :n]
        centre = np.median(error, axis=0)
        levels = np.hstack([x, error @ K.T])
        middle = np.median(levels, axis=0)
        scale = rms(levels - middle) + 1e-300
        z = (levels - middle) / scale
        factors = (error - centre) @ (np.hstack([K.T, np.eye(n)]) if n <= _MOST_FACTORS else K.T)
        screen = Screen(law.samples.error[rows], law.left[rows])
        products = np.stack([z, np.abs(z)], axis=2)[..., None] * factors[:, None, None, :]
        shares = screen.shares(products.reshape(len(rows), -1)).reshape(z.shape[1], -1).max(axis=1)
        if shares.max() < MATERIAL / 2:
            return
        normals = np.vstack([np.eye(n), K]) / scale[:, None]
        for place in np.argsort(-shares)[:2].tolist():
            state = place if place < n else None
            term = Schedule(state, normals[place], -middle[place] / scale[place], centre)
            yield replace(law.form, terms=(*law.form.terms, term))
