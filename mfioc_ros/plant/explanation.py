"""An explanation is a set of effects: ways in which a plant differs from a prompt, linear one."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, TypeVar

import numpy as np

from mfioc_ros.plant.evidence import PlantSignals, Transitions
from mfioc_ros.support.arrays import Array

if TYPE_CHECKING:
    from mfioc_ros.plant.step_fit import StepFit

Filter = Callable[[Array], Array]


@dataclass(frozen=True)
class StepDesign:
    """A regression for the moves, on the state, the departure and further terms."""

    seen: PlantSignals
    foreseen: PlantSignals  # its terms are the instruments for those of `seen`
    rows: Array
    terms: Mapping[type[Effect], Array] = field(default_factory=dict)
    instruments: tuple[Array, ...] = ()
    exogenous: bool = False  # the past of the state and the command is no instrument
    filters: tuple[tuple[Array, Filter], ...] = ()  # for some states' equations, on both sides
    stride: int = 1  # the rows that one equation sums

    def adding(self, effect: Effect, terms: Callable[[PlantSignals], Array]) -> StepDesign:
        """With an effect's terms as regressors."""
        return replace(
            self,
            terms={**self.terms, type(effect): terms(self.seen)},
            instruments=(*self.instruments, terms(self.foreseen)),
        )


class Effect:
    """One way to differ. Each has a file in effects/, with a function that proposes it."""

    stage: ClassVar[int]  # effects apply in this order
    timing: ClassVar[bool] = False  # its terms say when the command acts

    def apply(self, evidence: Transitions, design: StepDesign) -> StepDesign:
        """The regression that allows for this effect."""
        raise NotImplementedError

    def refined(self, fit: StepFit) -> Effect:
        """With the parameters that a fit suggests; the same object once they have settled."""
        return self

    def is_plausible(self, fit: StepFit) -> bool:
        """Whether its terms came out as this effect would make them."""
        return True

    def surplus_delay(self, fit: StepFit) -> float:
        """The steps by which its terms hold the command back, beyond what it stands for itself."""
        return 0.0

    def carried_further(self) -> Effect | None:
        """If it is only an approximation, a closer one. Their difference counts as an error."""
        return None

    def foresee(self, residual: Array) -> Array:
        """What it leaves of a residual, given the residual's own past."""
        return residual

    @property
    def key(self) -> Hashable:
        """What tells it from others that are worth trying."""
        return type(self).__name__


E = TypeVar("E", bound=Effect)


@dataclass(frozen=True)
class Effects:
    """At most one effect of each kind."""

    effects: tuple[Effect, ...] = ()

    def find(self, kind: type[E]) -> E | None:
        """Its effect of this kind."""
        return next((each for each in self.effects if isinstance(each, kind)), None)

    def without(self, kind: type[Effect]) -> Effects:
        """With no effect of this kind."""
        return Effects(tuple(each for each in self.effects if not isinstance(each, kind)))

    def plus(self, effect: Effect) -> Effects:
        """With this effect, in place of any of its kind."""
        effects = *self.without(type(effect)).effects, effect
        return Effects(tuple(sorted(effects, key=lambda each: each.stage)))

    def extends(self, other: Effects) -> bool:
        """Whether it has all the other's effects, and more."""
        return {each.key for each in other.effects} < {each.key for each in self.effects}

    @property
    def key(self) -> Hashable:
        """Equal for explanations that differ only in what refining settles."""
        return tuple(each.key for each in self.effects)

    def design(self, evidence: Transitions) -> StepDesign:
        """The regression that allows for all its effects."""
        design = StepDesign(evidence.seen, evidence.foreseen, evidence.rows)
        for effect in self.effects:
            design = effect.apply(evidence, design)
        return design

    def regressors(self, evidence: Transitions, design: StepDesign) -> Array:
        """The state, the departure that acts, and the effects' terms."""
        if not self.effects:
            return evidence.regressors
        acting = evidence.departure.s + design.seen.u - evidence.seen.u
        return np.hstack([design.seen.x, evidence.departure.along(acting), *design.terms.values()])
