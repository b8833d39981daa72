"""A log that begins with zero commands: the controller started late, or it lags by as much."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.law.case import Case
from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.judge import judge
from mfioc_ros.law.law import Law, NoLaw
from mfioc_ros.options import Options
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.stats.outliers import column_medians
from mfioc_ros.stats.thresholds import OUTLIER
from mfioc_ros.support.arrays import Array

_LONGEST_IDLE = 10  # commands; a longer wait is a stretch of its own
_UNDECIDED = 0.03  # the share of K by which two readings of the start may differ


def fit_law(pairing: Pairing, options: Options, names_causes: bool = True) -> Law | NoLaw:
    """The law of these commands, under both readings of an idle start if the motion needs that."""
    law = judge(Case(pairing, options, names_causes))
    idle = _idle_start(pairing.feedback)
    settled = isinstance(law, Law) and law.flaw is None
    if not idle or (isinstance(law, Law) and settled and _shows_its_delay(law)):
        return law
    lag = int(pairing.command_tick[idle] - pairing.command_tick[0])
    delays = [pairing.phase, pairing.phase + lag * pairing.step]
    started = pairing.take(slice(idle, None))
    readings = [
        judge(Case(started, replace(options, delay=delay), names_causes=False))
        for delay in (delays if options.delay is None else [options.delay])
    ]
    sound = [each for each in readings if isinstance(each, Law) and each.flaw is None]
    if len(sound) < 2:
        return sound[0] if sound else readings[0] if settled else law
    return _either(*sound)


def _shows_its_delay(law: Law) -> bool:
    return law.rich or (law.exact and not law.outliers.any())


def _either(prompt: Law, late: Law) -> Law:
    """The prompt law, with errors that reach to the late one unless the data refutes that."""
    if late.exact and late.against(prompt).clear:
        return late
    spread = prompt.spread(late)
    # A real delay leaves a mark of second order on the first commands, unless noise hides it.
    mark = min(prompt.share(spread), 0.2) ** 2 * np.abs(prompt.samples.feedback[0])
    if (mark > OUTLIER * prompt.deviation).any():
        return prompt
    either = replace(prompt, covariance=prompt.covariance + spread)
    undecided = either.uncertainty > max(_UNDECIDED, 2 * prompt.uncertainty)
    return replace(either, flaw=Flaw.UNDECIDED) if undecided else either


def _idle_start(u: Array) -> int:
    """How many commands at the very start are zero, if a leap then ends them."""
    if len(u) < 4 * _LONGEST_IDLE:
        return 0
    head = np.abs(u[: _LONGEST_IDLE + 1])
    noise = 2 * column_medians(np.abs(np.diff(u[:200], 3, axis=0)))
    idle = int((head > noise).any(axis=1).argmax())
    return idle if (head[idle] > np.maximum(10 * noise, 0.2 * head.max(axis=0))).any() else 0
