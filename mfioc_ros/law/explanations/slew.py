"""The command may change only so fast, as under a torque-rate or acceleration limit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.controller.output import OutputStage
from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Excuse, Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.memory.explanation import with_memory
from mfioc_ros.law.samples import Samples
from mfioc_ros.support.arrays import Array

_FEWEST = 0.02  # the share of rows at the limit; fewer are outliers like any other
_ALIKE = 0.15  # the share by which steps at the limit may differ, as their times do


@dataclass(frozen=True, eq=False)
class Slewing(Excuse):
    """The command took its largest step towards what the law asks."""

    step: Array  # of each command; infinite where there is no limit

    def covers(self, samples: Samples, residual: Array, tolerance: Array) -> Array:
        return np.asarray(self.hides(samples) & (_steps(samples) * residual < 0))

    def hides(self, samples: Samples) -> Array:
        return np.asarray(np.abs(_steps(samples)) > (1 - _ALIKE) * self.step)


class SlewLimit(Explanation):
    """K rests on the commands that have caught up. The rest would pass for a filter."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if law.form.excuse is not None or (law.white and not law.outliers.any()):
            return
        step = np.array([_limit(sizes) for sizes in np.abs(_steps(law.samples)).T])
        if np.isfinite(step).any():
            yield (form := replace(law.form, excuse=Slewing(step), start=None))
            if not (law.exact and law.derived):
                yield from with_memory(form, case)

    def retract(self, form: Form, plain: Form) -> Form | None:
        return replace(form, excuse=None) if isinstance(form.excuse, Slewing) else None


def with_rate_limit(output: OutputStage, law: Law) -> OutputStage:
    """With the law's rate limit: the usual step of the commands that are still on their way."""
    excuse, samples = law.form.excuse, law.samples
    if not isinstance(excuse, Slewing):
        return output
    slewing = excuse.hides(samples) & law.excused[:, None]
    sizes, step = np.abs(_steps(samples)), np.full(len(excuse.step), np.inf)
    for command in np.flatnonzero(slewing.any(axis=0)):
        step[command] = np.median(sizes[slewing[:, command], command])
    from_zero = bool((np.abs(samples.u[0]) <= (1 + _ALIKE) * step).all())
    return replace(output, rate_limit=step / np.median(np.diff(samples.t)), from_zero=from_zero)


def _steps(samples: Samples) -> Array:
    """To each command from the one before. The first is taken to be like the second."""
    steps = np.diff(samples.u, axis=0)
    return np.vstack([steps[:1], steps])


def _limit(sizes: Array) -> float:
    """The size at which the largest steps pile up; infinite if they thin out instead."""
    top = float(np.quantile(sizes, 1 - _FEWEST))
    below, at = np.histogram(sizes / (top or 1), 1 + _ALIKE * np.array([-3, -1, 1]))[0]
    largest = (sizes > (1 + _ALIKE) * top).mean() < _FEWEST / 2
    return top if largest and at > below else np.inf
