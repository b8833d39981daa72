"""Which stretch one fit rests on, and what became of every sample."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.controller.holds import lapses
from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.law import Law
from mfioc_ros.law.memory.stuck import doubted, is_stuck
from mfioc_ros.law.start import fit_law
from mfioc_ros.segments.splitter import Splitter
from mfioc_ros.segments.stretch import Stretch, thin

_RECENT = 12  # commands
_CROWDED = 0.7  # of them
_CONFIRMED = 0.05  # the share to within which later motion must show the same gain


@dataclass(frozen=True)
class Choice:
    """The stretch to fit."""

    stretch: Stretch
    among: int = 1  # how many stretches it was chosen from
    latest: bool = False  # as the latest controller's, and not the longest
    changed_at: float | None = None
    alone: bool = False  # the other stretches get fits of their own
    others: tuple[Stretch, ...] = ()  # the longest stretch of each other controller


def choose(splitter: Splitter, latest: bool) -> Choice:
    """The longest or latest controller's stretch, carried across spells under no controller."""
    pairing, stretches = splitter.pairing, splitter.stretches()
    newest = stretches[-1].law
    if latest and isinstance(newest, Law) and newest.flaw is None and _is_overtaken(newest):
        stretches[-1] = replace(stretches[-1], law=replace(newest, flaw=Flaw.OVERTAKEN))
    if len(stretches) == 1:
        return Choice(stretches[0])
    groups: list[list[Stretch]] = []
    for stretch in stretches:
        if stretch.lawful:
            if groups and splitter.same_law(groups[-1][-1], stretch):
                groups[-1].append(stretch)
            else:
                groups.append([stretch])
    if not groups or (latest and not stretches[-1].lawful):
        group = [stretches[-1] if latest else max(stretches, key=len)]
    else:
        group = groups[-1] if latest else _longest(groups)
    chosen = group[0]
    if len(group) > 1:
        rows = np.concatenate([np.arange(part.start, part.stop) for part in group])
        law = fit_law(thin(pairing, rows), splitter.options)
        chosen = replace(chosen, stop=group[-1].stop, law=law)
    if chosen.sound and not latest:
        chosen = replace(chosen, law=doubted(chosen.sound, (each.sound for each in stretches)))
    changed = chosen.lawful and len(groups) > 1
    changed_at = float(pairing.t_command[chosen.start]) if changed else None
    others = tuple(max(each, key=len) for each in groups if each is not group)
    return Choice(chosen, len(stretches), latest, changed_at, others=others)


def _longest(groups: list[list[Stretch]]) -> list[Stretch]:
    """The group with the most rows, of those in which no integral rests at its clamp."""
    laws = [max(group, key=len).sound for group in groups]
    whole = [
        group
        for group, law in zip(groups, laws, strict=True)
        if not any(is_stuck(law, other) for other in laws)
    ]
    return max(whole, key=lambda group: sum(map(len, group)))


def _is_overtaken(law: Law) -> bool:
    """Whether a run of commands has left the law, and no motion since has confirmed it.

    A new controller has then begun, but has not yet shown enough of itself to be fitted.
    """
    if not law.outliers.any():
        return False
    crowded = lapses(law.outliers, _RECENT, _CROWDED)
    if not crowded.any():
        return False
    since = law.used & (np.arange(len(law.used)) >= np.flatnonzero(crowded)[-1] + _RECENT)
    residual = law.left / law.command_scale
    wanted = law.samples.feedback / law.command_scale - residual
    wanted, residual = (wanted - np.median(wanted, axis=0))[since], residual[since]
    chance = 2 * (law.deviation / law.command_scale).max() * np.linalg.norm(wanted)
    return not abs(np.vdot(residual, wanted)) + chance < _CONFIRMED * np.vdot(wanted, wanted)


def every_episode(splitter: Splitter) -> Iterator[Choice]:
    """Each stretch on its own, and split again where the state was reset."""
    for stretch in splitter.stretches():
        for episode in [stretch] if stretch.fell else splitter.episodes(stretch):
            yield Choice(episode, alone=True)
