"""A fitted law as the controller that is saved and run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.controller.output import OutputStage
from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.law.explanations.dead_band import with_dead_band
from mfioc_ros.law.explanations.slew import with_rate_limit
from mfioc_ros.law.law import Law
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.support.arrays import Array


def state_feedback(law: Law, pairing: Pairing, commands: Sequence[str]) -> StateFeedback:
    """The `ControlLaw` of a law that was fitted to this pairing."""
    samples, names, stored = law.samples, law.state_names, stored_columns(law)
    limits = law.limits if law.form.clamped_later else law.limits.levels(samples.u)
    output = OutputStage.saturating(limits.low, limits.high)
    reference, moving_references = _resting(samples.reference, names)
    feedforward, moving_feedforwards = _resting(samples.feedforward, commands)
    terms = tuple(term for term in law.form.terms if term.kind)
    return StateFeedback(
        names,
        tuple(commands),
        pairing.step,
        with_rate_limit(with_dead_band(output, law), law),
        replace(law.policy, terms=terms, weights=law.policy.weights[stored]),
        law.derived,
        tuple(names[column] for column in pairing.angles),
        samples.x[law.used].mean(axis=0),
        reference,
        feedforward,
        moving_references,
        moving_feedforwards,
    )


def stored_columns(law: Law) -> Array:
    """Which of the fit's columns of φ belong to terms from the library."""
    terms = law.form.terms
    widths = [1 if term.kind else term.columns(law.samples).shape[1] for term in terms]
    return np.repeat(np.array([term.kind != "" for term in terms], dtype=bool), widths)


def _resting(signal: Array | None, names: Sequence[str]) -> tuple[Array, tuple[str, ...]]:
    """The values of the constant columns, with 0 for those that move, and the names of those."""
    if signal is None:
        return np.zeros(len(names)), ()
    moves = np.ptp(signal, axis=0) > 0
    return np.where(moves, 0.0, signal[0]), tuple(np.array(names)[moves].tolist())
