"""Stability margins of a loop that is broken at one command, with all others closed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance, schur

from mfioc_ros.motion.simulation import ClosedLoop
from mfioc_ros.support.arrays import Array

ANGLES = np.geomspace(2e-6 * np.pi, np.pi, 640)  # ω dt, up to Nyquist's frequency
_ENDLESS = 60.0  # dB: a gain margin beyond this is none
_REAL = 0.02  # the phase, in radians, within which L is real at either end of the range
_MARGINAL = 1 + 1e-9  # a state that the law ignores may keep a pole at 1


class Margins(NamedTuple):
    """The least over the loop's commands; NaN where L has no such crossing."""

    phase_deg: float
    gain_down_db: float  # negative
    gain_up_db: float
    delay_s: float
    crossover_hz: float
    peak_sensitivity: float  # the largest 1 / |1 + L|


def is_stable(loop: ClosedLoop) -> bool:
    """Whether no pole lies outside the unit circle."""
    return bool(np.abs(np.linalg.eigvals(loop.F)).max() < _MARGINAL)


def loop_gains(loop: ClosedLoop) -> Array:
    """L at `ANGLES` for each command, from the sensitivity `1 / (1 + L) = 1 + U (z - F)⁻¹ G`."""
    balanced, (scale, _) = matrix_balance(loop.F, permute=False, separate=True)
    T, Z = schur(balanced, output="complex", check_finite=False)
    G, U = Z.conj().T @ (loop.G / scale[:, None]), (loop.U * scale) @ Z
    z = np.exp(1j * ANGLES)
    solved = np.zeros((len(T), len(U) * len(z)), dtype=complex)
    for row in reversed(range(len(T))):
        known = (T[row, row + 1 :] @ solved[row + 1 :]).reshape(-1, len(z)) + G[row, :, None]
        solved[row] = (known / (z - T[row, row])).ravel()
    answer = np.einsum("cn,ncf->cf", U, solved.reshape(len(T), -1, len(z)))
    return np.asarray(-answer / (1 + answer + 1e-300))


def margins(gains_at_commands: Array, dt: float) -> Margins:
    """From `loop_gains`, of a loop that is taken to be stable."""
    phases, speeds, gains, peak = [], [], [], 0.0
    for L in gains_at_commands:
        logarithm = np.log(-L + 1e-300)  # its phase is 0 where that of L is -180°
        phase, angle = _at_zeros(logarithm.real, np.unwrap(logarithm.imag), np.log(ANGLES))
        phases.append(np.angle(np.exp(1j * phase)))
        speeds.append(np.exp(angle) / dt)
        (level,) = _at_zeros(np.where(L.real < 0, logarithm.imag, np.nan), logarithm.real)
        ends = logarithm[[0, -1]]
        gains += [level, ends.real[np.abs(ends.imag) < _REAL]]
        peak = max(peak, float(1 / np.abs(1 + L).min()))
    phase, speed = np.concatenate(phases), np.concatenate(speeds)
    decibels = -20 / np.log(10) * np.concatenate(gains)
    decibels = decibels[np.abs(decibels) < _ENDLESS]
    down, up = -_least(-decibels[decibels < 0]), _least(decibels[decibels > 0])
    if not len(phase):
        return Margins(np.nan, down, up, np.nan, np.nan, peak)
    worst = np.abs(phase).argmin()
    delay = _least(phase % (2 * np.pi) / speed)
    return Margins(np.degrees(abs(phase[worst])), down, up, delay, speed[worst] / (2 * np.pi), peak)


def _at_zeros(curve: Array, *others: Array) -> list[Array]:
    """The other curves where the first crosses zero."""
    before = np.flatnonzero(curve[:-1] * curve[1:] < 0)
    share = curve[before] / (curve[before] - curve[before + 1])
    return [each[before] + share * (each[before + 1] - each[before]) for each in others]


def _least(values: Array) -> float:
    return float(values.min()) if len(values) else np.nan
