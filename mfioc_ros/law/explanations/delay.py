"""The command answers an earlier or a later state than the one that is logged beside it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.changes import leaping_lag, steadiest_lag
from mfioc_ros.law.form import Form
from mfioc_ros.law.lags import likeliest_lag
from mfioc_ros.law.law import Law
from mfioc_ros.law.plateaus import piles_up
from mfioc_ros.stats.screening import Screen, spread_of
from mfioc_ros.stats.thresholds import EVIDENT
from mfioc_ros.stats.validation import MATERIAL

_BLURRED = 0.5  # the share of the command left, beyond which a scan may miss a lag
_LEAST_FRACTION = 0.04  # of a step; less is not told from none


class Delay(Explanation):
    """Whole steps are scanned, and a fraction is read off the residual."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if case.options.delay is not None:  # the state is interpolated, or is the nearest sample
            lags = {case.given_lag, round(case.given_lag)}
        else:
            lags = {_whole_lag(law, case)}
            if not law.white or law.unexplained > _BLURRED:
                lags.add(steadiest_lag(case.pairing, round(law.lag)))
            if law.outliers.any():
                lags.add(leaping_lag(case.samples(round(law.lag)), round(law.lag)))
            if law.white and law.unexplained > _BLURRED:
                lags |= {round(law.lag) + step for step in (-2, 2)}
            lags |= _fractional_lags(law, case)
        for lag in sorted(lags - {law.lag}, key=lambda lag: lag % 1 != 0):
            yield replace(law.form, lag=lag, start=None)

    def retract(self, form: Form, plain: Form) -> Form | None:
        if form.lag == plain.lag:
            return None
        return replace(form, lag=round(form.lag) if form.lag % 1 else plain.lag)


def _whole_lag(law: Law, case: Case) -> int:
    samples, good = law.samples, law.used
    if not law.limits.any and piles_up(samples.u, inner := case.inner_range(law.lag)):
        good = good & ~inner.reached(samples.u)  # a plateau that is yet to be found blurs the scan
    return likeliest_lag(case.pairing, law, good)


def _fractional_lags(law: Law, case: Case) -> set[float]:
    """Towards each neighbouring state, the fraction that removes most of the residual's motion."""
    if law.exact:
        return set()
    pairing, samples, n = case.pairing, law.samples, len(case.noise)
    rows = spread_of(law.used)
    screen = Screen(samples.error[rows], law.left[rows] / law.deviation)
    gain, here = law.K[:, :n].T / law.deviation, pairing.locate(samples.tick[rows])[0]
    whole, fraction = round(law.lag), law.lag - round(law.lag)
    moves, glitches = {}, samples.tick[samples.spikes | law.outliers]
    for side in [int(np.sign(fraction))] if fraction else [1, -1]:
        there, found = pairing.locate(samples.tick[rows] - side)
        found &= ~np.isin(samples.tick[rows] - side, glitches)
        move = pairing.wrapped(pairing.x[there] - pairing.x[here]) * found[:, None]
        moves[side] = screen.beyond(move @ gain)
    pulls = {side: -float(np.vdot(move, screen.residual)) for side, move in moves.items()}
    # Logging noise alone would always ask for the mean of two states, so its part is taken out.
    share = abs(fraction)
    noise = np.minimum(
        case.noise @ gain**2 * len(rows), screen.energy / (1 - 2 * share * (1 - share))
    ).sum()
    if not fraction:  # only noise pulls to both sides
        noise = max(noise, min(pulls.values()))
    lags = set()
    for side, move in moves.items():
        pull, reach = pulls[side] - (1 - 2 * share) * noise, np.vdot(move, move) - 2 * noise
        if reach > 0 and pull**2 / reach > min(MATERIAL / 2 * screen.energy.min(), EVIDENT):
            part = round(share + pull / reach, 3)
            if _LEAST_FRACTION < part < 1 - _LEAST_FRACTION:
                lags.add(whole + side * part)
    return lags
