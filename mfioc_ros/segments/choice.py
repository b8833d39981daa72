"""Which stretch one fit rests on, and what became of every sample."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mfioc_ros.law.gain import fit_law
from mfioc_ros.law.law import Law
from mfioc_ros.segments.splitter import Splitter
from mfioc_ros.segments.stretch import Stretch, most_rows, thin
from mfioc_ros.signals.pairing import Pairing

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
