"""Whether a law's gain varies, with what, and how finely."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mfioc_ros.controller.schedule import TIME, Knots, Variable
from mfioc_ros.controller.terms.term import term_columns
from mfioc_ros.law.case import Case
from mfioc_ros.law.estimators import fit_white
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.law.schedule.estimator import LeastSquares
from mfioc_ros.law.schedule.knots import KnotFit, VaryingData, best_knots
from mfioc_ros.law.schedule.screen import candidate_rows
from mfioc_ros.law.schedule.term import Variation, products
from mfioc_ros.options import Options
from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.stats.partition import partition
from mfioc_ros.stats.screening import SCREENED_ROWS, spread_of
from mfioc_ros.stats.thresholds import MAD, OUTLIER
from mfioc_ros.stats.validation import MATERIAL
from mfioc_ros.support.arrays import Array

_ROWS = 4000  # that the knots of a stated schedule are chosen on
_WORK = (2e7, 4e8)  # rows × columns², for a cause and for a stated schedule
_GLITCH = 0.03  # of the command, below which a row may only want another knot
_TRIMMINGS = 3
_COARSE_KNOTS = 12
_AS_WELL = 1.5  # times the least variance that a variable leaves
_NOISE_MARGIN = 1.3  # for the error in an estimate of logging noise


def asked_variable(options: Options) -> Variable | None:
    """The one that `schedule` names."""
    if options.schedule is None:
        return None
    return TIME if options.schedule == "time" else Variable(str(options.schedule))


def best_reading(law: Law, case: Case, variables: list[Variable]) -> tuple[Law, Variable]:
    """The first variable that does about as well as any on a few knots, and the law at its lag.

    A constant gain that is far off cannot show a delay of one step, so the neighbours are tried.
    """
    misfits = np.array([_coarse_misfit(law, variable) for variable in variables])
    sides = (1, -1) if misfits.min() > _GLITCH**2 and case.options.delay is None else ()
    for lag in [round(law.lag) + side for side in sides]:
        if isinstance(other := case.fit(replace(law.form, lag=lag, start=None)), Law):
            theirs = np.array([_coarse_misfit(other, variable) for variable in variables])
            law, misfits = (other, theirs) if 2 * theirs.min() < misfits.min() else (law, misfits)
    return law, variables[int((misfits <= _AS_WELL * misfits.min()).argmax())]


def _coarse_misfit(law: Law, variable: Variable) -> float:
    rows = spread_of(candidate_rows(law), SCREENED_ROWS)
    count = min(_COARSE_KNOTS, len(rows) // (4 * len(law.noise)))

    def fit(rows: Array) -> KnotFit:
        data = varying_data(law, variable, rows, offset=False)
        points = np.unique(np.quantile(data.s, np.linspace(0, 1, max(count, 2))))
        return data.fit(Knots(points, cubic=True) if len(points) > 1 else None)

    return float(_without_glitches(fit, rows)[0].variance.sum())


def _without_glitches(fit: Callable[[Array], KnotFit], rows: Array) -> tuple[KnotFit, Array]:
    """Fit again without the few rows that are far off, until there are none."""
    found, fewest = fit(rows), (1 - MATERIAL) * len(rows)
    for _ in range(_TRIMMINGS):
        limit = np.maximum(OUTLIER * column_medians(np.abs(found.residual)) / MAD, _GLITCH)
        kept = rows[(np.abs(found.residual) <= limit).all(axis=1)]
        if not fewest < len(kept) < len(rows):
            break
        found, rows = fit(kept), kept
    return found, rows


def varying_form(
    law: Law, case: Case, variable: Variable, stated: bool, leaves: float = 1.0
) -> Form | None:
    """The law's form with K(s), if it `leaves` at most that share of a constant gain's misfit.

    One that is not to be `stated` is quick and coarse, and must also beat its lookalikes.
    """
    rows = spread_of(candidate_rows(law), _ROWS if stated else SCREENED_ROWS)
    data = varying_data(law, variable, rows, offset=True)
    columns = min(np.sqrt(_WORK[stated] / len(law.samples)), len(rows) / 2.5)
    most = max(int(columns / data.factors.shape[1]), 3)
    if len(data.levels) < 2 or 2 * most * data.factors.shape[1] > len(rows):
        return None

    def search(rows: Array) -> KnotFit:
        return best_knots(varying_data(law, variable, rows, True), most, stated)

    best = search(rows)
    kept = _without_glitches(
        lambda rows: varying_data(law, variable, rows, True).fit(best.knots), rows
    )[1]
    if len(kept) < len(rows):
        best, rows = search(kept), kept
    plain = varying_data(law, variable, rows, offset=False).fit(best.knots)
    offset = _beats(best, plain)
    best = best if offset else plain
    if not (_beats(best, constant := plain.data.fit(None)) and _beyond_noise(best, constant, law)):
        return None
    if (best.variance > leaves * constant.variance).all():
        return None
    if not stated and _has_lookalike(best, plain.data, rows):
        return None
    return with_knots(law, case, variable, best.knots or Knots(data.levels), offset)


def with_knots(law: Law, case: Case, variable: Variable, knots: Knots, offset: bool) -> Form:
    """The law's form, with a gain that is interpolated between these."""
    median = float(np.median(variable.values(law.samples)))
    searched = law.lag, int(law.saturated.sum())
    term = Variation(variable, knots, median, np.zeros(len(case.pairing.names)), offset, searched)
    form = law.form.without(Variation) or law.form
    estimator = LeastSquares(law.noise) if form.estimator is fit_white else form.estimator
    return replace(form, terms=(*form.terms, term), estimator=estimator, start=None)


def varying_data(law: Law, variable: Variable, rows: Array, offset: bool) -> VaryingData:
    """These rows of the law's samples. Its other terms keep constant weights."""
    samples, ones = law.samples, np.ones((len(rows), 1))
    error, fixed = np.hsplit(samples.error[rows], [len(law.noise)])
    terms = term_columns((law.form.without(Variation) or law.form).terms, samples)[rows]
    fixed = np.hstack([fixed, terms, ones[:, offset:]])
    factors = np.hstack([error - offset * error.mean(axis=0), ones[:, :offset]])
    target = samples.feedback[rows] / law.command_scale
    return VaryingData(variable.values(samples)[rows], factors, fixed, target)


def _beats(richer: KnotFit, simpler: KnotFit) -> bool:
    """By Schwarz's criterion, in the command that gains most."""
    count, added = len(richer.residual), richer.columns.shape[1] - simpler.columns.shape[1]
    gains = count * np.log(simpler.variance / richer.variance)
    return bool(gains.max() > max(added, 3) * np.log(count))


def _beyond_noise(varying: KnotFit, constant: KnotFit, law: Law) -> bool:
    """Least squares shrinks a gain where logging noise outweighs the motion, and so varies it."""
    n, knots = len(law.noise), varying.knots
    gains = varying.values if knots is None else knots.interpolate(varying.values, varying.data.s)
    passed = law.noise @ (gains[:, :n] ** 2).mean(axis=0)
    theirs = law.noise @ (law.K[:, :n].T / law.command_scale) ** 2
    logged = np.minimum(varying.variance / (passed + 1e-300), 1)
    spared = _NOISE_MARGIN * logged * np.maximum(theirs - passed, 0)
    return bool((varying.variance + spared < (1 - MATERIAL) * constant.variance).any())


def _has_lookalike(varying: KnotFit, data: VaryingData, rows: Array) -> bool:
    """A term in s, one in time that is not logged, or a change of controller, that does as well."""
    fixed, ones = np.hstack([data.factors, data.fixed[:, :-1]]), np.ones((len(rows), 1))
    count = max(varying.columns.shape[1] - fixed.shape[1], 2)
    rivals = []
    for s in (data.s, rows.astype(float)):
        knots = Knots(np.unique(np.quantile(s, np.linspace(0, 1, count))))
        rivals.append(VaryingData(s, ones, fixed, data.target).fit(knots))
    if _is_switch(varying, fixed):
        return True
    gained = data.fit(None).variance / varying.variance
    worst = int(gained.argmax())
    return any(
        each.variance[worst] < (1 + 3 * MATERIAL) * varying.variance[worst] for each in rivals
    )


def _is_switch(varying: KnotFit, fixed: Array) -> bool:
    """Whether a few constant gains in turn do better, away from their roughly known borders."""
    data, rows = varying.data, np.arange(len(fixed))
    starts = np.array(partition(fixed, data.target))
    block = max(len(rows) / 40, 2 * fixed.shape[1] + 8)
    clear = (np.abs(rows[:, None] - starts[1:]) > block).all(axis=1)
    if len(starts) == 1 or clear.sum() < 2 * varying.columns.shape[1]:
        return False
    pieces = np.eye(len(starts))[np.searchsorted(starts, rows, "right") - 1]
    columns = products(pieces, np.column_stack([fixed, np.ones(len(rows))]))
    kept = replace(data, target=data.target[clear])
    switched, smooth = (KnotFit(kept, None, each[clear]) for each in (columns, varying.columns))
    # Steps explain all but 1 / steps² of a steady drift, so nearly all means that they are real.
    constant = KnotFit(kept, None, np.column_stack([fixed, np.ones(len(rows))])[clear]).variance
    explained = [np.log(constant / each.variance).sum() for each in (switched, smooth)]
    nearly_all = explained[0] > (1 - 0.6 / len(starts) ** 2) * explained[1]
    return bool(switched.score < smooth.score or nearly_all)
