"""A command that is not held between samples: the loop is continuous, or faster than its log."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfioc_ros.plant.effects.delay import Delay
from mfioc_ros.plant.evidence import Evidence
from mfioc_ros.plant.explanation import Design, Effect, Explanation
from mfioc_ros.plant.filters import earlier
from mfioc_ros.plant.step_fit import StepFit
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array

_LEAST, _MOST = 0.02, 1.2  # of a step: the part in which the next sample's value may already act
_TOGETHER = 1.25  # independent noise gives 1; noise that enters as the command does, up to n
_LATE = -0.25  # steps; unlogged values come half a step after the logged one, a force with it


@dataclass(frozen=True)
class FastLoop(Effect):
    """A reference or feed-forward changes within the step, so its next logged value acts too."""

    stage = 3
    timing = True

    def apply(self, evidence: Evidence, design: Design) -> Design:
        """The coming change is a term, and its own instrument."""
        return design.adding(self, lambda _: _coming(evidence))

    def is_plausible(self, fit: StepFit) -> bool:
        """A late command would leave no trace of the next one."""
        ahead = float(fit.as_commands(FastLoop)[0])
        return fit.explanation.find(Delay) is None and _LEAST < ahead < _MOST


def propose(fit: StepFit) -> Iterator[Explanation]:
    """Where the next logged value foresees the residual."""
    evidence = fit.evidence
    possible = evidence.hold != "sampled" and evidence.departure.whole
    if possible and evidence.departure.logged.any() and fit.hints_at(_coming(evidence)):
        yield fit.explanation.without(Delay).plus(FastLoop())


def _coming(evidence: Evidence) -> Array:
    logged = evidence.departure.logged
    return evidence.departure.along(earlier(logged, -1) - logged)


def missed_dither(fit: StepFit) -> Array:
    """For each command, the variance of dither between the samples, over that of the logged one.

    A log that catches one value in N shows a response N times too small, and the other N - 1 as
    noise that moves the states together, like the command but later.
    """
    evidence, loop = fit.evidence, fit.loop
    missed, noise = np.zeros(len(evidence.K)), np.maximum(rms(fit.residual), 1e-300)
    if evidence.hold == "sampled" or fit.exact or not evidence.departure.whole:
        return missed
    correlation = (fit.residual / noise).T @ (fit.residual / noise) / len(fit.residual)
    for command in np.flatnonzero(evidence.departure.jumps):
        response = loop.response[:, command]
        both = np.column_stack([response, loop.transition @ response - response]) / noise[:, None]
        together = both[:, 0] @ correlation @ both[:, 0] / (both[:, 0] @ both[:, 0])
        # The noise as a command over the whole step, and as a shift of that command in time.
        parts = np.linalg.pinv(both) @ correlation @ np.linalg.pinv(both).T
        alike = together > _TOGETHER and parts[0, 1] < _LATE * parts[0, 0]
        if alike or fit.explanation.find(FastLoop):
            missed[command] = parts[0, 0] / evidence.departure.logged[:, command].var()
    return missed
