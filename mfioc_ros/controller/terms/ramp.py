"""A reference or feed-forward that is logged more slowly than the controller reads it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mfioc_ros.controller.inputs import Signals
from mfioc_ros.controller.terms.term import SignalTerm, Term, moving
from mfioc_ros.support.arrays import Array

_FEWEST_UPDATES = 20
_MOSTLY_HELD = 0.7  # the share of rows with a new value, below which an input is slow
_LEAP = 3.0  # times the move that only a tenth exceed


class Ramp(SignalTerm):
    """`interpolated(s) - s`: how far s has gone towards its next logged value. Live, it is 0."""

    kind = "ramp"
    sources = ("reference", "feedforward")
    smooth = False

    def columns(self, signals: Signals) -> Array:
        held = self.signal(signals)[:, 0]
        fresh, rows = np.append(True, held[1:] != held[:-1]), np.arange(len(held))
        ramp = np.interp(rows, rows[fresh], held[fresh]) - held
        moves = np.abs(np.diff(held[fresh], append=held[-1]))
        glides = moves <= _LEAP * np.quantile(moves, 0.9)  # a reset or a step comes all at once
        return np.asarray(ramp * glides[np.cumsum(fresh) - 1])[:, None]

    @classmethod
    def candidates(cls, signals: Signals, logged: int) -> Iterator[Term]:
        """One for each input that mostly keeps its value from row to row."""
        for source in cls.sources:
            for term in (cls(source, column) for column in moving(signals, source, logged)):
                updates = np.count_nonzero(np.diff(term.signal(signals), axis=0))
                if _FEWEST_UPDATES <= updates < _MOSTLY_HELD * len(signals.x):
                    yield term

    @classmethod
    def is_searched(cls) -> bool:
        return False

    def remark(self, states: Sequence[str]) -> str:
        return (
            "A reference or feed-forward is logged more slowly than the controller reads it, "
            "and is interpolated. Log it with every command for a sharper K."
        )
