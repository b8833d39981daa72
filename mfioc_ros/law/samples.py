"""Each command beside the state that it answers at one delay, with the instruments for a fit."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mfioc_ros.signals.derived import Derived
from mfioc_ros.signals.pairing import Pairing, wrap_angles
from mfioc_ros.stats.instruments import Instruments, history
from mfioc_ros.stats.outliers import spikes
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Samples:
    """One row for each command that has a state."""

    row: Array  # the command's number in the whole pairing
    run: Array  # which recording
    tick: Array
    t: Array  # of the state
    x: Array  # the logged state that is nearest in time to the one that the controller saw
    u: Array
    reference: Array | None
    feedforward: Array | None
    names: tuple[str, ...] = ()  # of the states
    derived: tuple[Derived, ...] = ()
    between: Array | None = None  # from x to the state that was seen, under a fractional delay
    extra: dict[str, Array] = field(default_factory=dict)  # the terms and the schedule, by selector

    @cached_property
    def error(self) -> Array:
        """What the gain multiplies: x - r."""
        seen = self.x if self.between is None else self.x + self.between
        return seen if self.reference is None else seen - self.reference

    @cached_property
    def feedback(self) -> Array:
        """What the gain must explain: u - ff."""
        return self.u if self.feedforward is None else self.u - self.feedforward

    @cached_property
    def has_past(self) -> Array:
        """The rows that follow another of the same recording."""
        return np.append(False, self.run[1:] == self.run[:-1])

    @cached_property
    def is_driven(self) -> bool:
        """Whether a logged reference or feed-forward moves."""
        inputs = (self.reference, self.feedforward)
        return any(signal is not None and (signal != signal[:1]).any() for signal in inputs)

    @cached_property
    def spikes(self) -> Array:
        """The rows in which a state or a command leaps out of line."""
        return spikes(np.hstack([self.x, self.feedback]))

    @cached_property
    def past(self) -> Instruments:
        """Instruments: means of x and u over earlier rows."""
        return self.history(self.spikes)

    @cached_property
    def instruments(self) -> Instruments:
        """The instruments for the error: `past`, and the reference."""
        past = self.past
        if self.between is not None:  # the error then shares its noise with the row before
            past = Instruments(np.vstack([past.columns[:1], past.columns[:-1]]))
        return past.with_more(*[] if self.reference is None else [self.reference])

    def history(self, untrusted: Array) -> Instruments:
        """`past`, with spikes and these rows replaced by the last sound row."""
        return Instruments(history(np.hstack([self.x, self.u]), ~untrusted & ~self.spikes))

    def __len__(self) -> int:
        return len(self.row)


def samples_at(pairing: Pairing, lag: float) -> Samples:
    """The samples if each command answers the state `lag` state steps before its own."""
    whole = round(lag)
    fraction, ticks = lag - whole, pairing.command_tick - whole
    index, found = pairing.locate(ticks)
    other = index
    if fraction:
        other, beside = pairing.locate(ticks - int(np.sign(fraction)))
        found &= beside
    paired = pairing
    if not found.all():
        paired, index, other = pairing.take(found), index[found], other[found]
    x, reference, between = pairing.x[index], paired.reference, None
    if fraction:
        between = abs(fraction) * pairing.wrapped(pairing.x[other] - x)
    if pairing.angles and len(x):
        x, reference = wrap_angles(x, reference, pairing.angles)
    return Samples(
        row=paired.row,
        run=paired.run,
        tick=pairing.tick[index],
        t=pairing.t[index],
        x=x,
        u=paired.u,
        reference=reference,
        feedforward=paired.feedforward,
        names=pairing.names,
        derived=pairing.derived,
        between=between,
        extra=paired.extra,
    )
