"""Where a law ends: whether it holds elsewhere, at which row it stops, and how abruptly."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from mfioc_ros.controller.holds import Misfit, holds
from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.law import Law
from mfioc_ros.segments.stretch import Stretch
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.support.arrays import Array

_FALSE_ALARM = 1e-7  # for each pair of stretches, of which a long run has thousands
_SAME = 0.005  # laws whose commands differ by less than this share are one law


def obeys(pairing: Pairing, stretch: Stretch, law: Law, by_offset: bool) -> bool:
    """Whether nothing in a stretch contradicts a law that was fitted elsewhere."""
    own = stretch.law if isinstance(stretch.law, Law) and stretch.law.flaw is None else None
    samples = stretch.law.samples
    if stretch.law.lag != law.lag or samples.derived or law.derived:
        samples = law.samples_of(pairing.take(samples.row))
    # A command at a limit is excused only where the law asks for that much.
    left = law.residual(samples)
    beyond = np.abs(stretch.law.limits.clip(samples.u - left) - samples.u) < np.abs(left)
    rows = ~(stretch.law.limits.hit(samples.u) & beyond).any(axis=1)
    rows &= ~(law.limits.hit(samples.u) & law.limits.hit(samples.u - left)).any(axis=1)
    if own is not None:
        rows &= np.isin(samples.row, own.samples.row[~own.departs])
    if rows.sum() < 3:
        return True
    residual, error = left[rows], samples.error[rows]
    if not by_offset and stretch.sound:
        residual = residual - residual.mean(axis=0)
    tools = samples.instruments
    if rows.sum() < 4 * tools.width or law.exact:
        # A few rows fit a law of their own by chance, which does not make the rest noise.
        noise = own.deviation**2 if own and own.white and own.rich else 0 * law.deviation
        misfit = Misfit((residual**2).sum(axis=0), int(rows.sum()), noise)
        variance = law.deviation**2 + noise
        slack = rows.sum() * variance  # one fit's noise says little of another stretch's
    else:
        explained = tools.over(rows).project(residual)
        misfit = Misfit((explained**2).sum(axis=0), tools.width, (residual - explained).var(axis=0))
        held_for = max(each.held_for or 1 for each in (law, own) if each)
        variance, slack = np.maximum(misfit.scatter, law.deviation**2) * held_for, 0.0
    offset = error - law.samples.error[law.used].mean(axis=0)
    n, m = error.shape[1], residual.shape[1]
    spread = np.einsum("iaib,ab->i", law.covariance.reshape(m, n, m, n), offset.T @ offset)
    spread += rows.sum() * law.deviation**2 / law.used.sum() * (law.held_for or 1)
    trivial = 0 if law.exact else _SAME**2 * (samples.feedback[rows].var(axis=0) * rows.sum())
    return bool(holds(misfit, variance, slack + 12 * spread + trivial, _FALSE_ALARM).all())


def sharp_borders(pairing: Pairing, pieces: list[Stretch]) -> list[int]:
    """The borders, each moved from the edge of a block to the row where the law changes."""
    sound = [(piece, law) for piece in pieces if (law := piece.sound)]
    first, last = pieces[0].start, pieces[-1].stop
    edges = {first, last}
    for (earlier, left), (later, right) in pairwise([(None, None), *sound, (None, None)]):
        start = first if earlier is None else (earlier.start + earlier.stop) // 2
        stop = last if later is None else (later.start + later.stop) // 2
        before, after = (_misfit(pairing, side, start, stop) for side in (left, right))
        # A law reaches as far as most rows agree with it.
        reach = np.append(0, np.cumsum(np.where(before < 3, 1, -1))).argmax()
        back = len(after) - np.append(0, np.cumsum(np.where(after < 3, 1, -1)[::-1])).argmax()
        if left and right and back - reach < left.samples.x.shape[1] + 4:
            tilt = np.log(left.deviation / right.deviation).sum()
            tilt = 0 if left.exact or right.exact else np.clip(tilt, -1, 1)
            cost = (np.minimum(before, 5) ** 2 - np.minimum(after, 5) ** 2) / 2 + tilt
            reach = back = np.append(0, np.cumsum(cost)).argmin()
        edges |= {start + int(reach) if left else first, start + int(back) if right else last}
    return sorted(edges)


def vetted(pairing: Pairing, piece: Stretch, whole: Stretch) -> Stretch:
    """A law that is wrong in a smooth way fits pieces of a decay, but ends only gradually."""
    law = piece.law
    if not isinstance(law, Law) or not piece.lawful or law.rich:
        return piece
    before = _misfit(pairing, law, whole.start, min(piece.start + 3, piece.stop))[::-1]
    after = _misfit(pairing, law, max(piece.stop - 3, piece.start), whole.stop)
    # Motion that starts from rest has a beginning of its own.
    u, lead = pairing.u, max(10, (piece.stop - piece.start) // 10)
    earlier = u[max(piece.start - lead, 0) : piece.start]
    span = np.ptp(piece.law.samples.u, axis=0)
    from_rest = len(earlier) > 0 and (np.ptp(earlier, axis=0) < 0.03 * span).all()
    for outwards in (after,) if from_rest else (before, after):
        far = int((outwards > 15).argmax())
        if len(outwards) > 3 and not (far >= 3 and outwards[far - 3 : far - 1].max() < 4):
            return replace(piece, law=replace(law, flaw=Flaw.STRUCTURED))
    return piece


def _misfit(pairing: Pairing, law: Law | None, start: int, stop: int) -> Array:
    """For each command, its distance from a law in deviations."""
    misfit = np.zeros(stop - start)
    if law is not None:
        samples = law.samples_of(pairing.take(slice(start, stop)))
        miss = law.limits.miss(samples.u, law.residual(samples))
        scale = np.maximum(law.deviation, 1e-8 * law.command_scale)
        misfit[samples.row - start] = np.sqrt(((miss / scale) ** 2).mean(axis=1))
    return misfit
