"""What became of every sample, beside the model's free run."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.law import Law, NoLaw
from mfioc_ros.law.samples import Samples, samples_at
from mfioc_ros.plant.prediction import Prediction
from mfioc_ros.segments.choice import Choice
from mfioc_ros.segments.stretch import most_rows
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict.analysis import Trace, Use


def traces(task: Task, pairing: Pairing, choice: Choice, run: Prediction | None) -> list[Trace]:
    """For each recording its samples, their use, and the model's free run beside them."""
    stretch, law = choice.stretch, choice.stretch.law
    samples = law.samples
    use = np.where(law.saturated, Use.SATURATED, Use.USED)
    if isinstance(law, Law):
        use[law.outliers] = Use.OUTLIER
    x_model = np.full_like(samples.x, np.nan) if run is None else run.x
    u_model = np.full_like(samples.u, np.nan) if run is None else run.u
    if not choice.alone and (choice.among > 1 or len(stretch) > most_rows(pairing)):
        stride = -(-len(pairing) // most_rows(pairing))
        others = np.arange(0, len(pairing), stride)
        if stride > 1:
            others = others[(others < stretch.start) | (others >= stretch.stop)]
        fitted, samples = samples.row, _samples(law, pairing.take(np.union1d(others, samples.row)))
        place = np.searchsorted(samples.row, fitted)
        parts = [np.full(len(samples), Use.OTHER_STRETCH), samples.x * np.nan, samples.u * np.nan]
        for whole, part in zip(parts, (use, x_model, u_model), strict=True):
            whole[place] = part
        use, x_model, u_model = parts
    edges = np.searchsorted(samples.run, np.arange(len(task.recordings) + 1))
    return [
        Trace(
            recording.source,
            *(each[rows] for each in (samples.t, samples.x, samples.u, use, x_model, u_model)),
            reference=None if samples.reference is None else samples.reference[rows],
        )
        for recording, rows in zip(task.recordings, map(slice, edges, edges[1:]), strict=True)
        if rows.stop > rows.start
    ]


def _samples(law: Law | NoLaw, pairing: Pairing) -> Samples:
    return law.samples_of(pairing) if isinstance(law, Law) else samples_at(pairing, law.lag)
