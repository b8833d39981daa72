"""Stretches of a recording, each under one controller or under none that is linear."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mfioc_ros.arrays import Array
from mfioc_ros.identify.episodes import find_falls, find_resets
from mfioc_ros.identify.gain import fit_law
from mfioc_ros.identify.law import Law
from mfioc_ros.identify.outliers import long_runs
from mfioc_ros.identify.pairing import Pairing
from mfioc_ros.identify.partition import partition
from mfioc_ros.options import Options

MOST_ROWS = 100_000
_BLOCK = 1000
_SAME = 0.005  # laws whose commands differ by less than this share are one law


@dataclass(frozen=True)
class Stretch:
    """Commands `start` to `stop` of a pairing, and the law fitted to them."""

    start: int
    stop: int
    law: Law
    fell: bool = False

    @property
    def lawful(self) -> bool:
        """Whether one linear law explains it."""
        return self.law.flaw is None and not self.fell


def most_rows(pairing: Pairing) -> int:
    """How many commands one fit takes. This bounds memory, and more would add little precision."""
    width = pairing.x.shape[1] + pairing.u.shape[1]
    return MOST_ROWS * 6 // min(max(width, 6), 30)


def thin(pairing: Pairing, rows: Array) -> Pairing:
    """One fit's worth of these commands, in blocks: half evenly spread, half the liveliest."""
    if len(rows) <= most_rows(pairing):
        return pairing.take(rows)
    blocks = rows[: len(rows) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    motion = np.array([pairing.u[block].var(axis=0) for block in blocks])
    liveliness = (motion / np.maximum(motion.mean(axis=0), 1e-300)).sum(axis=1)
    half = most_rows(pairing) // _BLOCK // 2
    liveliness[np.linspace(0, len(blocks) - 1, half).astype(int)] = np.inf
    chosen = blocks[np.sort(np.argsort(-liveliness)[: 2 * half - 1])].ravel()
    return pairing.take(np.concatenate([chosen, rows[blocks.size :]]))


class Splitter:
    """Finds the stretches of one pairing. With `by_offset`, a new set point is a new law."""

    def __init__(self, pairing: Pairing, options: Options, by_offset: bool) -> None:
        self.pairing, self.options, self.by_offset = pairing, options, by_offset
        self.most = most_rows(pairing)

    def stretch(self, start: int, stop: int) -> Stretch:
        """These commands as one stretch."""
        if stop - start <= self.most:
            commands = self.pairing.take(slice(start, stop))
        else:
            commands = thin(self.pairing, np.arange(start, stop))
        return Stretch(start, stop, fit_law(commands, self.options))

    def stretches(self) -> list[Stretch]:
        """All of the pairing, split where the law changes and where the robot falls."""
        count = len(self.pairing)
        if count <= self.most:
            found = self._split(self.stretch(0, count), depth=2)
        else:
            found = self._split_long(count)
        return [part for stretch in found for part in self._without_falls(stretch)]

    def episodes(self, stretch: Stretch) -> list[Stretch]:
        """A stretch, split where the state was reset."""
        edges = [stretch.start, *self._resets(stretch), stretch.stop]
        return [stretch] if len(edges) == 2 else [self.stretch(*pair) for pair in pairwise(edges)]

    def _resets(self, stretch: Stretch) -> list[int]:
        resets: list[int] = []
        for start in range(stretch.start, stretch.stop, self.most):
            chunk = slice(start, min(start + self.most, stretch.stop))
            samples = self.pairing.take(chunk).at(stretch.law.lag)
            resets += samples.row[find_resets(samples)].tolist()
        return resets

    def _split_long(self, count: int) -> list[Stretch]:
        """Chunk by chunk, keeping no chunk's samples once the next has been compared with it."""
        spans: list[tuple[int, int]] = []
        last: Stretch | None = None
        edges = np.linspace(0, count, -(-count // self.most) + 1).astype(int).tolist()
        for start, stop in pairwise(edges):
            for stretch in self._split(self.stretch(start, stop), depth=2):
                joins = last is not None and self._belong_together(last, stretch)
                spans.append((spans.pop()[0] if joins else stretch.start, stretch.stop))
                if not (joins and last and last.law.uncertainty < stretch.law.uncertainty):
                    last = stretch
        return [self.stretch(*span) for span in spans]

    def _split(self, whole: Stretch, depth: int) -> list[Stretch]:
        law = whole.law
        if law.K is None or law.flaw == "undecided":
            return [whole]
        lasting = long_runs(law.outliers)
        if law.flaw is None and law.white and not law.held_for and not lasting.any():
            return [whole]
        rows = np.flatnonzero(law.used | lasting)
        starts = partition(law.samples.error[rows], law.samples.feedback[rows])
        if len(starts) == 1:
            return [whole]
        edges = [whole.start, *law.samples.row[rows[starts[1:]]].tolist(), whole.stop]
        pieces = self._merge([self.stretch(*pair) for pair in pairwise(edges)], whole)
        if len(pieces) == 1 or not any(map(_is_sound, pieces)):
            return [whole]
        sharp = self._merge(self._sharpen(pieces), whole)
        pieces = sharp if any(map(_is_sound, sharp)) else pieces  # a law may have grown too far
        pieces = [self._vetted(piece, whole) for piece in pieces]
        if not self._is_credible(pieces, whole):
            return [whole]
        if depth == 1:
            return pieces
        return [
            part
            for piece in pieces
            for part in ([piece] if piece.lawful else self._split(piece, depth - 1))
        ]

    def _vetted(self, piece: Stretch, whole: Stretch) -> Stretch:
        """A law that is wrong in a smooth way fits pieces of a decay, but ends only gradually."""
        if not piece.lawful or piece.law.rich:
            return piece
        before = self._misfit(piece, whole.start, min(piece.start + 3, piece.stop))[::-1]
        after = self._misfit(piece, max(piece.stop - 3, piece.start), whole.stop)
        # Motion that starts from rest has a beginning of its own.
        u, lead = self.pairing.u, max(10, (piece.stop - piece.start) // 10)
        earlier = u[max(piece.start - lead, 0) : piece.start]
        span = np.ptp(piece.law.samples.u, axis=0)
        from_rest = len(earlier) > 0 and (np.ptp(earlier, axis=0) < 0.03 * span).all()
        for outwards in (after,) if from_rest else (before, after):
            far = int((outwards > 15).argmax())
            if len(outwards) > 3 and not (far >= 3 and outwards[far - 3 : far - 1].max() < 4):
                return replace(piece, law=replace(piece.law, flaw="structured", white=False))
        return piece

    def _is_credible(self, pieces: list[Stretch], whole: Stretch) -> bool:
        """Whether the pieces explain the data better than the whole does."""
        sound = [piece for piece in pieces if _is_sound(piece)]
        stepping = [piece.law for piece in pieces if piece.law.flaw == "steps"]
        if not self.by_offset and sound and all(_has_gain_of(p.law, stepping) for p in sound):
            return False  # one gain throughout, and a set point that is not logged
        if whole.law.held_for and not (self.by_offset and whole.law.flaw):
            # A held term explains it too, unless the gain changes or the controller is idle.
            idle = all(piece.law.flaw in (None, "still", "constant") for piece in pieces)
            changes = any(not self.same_law(*pair) for pair in pairwise(sound))
            return changes or (idle and len(sound) == 1 and whole.law.flaw is not None)
        active = [piece for piece in pieces if piece.law.flaw not in ("still", "constant")]
        covered, total = (sum(p.stop - p.start for p in some) for some in (sound, active))
        return covered > 0.25 * total or any(p.law.exact for p in sound)

    def _merge(self, pieces: list[Stretch], whole: Stretch) -> list[Stretch]:
        """Join neighbours that follow one law, or that both follow none."""
        groups = [[pieces[0]]]
        for piece in pieces[1:]:
            best = min(groups[-1], key=lambda member: (not member.lawful, member.law.uncertainty))
            if self._belong_together(best, piece):
                groups[-1].append(piece)
            else:
                groups.append([piece])
        if len(groups) == 1:
            return [whole]
        return [
            group[0] if len(group) == 1 else self.stretch(group[0].start, group[-1].stop)
            for group in groups
        ]

    def _belong_together(self, one: Stretch, other: Stretch) -> bool:
        if not _is_sound(one) and not _is_sound(other):
            return True
        return self.same_law(one, other)

    def same_law(self, one: Stretch, other: Stretch) -> bool:
        """Whether the law of the surer of two stretches, one of them sound, explains the other."""
        judge, judged = sorted((one, other), key=lambda s: (not _is_sound(s), s.law.uncertainty))
        return _is_sound(judge) and self.obeys(judged, judge.law)

    def obeys(self, stretch: Stretch, law: Law) -> bool:
        """Whether nothing in a stretch contradicts a law that was fitted elsewhere."""
        own = stretch.law
        samples = own.samples
        if own.lag != law.lag:
            samples = self.pairing.take(samples.row).at(law.lag)
        rows = ~law.limits.reached(samples.u) & ~own.limits.reached(samples.u)
        if own.flaw is None:
            rows &= np.isin(samples.row, own.samples.row[~own.outliers])
        if rows.sum() < 3:
            return True
        residual, error = law.residual(samples)[rows], samples.error[rows]
        if not self.by_offset and _is_sound(stretch):
            residual = residual - residual.mean(axis=0)
        tools = samples.instruments
        if rows.sum() < 4 * tools.width or law.exact:
            # A few rows fit a law of their own by chance, which does not make the rest noise.
            noise = own.deviation**2 if own.flaw is None and own.white and own.rich else 0
            misfit, chance = residual, rows.sum() * (law.deviation**2 + noise)
        else:
            misfit = tools.over(rows).project(residual)
            noise = np.maximum((residual - misfit).var(axis=0), law.deviation**2)
            held_for = max(each.held_for or 1 for each in (law, own) if each.flaw is None)
            chance = (tools.width + 6) * noise * held_for
        offset = error - law.samples.error[law.used].mean(axis=0)
        n, m = error.shape[1], residual.shape[1]
        spread = np.einsum("iaib,ab->i", law.covariance.reshape(m, n, m, n), offset.T @ offset)
        spread += rows.sum() * law.deviation**2 / law.used.sum() * (law.held_for or 1)
        trivial = 0 if law.exact else _SAME**2 * (samples.feedback[rows].var(axis=0) * rows.sum())
        return bool(((misfit**2).sum(axis=0) <= 3 * chance + 12 * spread + trivial).all())

    def _sharpen(self, pieces: list[Stretch]) -> list[Stretch]:
        """Move each border from the edge of a block to the row where the law really changes."""
        sound = [piece for piece in pieces if _is_sound(piece)]
        first, last = pieces[0].start, pieces[-1].stop
        edges = {first, last}
        for left, right in pairwise([None, *sound, None]):
            start = first if left is None else (left.start + left.stop) // 2
            stop = last if right is None else (right.start + right.stop) // 2
            before, after = (self._misfit(side, start, stop) for side in (left, right))
            # A law reaches as far as most rows agree with it.
            reach = np.append(0, np.cumsum(np.where(before < 3, 1, -1))).argmax()
            back = len(after) - np.append(0, np.cumsum(np.where(after < 3, 1, -1)[::-1])).argmax()
            if left and right and back - reach < left.law.samples.x.shape[1] + 4:
                tilt = np.log(left.law.deviation / right.law.deviation).sum()
                tilt = 0 if left.law.exact or right.law.exact else np.clip(tilt, -1, 1)
                cost = (np.minimum(before, 5) ** 2 - np.minimum(after, 5) ** 2) / 2 + tilt
                reach = back = np.append(0, np.cumsum(cost)).argmin()
            edges |= {start + int(reach) if left else first, start + int(back) if right else last}
        known = {(piece.start, piece.stop): piece for piece in pieces}
        return [known.get(pair) or self.stretch(*pair) for pair in pairwise(sorted(edges))]

    def _misfit(self, stretch: Stretch | None, start: int, stop: int) -> Array:
        """For each command, its distance from a stretch's law in deviations."""
        misfit = np.zeros(stop - start)
        if stretch is not None:
            law = stretch.law
            samples = self.pairing.take(slice(start, stop)).at(law.lag)
            wanted = np.clip(samples.u - law.residual(samples), law.limits.low, law.limits.high)
            actual = np.clip(samples.u, law.limits.low, law.limits.high)
            scale = np.maximum(law.deviation, 1e-8 * law.command_scale)
            misfit[samples.row - start] = np.sqrt((((actual - wanted) / scale) ** 2).mean(axis=1))
        return misfit

    def _without_falls(self, stretch: Stretch) -> list[Stretch]:
        law = stretch.law
        if law.K is None or not law.saturated.any():
            return [stretch]
        samples = law.samples
        ends = np.union1d(find_resets(samples), np.flatnonzero(np.diff(samples.run)) + 1)
        rows = np.append(samples.row, stretch.stop)
        parts, start = [], stretch.start
        for first, last in pairwise([0, *ends.astype(int), len(samples)]):
            for fall, caught in find_falls(law, slice(first, last), self.pairing.angles):
                fallen = replace(self.stretch(int(rows[fall]), int(rows[caught])), fell=True)
                parts += [self.stretch(start, fallen.start), fallen]
                start = fallen.stop
        if not parts:
            return [stretch]
        return parts if start == stretch.stop else [*parts, self.stretch(start, stretch.stop)]


def _has_gain_of(law: Law, others: list[Law]) -> bool:
    """Whether any of the others has this gain, to a few percent."""
    assert law.K is not None
    return any(law.share(np.diag(np.ravel(law.K - other.K) ** 2)) < 0.05 for other in others)


def _is_sound(stretch: Stretch) -> bool:
    """Lawful, and sure enough of its gain to tell other laws from it."""
    return stretch.lawful and stretch.law.uncertainty < 0.25
