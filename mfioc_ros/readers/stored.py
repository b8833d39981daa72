"""An array that stays in its file until a selector chooses it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfioc_ros.support.arrays import Array

Index = tuple[int | slice, ...]
ALL = slice(None)


@dataclass(frozen=True)
class Stored:
    """`read` takes an integer or ALL for each axis. `np.asarray` reads the whole."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Index], Array]
    unit: str = ""
    remarks: tuple[str, ...] = ()  # for the user, if it is chosen

    @classmethod
    def of(cls, array: Array | Stored) -> Stored:
        return (
            array if isinstance(array, Stored) else cls(array.shape, array.dtype, array.__getitem__)
        )

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.read((ALL,) * self.ndim), dtype)

    def take(self, axis: int, position: int) -> Stored:
        """The part at one position along an axis."""
        shape = self.shape[:axis] + self.shape[axis + 1 :]
        return replace(
            self, shape=shape, read=lambda i: self.read((*i[:axis], position, *i[axis:]))
        )

    def transposed(self) -> Stored:
        return replace(self, shape=self.shape[::-1], read=lambda i: self.read(i[::-1]).T)

    def squeezed(self) -> Stored:
        return self.take(self.shape.index(1), 0).squeezed() if 1 in self.shape else self


def resolved(value: Any) -> Any:
    """The value with every stored array in it read."""
    if isinstance(value, dict):
        return {name: resolved(inner) for name, inner in value.items()}
    if isinstance(value, list):
        return [resolved(inner) for inner in value]
    return np.asarray(value) if isinstance(value, Stored) else value
