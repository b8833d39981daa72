"""How much of a recording is read before it is refused."""

from __future__ import annotations

from mfioc_ros.errors import InputError
from mfioc_ros.readers.text import FilePath

MAX_SAMPLES = 50_000_000  # rows of a table, or messages of one chosen topic
MAX_VALUES = 500_000_000  # samples times chosen signals: 4 GB of memory
MAX_TABLE_BYTES = 10_000_000_000  # a bag is streamed, and may be of any size
MAX_COLUMNS = 50_000
MAX_LINE_CHARACTERS = 40 * MAX_COLUMNS
MAX_ELEMENTS = 4096  # of one sample; a wider array is an image or the like


def check_size(path: FilePath, samples: int, values: int) -> None:
    """Refuse a recording that is past the limits."""
    for count, most, what in ((samples, MAX_SAMPLES, "samples"), (values, MAX_VALUES, "values")):
        if count > most:
            raise InputError(
                f"{path} has about {count:,} {what} of the chosen signals; the limit is {most:,}. "
                "Split it into shorter recordings: a few minutes are enough for a fit."
            )


def check_bytes(path: FilePath, size: int) -> None:
    """Refuse a table that is too large once it is unpacked."""
    if size > MAX_TABLE_BYTES:
        raise InputError(
            f"{path} holds about {size / 1e9:.1f} GB; the limit for a table is "
            f"{MAX_TABLE_BYTES / 1e9:g} GB. Split it into shorter recordings."
        )
