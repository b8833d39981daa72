"""What the option `terms` names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.terms.term import Term
from mfioc_ros.errors import InputError
from mfioc_ros.signals.expressions import evaluate
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Logged(Term):
    """The value of a selector: from the states where it is a function of them, else as logged."""

    selector: str

    kind = "logged"

    def columns(self, signals: Signals) -> Array:
        if self.needs(signals.names):
            return signals.extra[self.selector][:, None]
        states = dict(zip(signals.names, signals.x.T, strict=True))
        return np.asarray(evaluate(self.selector, states))[:, None]

    def name(self, states: Sequence[str]) -> str:
        return self.selector

    def needs(self, states: Sequence[str]) -> tuple[str, ...]:
        return () if _follows_from(self.selector, tuple(states)) else (self.selector,)


@lru_cache(maxsize=256)
def _follows_from(selector: str, states: tuple[str, ...]) -> bool:
    try:
        with np.errstate(all="ignore"):
            return np.ndim(evaluate(selector, dict.fromkeys(states, np.ones(1)))) == 1
    except InputError:
        return False
