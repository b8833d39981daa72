"""The closed loop as the data shows it, and how far that can be relied on."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from mfioc_ros.plant.covariance import Covariance
from mfioc_ros.plant.effects.curvature import Curvature
from mfioc_ros.plant.effects.delay import InputDelay
from mfioc_ros.plant.effects.fast_loop import FastLoop, missed_dither
from mfioc_ros.plant.effects.lag import Lag
from mfioc_ros.plant.errors import step_covariance
from mfioc_ros.plant.evidence import Transitions
from mfioc_ros.plant.explanation import Effects
from mfioc_ros.plant.gather import without_pushes
from mfioc_ros.plant.hidden_delay import delay_error
from mfioc_ros.plant.loop import ROUGH, LoopStep
from mfioc_ros.plant.search import EffectSelection, explain
from mfioc_ros.plant.steps import ROUNDING, StepLengths
from mfioc_ros.plant.uneven import evened
from mfioc_ros.stats.decay import Decay
from mfioc_ros.support.arrays import Array

_EXACT = 1e-6  # of a step's motion, as its standard error


@dataclass(frozen=True)
class SteppedPlant:
    """One step of the plant's own states, and what had to be allowed for to find it."""

    evidence: Transitions
    own: LoopStep
    noise: Array  # the covariance of what one step leaves unforeseen
    explanation: Effects = field(default_factory=Effects)
    timing: Array | float = 0.0  # what a late or slow command adds to each step's move
    delay: float = 0.0  # seconds from a command's state to the command's effect
    lag: float | None = None  # seconds, the time constant of the slowest actuator
    missed: float = 0.0  # the variance of dither between the samples, over that of the logged one
    misfit: float = 0.0  # the share of the motion that is neither modelled nor noise
    doubt: bool = False  # other explanations stand too, or the plant is not linear
    buried: bool = False  # some direction of the state cannot be told from noise
    shows_response: bool = False  # the steps fitted hold a departure along every command
    hidden_delay: float = 0.0  # the share of the step by which the law's delay may have moved it

    @cached_property
    def loop(self) -> LoopStep:
        """The step of all the states that K acts on."""
        evidence, own = self.evidence, self.own
        law, memory = evidence.law, evidence.memory
        if not memory.rows:
            return own
        opened = own.transition + own.response @ evidence.K
        A, B, _ = memory.augment(opened, own.response, None, discrete=True)
        closing = memory.embedding(len(law.K))
        closing[len(opened) :, : memory.size] = -law.K
        closing[len(opened) :, memory.own] = 0
        covariance = own.covariance and own.covariance.mapped(memory.spread(True)[0], closing)
        drift = memory.drift(law, own.drift)
        return LoopStep(own.dt, A - B @ law.K, B, drift, law.samples.x.mean(axis=0), covariance)

    @property
    def hold(self) -> str:
        """`sampled` or `continuous` if the user or the steps have said so, else `auto`."""
        return "continuous" if self.explanation.find(FastLoop) else self.evidence.hold


def fit_loop(evidence: Transitions, B: Array | None) -> SteppedPlant:
    """By the estimator that suits the data. `B` is the continuous input matrix, if it is known."""
    if evidence.law.decay is not None:
        return _with_hidden_delay(_from_decay(evidence, evidence.law.decay))
    evidence = evened(evidence, B)
    if not (evidence.law.exact and evidence.least_squares().exact):
        evidence = evened(without_pushes(evidence), B)
    return _with_hidden_delay(_from_outcome(explain(evidence)))


def _with_hidden_delay(plant: SteppedPlant) -> SteppedPlant:
    """A delay is found by way of B. An exact step shows that it is only the log's."""
    evidence, own, law = plant.evidence, plant.own, plant.evidence.law
    errors = own.uncertainty(law.state_scale[evidence.memory.own], law.command_scale)
    searched = plant.delay or (plant.shows_response and errors[1] < ROUGH)
    if law.delay <= 0 or searched or errors[0] < _EXACT:
        return plant
    share, covariance = delay_error(evidence, own)
    own = replace(own, covariance=covariance + own.covariance)
    return replace(plant, own=own, hidden_delay=share)


def _from_outcome(outcome: EffectSelection) -> SteppedPlant:
    fit = outcome.chosen
    evidence, explanation, loop = fit.evidence, fit.explanation, fit.loop
    n, m = loop.response.shape
    covariance, missed = step_covariance(outcome), missed_dither(fit)
    if missed.any():
        larger = np.hstack([0 * loop.transition, loop.response * missed])
        covariance = Covariance.of_deviations(larger[None]) + covariance
    timing = (fit.design.seen.u - evidence.seen.u) @ loop.response.T
    for kind, terms in fit.design.terms.items():
        timing += terms @ fit.slope_of(kind) if kind.timing else 0
    delay, lag = explanation.find(InputDelay), explanation.find(Lag)
    weak = [np.abs(direction) for group in fit.groups for direction in group.fit.weak]
    ranks = [group.fit.basis.shape[1] for group in fit.groups]
    return SteppedPlant(
        evidence,
        replace(loop, covariance=covariance),
        noise=fit.residual.T @ fit.residual / len(fit.residual),
        explanation=explanation,
        timing=timing[:-1],
        delay=delay.steps(fit) * loop.dt if delay else 0.0,
        lag=float(lag.steps.max()) * loop.dt if lag else None,
        missed=float(missed.max()),
        misfit=fit.misfit_share,
        doubt=bool(outcome.rivals or explanation.find(Curvature)),
        buried=any(direction[:n].sum() > direction[n:].sum() for direction in weak),
        shows_response=evidence.departure.whole and min(ranks) >= n + m,
    )


def _from_decay(evidence: Transitions, decay: Decay) -> SteppedPlant:
    samples = evidence.law.samples
    n, m = samples.x.shape[1], samples.u.shape[1]
    lengths = np.diff(samples.t)
    dt = float(np.median(lengths[lengths > 0]))
    linked = np.ones(len(lengths), dtype=bool)
    steps = StepLengths(
        dt, linked, linked, lengths / dt if np.ptp(lengths) > ROUNDING * dt else None
    )
    transition = decay.rates if decay.discrete else scipy.linalg.expm(decay.rates * dt)
    rest = decay.rest + samples.x[0] - samples.error[0]
    # The rates' covariance is one Kronecker product, so its two partial traces are the factors.
    blocks = decay.rates_covariance.reshape(n, n, n, n) * (1 if decay.discrete else dt**2)
    rows, columns = np.einsum("iaja->ij", blocks), np.einsum("iaib->ab", blocks)
    covariance = Covariance.of_product(rows / (np.trace(rows) + 1e-300), np.pad(columns, (0, m)))
    loop = LoopStep(dt, transition, np.zeros((n, m)), rest - transition @ rest, rest, covariance)
    return SteppedPlant(replace(evidence, steps=steps), loop, np.zeros((n, n)))
