"""Which stretch one fit rests on, and what became of every sample."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mfioc_ros.analysis import Trace, Use
from mfioc_ros.identify.gain import fit_law
from mfioc_ros.identify.law import Law
from mfioc_ros.identify.pairing import Pairing
from mfioc_ros.identify.prediction import Prediction
from mfioc_ros.identify.segments import Splitter
from mfioc_ros.identify.stretch import Stretch, most_rows, thin
from mfioc_ros.task import Task

_RECENT = 12  # commands
_CONFIRMED = 0.05  # the share to within which later motion must show the same gain


@dataclass(frozen=True)
class Choice:
    """The stretch to fit."""

    stretch: Stretch
    warnings: list[str] = field(default_factory=list)
    changed_at: float | None = None
    alone: bool = False  # the other stretches get fits of their own


def choose(splitter: Splitter, latest: bool) -> Choice:
    """The longest or latest controller's stretch, carried across spells under no controller."""
    pairing, stretches = splitter.pairing, splitter.stretches()
    newest = stretches[-1].law
    if latest and newest.flaw is None and _is_overtaken(newest):
        stretches[-1] = replace(stretches[-1], law=replace(newest, flaw="overtaken"))
    if len(stretches) == 1:
        return Choice(stretches[0], _thinned(stretches[0], pairing))
    groups: list[list[Stretch]] = []
    for stretch in stretches:
        if stretch.lawful:
            if groups and splitter.same_law(groups[-1][-1], stretch):
                groups[-1].append(stretch)
            else:
                groups.append([stretch])
    if not groups or (latest and not stretches[-1].lawful):
        group = [stretches[-1] if latest else max(stretches, key=_length)]
    else:
        group = groups[-1] if latest else max(groups, key=lambda group: sum(map(_length, group)))
    chosen = group[0]
    if len(group) > 1:
        rows = np.concatenate([np.arange(part.start, part.stop) for part in group])
        law = fit_law(thin(pairing, rows), splitter.options)
        chosen = replace(chosen, stop=group[-1].stop, law=law)
    start, end = pairing.t_command[chosen.start], pairing.t_command[chosen.stop - 1]
    warning = (
        f"The data has {len(stretches)} stretches: the controller changes, is overridden or loses "
        f"the robot. This fit rests on the {'latest' if latest else 'longest'} controller alone, "
        f"from {start:.6g} s to {end:.6g} s; `mfioc scan` fits each stretch."
    )
    changed = chosen.lawful and len(groups) > 1
    return Choice(chosen, [warning, *_thinned(chosen, pairing)], float(start) if changed else None)


def _is_overtaken(law: Law) -> bool:
    """Whether a run of commands has left the law, and no motion since has confirmed it.

    A new controller has then begun, but has not yet shown enough of itself to be fitted.
    """
    if not law.outliers.any():
        return False
    crowded = np.convolve(law.outliers, np.ones(_RECENT))[: len(law.outliers)] > 0.7 * _RECENT
    if not crowded.any():
        return False
    since = law.used & (np.arange(len(crowded)) > np.flatnonzero(crowded)[-1])
    residual = law.residual(law.samples) / law.command_scale
    wanted = law.samples.feedback / law.command_scale - residual
    wanted, residual = (wanted - np.median(wanted, axis=0))[since], residual[since]
    chance = 2 * (law.deviation / law.command_scale).max() * np.linalg.norm(wanted)
    return not abs(np.vdot(residual, wanted)) + chance < _CONFIRMED * np.vdot(wanted, wanted)


def every_episode(splitter: Splitter) -> Iterator[Choice]:
    """Each stretch on its own, and split again where the state was reset."""
    for stretch in splitter.stretches():
        for episode in [stretch] if stretch.fell else splitter.episodes(stretch):
            yield Choice(episode, alone=True)


def _length(stretch: Stretch) -> int:
    return stretch.stop - stretch.start


def _thinned(stretch: Stretch, pairing: Pairing) -> list[str]:
    if _length(stretch) <= most_rows(pairing):
        return []
    return [
        f"All {_length(stretch)} commands were checked for a change of law; the model rests on "
        f"{len(stretch.law.samples)} of them, spread over the run and its liveliest parts."
    ]


def traces(task: Task, pairing: Pairing, choice: Choice, run: Prediction | None) -> list[Trace]:
    """For each recording its samples, their use, and the model's free run beside them."""
    stretch, law = choice.stretch, choice.stretch.law
    samples = law.samples
    use = np.where(law.saturated, Use.SATURATED, np.where(law.outliers, Use.OUTLIER, Use.USED))
    x_model = np.full_like(samples.x, np.nan) if run is None else run.x
    u_model = np.full_like(samples.u, np.nan) if run is None else run.u
    if not choice.alone and (stretch.start or stretch.stop < len(pairing) or choice.warnings):
        stride = -(-len(pairing) // most_rows(pairing))
        others = np.arange(0, len(pairing), stride)
        if stride > 1:
            others = others[(others < stretch.start) | (others >= stretch.stop)]
        fitted, samples = samples.row, pairing.take(np.union1d(others, samples.row)).at(law.lag)
        place = np.searchsorted(samples.row, fitted)
        parts = [np.full(len(samples), Use.OTHER_STRETCH), samples.x * np.nan, samples.u * np.nan]
        for whole, part in zip(parts, (use, x_model, u_model), strict=True):
            whole[place] = part
        use, x_model, u_model = parts
    edges = np.searchsorted(samples.run, np.arange(len(task.recordings) + 1))
    return [
        Trace(
            recording.source, samples.t[rows], samples.x[rows], samples.u[rows], use[rows],
            x_model[rows], u_model[rows],
        )
        for recording, rows in zip(task.recordings, map(slice, edges, edges[1:]), strict=True)
        if rows.stop > rows.start
    ]  # fmt: skip
