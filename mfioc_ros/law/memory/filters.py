"""A filter's time constant: found on a coarse grid, and refined by Gauss-Newton steps.

`lowpass(s, tau) = s - tau diff(s, tau)`, so one search covers a filtered derivative, a filtered
measurement and a filtered command.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.law.memory.command import Command, filters
from mfioc_ros.law.memory.library import differences
from mfioc_ros.law.memory.scales import solve
from mfioc_ros.law.memory.selection import project
from mfioc_ros.law.memory.terms import Log, Term
from mfioc_ros.law.memory.view import View
from mfioc_ros.signals.derived import SETTLING, Derived
from mfioc_ros.signals.ticks import median

_GRID = 0.5 * 3.0 ** np.arange(6)  # steps
_SHORTEST = 0.05  # steps; a quicker filter is none
_SETTLING_SHARE = 0.3  # the most of a log that a filter may take to forget its start
_BETTER = 0.85  # of the residual's energy, for a filter to be worth refining
_MOST_SOURCES = 6  # states whose filters are looked for at once
_MOST_STEPS = 12
_REACH = 3.0  # the factor by which one step may change a time constant
_PROGRESS = 0.99  # of the residual's energy, which a step must get below for another to follow
_CONVERGED = 0.1  # standard errors


def scan(command: Command, view: View, terms: Sequence[Term]) -> dict[int, float]:
    """For the states that weigh most among these terms, the time constant that fits best."""
    log, y = command.log, view.whiten(command.y[:, None])[:, 0]
    columns = view.columns(terms)
    weights = np.abs(project(columns, y)[0]) * np.linalg.norm(columns, axis=1)
    ranked = dict.fromkeys(log.source(terms[index]) for index in np.argsort(-weights))
    sources = [each for each in ranked if each in log.logged][:_MOST_SOURCES]
    sources = [each for each in sources if isinstance(log.candidate("diff", each), Derived)]
    step, longest = _range(log)
    grid = [0.0, *(float(tau) for tau in _GRID * step if tau < longest)]

    def energy(taus: Mapping[int, float]) -> float:
        left = project(view.columns(around(log, terms, taus)), y)[1]
        return float(left @ left)

    best = min((dict.fromkeys(sources, tau) for tau in grid), key=energy)
    if energy(best) > _BETTER * energy(dict.fromkeys(sources, 0.0)):
        best = dict.fromkeys(sources, 0.0)
    for source in sources if len(sources) > 1 else ():
        other = min(({**best, source: tau} for tau in grid), key=energy)
        best = other if energy(other) < _BETTER * energy(best) else best
    return best


def around(log: Log, terms: Sequence[Term], taus: Mapping[int, float]) -> list[Term]:
    """These terms, with every term of the given states and those time constants in place."""
    kept = [t for t in terms if not (t.added and t.added.kind == "diff" and log.source(t) in taus)]
    for source, tau in taus.items():
        kept += [Term(source), Term(log.candidate("integral", source))][
            : 1 + (source in log.integrable)
        ]
        kept += [Term(source, "reference")] * bool(log.moves[source])
        rates = differences(log, source, tau)
        kept += [term for term in rates if term.part != "error"] or rates
    return list(dict.fromkeys(kept))


def refine(command: Command, terms: Sequence[Term], width: int) -> tuple[Term, ...]:
    """The terms with their time constants at the least squares."""
    step, longest = _range(command.log)
    first = solve(command.problem(terms), width) if filters(terms) else None
    coefficients = None if first is None else first.coefficients
    energy = np.inf
    for _ in range(_MOST_STEPS):
        states = filters(terms)
        if coefficients is None or not states:
            break
        solution = solve(command.problem(terms, coefficients[: len(terms)]), width)
        if solution is None:
            break
        stalled, energy = solution.energy > _PROGRESS * energy, solution.energy
        coefficients, moves = solution.coefficients, solution.coefficients[-len(states) :]
        taus = np.array([each.tau for each in states])
        new = np.clip(taus + moves, taus / _REACH, np.minimum(taus * _REACH, longest))
        new[new < _SHORTEST * step] = 0.0
        count, terms = len(terms), retuned(terms, dict(zip(states, new.tolist(), strict=True)))
        errors = np.sqrt(solution.scatter.diagonal()[-len(states) :])
        if (
            stalled
            or len(terms) < count
            or (np.abs(new - taus) <= _CONVERGED * errors + 1e-9 * taus).all()
        ):
            break
    return tuple(terms)


def retuned(terms: Sequence[Term], taus: Mapping[Derived, float]) -> tuple[Term, ...]:
    """The terms with other time constants for some of their states."""
    states: dict[int | Derived, Derived] = {old: replace(old, tau=tau) for old, tau in taus.items()}
    return tuple(dict.fromkeys(Term(states.get(t.state, t.state), t.part) for t in terms))


def as_lowpass(log: Log, terms: Sequence[Term], state: Derived) -> tuple[Term, ...]:
    """The same law with a low-pass in place of a filtered difference."""
    lowpass = replace(state, kind="lowpass")
    swapped = [Term(lowpass, term.part) if term.state == state else term for term in terms]
    return tuple(
        dict.fromkeys(swapped + [Term(state.source, "reference")] * bool(log.moves[state.source]))
    )


def _range(log: Log) -> tuple[float, float]:
    """The usual step, and the longest time constant that the log can show."""
    return median(log.steps.measured), _SETTLING_SHARE * float(log.steps.age.max()) / SETTLING
