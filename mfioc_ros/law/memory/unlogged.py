"""A PID beside a term that is not logged: `u = -P e - I ∫e dt - D de/dt + g(t)`.

Differences remove g, as they do for a static law, and the integral's level with it. At the high
frequencies that are left any filter looks like a PID, so g must not be a filter on the state.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mfioc_ros.law.differences import fit_differenced
from mfioc_ros.law.form import Design, Fit
from mfioc_ros.law.law import USABLE_GAIN
from mfioc_ros.law.memory.estimator import on_its_clock
from mfioc_ros.law.memory.regressors import ADDED, SignalLog
from mfioc_ros.law.memory.selection import project
from mfioc_ros.law.samples import Samples
from mfioc_ros.signals.derived import Derived, Steps, changes, operate, rebuild
from mfioc_ros.stats.thresholds import FEW_ROWS, SIGMAS, SINGLE_PRECISION
from mfioc_ros.support.arrays import Array

_SETTLED = 30  # time constants in the log, of the slowest low-pass
_DECISIVE = 10.0  # the factor by which they must cut the residual


@dataclass(frozen=True)
class DifferencedPid:
    """The estimator: on the user's derived states, or else on those that the differences need."""

    named: tuple[Derived, ...]
    angles: tuple[int, ...]

    def __call__(self, design: Design) -> Fit | None:
        log = on_its_clock(design, SignalLog(design.samples, self.named, self.angles))
        reference, found = design.samples.reference, self._found(design, log, False)
        if found or reference is None or not 0 < changes(reference).any(axis=1).mean() < FEW_ROWS:
            return found
        # A reference that only steps may be the goal of a profile, and its steps can rule a fit.
        return self._found(design, log, True)

    def _found(self, design: Design, log: SignalLog, unled: bool) -> Fit | None:
        fitted = partial(_fit, design, unled)
        if self.named:
            return fitted(log.derived)
        states = [log.added("integral", source) for source in log.integrable]
        states += [replace(log.added("diff", source), on_error=False) for source in log.logged]
        if (fit := fitted(states)) is None or not _is_sharp(fit):
            return None
        needed = np.asarray(_needed(fit)[:, len(log.logged) :].any(axis=0))
        states = [each for each, kept in zip(states, needed, strict=True) if kept]
        if not states or (fit := fitted(states)) is None or _is_filtered_state(fit, log):
            return None
        sided = [_on_its_side(each, fit, log) for each in fit.samples.derived]
        return fitted(sided) if any(each.on_error for each in sided) else fit


def _fit(design: Design, unled: bool, states: Sequence[Derived]) -> Fit | None:
    """With these states. If `unled`, the reference is left to g."""
    extend, given = partial(_with_states, states), design.samples
    given = replace(given, reference=0 * given.x) if unled else given
    if (fit := fit_differenced(Design(design.form, extend(given)))) is None:
        return None
    samples = extend(design.samples)
    shift = (samples.error - fit.samples.error)[fit.used].mean(axis=0) @ fit.K.T
    return replace(fit, samples=samples, intercept=fit.intercept + shift, extend=extend)


def _with_states(states: Sequence[Derived], samples: Samples) -> Samples:
    """With these filled in. Those that have no column yet follow the others."""
    names, derived = list(samples.names), []
    for each in states:
        if not 0 <= each.column < len(samples.names):
            each = replace(each, column=len(names))
            names.append(each.spell(names[each.source]))
        derived.append(each)
    seen = samples.x if samples.between is None else samples.x + samples.between
    x, r = rebuild(derived, Steps.of(samples.t, samples.tick), seen, samples.reference)
    return replace(
        samples, x=x, reference=r, names=tuple(names), derived=tuple(derived), between=None
    )


def _is_sharp(fit: Fit) -> bool:
    """Whether the errors are small enough to tell which states a command lacks."""
    sizes = fit.samples.error.std(axis=0)
    errors = np.sqrt(fit.covariance.diagonal()).reshape(fit.K.shape)
    return bool(np.linalg.norm(errors * sizes) < USABLE_GAIN * np.linalg.norm(fit.K * sizes))


def _needed(fit: Fit) -> Array:
    """The entries of K that are neither chance nor rounding."""
    effects = np.abs(fit.K) * fit.regressors[:, : fit.K.shape[1]].std(axis=0)
    sure = np.abs(fit.K) > SIGMAS * np.sqrt(fit.covariance.diagonal()).reshape(fit.K.shape)
    return np.asarray(sure & (effects > SINGLE_PRECISION * effects.max(axis=1, keepdims=True)))


def _is_filtered_state(fit: Fit, log: SignalLog) -> bool:
    """Whether low-passes of the errors explain what the PID's own terms leave of some command."""
    samples, steps = fit.samples, log.steps
    taus = np.median(steps.nominal) * 2.0 ** np.arange(np.log2(len(samples) / _SETTLED))
    sources = {each.source for each in samples.derived}
    bank = [
        operate(Derived(ADDED, "lowpass", source, tau), samples.error[:, source], steps)
        for source in sources
        for tau in taus
    ]
    sums = np.cumsum(np.cumsum(samples.error[:, list(sources)], axis=0), axis=0)  # for slower ones
    bank += [*sums.T, *np.cumsum(sums, axis=0).T]
    starts = steps.age[:, None] ** [1, 2, 3]
    table = np.column_stack([samples.feedback, starts, samples.error, *bank])
    table = table[fit.used & (steps.age > steps.age.max() / 4)]
    table, m = table - table.mean(axis=0), len(fit.K)
    plain, left = (
        project(table[:, m:end].T, table[:, :m])[1].std(axis=0) for end in (-len(bank), None)
    )
    return bool((left < plain / _DECISIVE).any())


def _on_its_side(state: Derived, fit: Fit, log: SignalLog) -> Derived:
    """A difference acts on the error if that leaves a smoother g. Differences cannot tell."""
    if state.kind != "diff":
        return state
    samples, rate = fit.samples, operate(state, log.error_of(state.source)[1], log.steps)
    term = samples.feedback + samples.error @ fit.K.T
    other = term - np.outer(rate, fit.K[:, state.column])
    return replace(state, on_error=bool(np.abs(changes(other)).sum() < np.abs(changes(term)).sum()))
