"""An observer's law beside a log of its outputs and commands."""

from __future__ import annotations

import numpy as np

from mfioc_ros.controller.output_feedback import OutputFeedback
from mfioc_ros.law.observer.system import run_system
from mfioc_ros.law.samples import Samples
from mfioc_ros.signals.pairing import wrap
from mfioc_ros.stats.thresholds import SINGLE_PRECISION
from mfioc_ros.support.arrays import Array

_ROWS_PER_STATE = 3  # that a piece needs to say more than where its estimate started


def observed_commands(
    law: OutputFeedback, samples: Samples, reference: Array | None, first: Array
) -> Array:
    """The law's command before its limits in each row, given the logged commands before it.

    `first` marks the rows that follow a gap. Each piece gets the start that suits it best, so it
    needs no lead-in; a piece too short to check anything is NaN.
    """
    (m, n), first, ends = law.K.shape, np.append(True, first[1:]), (law.output.low, law.output.high)
    outputs, applied = samples.x - law.y0, np.clip(samples.u, *ends)
    outputs[:, law.wraps] = np.unwrap(wrap(outputs[:, law.wraps]), axis=0)
    last = None if reference is None else np.vstack([reference[:1], reference[:-1]])
    added = law.added(reference, last, samples.feedforward)
    known = ~(first & law.M.any())[:, None]  # Δr is not, after a gap
    signals = np.hstack([outputs, applied - law.u0, applied - law.u0 - added])
    matrix = np.block([[law.update, np.zeros((n, m))], [law.K @ law.readout, np.eye(m)]])
    at_low, at_high = (np.isclose(applied, end, SINGLE_PRECISION, 0) for end in ends)
    wanted = applied - run_system(matrix, n, signals, first, known & ~(at_low | at_high)).errors
    piece = np.cumsum(first)
    return np.where(
        known & (np.bincount(piece)[piece, None] >= _ROWS_PER_STATE * n), wanted, np.nan
    )
