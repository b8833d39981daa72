"""The newest live samples, held out of the window so that they can judge a fit. No ROS here."""

from __future__ import annotations

import numpy as np

from mfioc_ros.options import Options
from mfioc_ros.running.validity import SHORTEST_SPAN
from mfioc_ros.signals.pairing import Pairing, pair
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.timing import typical_step
from mfioc_ros.signals.window import join, part

_HELD_OUT = 1.0  # seconds
_FEWEST = 20  # paired commands that are held out: a span, and some that may find no state
_KEPT = 2  # times as long as is held out: a span that straddles, and an integral's level


class Recent:
    """Samples from `released` to `end` are held out. `pairing` has them, and some before."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._samples: Recording | None = None
        self.pairing: Pairing | None = None
        self.released = self.end = -np.inf

    def add(self, piece: Recording, lead_in: float) -> None:
        """Take in later samples, and keep `lead_in` seconds more of the earlier for filters."""
        if self._samples is not None:
            start = self.released - _KEPT * self._held_for() - lead_in
            piece = join([part(self._samples, start, np.inf), piece])
        self._samples = piece
        self.end = float(np.concatenate([piece.t, piece.t_command]).max(initial=self.end))
        enough = min(len(piece.t), len(piece.t_command)) > 1
        self.pairing = paired(piece, self._options) if enough else None

    def release(self, everything: bool = False) -> Recording | None:
        """The samples that need wait no longer, cut between two ticks; None if there are none."""
        if self._samples is None:
            return None
        t, cut = self._samples.t_command, np.nextafter(self.end, np.inf)
        if not everything:
            cut = self.end - self._held_for()
            if 0 < (count := int(t.searchsorted(cut))) < len(t):
                cut = (t[count - 1] + t[count]) / 2
        if cut <= max(self.released, self._samples.t.min(initial=np.inf)):
            return None
        start, self.released = self.released, float(cut)
        return part(self._samples, start, self.released)

    def _held_for(self) -> float:
        return max(_HELD_OUT, _FEWEST * _step(self.pairing))


def span_seconds(pairing: Pairing | None, period: float) -> float:
    """The length of the runs of commands of which a third can refute an estimate."""
    return max(min(period, _HELD_OUT), SHORTEST_SPAN * _step(pairing))


def paired(recording: Recording, options: Options) -> Pairing:
    names = recording.state_names
    return pair([recording], tuple(i for i, name in enumerate(names) if name in options.angle))


def _step(pairing: Pairing | None) -> float:
    """Between commands that each answer a state of their own: a log may repeat or outrun them."""
    return 0.0 if pairing is None else typical_step(pairing.t_command)
