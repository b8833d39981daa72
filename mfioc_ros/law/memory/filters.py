"""A filter's time constant: found on a coarse grid, and refined by nonlinear least squares.

`lowpass(s, tau) = s - tau diff(s, tau)`, so one search covers a filtered derivative, a filtered
measurement and a filtered command.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from mfioc_ros.law.memory.command import Command, filter_of, filters
from mfioc_ros.law.memory.regression import solve
from mfioc_ros.law.memory.regressors import Part, Regressor, SignalLog
from mfioc_ros.law.memory.selection import project
from mfioc_ros.law.memory.thresholds import CLEARLY, COST, NEARLY, SHARP, TINY
from mfioc_ros.law.memory.view import View
from mfioc_ros.signals.derived import SETTLING, Derived
from mfioc_ros.signals.ticks import median
from mfioc_ros.support.arrays import Array

_GRID = 0.5 * 3.0 ** np.arange(-1, 8)  # steps
_SHORTEST = 0.05  # steps; a quicker filter is none
_SETTLING_SHARE = 0.3  # the most of a log that a filter may take to forget its start
_MOST_SOURCES = 6  # states whose filters are looked for at once
_SOLVER = {"method": "dogbox", "ftol": 1e-2, "xtol": 1e-7, "gtol": None, "max_nfev": 10}


def scan(command: Command, view: View, terms: Sequence[Regressor]) -> list[Regressor]:
    """The terms, with the filters that fit best on the states that weigh most among them."""
    log, y = command.log, view.whiten(command.y[:, None])[:, 0]
    sources = weightiest(command, view, terms)[:_MOST_SOURCES]
    sources = [each for each in sources if isinstance(log.candidate("diff", each), Derived)]
    step, longest = _range(log)
    grid = [0.0, *(float(tau) for tau in _GRID * step if tau < longest)]

    def score(some: Sequence[Regressor]) -> float:
        left = project(view.columns(some), y)[1]
        size = len(some) + len(filters(some))
        return float(view.rows * np.log(left @ left + TINY) + COST["state"] * size)

    # Not both parts at once: a filter on the reference alone would imitate the whole closed loop.
    laws = [terms, *(around(log, terms, sources, part) for part in ("measured", "error"))]
    best = min(
        (filtered(law, sources, tau) for law in dict.fromkeys(map(tuple, laws)) for tau in grid),
        key=score,
    )
    for source in sources if len(sources) > 1 else ():
        best = min((filtered(best, [source], tau) for tau in grid), key=score)
    return best


def weightiest(command: Command, view: View, terms: Sequence[Regressor]) -> list[int]:
    """The logged states behind these terms, by how much they move the command."""
    log, columns = command.log, view.columns(terms)
    gains = project(columns, view.whiten(command.y[:, None])[:, 0])[0]
    order = np.argsort(-np.abs(gains) * np.linalg.norm(columns, axis=1))
    return [s for s in dict.fromkeys(log.source(terms[i]) for i in order) if s in log.logged]


def filtered(terms: Sequence[Regressor], sources: Sequence[int], tau: float) -> list[Regressor]:
    """With this filter on the differences of some states, but for those that are fed forward."""
    return [
        Regressor(replace(term.added, tau=tau), term.part)
        if term.added
        and (term.added.kind, term.added.source) in [("diff", each) for each in sources]
        and term.part != "reference"
        else term
        for term in terms
    ]


def refiltered(log: SignalLog, terms: Sequence[Regressor]) -> Iterator[list[Regressor]]:
    """The same terms without the filter on a difference, or with a quick one where it has none.

    A slow filter on the error can imitate the loop, and then stands for a plain derivative.
    """
    for state in dict.fromkeys(t.added for t in terms if t.added and t.part != "reference"):
        if state.kind == "diff":
            yield filtered(terms, [state.source], 0.0 if state.tau else _range(log)[0])
        if state.kind == "diff" and state.tau and state.on_error and Regressor(state) in terms:
            measured = [Regressor(state, "measured") if t == Regressor(state) else t for t in terms]
            for tau in (0.0, _range(log)[0]):
                yield filtered(measured, [state.source], tau)


def all_filtered(
    command: Command, view: View, terms: Sequence[Regressor]
) -> list[Regressor] | None:
    """One low-pass on every state, if they and the last command do as well as these terms."""
    log, (step, longest) = command.log, _range(command.log)
    plain = [
        *map(Regressor, log.logged),
        *(Regressor(s, "reference") for s in log.logged if log.moves[s]),
    ]
    y, last = view.whiten(np.column_stack([command.y, np.append(command.y[0], command.y[:-1])])).T
    bar = NEARLY * (project(view.columns(terms), y)[1] ** 2).sum() + SHARP**2 * (y @ y)
    for integrals in dict.fromkeys([(), tuple(filter(log.integrates, terms))]):
        slopes, left = project(np.vstack([last, view.columns([*plain, *integrals])]), y)
        tau = float(step * slopes[0] / (1 - slopes[0]))
        if left @ left <= bar and _SHORTEST * step < tau < longest:
            smooth = (
                Regressor(log.candidate("lowpass", log.source(t), tau), t.part) for t in plain
            )
            return [*smooth, *integrals]
    return None


def around(
    log: SignalLog, terms: Sequence[Regressor], sources: Sequence[int], part: Part
) -> list[Regressor]:
    """These terms, with all of a PID's on each of the given states."""
    kept = [
        t for t in terms if not (t.added and t.added.kind == "diff" and log.source(t) in sources)
    ]
    for source in sources:
        kept += [
            Regressor(source),
            Regressor(log.candidate("diff", source), part if log.moves[source] else "error"),
        ]
        kept += [Regressor(log.candidate("integral", source))] * (source in log.integrable)
        if log.moves[source]:
            kept += [
                Regressor(source, "reference"),
                Regressor(log.candidate("diff", source), "reference"),
            ]
    return list(dict.fromkeys(kept))


def refine(command: Command, terms: Sequence[Regressor], width: int) -> tuple[Regressor, ...]:
    """The terms with the time constants that leave least, the gains being fitted anew for each."""
    log, states = command.log, filters(terms)
    start = solve(command.equation(terms), width) if states else None
    if start is None:
        return tuple(terms)

    def tuned(taus: Array) -> tuple[Regressor, ...]:
        return retuned(terms, dict(zip(states, taus.tolist(), strict=True)))

    def residual(powers: Array) -> Array:
        X = log.values(tuned(np.exp(powers)))
        table = start.whiten(np.column_stack([X, log.extra, command.y]))
        return project(table[:, :-1].T, table[:, -1])[1]

    (step, longest), first = _range(log), np.array([each.tau for each in states])
    low, high = np.log(_SHORTEST * step / 2), np.log(max(longest, step))
    guess = np.clip(np.log(first), low, high)
    fit = least_squares(residual, guess, bounds=(low, high), **_SOLVER)
    taus = np.exp(fit.x) * (np.exp(fit.x) >= _SHORTEST * step)
    # A slower filter needs more rows to forget its start.
    again = (taus > CLEARLY * first).any()
    return refine(command, tuned(taus), width) if again else tuned(taus)


def retuned(terms: Sequence[Regressor], taus: Mapping[Derived, float]) -> tuple[Regressor, ...]:
    """The terms with other time constants for some of their states."""
    new = {filter_of(state): tau for state, tau in taus.items()}

    def tuned(state: Derived) -> Derived:
        return replace(state, tau=new.get(filter_of(state), state.tau))

    return tuple(dict.fromkeys(Regressor(tuned(t.added), t.part) if t.added else t for t in terms))


def as_lowpass(log: SignalLog, terms: Sequence[Regressor], state: Derived) -> tuple[Regressor, ...]:
    """The same law with a low-pass in place of a filtered difference."""
    lowpass = replace(state, kind="lowpass")
    swapped = [Regressor(lowpass, term.part) if term.state == state else term for term in terms]
    return tuple(
        dict.fromkeys(
            swapped + [Regressor(state.source, "reference")] * bool(log.moves[state.source])
        )
    )


def _range(log: SignalLog) -> tuple[float, float]:
    """The usual step, and the longest time constant that the log can show."""
    return median(log.steps.measured), _SETTLING_SHARE * float(log.steps.age.max()) / SETTLING
