"""Which of the pairs (K, L) that make one controller is the designer's.

The data decides where the command leaves the feedback: under a feed-forward, a moving reference or
saturation. Failing that, spare equations of optimality may. What neither refutes stays a rival.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np
from numpy.linalg import norm

from mfioc_ros.inverse.duality import Halves
from mfioc_ros.inverse.rivals import REFUTED, Rivals, SplitCandidate
from mfioc_ros.inverse.rounding import rounding_deviations
from mfioc_ros.law.law import USABLE_GAIN
from mfioc_ros.law.observer.agreement import contradicts_model
from mfioc_ros.law.observer.check import parameter_errors
from mfioc_ros.law.observer.descent import LqgFit, polish, settle
from mfioc_ros.law.observer.forms import ObserverForm
from mfioc_ros.law.observer.rebuilt import Rebuilt, rebuild
from mfioc_ros.law.observer.search import STEPS, ObserverFit
from mfioc_ros.law.observer.splits import in_form
from mfioc_ros.law.observer.starts import gains_of
from mfioc_ros.law.observer.tolerance import ModelError, model_error, rounding_as_gains
from mfioc_ros.stats.thresholds import NEGLIGIBLE
from mfioc_ros.support.arrays import Array

_ROUNDS = 3
_ROUNDED = 0.01  # the share of a model's rates up to which its error may be rounding

Basis = Literal["data", "optimal", "faster"]


class Shares(NamedTuple):
    """One for each gain."""

    K: float
    L: float


@dataclass(frozen=True)
class Split:
    """The chosen controller, and why."""

    explanation: ObserverFit
    rebuilt: Rebuilt
    own_deviations: Array  # of the parameters, in rows
    deviations: Array  # those, and the way to each rival
    basis: Basis
    undecided: bool  # another split is not refuted, or nothing has tested the model
    forms: tuple[ObserverForm, ...]  # other forms of this split that are not
    model_doubted: bool  # the commands contradict it, or the outputs do and nothing confirms it

    @property
    def halves(self) -> Halves:
        """The two regulators. Among rival splits, their errors are those of this one alone."""
        fit = self.explanation.fit
        of_gains = self.own_deviations if self.undecided else self.deviations
        deviations = np.vstack([of_gains, rounding_as_gains(fit)])
        return Halves(fit.family, gains_of(fit), self.rebuilt, deviations)

    @property
    def sharp(self) -> bool:
        """Whether this split's K is known well enough to ask for its weights."""
        return self.uncertainty(self.own_deviations).K <= USABLE_GAIN

    def uncertainty(self, deviations: Array) -> Shares:
        """These errors as shares of the gains, whatever the units."""
        fit, units = self.explanation.fit, (self.rebuilt.gain_units, self.rebuilt.observer_units)
        parts = zip(fit.family.gains(deviations), gains_of(fit), units, strict=False)
        return Shares(
            *(float(norm(error / unit) / norm(gain / unit)) for error, gain, unit in parts)
        )


def choose_split(found: ObserverFit, forms: tuple[ObserverForm, ...]) -> Split:
    """The likeliest pair in one of these forms, the first of which wins a tie."""
    for _ in range(_ROUNDS):
        rivals = Rivals(found, forms)
        best = min(rivals.candidates, key=lambda each: each.against)
        if best.against > -REFUTED:
            break
        found = replace(found, fit=settle(best.fit, STEPS))  # the search had stopped short

    def evidence(candidate: SplitCandidate) -> float:
        """Among many candidates, some come near to optimal by chance."""
        return max(candidate.evidence - float(np.log(rivals.count)), 0)

    odds = [evidence(each) - each.against for each in rivals.candidates]
    left = list(compress(rivals.candidates, np.array(odds) > max(odds) - REFUTED))
    first = max(left, key=lambda each: (evidence(each), each.optimal, -_unlikeliness(each, found)))
    same = [each for each in left if first.shares_split(each.fit)]
    chosen = max(same, key=lambda e: (evidence(e), e.optimal, -forms.index(e.fit.family.form)))

    chosen = replace(chosen, fit=polish(chosen.fit)) if chosen.fit.exact else chosen
    explanation = found if chosen.fit is found.fit else replace(found, fit=chosen.fit)
    error = _model_error(chosen, found.driven)
    own = np.vstack([parameter_errors(chosen.fit, explanation.structure), error.deviations])
    # Noise lets a wrong model pass for the designer's, with other gains.
    proved = evidence(chosen) > REFUTED
    confirmed = proved or chosen.fit.error < NEGLIGIBLE or not found.driven
    refuted_all = found.driven and all(first.shares_split(each.fit) for each in rivals.candidates)
    basis: Basis = "optimal" if chosen.optimal or evidence(chosen) else "faster"
    return Split(
        explanation,
        rebuild(found.log, chosen.fit),
        own,
        np.vstack([own, *(_way(chosen.fit, each.fit) for each in left)]),
        "data" if refuted_all else basis,
        len(left) > len(same) or not (found.driven or proved),
        tuple(form for each in same if (form := each.fit.family.form) != chosen.fit.family.form),
        error.shown > _ROUNDED or (not confirmed and contradicts_model(chosen.fit)),
    )


def _model_error(chosen: SplitCandidate, driven: bool) -> ModelError:
    """The commands show it if they leave the feedback, and otherwise only a miss of optimality."""
    if driven:
        return model_error(chosen.fit, suspect=not chosen.halves[0].plausible)
    rows = np.reshape(rounding_deviations(chosen), (-1, len(chosen.fit.parameters)))
    return ModelError(0.0, rows)


def _unlikeliness(candidate: SplitCandidate, found: ObserverFit) -> float:
    """The innovations' size for a Kalman filter, and |det F| for any other: less is likelier."""
    fit, n = candidate.fit, candidate.fit.system.order
    if candidate.optimal:
        return float(np.prod(rebuild(found.log, fit).innovation_scale))
    return float(abs(np.linalg.det(fit.matrix[:n, :n])))


def _way(fit: LqgFit, other: LqgFit) -> Array:
    """From one fit's parameters to another's, with L in the first one's form."""
    return np.asarray(in_form(other.family, gains_of(other), fit.family.form).flat - fit.parameters)
