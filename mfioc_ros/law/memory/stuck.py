"""An integral that rests at its clamp for a whole stretch, whose law then lacks it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mfioc_ros.law.flaws import Flaw
from mfioc_ros.law.law import Law

_SAME_GAINS = 0.1  # as a share; the rule of integration moves a gain by some of the integral's


def is_stuck(law: Law | None, other: Law | None) -> bool:
    """Whether a law is that of another stretch, but for an integral that does not move."""
    if law is None or other is None or not _integrated(law) < _integrated(other):
        return False
    return _has_same_gains(law, other)


def _is_shifted(law: Law, other: Law | None) -> bool:
    """Whether two PD laws on a logged reference differ by an offset, as at a clamp's two ends."""
    if other is None or not law.derived or _integrated(law) or _integrated(other):
        return False
    gap = np.abs(law.intercept - other.intercept) / law.command_scale
    led = any(
        r is not None and np.ptp(r, axis=0).any()
        for r in (law.samples.reference, other.samples.reference)
    )
    return led and bool(gap.max() > _SAME_GAINS) and _has_same_gains(law, other)


def _has_same_gains(law: Law, other: Law) -> bool:
    logged = np.setdiff1d(np.arange(law.K.shape[1]), [each.column for each in law.derived])
    units = law.state_scale[logged] / law.command_scale[:, None]
    own, others = (each.K[:, logged] * units for each in (law, other))
    return bool(np.linalg.norm(own - others) < _SAME_GAINS * np.linalg.norm(own))


def doubted(law: Law, others: Iterable[Law | None]) -> Law:
    """Flawed if an integral stops in several other stretches, and this law has too few of them.

    One stop may be a change of controller. More show a clamp, at which another may rest here.
    """
    stops = sum(is_stuck(other, law) or _is_shifted(law, other) for other in others)
    too_few = len({source for _, source in _integrated(law)}) < len(law.K)
    return replace(law, flaw=Flaw.CLAMPED) if stops > 1 and too_few else law


def _integrated(law: Law) -> set[tuple[int, int]]:
    """Each command, with each state whose integral it answers."""
    return {
        (int(command), each.source)
        for each in law.derived
        if each.kind == "integral"
        for command in np.flatnonzero(law.K[:, each.column])
    }
