"""A progress bar for long reads."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def counted(
    batches: Iterable[T], size: Callable[[T], int], total: int, unit: str, wanted: bool
) -> Iterator[T]:
    """The batches, with their items counted on standard error if that is wanted and a terminal."""
    if not (wanted and sys.stderr.isatty()):
        yield from batches
        return
    from tqdm import tqdm

    with tqdm(None, "Reading", total, unit=f" {unit}", unit_scale=True, leave=False) as bar:
        for batch in batches:
            yield batch
            bar.update(size(batch))
