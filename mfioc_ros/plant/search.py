"""Forward selection of effects by score tests, and the choice by cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mfioc_ros.plant.effects import curvature, delay, disturbance, fast_loop, lag, time_scale
from mfioc_ros.plant.evidence import Transitions
from mfioc_ros.plant.explanation import Effects
from mfioc_ros.plant.step_fit import StepFit, fit_steps
from mfioc_ros.stats.validation import Score, compare
from mfioc_ros.support.progress import advance

PROPOSALS: tuple[Callable[[StepFit], Iterable[Effects]], ...] = (
    delay.propose,
    lag.propose,
    fast_loop.propose,
    disturbance.propose,
    curvature.propose,
)
_MOST_ROUNDS = 6
_NOTABLE = 0.02  # the share of the motion that may stay unexplained at the scale of one step
_KEPT = 1 / 3  # of the steps, at least, by an explanation that needs those before each
_LEFT = 0.01  # of a prompt plant's misfit
_ROWS_EACH = 3  # for each regressor


@dataclass(frozen=True)
class EffectSelection:
    """The explanation that is reported, and the others that the data cannot refute."""

    chosen: StepFit
    rivals: Sequence[StepFit]
    further: Sequence[StepFit]  # the chosen one, with its approximations carried further


def explain(evidence: Transitions) -> EffectSelection:
    """The simplest explanation that none beats on held-out blocks, at the scale that suits it."""
    prompt = fit_steps(evidence, Effects())
    if prompt.exact or evidence.lacks_rate or not evidence.is_ample:
        return EffectSelection(prompt, [], [])
    tried = _tried(prompt)
    standing = _unrefuted(tried, lambda fit: fit.score)
    chosen = min(standing, key=lambda fit: (fit.regressors.shape[1], len(fit.explanation.effects)))
    if not chosen.exact and chosen.misfit_share > _NOTABLE:
        horizon = time_scale.own_time_scale(evidence.seen.x)
        slower = _fit_each(prompt, time_scale.propose(chosen, horizon))
        # Single steps that misfit cannot refute a further effect, so those are heard again.
        richer = [fit for fit in tried if fit.explanation.extends(chosen.explanation)]
        rivals = [chosen, *slower, *richer]
        scaled = _unrefuted(rivals, lambda fit: time_scale.score_over(fit, horizon))
        standing = [*scaled, *standing] if any(fit is chosen for fit in scaled) else scaled
        chosen = min(scaled, key=lambda fit: max(fit.misfit_share, _NOTABLE))
    others = {id(fit): fit for fit in standing if fit is not chosen}
    closer = [each.carried_further() for each in chosen.explanation.effects]
    further = [fit_steps(evidence, chosen.explanation.plus(each)) for each in closer if each]
    return EffectSelection(chosen, list(others.values()), further)


def _tried(prompt: StepFit) -> list[StepFit]:
    """Follow the best predictor through what its residual hints at, and drop effects again."""
    leader, fits, keys = prompt, [prompt], {prompt.explanation.key}
    for _ in range(_MOST_ROUNDS):
        present = leader.explanation
        proposed = [present.without(type(effect)) for effect in present.effects]
        if not leader.exact:
            proposed += [each for propose in PROPOSALS for each in propose(leader)]
        new = {each.key: each for each in proposed if each.key not in keys}
        keys |= new.keys()
        fitted = _fit_each(prompt, new.values())
        fits += fitted
        gains = [compare(fit.score, leader.score) for fit in fitted]
        if not any(each.gain > each.chance for each in gains):
            break
        leader = fitted[int(np.argmax([each.gain - each.chance for each in gains]))]
    return fits


def _fit_each(prompt: StepFit, explanations: Iterable[Effects]) -> list[StepFit]:
    """Those that enough steps bear on, and whose effects come out plausible."""
    evidence, fits = prompt.evidence, []
    for explanation in explanations:
        advance("Fitting the plant")
        if explanation.design(evidence).rows.sum() > _KEPT * evidence.rows.sum():
            with suppress(np.linalg.LinAlgError):  # nothing varies on the steps that it keeps
                fits.append(fit_steps(evidence, explanation))
    return [fit for fit in fits if _is_admissible(fit, prompt)]


def _is_admissible(fit: StepFit, prompt: StepFit) -> bool:
    enough = len(fit.groups[0].rows) > _ROWS_EACH * fit.regressors.shape[1]
    # A few smooth motions are fitted better by any effect, so it must explain them fully.
    shown = fit.evidence.law.rich or fit.misfit_share <= _LEFT * prompt.misfit_share
    return enough and shown and all(each.is_plausible(fit) for each in fit.explanation.effects)


def _unrefuted(fits: Sequence[StepFit], score: Callable[[StepFit], Score]) -> list[StepFit]:
    """The best predictor, followed by those that it does not beat beyond chance."""
    if len(fits) == 1:
        return list(fits)
    scores, best = [score(fit) for fit in fits], 0
    for place in range(1, len(fits)):
        best = place if compare(scores[place], scores[best]).gain > 0 else best
    others = (place for place in range(len(fits)) if place != best)
    kept = [place for place in others if not compare(scores[best], scores[place]).significant]
    return [fits[place] for place in (best, *kept)]
