"""Whether a fitted step can be trusted, and a stable stand-in for one that cannot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mfioc_ros.law.law import LONGEST_DITHER
from mfioc_ros.plant.closed_loop import SteppedPlant
from mfioc_ros.plant.effects.time_scale import own_time_scale
from mfioc_ros.plant.filters import mean_ahead
from mfioc_ros.plant.loop import MARGINAL, ROUGH, SUSPECT, LoopStep
from mfioc_ros.segments.episodes import grows
from mfioc_ros.stats.regression import rms, whiten
from mfioc_ros.stats.thresholds import NEGLIGIBLE
from mfioc_ros.support.arrays import Array

MISFIT = 0.1  # the share of the motion beyond which no linear plant is said to explain it
_FEWEST_STEPS = 40  # in fewer, no test tells a lasting disturbance from noise
_SLOW_ENOUGH = 20.0  # e-foldings in the run, within which a mode is known to hardly decay
_GROWTH = 1.2  # from each quarter of a run to the next

Flaw = Literal["diverges", "unsteady", "misfit", "difference", "short", "uncertain"]


@dataclass(frozen=True)
class Checks:
    """`flaw` is why the closed loop is not to be trusted."""

    flaw: Flaw | None
    loop_error: float  # the standard error of a step's motion, as a share of it
    response_error: float  # and that of the response to the least known command
    identified: bool  # A and B can be trusted too
    inert: bool  # some command left the policy, and to no effect

    @property
    def errors_hold(self) -> bool:
        """Whether a linear plant explains the steps, however roughly they show it."""
        return self.flaw in (None, "uncertain", "diverges")


def check(plant: SteppedPlant) -> Checks:
    """Whether the closed loop and the plant are within their standard errors of the truth."""
    law, own = plant.evidence.law, plant.evidence.memory.own
    loop_error = plant.loop.uncertainty(law.state_scale, law.command_scale)[0]
    errors = plant.own.uncertainty(law.state_scale[own], law.command_scale)
    noisy = loop_error > NEGLIGIBLE and law.decay is None
    flaws: dict[Flaw, bool] = {
        "difference": plant.evidence.lacks_rate,
        "misfit": plant.misfit > MISFIT,
        "short": noisy and plant.evidence.rows.sum() < _FEWEST_STEPS,
        "uncertain": not loop_error < ROUGH,
    }
    flaw = next((name for name, found in flaws.items() if found), None)
    flaw = _instability(plant, flaw is None) or flaw
    inert = plant.shows_response and not _every_command_acts(plant)
    identified = flaw is None and plant.shows_response and not inert and max(errors) < ROUGH
    return Checks(flaw, loop_error, errors[1], identified, inert)


def _every_command_acts(plant: SteppedPlant) -> bool:
    """A response of zero, however sharp, says that the departure never reached the robot."""
    evidence = plant.evidence
    moves = np.maximum(rms(evidence.moves[evidence.rows]), 1e-300)
    shares = np.abs(plant.own.response) * evidence.law.command_scale / moves[:, None]
    return bool((shares.max(axis=0) > NEGLIGIBLE).all())


def _instability(plant: SteppedPlant, sound: bool) -> Flaw | None:
    """A fit that diverges while the robot does not is `unsteady`, unless `sound` and marginal."""
    loop, law = plant.loop, plant.evidence.law
    if loop.radius <= MARGINAL:
        return None
    if (law.held_for or 0) > LONGEST_DITHER:  # a set point that is not logged may make x grow
        return "unsteady"
    whole_story = loop.covariance is None and not (law.saturated.any() or plant.explanation.effects)
    if whole_story or (grows(law.samples.x) and loop.radius - 1 > loop.radius_std):
        return "diverges"
    if loop.radius - 1 < max(SUSPECT * loop.radius_std, 1 / len(law.samples)):
        marginal = sound and loop.radius_std * len(law.samples) < _SLOW_ENOUGH
        return None if marginal else "unsteady"
    return "diverges" if _mode_grows(loop, law.samples.x) else "unsteady"


def _mode_grows(loop: LoopStep, x: Array) -> bool:
    """Whether the run bears the unstable mode out, which others that still decay can hide."""
    poles, shapes = np.linalg.eig(loop.transition.T)
    size = np.abs((x - loop.rest) @ shapes[:, np.abs(poles).argmax()])
    quarters = np.array([part.max() for part in np.array_split(size, 4)])
    return bool((quarters[1:] > _GROWTH * quarters[:-1]).all())


def mean_behaviour(plant: SteppedPlant) -> LoopStep:
    """The step from `x(t+T) - x(t) = A ∫x + B ∫ff`, at the loop's time scale T, by instruments."""
    evidence = plant.evidence
    x, logged = evidence.law.samples.x, evidence.departure.logged
    rows, n = evidence.rows, x.shape[1]
    signals = np.hstack([x, logged, np.diff(x, axis=0, append=x[-1:])])
    centre = signals[rows].mean(axis=0)
    signals = (signals - centre) * rows[:, None]
    causes, moves = np.hsplit(mean_ahead(signals, own_time_scale(x)), [-n])
    # The state at a span's start is the instrument for its mean over the span.
    instruments, to_basis = whiten(signals[:, :-n])
    solved = np.linalg.lstsq(instruments.T @ causes @ to_basis, instruments.T @ moves, rcond=None)
    slope = to_basis @ solved[0]
    drift = centre[-n:] - centre[:-n] @ slope
    return LoopStep(plant.loop.dt, np.eye(n) + slope[:n].T, slope[n:].T, drift, centre[:n])
