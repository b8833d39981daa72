"""The commands that are to be explained, and the interface of an explanation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.form import Design, Estimator, Fit, Form
from mfioc_ros.law.law import USABLE_GAIN, Law, NoLaw
from mfioc_ros.law.limits import Limits
from mfioc_ros.law.plateaus import inner_range
from mfioc_ros.law.samples import Samples, samples_at
from mfioc_ros.options import Options
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.stats.excitation import measure_excitation
from mfioc_ros.stats.noise import quantum, white_variance
from mfioc_ros.stats.validation import MATERIAL, Comparison
from mfioc_ros.support.arrays import Array

_NOISE_ROWS = 2000  # enough to know the noise to a few percent


@dataclass(frozen=True)
class Case:
    """One stretch of commands, to which any number of forms can be fitted."""

    pairing: Pairing
    options: Options
    names_causes: bool = True  # or else it is only asked whether a law holds
    searched: dict[object, Estimator | None] = field(default_factory=dict)  # for memory, by rows
    _samples: dict[float, Samples] = field(default_factory=dict)
    _rims: dict[float, Limits] = field(default_factory=dict)
    _attempts: dict[tuple[float, bytes], NoLaw] = field(default_factory=dict)
    _latest: list[Law | NoLaw] = field(default_factory=list)  # a proposal is fitted again

    @cached_property
    def given_limits(self) -> Limits:
        """The option `command_limit`."""
        return Limits.given(self.options.command_limit, self.pairing.u.shape[1])

    @cached_property
    def given_lag(self) -> float:
        """The user's delay in state steps, which need not be whole; zero if there is none."""
        if self.options.delay is None:
            return 0.0
        return round((self.options.delay - self.pairing.phase) / self.pairing.step, 2)

    @cached_property
    def noise(self) -> Array:
        """The variance of the white noise on each state, or of its rounding."""
        pairing = self.pairing
        index = pairing.locate(pairing.command_tick[:: 1 + len(pairing) // _NOISE_ROWS])[0]
        index = index[(index > 0) & (index < len(pairing.x) - 2)]
        around = pairing.x[index + np.arange(-1, 3)[:, None]]
        white = white_variance(pairing.wrapped(np.diff(around, axis=0)))
        return np.asarray(np.maximum(white, quantum(pairing.x[index]) ** 2 / 12))

    def samples(self, lag: float) -> Samples:
        """Each command beside the state `lag` steps before it."""
        if lag not in self._samples:
            self._samples[lag] = samples_at(self.pairing, lag)
        return self._samples[lag]

    def inner_range(self, lag: float) -> Limits:
        """Limits within which no plateau can lie."""
        if lag not in self._rims:
            self._rims[lag] = inner_range(self.samples(lag).u, self.given_limits)
        return self._rims[lag]

    def design(self, form: Form) -> Design:
        """A form on its samples."""
        return Design(form, self.samples(form.lag))

    def fit(self, form: Form) -> Law | NoLaw:
        """The law of this form, not yet judged."""
        if not self._latest or self._latest[0].form is not form:
            self._latest[:] = [self._fit(form)]
        return self._latest[0]

    def _fit(self, form: Form) -> Law | NoLaw:
        design = self.design(form)
        rows = form.lag, design.unsaturated.tobytes()
        if rows not in self._attempts:
            self._attempts[rows] = _without_law(form, design.samples, design.unsaturated)
        whole = replace(self._attempts[rows], form=form)
        if whole.flaw:
            return whole
        try:
            fit = form.estimator(design)
        except np.linalg.LinAlgError:  # nothing moves in the rows that the estimator kept
            fit = None
        if fit is None:
            return NoLaw(form, whole.samples, whole.used, whole.excitation, Flaw.FEW)
        part = whole
        if fit.samples is not whole.samples or (whole.used & ~fit.used)[1:].any():
            part = _without_law(form, fit.samples, fit.used)
            if part.flaw:
                return part
        return self.law_of(part, fit)

    def law_of(self, rows: NoLaw, fit: Fit) -> Law:
        """The fit to these rows as a law."""
        delay = self.pairing.phase + rows.lag * self.pairing.step
        attempt = rows.form, fit.samples, fit.used, rows.excitation, None
        return Law(*attempt, fit, fit.covariance, delay, self.noise)


def _without_law(form: Form, samples: Samples, used: Array) -> NoLaw:
    """The rows with their excitation, and the flaw if no estimator could get a gain from them."""
    # A derived state's column may still hold a copy of its source.
    logged = sorted(set(range(samples.x.shape[1])) - {each.column for each in samples.derived})
    error, feedback = samples.error[used], samples.feedback[used]
    excitation = measure_excitation(error[:, logged] if samples.derived and len(logged) else error)
    flaw = None
    if used.sum() < samples.x.shape[1] + 4:
        flaw = Flaw.FEW
    elif len(excitation.missing):
        flaw = Flaw.STILL
    elif (np.ptp(feedback, axis=0) <= 1e-13 * np.abs(feedback).max(axis=0)).all():
        flaw = Flaw.CONSTANT
    return NoLaw(form, samples, used, excitation, flaw)


class Explanation:
    """One reason why commands may depart from the plainest law. It proposes; the judge decides."""

    flaw = Flaw.STRUCTURED  # when it explains the commands and an estimate cannot state it
    hides_a_state = False  # a missing state looks the same, so the law without it is not refuted

    def propose(self, law: Law, case: Case) -> Iterable[Form]:
        """Forms that may explain what this law leaves; none if a quick look shows no sign."""
        raise NotImplementedError

    def shortcut(self, plain: Form, case: Case) -> Law | None:
        """A law that leaves nothing to explain, if one is found without fitting the plain one."""
        return None

    def retract(self, form: Form, plain: Form) -> Form | None:
        """The form without this explanation, if it has it. `plain` is the form with none."""
        return None

    def is_stated(self, options: Options) -> bool:
        """Whether an estimate can state such a law. If not, it only names the cause of a misfit."""
        return True

    def is_worthwhile(self, comparison: Comparison) -> bool:
        """Whether it gains enough to be adopted."""
        return comparison.clear

    def refutes(self, law: Law, rival: Law, comparison: Comparison) -> bool:
        """Whether a rival that cannot be stated refuses the law, however little it moves K."""
        return False

    def is_confirmed(self, law: Law, rival: Law) -> bool:
        """Whether a rival that cannot be stated fits well enough to be named as the cause."""
        if rival.form.curves > law.form.curves:  # its curve is only an approximation
            fits = rival.white or rival.unexplained**2 < MATERIAL * law.unexplained**2
            return fits and rival.is_distinct
        return rival.flaw is None and rival.is_distinct and rival.uncertainty <= USABLE_GAIN
