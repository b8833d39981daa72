"""Commands that act late, by whole steps and perhaps a part of one."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.plant.evidence import PlantSignals, Transitions
from mfioc_ros.plant.explanation import Effect, Effects, StepDesign
from mfioc_ros.plant.filters import earlier, unbroken
from mfioc_ros.plant.step_fit import StepFit

_LONGEST = 12  # steps beyond the law's own delay
_SLACK = 0.25  # steps by which noise may carry the part beyond 0 or 1


@dataclass(frozen=True)
class InputDelay(Effect):
    """Over step k acts `u[k - whole]`, and with `partial` at first still the command before it.

    That first part is a term with a response of its own, so the model is exact for any A.
    """

    whole: int
    partial: bool
    stage = 1
    timing = True

    def apply(self, evidence: Transitions, design: StepDesign) -> StepDesign:
        """With the delayed commands, on the steps for which those are known."""
        seen, foreseen = (
            PlantSignals(each.x, earlier(each.u, self.whole))
            for each in (design.seen, design.foreseen)
        )
        known = unbroken(evidence.steps.fit, self.whole + self.partial)
        instruments = *design.instruments, foreseen.u
        late = replace(
            design, seen=seen, foreseen=foreseen, rows=design.rows & known, instruments=instruments
        )
        if not self.partial:
            return late
        return late.adding(self, lambda each: evidence.departure.along(earlier(each.u, 1) - each.u))

    def steps(self, fit: StepFit) -> float:
        """The delay, in steps."""
        if not self.partial:
            return self.whole
        surplus = sum(effect.surplus_delay(fit) for effect in fit.explanation.effects)
        return self.whole + float(fit.as_commands(InputDelay)[0, 0]) + surplus

    def is_plausible(self, fit: StepFit) -> bool:
        """Whether the delay is not negative."""
        steps = self.steps(fit)
        return steps > 0 and -_SLACK < steps - self.whole < 1 + _SLACK

    @property
    def key(self) -> Hashable:
        """Tells delays apart, so that each is fitted once."""
        return self


def propose(fit: StepFit) -> Iterator[Effects]:
    """The delay whose commands best predict the residual, or the neighbours of the present one."""
    explanation, present = fit.explanation, fit.explanation.find(InputDelay)
    if present is None:
        if fit.lingers:
            whole = _likeliest(fit)
            yield explanation.plus(InputDelay(whole, True))
            yield explanation.plus(InputDelay(max(whole - 1, 0), True))
            yield explanation.plus(InputDelay(max(whole, 1), False))
        return
    if present.partial and (nearest := round(present.steps(fit))):
        yield explanation.plus(InputDelay(nearest, False))
    if fit.lingers or not present.partial:
        for whole in range(max(present.whole - 1, 0), present.whole + 1 + present.partial):
            yield explanation.plus(InputDelay(whole, True))


def _likeliest(fit: StepFit) -> int:
    evidence, added = fit.evidence, fit.evidence.departure.external
    # The feedback's past would also foresee whatever else the fit lacks.
    commands = added if added.any() else fit.design.foreseen.u
    of_law = max(round(evidence.law.delay / evidence.steps.dt), 0)
    delays = np.union1d(np.arange(_LONGEST), of_law + np.arange(_LONGEST))

    def gain(whole: int) -> float:
        pair = np.hstack([earlier(commands, whole), earlier(commands, whole + 1)])
        left = 1 - fit.explained_by(pair) / len(fit.residual)
        return float(-np.log(np.maximum(left, 1e-12)).sum())

    return int(max(delays[: max(len(fit.residual) // 20, 1)], key=gain))
