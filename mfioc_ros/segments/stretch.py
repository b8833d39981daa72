"""A span of commands with the law fitted to it, and how much of it one fit takes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.law.law import Law, NoLaw
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.support.arrays import Array

MOST_ROWS = 100_000
_BLOCK = 1000


@dataclass(frozen=True)
class Stretch:
    """Commands `start` to `stop` of a pairing, and the law fitted to them."""

    start: int
    stop: int
    law: Law | NoLaw
    fell: bool = False

    @property
    def lawful(self) -> bool:
        """Whether one linear law explains it."""
        return self.law.flaw is None and not self.fell

    @property
    def uncertainty(self) -> float:
        """K's standard error as a share of K; infinite without a gain."""
        return self.law.uncertainty if isinstance(self.law, Law) else np.inf

    @property
    def sound(self) -> Law | None:
        """The law, if it holds and is sure enough of its gain to tell other laws from it."""
        law = self.law
        return law if isinstance(law, Law) and self.lawful and law.is_distinct else None

    def __len__(self) -> int:
        return self.stop - self.start


def most_rows(pairing: Pairing) -> int:
    """How many commands one fit takes. This bounds memory, and more would add little precision."""
    width = pairing.x.shape[1] + pairing.u.shape[1]
    return MOST_ROWS * 6 // min(max(width, 6), 30)


def thin(pairing: Pairing, rows: Array) -> Pairing:
    """One fit's worth of these commands, in blocks: half evenly spread, half the liveliest."""
    if len(rows) <= most_rows(pairing):
        return pairing.take(rows)
    blocks = rows[: len(rows) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    motion = np.array([pairing.u[block].var(axis=0) for block in blocks])
    liveliness = (motion / np.maximum(motion.mean(axis=0), 1e-300)).sum(axis=1)
    half = most_rows(pairing) // _BLOCK // 2
    liveliness[np.linspace(0, len(blocks) - 1, half).astype(int)] = np.inf
    chosen = blocks[np.sort(np.argsort(-liveliness)[: 2 * half - 1])].ravel()
    return pairing.take(np.concatenate([chosen, rows[blocks.size :]]))
