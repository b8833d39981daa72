"""Which state each command answers."""

from __future__ import annotations

import numpy as np

from mfioc_ros.arrays import Array
from mfioc_ros.identify.pairing import Pairing, wrap
from mfioc_ros.identify.regression import rms, whiten
from mfioc_ros.identify.timing import median

_LONGEST = 0.5  # seconds, or eight commands if that is more
_ROWS = 1200


def estimate_lag(pairing: Pairing, rows: Array, current: int, centre: Array) -> int:
    """The lag, in state steps, that explains these rows of commands clearly better than `current`.

    Lags are compared by the residual of an instrumental fit. That of least squares would favour
    a later state, which has already felt the command. `centre` is a typical state.
    """
    if len(rows) < 2 * pairing.x.shape[1] + 10:
        return current
    limit = max(_ROWS, 20 * pairing.x.shape[1])
    if len(rows) > limit:  # the start stays whole: a free decay shows its delay only there
        rows = np.union1d(rows[:50], rows[np.linspace(0, len(rows) - 1, limit).astype(int)])
    commands = pairing.take(rows)
    per_command = max(1.0, median(np.diff(pairing.command_tick)))
    reach = int(min(max(_LONGEST / pairing.step, 8 * per_command), len(pairing) * per_command / 8))
    coarse = np.unique(np.rint(1.4 ** np.arange(40)).astype(int))
    coarse = coarse[coarse <= reach]
    lags, best = np.concatenate([coarse, -coarse]), current
    tried = {current}
    while len(lags := np.setdiff1d(lags, list(tried))):
        tried.update(lags.tolist())
        found = _best_of(commands, np.concatenate([[current, best], lags]), centre)
        if found == best:
            break
        best, width = found, max(abs(found) // 2, 2)
        lags = np.rint(best + width * np.array([-1, -0.5, -0.2, 0.2, 0.5, 1])).astype(int)
        lags = np.union1d(lags, [best - 2, best - 1, best + 1, best + 2])
    return best


def _best_of(commands: Pairing, lags: Array, centre: Array) -> int:
    """The best of `lags`, or the first of them unless another is significantly better."""
    ticks = commands.command_tick - lags[:, None]
    index, found = commands.locate(ticks)
    earlier = np.maximum(index - 1, 0)
    valid = found & (ticks - commands.tick[earlier] <= 4) & (index > 0)
    n = commands.x.shape[1]
    if valid[0].sum() < n + 5:
        return int(lags[0])

    def errors(states: Array) -> Array:
        error: Array = commands.x[states] - (
            centre if commands.reference is None else commands.reference
        )
        if commands.angles:
            error[..., list(commands.angles)] = wrap(error[..., list(commands.angles)])
        return error

    now, before = errors(index), errors(earlier)
    mean = now[0, valid[0]].mean(axis=0)
    matrix = whiten(now[0, valid[0]] - mean)[1] * np.sqrt(valid[0].sum())
    weight = valid[..., None].astype(float)
    x, z = (np.concatenate([(v - mean) @ matrix * weight, weight], axis=2) for v in (now, before))
    u = commands.u if commands.feedforward is None else commands.u - commands.feedforward
    u = (u - u.mean(axis=0)) / np.maximum(rms(u - u.mean(axis=0)), 1e-300) * weight
    ridge = 1e-14 * len(index[0]) * np.eye(x.shape[2])
    tools = z.transpose(0, 2, 1)
    slopes = np.linalg.solve(tools @ x + ridge, tools @ u)
    squares = (u - x @ slopes) ** 2
    counts = np.maximum(valid.sum(axis=1), 1)
    enough = counts > max(counts[0] // 2, n + 4)
    variance = np.where(enough[:, None], squares.sum(axis=1) / counts[:, None], np.inf)

    exact = variance.max(axis=1) < 1e-18
    if exact.any():
        return int(min(lags[exact], key=lambda lag: abs(lag - lags[0])))

    # A smaller gain passes on less logging noise, which is no evidence for its lag.
    noise = _white_variance(commands, index[0, valid[0]])
    passed = (noise[:, None] * (matrix @ slopes[:, :-1]) ** 2).sum(axis=1)
    unit = 1 / np.maximum(variance.min(axis=0), 1e-20)
    excuse = np.maximum(passed[0] - passed, 0) @ unit
    shared = valid & valid[0]
    gains = ((squares[0] - squares) @ unit) * shared
    total = gains.sum(axis=1) - 1.3 * excuse * shared.sum(axis=1)
    change = (np.sqrt(squares[0]) - np.sqrt(squares)) ** 2 @ unit * shared
    chance = 2 * np.sqrt(change.sum(axis=1) * np.maximum((variance * unit).max(axis=1), 1e-12))
    significant = enough & (total > 5 * np.where(enough, chance, 0) + 10 * u.shape[2])
    return int(lags[np.where(significant, total, 0).argmax()])


def _white_variance(pairing: Pairing, index: Array) -> Array:
    """The variance of white noise on each state, from differences that cancel drift and motion."""
    index = index[(index > 0) & (index < len(pairing.x) - 2)]
    around = pairing.x[index + np.arange(-1, 3)[:, None]]
    steps = np.diff(around, axis=0)
    if pairing.angles:
        steps[..., list(pairing.angles)] = wrap(steps[..., list(pairing.angles)])
    bend, next_bend = np.diff(steps, axis=0)
    variance: Array = -((bend**2 + next_bend**2) / 4 + bend * next_bend).mean(axis=0)
    return np.maximum(variance, 0)
