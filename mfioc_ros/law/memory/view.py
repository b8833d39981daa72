"""A log's terms with their levels taken out, for comparing many subsets of them quickly."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary, proxy

import numpy as np

from mfioc_ros.law.memory.pieces import Levels, Pieces
from mfioc_ros.law.memory.regressors import Regressor, SignalLog
from mfioc_ros.law.memory.selection import project
from mfioc_ros.support.arrays import Array

_FORGETTING = 30  # times that the levels are forgotten in a log, so that no one jump rules
_QUICKEST = 0.3  # the share of a level that one row may forget
_VIEWS: WeakKeyDictionary[SignalLog, dict[tuple[Pieces, int], View]] = WeakKeyDictionary()


def view_of(log: SignalLog, pieces: Pieces, width: int) -> View:
    """The view of these pieces at this time scale, cached with the log for all its commands."""
    views = _VIEWS.setdefault(log, {})
    if (pieces, width) not in views:
        views[pieces, width] = View(proxy(log), pieces, width)
    return views[pieces, width]


class View:
    """A log's terms on some pieces, at one time scale."""

    def __init__(self, log: SignalLog, pieces: Pieces, width: int) -> None:
        self._log, self._columns, self._noise = (
            log,
            dict[Regressor, Array](),
            dict[Regressor, Array](),
        )
        self._pieces, self._width = pieces.without(log.steps.lost, pieces.breaks), width
        centres, piece = self._pieces.averages(np.arange(len(log), dtype=float)[:, None], width)
        self.centres = np.rint(centres[:, 0]).astype(int)  # the row at which each average stands
        self._levels = Levels(piece, min(_FORGETTING / max(len(piece), 1), _QUICKEST) ** 2)
        self._grams: dict[tuple[Regressor, ...], tuple[Array, Array]] = {}
        self.rows = self._levels.count
        self._extra = self._levels.whiten(self._pieces.averages(log.extra, width)[0]).T

    def whiten(self, values: Array) -> Array:
        """Columns of the log, averaged, and with levels and the form's terms taken out."""
        return self.innovations(self._pieces.averages(values, self._width)[0])

    def innovations(self, averages: Array) -> Array:
        """What neither the levels nor the form's own terms explain of columns at `centres`."""
        white = self._levels.whiten(averages)
        return project(self._extra, white)[1] if len(self._extra) else white

    def columns(self, terms: Sequence[Regressor]) -> Array:
        """These regressors, whitened, in rows."""
        return self._whitened(self._columns, self._log.values, terms)

    def gram(self, terms: Sequence[Regressor], y: Array) -> Array:
        """`[X y]ᵀ [X y]` of these regressors and a command, whitened."""
        if (key := tuple(terms)) not in self._grams:
            columns = self.columns(terms)
            self._grams[key] = columns, columns @ columns.T
        (columns, gram), y = self._grams[key], self.whiten(y[:, None])
        pull = columns @ y
        return np.block([[gram, pull], [pull.T, y.T @ y]])

    def noise(self, terms: Sequence[Regressor]) -> Array:
        """A sample of the most logging noise that they may hold, in rows."""
        return self._whitened(self._noise, self._log.noise, terms)

    def _whitened(
        self,
        known: dict[Regressor, Array],
        make: Callable[[list[Regressor]], Array],
        terms: Sequence[Regressor],
    ) -> Array:
        if new := [term for term in terms if term not in known]:
            known.update(zip(new, self.whiten(make(new)).T, strict=True))
        return np.reshape([known[term] for term in terms], (len(terms), self.rows))
