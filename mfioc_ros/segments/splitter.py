"""Stretches of a recording, each under one controller or under none that is linear."""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from mfioc_ros.law.differences import fit_differenced
from mfioc_ros.law.law import USABLE_GAIN, Law
from mfioc_ros.law.samples import samples_at
from mfioc_ros.law.start import fit_law
from mfioc_ros.options import Options
from mfioc_ros.segments.borders import obeys, sharp_borders, vetted
from mfioc_ros.segments.change import credible_rival, explains_better
from mfioc_ros.segments.episodes import find_falls, find_resets
from mfioc_ros.segments.stretch import Stretch, most_rows, thin
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.stats.outliers import long_runs, runs
from mfioc_ros.stats.partition import partition
from mfioc_ros.support.arrays import Array

_MOST_FAILURES = 3  # pieces; a smooth misfit is cut into many, and each would cost a fit
_OPEN_LOOP = 20  # equal commands in a row


class Splitter:
    """Finds the stretches of one pairing. With `by_offset`, a new set point is a new law."""

    def __init__(self, pairing: Pairing, options: Options, by_offset: bool) -> None:
        self.pairing, self.options, self.by_offset = pairing, options, by_offset
        self.most = most_rows(pairing)

    def stretch(self, start: int, stop: int, trial: bool = False) -> Stretch:
        """These commands as one stretch. A trial spares the search for the cause of a misfit."""
        if stop - start <= self.most:
            commands = self.pairing.take(slice(start, stop))
        else:
            commands = thin(self.pairing, np.arange(start, stop))
        return Stretch(start, stop, fit_law(commands, self.options, not trial))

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
            samples = samples_at(self.pairing.take(chunk), stretch.law.lag)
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
                if not (joins and last and last.uncertainty < stretch.uncertainty):
                    last = stretch
        return [self.stretch(*span) for span in spans]

    def _split(self, whole: Stretch, depth: int) -> list[Stretch]:
        law = whole.law
        if not isinstance(law, Law) or (law.flaw and law.flaw.spans_the_run):
            return [whole]
        if _explains_all(credible_rival(law) or law, self.by_offset):
            return [whole]
        rows = np.flatnonzero(law.used | long_runs(law.outliers))
        error = law.samples.error[rows]
        starts = partition(error, law.left[rows] - error @ law.K.T)
        for borders in (_open_loop_borders(law), rows[starts[1:]]):
            edges = [whole.start, *law.samples.row[borders].tolist(), whole.stop]
            if len(borders) and len(pieces := self._split_at(edges, whole, law, depth)) > 1:
                return pieces
        return [whole]

    def _split_at(self, edges: list[int], whole: Stretch, law: Law, depth: int) -> list[Stretch]:
        pieces = self._trials(edges)
        pieces = self._merge(pieces, whole) if pieces else [whole]
        if len(pieces) == 1 or not _sound_rows(pieces):
            return [whole]
        known = {(piece.start, piece.stop): piece for piece in pieces}
        spans = pairwise(sharp_borders(self.pairing, pieces))
        sharp = [known.get(span) or self.stretch(*span, trial=True) for span in spans]
        sharp = self._merge(sharp, whole)
        if 2 * _sound_rows(sharp) > _sound_rows(pieces):  # or else a law has grown too far
            pieces = sharp
        checked = [vetted(self.pairing, piece, whole) for piece in pieces]
        if not explains_better(checked, law, self.by_offset):
            return [whole]
        pieces = [
            piece if trial.lawful else self.stretch(piece.start, piece.stop)
            for trial, piece in zip(pieces, checked, strict=True)
        ]
        if depth == 1:
            return pieces
        return [
            part
            for piece in pieces
            for part in ([piece] if piece.lawful else self._split(piece, depth - 1))
        ]

    def _trials(self, edges: list[int]) -> list[Stretch]:
        """The pieces between these edges; none if no law holds in any of the longest that move."""
        pieces: list[Stretch] = []
        for span in sorted(pairwise(edges), key=lambda span: span[0] - span[1]):
            pieces.append(self.stretch(*span, trial=True))
            fitted = [each for each in pieces if isinstance(each.law, Law)]
            if len(fitted) == _MOST_FAILURES < len(edges) - 1 and not _sound_rows(fitted):
                return []
        return sorted(pieces, key=lambda piece: piece.start)

    def _merge(self, pieces: list[Stretch], whole: Stretch) -> list[Stretch]:
        """Join neighbours that follow one law, or that both follow none."""
        groups = [[pieces[0]]]
        for piece in pieces[1:]:
            best = min(groups[-1], key=lambda member: (not member.lawful, member.uncertainty))
            if self._belong_together(best, piece):
                groups[-1].append(piece)
            else:
                groups.append([piece])
        if len(groups) == 1:
            return [whole]
        return [stretch for group in groups for stretch in self._joined(group)]

    def _joined(self, group: list[Stretch]) -> list[Stretch]:
        """As one, unless a member under no law of its own would cost the others theirs."""
        if len(group) == 1:
            return group
        joined = self.stretch(group[0].start, group[-1].stop, trial=True)
        runs = [list(run) for _, run in groupby(group, key=lambda member: member.lawful)]
        if joined.lawful or len(runs) == 1:
            return [joined]
        return [stretch for run in runs for stretch in self._joined(run)]

    def _belong_together(self, one: Stretch, other: Stretch) -> bool:
        if not one.sound and not other.sound:
            return True
        return self.same_law(one, other)

    def same_law(self, one: Stretch, other: Stretch) -> bool:
        """Whether the law of the surer of two stretches, one of them sound, explains the other."""
        surer, judged = sorted((one, other), key=lambda each: (not each.sound, each.uncertainty))
        law = surer.sound
        return law is not None and obeys(self.pairing, judged, law, self.by_offset)

    def _without_falls(self, stretch: Stretch) -> list[Stretch]:
        law = stretch.law
        if not isinstance(law, Law) or not law.saturated.any():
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


def _open_loop_borders(law: Law) -> Array:
    """The ends of the spells in which a refused law's commands only step, within the limits."""
    if not law.flaw:
        return np.zeros(0, dtype=int)
    still = runs(~np.diff(law.samples.u, axis=0).any(axis=1) & ~law.saturated[1:], _OPEN_LOOP)
    still[1:-1] |= still[:-2] & still[2:]
    return np.flatnonzero(np.diff(still)) + 1


def _sound_rows(pieces: list[Stretch]) -> int:
    return sum(len(piece) for piece in pieces if piece.sound)


def _explains_all(law: Law, by_offset: bool) -> bool:
    """Whether a law leaves only noise, so that there is no change to look for."""
    if law.derived and law.uncertainty > USABLE_GAIN:  # enough of them whiten anything
        return False
    sharp = law.form.estimator is fit_differenced or bool(law.derived)
    if law.held_for and (by_offset or not sharp):
        return False
    return law.flaw is None and law.white and not long_runs(law.outliers).any()
