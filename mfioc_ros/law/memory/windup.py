"""What an integral does while its command is saturated, from where it is found afterwards.

The gains do not depend on this: they are fitted with a new level after each saturation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from mfioc_ros.signals.derived import Derived
from mfioc_ros.support.arrays import Array

_BETTER = 0.25  # of the misfit, for a scheme to displace a simpler one
_EXPLAINED = 0.1  # the share of the energy at stake that a scheme may leave
_ROUNDING = 1e-12  # of that energy
_MOST_DIPS = 3
_RATES = np.geomspace(1e-3, 1, 60)  # of back-calculation, in shares of the excess at each step


@dataclass(frozen=True)
class Episodes:
    """One integral through the saturations that lie between two pieces, row by row.

    Each episode's rows include the first one after it. Values are in the integral's units.
    """

    number: Array  # of each row's episode, from 0
    free: Array  # the integral, had it run on
    gained: Array  # by `free` in each row
    side: Array  # +1 where a higher integral would deepen the saturation, -1 for a lower, else 0
    excess: Array  # by how much `free` would have had to be lower to leave the limit
    lost: Array  # for each episode, how far below `free` the integral is found after it
    step: float  # seconds

    def total(self, values: Array) -> Array:
        """The sum of the rows' values over each episode."""
        return np.bincount(self.number, values, len(self.lost))


def explain(integral: Derived, episodes: Episodes) -> Derived:
    """The integral with the simplest anti-windup that accounts for what it lost, if one does."""
    if not len(episodes.lost):
        return integral
    best, least, stake = integral, np.inf, _stake(episodes)
    for scheme, lost in _schemes(integral, episodes):
        misfit = float(np.sum((lost - episodes.lost) ** 2))
        if misfit < (1 if scheme.windup == best.windup else _BETTER) * least:
            best, least = scheme, misfit
        if least <= _ROUNDING * stake:
            break
    return best if least <= _EXPLAINED * stake else integral


def _stake(episodes: Episodes) -> float:
    """The energy of what the integral did lose, or could have."""
    return float(np.sum(episodes.total(episodes.gained) ** 2 + episodes.lost**2))


def _schemes(integral: Derived, episodes: Episodes) -> Iterator[tuple[Derived, Array]]:
    """Each scheme with what it would lose in each episode, the simplest first."""
    gained, plain = episodes.gained, replace(integral, windup="none")
    yield plain, _clamped(episodes, plain)
    for windup in ("conditional", "freeze"):
        for late in (False, True):
            side = np.roll(episodes.side, int(late))
            blocked = side * gained > 0 if windup == "conditional" else side != 0
            yield replace(integral, windup=windup, late=late), episodes.total(gained * blocked)
    clamped = _with_clamp(plain, episodes)
    yield clamped, _clamped(episodes, clamped)
    if len(episodes.lost) > 2:  # or some rate would fit by chance
        rate = _tracking_rate(episodes)
        tracked = replace(integral, windup="track", tracking=rate / episodes.step)
        yield tracked, _tracked(episodes, rate)


def _ends(episodes: Episodes) -> tuple[Array, Array]:
    """The lowest and the highest that the free integral gets in each episode."""
    first = np.flatnonzero(np.diff(episodes.number, prepend=-1))
    return np.minimum.reduceat(episodes.free, first), np.maximum.reduceat(episodes.free, first)


def _clamped(episodes: Episodes, integral: Derived) -> Array:
    lost = [0.0] * len(episodes.lost)
    if np.isfinite([integral.low, integral.high]).any():
        for number, free in zip(episodes.number.tolist(), episodes.free.tolist(), strict=True):
            lost[number] = min(max(lost[number], free - integral.high), free - integral.low)
    return np.array(lost)


def _with_clamp(integral: Derived, episodes: Episodes) -> Derived:
    """With the clamp that the largest loss on each side implies, if another loss can test it."""
    (lowest, highest), lost = _ends(episodes), episodes.lost
    clear = np.abs(lost) > _EXPLAINED * np.abs(lost).max()
    low, high = integral.low, integral.high
    if (clear & (lost < 0)).sum() > 1:
        low = float((lowest - lost)[lost.argmin()])
    if (clear & (lost > 0)).sum() > 1:
        high = float((highest - lost)[lost.argmax()])
    return replace(integral, low=low, high=high) if low < high else integral


def _tracked(episodes: Episodes, rate: float) -> Array:
    """Under back-calculation, which takes off this share of the excess at each step."""
    last = np.searchsorted(episodes.number, episodes.number, side="right") - 1
    later = np.maximum(last - 1 - np.arange(len(last)), 0)
    return episodes.total(rate * (1 - rate) ** later * episodes.excess * (episodes.side != 0))


def _tracking_rate(episodes: Episodes) -> float:
    def misfit(rate: float) -> float:
        return float(np.sum((_tracked(episodes, rate) - episodes.lost) ** 2))

    # Every fast rate leaves the limit near the right level, so the true one is a narrow dip.
    misfits = np.array([misfit(rate) for rate in _RATES])
    around = np.pad(misfits, 1, constant_values=np.inf)
    dips = np.flatnonzero((misfits <= around[:-2]) & (misfits <= around[2:]))
    rates = [_RATES[misfits.argmin()]]
    for dip in dips[np.argsort(misfits[dips])][:_MOST_DIPS]:
        bounds = _RATES[max(dip - 1, 0)], _RATES[min(dip + 1, len(_RATES) - 1)]
        options = {"xatol": 1e-6 * bounds[0]}
        rates.append(minimize_scalar(misfit, bounds=bounds, method="bounded", options=options).x)
    return float(min(rates, key=misfit))
