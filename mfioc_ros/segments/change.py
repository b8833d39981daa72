"""A change of controller as an explanation: one law for each piece, judged against one for all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfioc_ros.law.adequacy import is_sharp
from mfioc_ros.law.law import LONGEST_DITHER, Law, NoLaw
from mfioc_ros.segments.stretch import Stretch
from mfioc_ros.stats.outliers import long_runs
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.validation import Score, compare

_LEAST_COVERED = 0.25  # the share of the moving rows that sound laws must explain
_MISFIT = 2.0  # times the residual of the pieces
_WANDER = 0.02  # of K


def explains_better(pieces: Sequence[Stretch], whole: Law, by_offset: bool) -> bool:
    """Whether the pieces clearly beat the whole's law, and whatever else explains its misfit.

    With `by_offset` a new set point is a new law, where otherwise it is one that is not logged.
    """
    sound = [piece for piece in pieces if piece.sound]
    moving = [piece for piece in pieces if not (piece.law.flaw and piece.law.flaw.is_motionless)]
    laws = [law for piece in sound if (law := piece.sound)]
    covered = sum(map(len, sound)) > _LEAST_COVERED * sum(map(len, moving))
    if not covered and not any(law.exact for law in laws):
        return False  # any misfit is small enough in a short enough piece
    if _is_one_law(whole, laws):
        return False
    if (
        by_offset
        and (whole.held_for or 0) > LONGEST_DITHER
        and not any(law.held_for for law in laws)
    ):
        return True  # the term was a set point, and between its steps the law is complete
    scores = [_score(piece.law) for piece in pieces]
    weights = np.array([len(score.rows) for score in scores]) / sum(len(s.rows) for s in scores)
    together = Score(
        np.concatenate([score.rows for score in scores]),
        np.vstack([score.residual for score in scores]),
        whole.score.floor,
        sum(weight * score.passed for weight, score in zip(weights, scores, strict=True)),
    )
    if not compare(together, whole.score).clear:
        return False
    rival = credible_rival(whole)
    if rival is None or _leaves_more(rival, laws):
        return True
    comparison = compare(together, rival.score)  # pieces can always follow a slow drift a little
    return comparison.significant and comparison.share > 1 / _MISFIT


def credible_rival(law: Law) -> Law | None:
    """What else explains a law's misfit, unless its own gain could be anything."""
    return law.rival if law.rival and law.rival.is_distinct else None


def _leaves_more(rival: Law, laws: list[Law]) -> bool:
    """Whether the whole's rival is itself a misfit, beside the laws of the sound pieces."""
    left = np.max([law.deviation for law in laws], axis=0)
    own = np.minimum(rival.deviation, rms(rival.score.residual))  # a filter's K is not all of it
    return bool((own > _MISFIT * left).any())


def _is_one_law(whole: Law, laws: list[Law]) -> bool:
    """Whether the whole's errors already cover gains that wander as little as hardware's do."""
    if whole.flaw or long_runs(whole.outliers).any() or all(map(is_sharp, laws)):
        return False
    return all(whole.share(whole.spread(law)) < max(_WANDER, 3 * law.uncertainty) for law in laws)


def _score(law: Law | NoLaw) -> Score:
    if isinstance(law, Law):
        return law.score
    u = law.samples.u  # where there is no law, the command is foretold to stay as it is
    return Score(law.samples.row, u - np.median(u, axis=0) if len(u) else u, np.zeros(u.shape[1]))
