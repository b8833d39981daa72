"""Messages that are sampled evenly, but sent and stamped several at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mfioc_ros.signals.timing import keeps_step, steadied
from mfioc_ros.support.arrays import Array

_SPAN = 60  # messages; a whole number of bursts of up to six
_CROWDED = 0.3  # of the mean step: a message this soon after another is in its burst
_BURSTY = 0.4  # the share of such messages; in bursts of two it is a half
_STEADY = 0.1  # well below that, as a busy machine crowds two topics about equally
_STEPS_SAMPLED = 20_000


def evened(publishers: Sequence[tuple[str, Array]]) -> Iterator[tuple[int, Array, str]]:
    """For each (topic, times) that has bursts: its place, the times spread out, and a warning.

    The first holds the state. Another's bursts are spread only if it then keeps step with a
    neighbour: two commands for each state are more likely those of two controllers.
    """
    steps = [_mean_step(t) for _, t in publishers]
    for place, ((topic, t), step) in enumerate(zip(publishers, steps, strict=True)):
        others = steps[:place] + steps[place + 1 :]
        in_step = place == 0 or any(keeps_step(step, other) for other in others)
        if in_step and (share := _crowded_share(t, step)) >= _BURSTY:
            warning = (
                f"Messages of {topic} come in bursts of about {1 / (1 - share):.0f}, so their "
                "times are not those of sampling. They were spread evenly, which leaves the delay "
                "uncertain. Stamp each when it is sampled, or name a field that does in stamp."
            )
            yield place, _spread(t, step), warning


def as_sampled(arrivals: Array, others: Array) -> Array:
    """Arrivals spread evenly if they come in bursts, unless the others among them do so too."""
    step = _mean_step(arrivals)
    bursty = _crowded_share(arrivals, step) >= _BURSTY
    alone = bursty and _crowded_share(others, _mean_step(others)) < _STEADY
    return _spread(arrivals, step) if alone else arrivals


def _mean_step(t: Array) -> float:
    """The step that evenly spread messages would have, gaps aside; 0 if there are too few."""
    span = min(_SPAN, len(t) // 2)
    if span < _SPAN // 5:
        return 0.0
    stride = max(1, len(t) // _STEPS_SAMPLED) | 1
    spans = t[span::stride] - t[:-span:stride]
    usual = spans[spans <= 1.5 * np.median(spans)]
    return float(usual.mean()) / span if len(usual) else 0.0


def _crowded_share(t: Array, step: float) -> float:
    return float(np.mean(np.abs(np.diff(t)) < _CROWDED * step)) if step > 0 else 0.0


def _spread(t: Array, step: float) -> Array:
    """The last of a burst is taken to be fresh, and each before it to be a step older."""
    elapsed, rows = (t - t[0]).astype(float), np.arange(len(t))
    lasts = np.append(np.flatnonzero(np.diff(elapsed) >= _CROWDED * step), len(t) - 1)
    last = lasts[lasts.searchsorted(rows)]
    even = steadied(elapsed[last] - (last - rows) * step, step)
    return np.asarray(t[0] + even.round().astype(np.int64))
