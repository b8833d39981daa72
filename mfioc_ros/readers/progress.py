"""A progress bar for long reads."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")


def with_progress(items: Iterable[T], total: int, unit: str, wanted: bool) -> Iterable[T]:
    """The items, counted on standard error if that is wanted and is a terminal."""
    if not (wanted and sys.stderr.isatty()):
        return items
    from tqdm import tqdm

    counted: Iterable[T] = tqdm(
        items, "Reading", total, unit=f" {unit}", unit_scale=True, leave=False
    )
    return counted
