"""One entry of φ."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from mfioc_ros.controller.inputs import Inputs, Signals
from mfioc_ros.support.arrays import Array

Source = Literal["state", "reference", "rate", "feedforward"]

_NUDGE = 1e-6  # relative, for a central difference


@dataclass(frozen=True)
class Term:
    """A function φ(x, r) of the logged signals. The law adds `weights φ`, which is no part of K.

    One that is in the library has a `kind` and one column, and its fields are its JSON.
    """

    kind: ClassVar[str] = ""
    smooth: ClassVar[bool] = True

    def columns(self, signals: Signals) -> Array:
        """φ, with a row for each step."""
        raise NotImplementedError

    def name(self, states: Sequence[str]) -> str:
        """As a selector would spell it."""
        raise NotImplementedError

    @classmethod
    def candidates(cls, signals: Signals, logged: int) -> Iterable[Term]:
        """Those worth trying on a log whose first `logged` states are measured."""
        return ()

    @classmethod
    def is_searched(cls) -> bool:
        """Whether the common search tries its `candidates`, and no explanation of its own."""
        return False

    @property
    def is_plain(self) -> bool:
        """Whether it is tried under `law: static` too."""
        return False

    @property
    def of_the_state(self) -> bool:
        """Whether it reads the state, and so the noise in its log."""
        return True

    @property
    def looks_back(self) -> bool:
        """Whether it reads the step before too."""
        return False

    def lookalike(self, signals: Signals) -> Array | None:
        """A column that fits as φ does in small motions, but with another K, if there is one."""
        return None

    def needs(self, states: Sequence[str]) -> tuple[str, ...]:
        """The selectors that it reads from `extra`."""
        return ()

    def remark(self, states: Sequence[str]) -> str:
        """The warning of a law that has it."""
        return f"The command has a term in {self.name(states)}. It is not part of K."

    def slope(self, at: Inputs) -> Array:
        """The derivative of φ by x and then by r, at the one row of `at`; 0 beside a jump."""
        r = 0 * at.x if at.reference is None else at.reference
        point = np.append(at.x, r)
        if not self.smooth or self.needs(at.names):
            return np.zeros_like(point)
        nudges = _NUDGE * (1 + abs(point))
        dx, dr = np.hsplit(np.vstack([np.diag(nudges), -np.diag(nudges)]), 2)
        near = replace(at, x=at.x + dx, error=at.error + dx - dr, reference=r + dr)
        above, below = np.split(self.columns(near)[:, 0], 2)
        return np.asarray((above - below) / (2 * nudges))

    def to_dict(self) -> dict[str, Any]:
        """What `term_from_dict` needs."""
        return {"kind": self.kind, **asdict(self)}


@dataclass(frozen=True)
class SignalTerm(Term):
    """A function of one signal: a state, its reference, that one's change in a step, or an ff."""

    source: Source
    column: int

    sources: ClassVar[tuple[Source, ...]] = ("state", "reference")

    def signal(self, signals: Signals) -> Array:
        """As one column."""
        values = np.asarray(_stream(signals, self.source))[:, [self.column]]
        return np.diff(values, axis=0, prepend=values[:1]) if self.source == "rate" else values

    def argument(self, states: Sequence[str]) -> str:
        """The signal's name."""
        if self.source == "feedforward":
            return f"ff[{self.column}]"
        spelling = {"state": "{}", "reference": "r({})", "rate": "diff(r({}))"}
        return spelling[self.source].format(states[self.column])

    def name(self, states: Sequence[str]) -> str:
        return f"{self.kind}({self.argument(states)})"

    @classmethod
    def candidates(cls, signals: Signals, logged: int) -> Iterable[Term]:
        """One for each of its `sources` that moves."""
        for source in cls.sources:
            yield from (cls(source, column) for column in moving(signals, source, logged))

    @classmethod
    def is_searched(cls) -> bool:
        return True

    @property
    def of_the_state(self) -> bool:
        return self.source == "state"

    @property
    def looks_back(self) -> bool:
        return self.source == "rate"


def term_columns(terms: Sequence[Term], signals: Signals) -> Array:
    """The columns of all terms, side by side."""
    return np.hstack([np.zeros((len(signals.x), 0)), *(term.columns(signals) for term in terms)])


def moving(signals: Signals, source: Source, logged: int) -> list[int]:
    """The columns of a source that are not constant. Of states, only the first `logged` count."""
    values = _stream(signals, source)
    if values is None:
        return []
    values = values if source == "feedforward" else values[:, :logged]
    return [int(column) for column in np.flatnonzero((values != values[:1]).any(axis=0))]


def _stream(signals: Signals, source: Source) -> Array | None:
    return {"state": signals.x, "feedforward": signals.feedforward}.get(source, signals.reference)
