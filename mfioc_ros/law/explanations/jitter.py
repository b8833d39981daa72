"""The delay changes from one command to the next, as it does between threads or over a link."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Excuse, Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.samples import Samples
from mfioc_ros.stats.thresholds import FEW_ROWS
from mfioc_ros.support.arrays import Array

_REACH = 4  # rows to either side
_MOST_LEFT = 0.25  # the share of the outliers that may have another cause


class OtherStates(Excuse):
    """The command is what the law asks for a state a few rows away."""

    def covers(self, samples: Samples, residual: Array, tolerance: Array) -> Array:
        asked = samples.feedback - residual
        earlier, later = (
            [np.abs(samples.feedback - np.roll(asked, k, axis=0)) < tolerance for k in shifts]
            for shifts in (range(1, _REACH + 1), range(-1, -_REACH - 1, -1))
        )
        glitch = earlier[0] & later[0]  # the command is in line, and it is the state that is not
        return np.asarray(np.any(earlier + later, axis=0) & ~glitch & ~samples.spikes[:, None])


class Jitter(Explanation):
    """K rests on the commands at the commonest delay, and the others confirm it."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if law.form.excuse is None and law.outliers.mean() > FEW_ROWS:
            form = replace(law.form, excuse=OtherStates())
            if replace(law, form=form).outliers.sum() < _MOST_LEFT * law.outliers.sum():
                yield form

    def retract(self, form: Form, plain: Form) -> Form | None:
        return replace(form, excuse=None) if isinstance(form.excuse, OtherStates) else None
