"""A command that is not held between samples: the loop is continuous, or faster than its log."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfioc_ros.plant.effects.delay import InputDelay
from mfioc_ros.plant.evidence import Transitions
from mfioc_ros.plant.explanation import Effect, Effects, StepDesign
from mfioc_ros.plant.filters import earlier
from mfioc_ros.plant.step_fit import StepFit
from mfioc_ros.stats.regression import rms
from mfioc_ros.support.arrays import Array

_LEAST, _MOST = 0.02, 1.2  # of a step: the part in which the next sample's value may already act
_TOGETHER = 1.25  # independent noise gives 1; noise that enters as the command does, up to n
_QUIET = 0.03  # of the noisiest state's share of noise: the least that another is weighed by
_LATE = -0.25  # steps; unlogged values come half a step after the logged one, a force with it


@dataclass(frozen=True)
class FastLoop(Effect):
    """A reference or feed-forward changes within the step, so its next logged value acts too."""

    stage = 3
    timing = True

    def apply(self, evidence: Transitions, design: StepDesign) -> StepDesign:
        """The coming change is a term, and its own instrument."""
        return design.adding(self, lambda _: _coming(evidence))

    def is_plausible(self, fit: StepFit) -> bool:
        """A late command would leave no trace of the next one."""
        ahead = float(fit.as_commands(FastLoop)[0, 0])
        return fit.explanation.find(InputDelay) is None and _LEAST < ahead < _MOST


def propose(fit: StepFit) -> Iterator[Effects]:
    """A fast loop, if the next logged input predicts the residual."""
    evidence = fit.evidence
    possible = evidence.hold != "sampled" and evidence.departure.whole
    if possible and evidence.departure.logged.any() and fit.hints_at(_coming(evidence)):
        yield fit.explanation.without(InputDelay).plus(FastLoop())


def _coming(evidence: Transitions) -> Array:
    logged = evidence.departure.logged
    return evidence.departure.along(earlier(logged, -1) - logged)


def missed_dither(fit: StepFit) -> Array:
    """For each command, the variance of dither between the samples, over that of the logged one.

    A log that catches one value in N shows a response N times too small, and the other N - 1 as
    noise that moves the states together, like the command but later.
    """
    evidence, response = fit.evidence, fit.loop.response
    departure, m = evidence.departure, len(evidence.K)
    if evidence.hold == "sampled" or fit.exact or not (departure.whole and departure.jumps.any()):
        return np.zeros(m)
    # No shift fits the end of a chain of integrators, and it has next to no noise to be weighed by.
    noise, moves = rms(fit.residual), rms(evidence.moves[fit.design.rows]) + 1e-300
    size = np.maximum(noise, _QUIET * (noise / moves).max() * moves) + 1e-300
    residual, along = fit.residual / size, response / size[:, None]
    together = rms(residual @ along) ** 2 / ((along**2).sum(axis=0) + 1e-300)
    # The noise as commands over the whole step, and as shifts of those in time.
    shifted = (fit.loop.transition @ response - response) / size[:, None]
    commands, shifts = np.hsplit(residual @ np.linalg.pinv(np.hstack([along, shifted])).T, 2)
    variance = rms(commands) ** 2
    alike = (together > _TOGETHER) & ((commands * shifts).mean(axis=0) < _LATE * variance)
    missed = departure.jumps & (alike | bool(fit.explanation.find(FastLoop)))
    return np.where(missed, variance / (departure.logged.var(axis=0) + 1e-300), 0.0)
