"""A general linear controller: a lead, a lag, a notch or an observer. It has no K to state."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.form import Design, Fit, Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.observer.general import find_dynamic, least_error, outputs_surprise
from mfioc_ros.law.observer.log import log_of
from mfioc_ros.law.observer.starts import liveliest
from mfioc_ros.options import Options
from mfioc_ros.stats.validation import Comparison
from mfioc_ros.support.arrays import Array

_ROWS = 1500
_SCREENED_ROWS = 400
_LEAST_MISFIT = 0.01  # of the command: a law that leaves less is of more use than its refusal
_MOST_NOISE = 0.1  # of the command, that a log may plausibly add
_FAR_BETTER = 0.4  # of a residual: whitening the noise in a law that is right removes less


@dataclass(frozen=True)
class Compensated:
    """The estimator of a form that such a controller explains. It only hands over the errors."""

    poles: Array  # of one step
    step: float  # seconds
    certain: bool  # the outputs hold surprises, which a missing state could not answer so exactly
    fit: Fit

    def __call__(self, design: Design) -> Fit:
        return self.fit


class Compensator(Explanation):
    """Under `law: auto`, the last resort for a residual that is far above the log's noise."""

    flaw = Flaw.DYNAMIC

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if case.options.law != "auto" or case.pairing.derived or law.unexplained < _LEAST_MISFIT:
            return
        log = log_of(case.pairing, round(case.given_lag), law.limits)
        log = log.take(~law.limits.reached(log.u)).usable()  # its memory there is unknown
        if not len(log):
            return
        # Even a white residual may be the sensors' noise, through a filter that the law lacks.
        needed = min(_FAR_BETTER * law.unexplained, _MOST_NOISE)
        whole = log.series(law.limits, log.u)
        if least_error(liveliest(whole, _SCREENED_ROWS)) > needed:
            return
        on_error = replace(log, y=log.y - log.reference, reference=0 * log.reference)
        for series in [on_error.series(law.limits, log.u)] * int(log.moving.any()) + [whole]:
            if found := find_dynamic(liveliest(series, _ROWS), needed):
                errors = np.full_like(law.samples.u, np.nan)
                _, ours, theirs = np.intersect1d(log.row, law.samples.row, return_indices=True)
                errors[theirs] = replace(found.fit, series=series).response.errors[ours]
                certain = outputs_surprise(liveliest(whole, _ROWS), found.fit)
                fit = replace(law.fit, errors=errors)
                estimator = Compensated(found.poles, case.pairing.step, certain, fit)
                yield replace(law.form, estimator=estimator)
                return

    def is_stated(self, options: Options) -> bool:
        return False

    def refutes(self, law: Law, rival: Law, comparison: Comparison) -> bool:
        return True

    def is_confirmed(self, law: Law, rival: Law) -> bool:
        return True
