"""`mfioc_ros.fit`: arrays in, an estimate out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.estimate import Estimate
from mfioc_ros.options import Options, build, specs
from mfioc_ros.pipeline import analyse
from mfioc_ros.signals.recording import MAX_COMMANDS, MAX_STATES, Recording
from mfioc_ros.support.arrays import Array


def fit(t: Any, x: Any, u: Any, **options: Any) -> Estimate:
    """Recover `u = u0 + ff - K (x - r)` and an LQR model (A, B, Q, R, P) whose gain is K.

    `t` holds N times in seconds (or is None, with the option `dt`), `x` is N × n and `u` is N × m.
    Lists of such arrays are several trajectories of one controller.

    The options are those of `mfioc fit`, with these differences: `state` and `command` only give
    names; `reference` and `feedforward` are arrays like x and u, or one constant row; `angle` takes
    column numbers too; `dynamics` and `prior` take mappings such as `{"B": B}` too.

    Bad input raises `InputError`. Data that cannot show the controller does not: check `status`.
    """
    several = isinstance(x, list | tuple) and len(x) > 0 and _is_run(x[0], t)
    count = len(x) if several else 1
    signals = {"t": t, "x": x, "u": u}
    signals |= {name: options.pop(name, None) for name in ("reference", "feedforward")}
    per_run = {name: _per_run(name, value, count, several) for name, value in signals.items()}
    chosen = build(Options, options)
    for name, spec in specs(Options).items():
        if spec.files_only and options.get(name):
            raise InputError(f"{name} says how to read a file, and these are arrays. Leave it out.")
    recordings = [
        _recording(
            {name: values[run] for name, values in per_run.items()},
            chosen,
            f"[{run}]" if several else "",
        )
        for run in range(count)
    ]
    first = recordings[0]
    for run, other in enumerate(recordings):
        if (other.x.shape[1], other.u.shape[1]) != (first.x.shape[1], first.u.shape[1]):
            raise InputError(
                f"x[{run}] and u[{run}] have {other.x.shape[1]} and {other.u.shape[1]} columns, "
                f"but x[0] and u[0] have {first.x.shape[1]} and {first.u.shape[1]}. Give "
                "trajectories of the same robot."
            )
    numbered = {str(column): name for column, name in enumerate(first.state_names)}
    angles = [a if a in first.state_names else numbered.get(a, a) for a in chosen.angle]
    return analyse(recordings, replace(chosen, angle=tuple(angles))).estimate


def _depth(value: Any) -> int:
    """The number of dimensions, judged by first entries, so that ragged lists have one too."""
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    return int(np.ndim(value))


def _is_run(first: Any, t: Any) -> bool:
    return _depth(first) == 2 or (
        _depth(first) == 1 and isinstance(t, list | tuple) and _depth(t) == 2
    )


def _per_run(name: str, value: Any, count: int, several: bool) -> list[Any]:
    shared = name not in ("x", "u") and (value is None or _depth(value) <= 1)
    if not several or shared:
        return [value] * count
    if not isinstance(value, list | tuple) or len(value) != count:
        raise InputError(f"x lists {count} trajectories, so {name} must be a list of {count} too.")
    return list(value)


def _recording(signals: dict[str, Any], options: Options, run: str) -> Recording:
    x, u = _table(f"x{run}", signals["x"]), _table(f"u{run}", signals["u"])
    if signals["t"] is not None:
        t = _numbers(f"t{run}", signals["t"])
        t = t[:, 0] if t.ndim == 2 and t.shape[1] == 1 else t
    elif options.dt is not None:
        t = np.arange(len(x)) * options.dt
    else:
        raise InputError("t is None. Give the times, or the step with dt.")
    if t.ndim != 1 or not len(t) == len(x) == len(u):
        raise InputError(
            f"t{run}, x{run} and u{run} have shapes {t.shape}, {x.shape} and {u.shape}, but must "
            "be (N,), (N, n) and (N, m). Put one sample in each row."
        )
    if not len(t):
        raise InputError(f"t{run}, x{run} and u{run} are empty. Give at least one sample.")
    if (back := np.diff(t) < 0).any():
        raise InputError(
            f"t{run} goes back at row {back.argmax() + 1}. Sort the samples, or give separate runs "
            "as lists of arrays."
        )
    t = t - t[0]
    return Recording(
        t,
        x,
        t,
        u,
        _names("state", options.state, "x", x.shape[1], MAX_STATES),
        _names("command", options.command, "u", u.shape[1], MAX_COMMANDS),
        _like(f"reference{run}", signals["reference"], x),
        _like(f"feedforward{run}", signals["feedforward"], u),
        source="arrays",
    )


def _numbers(name: str, value: Any) -> Array:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers with rows alike.") from error
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        where = f"row {place[0]}" + (f", column {place[1]}" if len(place) > 1 else "")
        raise InputError(f"{name} is NaN or infinite at {where}. Remove those rows first.")
    return array


def _table(name: str, value: Any) -> Array:
    array = _numbers(name, value)
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise InputError(
            f"{name} has shape {array.shape}, but must have one sample in each row. Give several "
            "trajectories as lists of arrays."
        )
    return array[:, None] if array.ndim == 1 else array


def _like(name: str, value: Any, partner: Array) -> Array | None:
    if value is None:
        return None
    columns = isinstance(value, list | tuple) and len(value) == partner.shape[1]
    if columns and len({_depth(entry) for entry in value}) > 1:  # signals among numbers
        return np.hstack([_like(name, entry, partner[:, :1]) for entry in value])  # type: ignore[misc]
    array = _numbers(name, value)
    if array.shape == (len(partner),) and partner.shape[1] == 1:
        array = array[:, None]
    if array.shape not in ((), partner.shape[1:], partner.shape):
        raise InputError(
            f"{name} has shape {array.shape}, but must be {partner.shape}, or "
            f"{partner.shape[1:]} for a constant."
        )
    return np.broadcast_to(array, partner.shape)


def _names(
    role: str, names: tuple[str, ...], letter: str, count: int, most: int
) -> tuple[str, ...]:
    if count > most:
        raise InputError(
            f"{letter} has {count} columns, and the limit is {most} {role}s. Put samples in rows, "
            "or fit one sub-system at a time."
        )
    if names and len(names) != count:
        raise InputError(f"{role} has {len(names)} names, but {letter} has {count} columns.")
    return names or tuple(f"{letter}{column + 1}" for column in range(count))
