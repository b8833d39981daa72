"""What became of every sample, beside the model's free run."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.law.samples import Samples, samples_at
from mfioc_ros.motion.identify import Reproduction
from mfioc_ros.plant.prediction import Prediction
from mfioc_ros.segments.choice import Choice
from mfioc_ros.segments.stretch import most_rows
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict.analysis import Trace, Use


def traces(task: Task, pairing: Pairing, choice: Choice, run: Prediction | None) -> list[Trace]:
    """For each recording its samples, their use, and the model's free run beside them."""
    law = choice.stretch.law
    samples, fitted = _shown(pairing, choice), law.samples.row
    place = np.searchsorted(samples.row, fitted)
    use = np.full(len(samples), Use.OTHER_STRETCH)
    use[place] = np.where(law.saturated, Use.SATURATED, Use.USED)
    x_model, u_model, u_law = samples.x * np.nan, samples.u * np.nan, samples.u * np.nan
    if isinstance(law, Law):
        use[place[law.departs]] = Use.OUTLIER
        wanted = law.samples.u - law.left
        u_law[place] = wanted if law.form.clamped_later else law.limits.clip(wanted)
    if run is not None:
        x_model[place], u_model[place] = run.x, run.u
    edges = np.searchsorted(samples.run, np.arange(len(task.recordings) + 1))
    return [
        Trace(
            recording.source,
            t=samples.t[rows],
            x=samples.x[rows],
            u=samples.u[rows],
            use=use[rows],
            x_model=x_model[rows],
            u_model=u_model[rows],
            reference=None if samples.reference is None else samples.reference[rows],
            u_law=u_law[rows],
        )
        for recording, rows in zip(task.recordings, map(slice, edges, edges[1:]), strict=True)
        if rows.stop > rows.start
    ]


def redrawn(shown: list[Trace], run: Reproduction) -> list[Trace]:
    """With the motion's free run in place of the one-step model's."""
    samples, law = run.flight.fitted.samples, run.flight.law
    modelled = np.where(np.isnan(run.fit), np.nan, run.y)
    drives = [run.robot.part_with((), [command]) is not None for command in range(run.u.shape[1])]
    fitted = [np.flatnonzero(trace.use != Use.OTHER_STRETCH) for trace in shown]
    rows = np.split(np.arange(len(samples)), np.cumsum([len(each) for each in fitted])[:-1])
    drawn = []
    for trace, places, own in zip(shown, fitted, rows, strict=True):
        x, u = trace.x * np.nan, trace.u * np.nan
        x[places[:, None], law.logged], u[places] = (
            modelled[own],
            np.where(drives, run.u[own], np.nan),
        )
        drawn.append(replace(trace, x_model=x, u_model=u))
    return drawn


def _shown(pairing: Pairing, choice: Choice) -> Samples:
    """The samples that were fitted, and a spread of those in other stretches."""
    stretch, law = choice.stretch, choice.stretch.law
    if choice.alone or choice.among == 1:
        return law.samples
    stride = -(-len(pairing) // most_rows(pairing))
    others = np.arange(0, len(pairing), stride)
    if stride > 1:
        others = others[(others < stretch.start) | (others >= stretch.stop)]
    commands = pairing.take(np.union1d(others, law.samples.row))
    return law.samples_of(commands) if isinstance(law, Law) else samples_at(commands, law.lag)
