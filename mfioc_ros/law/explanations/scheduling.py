"""The gain is not constant: it varies with a logged signal, with time, or with the state itself."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfioc_ros.controller.schedule import TIME, Knots, Variable
from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.schedule.screen import MOST_FACTORS, likeliest, outside_variables
from mfioc_ros.law.schedule.search import asked_variable, best_reading, varying_form
from mfioc_ros.law.schedule.table import coefficients_of
from mfioc_ros.law.schedule.term import Effort, Variation, variation_of
from mfioc_ros.options import Options
from mfioc_ros.stats.screening import Screen, spread_of
from mfioc_ros.stats.thresholds import SIGMAS
from mfioc_ros.stats.validation import MATERIAL, Comparison
from mfioc_ros.support.arrays import Array

_DRIFT_KNOTS = (0.0, 0.15, 0.5, 0.85, 1.0)  # quantiles
_VARIES = 0.1  # the share of K by which a gain must surely differ for one K to be refused


class Scheduling(Explanation):
    """K(s) on the variable that `schedule` names, or under `law: auto` on any logged signal."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        known, asked = variation_of(law.form), asked_variable(case.options)
        if not (asked or case.options.law == "auto") or law.derived:
            return
        if known and (law.white or known.searched == (law.lag, int(law.saturated.sum()))):
            return
        if named := asked or (known and known.variable):
            reading = best_reading(law, case, [named])
        else:
            states = [Variable(name) for name in case.pairing.names]
            variables = likeliest(
                law, [*_time_of_runs(law), *outside_variables(law, case), *states]
            )
            if not variables:
                return
            reading = best_reading(law, case, variables)
            # Any nonlinear law is in part a schedule on a state, so that must explain nearly all.
            leaves = MATERIAL if reading[1] in states else 1 / 2
            if not varying_form(reading[0], case, reading[1], stated=False, leaves=leaves):
                return
        form = varying_form(reading[0], case, reading[1], stated=True)
        if form and (named or _is_evident(form, case)):
            yield form

    def retract(self, form: Form, plain: Form) -> Form | None:
        constant = form.without(Variation)
        return constant and replace(constant, estimator=plain.estimator)


def _time_of_runs(law: Law) -> list[Variable]:
    """It comes first, since a reference that each run repeats only stands in for it.

    Time within one run is no law, unless the user says so: the next run need not repeat it.
    """
    return [TIME] if law.samples.run[0] != law.samples.run[-1] else []


class VaryingGain(Explanation):
    """A schedule that was not asked for, which refuses any one gain."""

    flaw = Flaw.VARYING

    def is_stated(self, options: Options) -> bool:
        return False

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if law.derived or variation_of(law.form):
            return
        variables = dict.fromkeys([*_time_of_runs(law), *outside_variables(law, case), TIME])
        if likely := likeliest(law, list(variables)):
            lagged, variable = best_reading(law, case, likely)
            if form := varying_form(lagged, case, variable, stated=False):
                yield form

    def is_confirmed(self, law: Law, rival: Law) -> bool:
        """It has beaten its lookalikes, though one smooth run may leave each gain uncertain."""
        return rival.white or rival.unexplained**2 < MATERIAL * law.unexplained**2

    def refutes(self, law: Law, rival: Law, comparison: Comparison) -> bool:
        return _departures(rival, law.K)[0] > _VARIES


def _departures(law: Law, K: Array) -> tuple[float, float]:
    """How far a varying gain surely strays from K, and its largest error, as shares of K."""
    fitted, scale = coefficients_of(law), law.state_scale
    s = np.quantile(fitted.term.variable.values(law.samples), np.linspace(0.02, 0.98, 13))
    errors, sizes = fitted.gain_errors(s), np.linalg.norm(K * scale, axis=1)
    sure = np.maximum(np.abs(fitted.gains(s) - K) - SIGMAS * errors, 0)
    strays, error = (np.linalg.norm(each * scale, axis=2) / sizes for each in (sure, errors))
    return float(np.nanmax(strays)), float(np.nanmax(error))


def _is_evident(form: Form, case: Case) -> bool:
    """Whether a schedule that nobody asked for is large, and known all along.

    With an offset that varies too, a gain scheduled on a state is only one way to write a curve.
    """
    term, law = variation_of(form), case.fit(form)
    if term is None or not isinstance(law, Law):
        return False
    strays, error = _departures(law, law.K)
    is_curve = term.offset and term.variable.name in case.pairing.names
    return strays > _VARIES / 2 and error < _VARIES and not is_curve


class Drift(Explanation):
    """The gain drifts with a state or with the command's size, as a nonlinear law's does.

    One K cannot state that, but this shows how far K could be from any of its gains.
    """

    flaw = Flaw.SCHEDULED

    def is_stated(self, options: Options) -> bool:
        return False

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        n, rows = len(case.pairing.names), spread_of(law.used)
        x, error, K = law.samples.x[rows, :n], law.samples.error[rows, :n], law.K[:, :n]
        centre, levels = np.median(error, axis=0), np.hstack([x, error @ K.T])
        z = levels - np.median(levels, axis=0)
        factors = (error - centre) @ (np.hstack([K.T, np.eye(n)]) if n <= MOST_FACTORS else K.T)
        screen = Screen(law.samples.error[rows], law.left[rows])
        products = np.stack([z, np.abs(z)], axis=2)[..., None] * factors[:, None, None, :]
        shares = screen.shares(products.reshape(len(rows), -1)).reshape(z.shape[1], -1).max(axis=1)
        if shares.max() < MATERIAL / 2:
            return
        variables = [*map(Variable, law.state_names[:n]), *(Effort("", gain=row) for row in K)]
        for place in np.argsort(-shares)[:2]:
            points = np.unique(np.quantile(levels[:, place], _DRIFT_KNOTS))
            if len(points) > 1:
                median = float(np.median(levels[:, place]))
                term = Variation(variables[place], Knots(points, cubic=True), median, centre)
                yield replace(law.form, terms=(*law.form.terms, term))
