"""Which labelled lines of a console's log make up a sample."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from mfioc_ros.readers.tables.clock import ARRIVAL, time_names
from mfioc_ros.readers.tables.records import Record

Records = Callable[[], Iterator[Record]]

_SPREAD = 0.6  # on a smaller share of the lines, a label is printed on one in two at most
_RARE = 0.02  # a larger share of lines that lack some labels was printed so on purpose


def samples(records: Records, first: Sequence[Mapping[str, str]], warnings: list[str]) -> Records:
    """A record for each sample, given one for each line, of which these are the first."""
    counts = Counter(label for record in first for label in record)
    if not counts.keys() - {ARRIVAL}:
        return records
    most = max(count for label, count in counts.items() if label != ARRIVAL)
    common = [label for label in counts if 2 * counts[label] >= most]
    opener = next(iter(time_names(common)), common[0])
    if counts[opener] < _SPREAD * len(first):
        warnings.append(f"A sample takes several lines, and was taken to begin with {opener!r}.")
        return partial(_gathered, records, opener)
    usual = set(common)
    if sum(set(record) < usual for record in first) <= 1 + _RARE * len(first):
        return partial(_whole, records, usual)
    return records


def _gathered(records: Records, opener: str) -> Iterator[Record]:
    """The lines from each that has the opening label up to the next."""
    start, sample = 0, None
    for line, record in records():
        if record and opener in record:
            if sample:
                yield start, sample
            start, sample = line, dict(record)
        elif sample and record:  # a label that comes again belongs to a sample without an opening
            sample |= {label: record[label] for label in record if label not in sample}
        elif sample:  # the garbled line may have opened the next sample
            yield line, None
            sample = None
    if sample:
        yield start, sample


def _whole(records: Records, usual: set[str]) -> Iterator[Record]:
    """A lone line that lacks some labels was cut short, perhaps in the middle of a number."""
    short = False
    for line, record in records():
        was_short, short = short, record is not None and set(record) < usual
        yield line, None if short and not was_short else record
