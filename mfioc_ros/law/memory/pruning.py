"""A law keeps only the terms that are both sure and sizeable, in their plainest form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.law.memory.axis import Axis, solved
from mfioc_ros.law.memory.command import Command, filters
from mfioc_ros.law.memory.filters import as_lowpass, refine, retuned
from mfioc_ros.law.memory.library import Subset, kind_of
from mfioc_ros.law.memory.regression import ScaleFit, solve
from mfioc_ros.law.memory.regressors import RAMP, Regressor
from mfioc_ros.law.memory.thresholds import SHARP, SMALL, TINY
from mfioc_ros.stats.thresholds import SIGMAS
from mfioc_ros.support.arrays import Array

_FEW = 8  # terms


def prune(axis: Axis) -> Axis | None:
    """Without needless terms and filters, and with a low-pass where that is all there is."""
    command, width = axis.command, axis.solution.width
    settled = not filters(axis.terms) and _strength(axis.solution, axis.terms).min(initial=1) >= 1
    terms = (
        axis.terms
        if settled and (axis.integrals or RAMP not in axis.terms)
        else _needed(command, axis.terms, width)
    )
    for state in filters(terms):
        if state.kind == "diff" and Regressor(state.source) in terms:
            other = _needed(command, as_lowpass(command.log, terms, state), width)
            kept = any(each.kind == "lowpass" for each in filters(other))
            terms = other if kept and Regressor(state.source) not in other else terms
    terms = with_kicks(command, _joined(command, terms, width))
    rivals = tuple(pair for pair in axis.subset.rivals if pair[0] in terms)

    def role(term: Regressor) -> tuple[int, str, bool]:
        return command.log.source(term), kind_of(command.log, term), term.part == "reference"

    stated = set(map(role, terms))
    pruned = tuple(term for term in (*axis.subset.pruned, *axis.terms) if role(term) not in stated)
    if terms == axis.terms:
        return axis
    fewer = solved(command, Subset(terms, rivals, pruned))
    if fewer and width > 1 and fewer.unexplained > max(SIGMAS * axis.unexplained, SMALL):
        finer = prune(replace(axis, solution=axis.solutions[0]))  # averages hid a quick filter
        return finer and solved(command, finer.subset)
    return fewer


def _joined(command: Command, terms: tuple[Regressor, ...], width: int) -> tuple[Regressor, ...]:
    """With one term of the error for its two parts, if only logging noise set their gains apart."""
    for term in terms:
        if term.part == "measured" and Regressor(term.state, "reference") in terms:
            whole = tuple(dict.fromkeys(Regressor(t.state) if t == term else t for t in terms))
            fewer = _needed(command, whole, width)
            terms = fewer if len(fewer) < len(terms) else terms
    return terms


def with_kicks(command: Command, terms: tuple[Regressor, ...]) -> tuple[Regressor, ...]:
    """A difference acts on the error if the reference's steps kick the command, and else not.

    Those rows may all be left out of the fit. Near a clamp they show nothing, for want of a level.
    """
    for place, term in enumerate(terms):
        state = command.log.definition(term)
        if not state or not state.on_error or Regressor(term.state, "reference") in terms:
            continue
        kick = -command.log.signals(term.state)[1]
        measured = (*terms[:place], Regressor(term.state, "measured"), *terms[place + 1 :])
        if kick[command.pieces.rows].any() or not (solution := solve(command.equation(measured))):
            continue
        hidden = command.stays.near & ~command.saturated if command.stays else False
        kick = np.where(hidden, 0.0, solution.coefficients[place] * kick)
        agrees = (solution.left - solution.level) * np.sign(kick)
        agrees -= np.abs(kick) / 2 * ~command.saturated  # or else the integral has jumped
        kicked = agrees.max() > SIGMAS * np.sqrt(solution.variance)
        terms = (*terms[:place], Regressor(term.state), *terms[place + 1 :]) if kicked else measured
    return terms


def _needed(command: Command, terms: tuple[Regressor, ...], width: int) -> tuple[Regressor, ...]:
    """Drop the weakest term or filter until all that are left are both sure and sizeable."""
    tuned = False
    while len(terms) > 1:
        if [term for term in terms if command.log.integrates(term)] == [RAMP]:
            terms = tuple(term for term in terms if term != RAMP)
        solution = solve(command.equation(terms, True, width), width)
        if solution is None:
            break
        strength, states = _strength(solution, terms), filters(terms)
        weakest = int(strength.argmin())
        if strength[weakest] >= 1 and (tuned or not states):
            return terms
        if strength[weakest] >= 1 or (weakest >= len(terms) and not tuned):
            terms, tuned = refine(command, terms, width), True
        elif weakest < len(terms):
            # Of many, several go at once, though a pair may then go of which one was needed.
            weak = np.argsort(strength[: len(terms)])[: max(len(terms) - _FEW, 2) // 2]
            weak = weak[strength[weak] < 1]
            terms, tuned = tuple(t for i, t in enumerate(terms) if i not in weak), False
        else:
            terms, tuned = retuned(terms, {states[weakest - len(terms)]: 0.0}), False
    return refine(command, terms, width)


def _strength(solution: ScaleFit, terms: Sequence[Regressor]) -> Array:
    """For each term and then each filter, a number that is at least 1 if it is needed."""
    equation, states = solution.equation, filters(terms)
    values = solution.coefficients.copy()
    values[len(values) - len(states) :] = [each.tau for each in states]
    own = np.r_[: len(terms), len(values) - len(states) : len(values)]
    rows = equation.pieces.rows
    size = np.abs(values) * equation.X[rows].std(axis=0)
    spread = float(np.ptp(np.quantile(equation.y[rows], [1 / 6, 5 / 6]))) / 2  # kicks do not count
    spread = max(spread, SMALL * equation.y[rows].std())
    least = np.clip(SIGMAS * np.sqrt(solution.variance), SHARP * spread, SMALL * spread)
    sizeable = size / (least + TINY)
    if RAMP in terms and not solution.exact:  # it is no state, and costs nothing
        sizeable[terms.index(RAMP)] = size[terms.index(RAMP)] / (SHARP * spread)
    strength = np.minimum(solution.significance(values), sizeable)[own]
    lowpass = [each.kind == "lowpass" for each in states]
    strength[len(terms) :][lowpass] = np.inf
    return np.asarray(strength)
