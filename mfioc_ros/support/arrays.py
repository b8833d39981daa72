"""Names for the array types that signatures use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:
    Array = np.ndarray


def filled(value: Any, default: Any, *shape: int) -> Array:
    """An array of this shape, with `default` for a value or an entry that JSON has as null."""
    array = np.full(shape, np.nan) if value is None else np.array(value, dtype=float).reshape(shape)
    return np.where(np.isnan(array), default, array)
