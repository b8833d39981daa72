"""Arrays and DataFrames as recordings."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build
from mfioc_ros.readers.columns import NamedArray, own_names, pooled
from mfioc_ros.readers.tables.units import SECONDS_IN, calendar_epoch, unix_unit
from mfioc_ros.signals.assemble import recording_from_series
from mfioc_ros.signals.recording import MAX_COMMANDS, MAX_STATES, Recording
from mfioc_ros.signals.selectors import signals_of
from mfioc_ros.signals.series import Series
from mfioc_ros.signals.timing import typical_step
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.numbers import as_times, numbers, seconds

INPUTS = ("reference", "feedforward")
_SOURCE = "arrays"
_MOST_SECONDS = 4.1e9  # Unix time in the year 2100


def named_arrays(options: dict[str, Any]) -> dict[str, Any]:
    """Take the arrays out of the keywords `terms` and `schedule`, and leave their names there."""
    terms, schedule, arrays = options.get("terms"), options.get("schedule"), {}
    if hasattr(terms, "keys"):  # a mapping or a DataFrame
        arrays = {str(name).strip(): values for name, values in options["terms"].items()}
        options["terms"] = list(arrays)
    elif terms is not None and _depth(terms) > 1:
        raise InputError('terms needs a name for each array. Give it as {"name": array}.')
    if schedule is not None and not isinstance(schedule, str):
        if "s" in arrays:
            raise InputError("a schedule that is an array is called 's'. Rename the term 's'.")
        arrays["s"], options["schedule"] = schedule, "s"
    return arrays


def read_arrays(
    signals: Mapping[str, Any], options: Options, extra: Mapping[str, Any] | None = None
) -> list[Recording]:
    """A recording for each run in `signals` (t, x, u and the INPUTS) and the `named_arrays`."""
    t, x, extra = signals["t"], signals["x"], extra or {}
    if not (isinstance(x, list | tuple) and len(x) and _is_run(x[0], t)):
        return [_recording(signals, extra, options, "")]

    def of_run(given: Mapping[str, Any], run: int) -> dict[str, Any]:
        return {name: _per_run(name, value, len(x))[run] for name, value in given.items()}

    recordings = [
        _recording(of_run(signals, run), of_run(extra, run), options, f"[{run}]")
        for run in range(len(x))
    ]
    first = recordings[0]
    for run, other in enumerate(recordings):
        if (other.state_names, other.command_names) != (first.state_names, first.command_names):
            theirs, ours = (", ".join(r.state_names + r.command_names) for r in (other, first))
            raise InputError(
                f"x[{run}] and u[{run}] have the columns {theirs}, but x[0] and u[0] have {ours}. "
                "Give trajectories of the same robot, or name the columns with state and command."
            )
    return recordings


def _depth(value: Any) -> int:
    """The number of dimensions, judged by first entries, so that ragged lists have one too."""
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    return int(np.ndim(value))


def _is_run(first: Any, t: Any) -> bool:
    return _depth(first) == 2 or (
        _depth(first) == 1 and isinstance(t, list | tuple) and _depth(t) == 2
    )


def _per_run(name: str, value: Any, count: int) -> list[Any]:
    if name not in ("x", "u") and _depth(value) <= 1:
        return [value] * count
    if not isinstance(value, list | tuple) or len(value) != count:
        raise InputError(f"x lists {count} trajectories, so {name} must be a list of {count} too.")
    return list(value)


def _recording(
    signals: Mapping[str, Any], extra: Mapping[str, Any], options: Options, run: str
) -> Recording:
    x = NamedArray.of(f"x{run}", signals["x"]).called("state", options.state)
    u = NamedArray.of(f"u{run}", signals["u"]).called("command", options.command)
    t, warnings = _times(f"t{run}", signals, options, len(x.table))
    for label in [*x.formulas_among_labels(), *u.formulas_among_labels()][:1]:
        warnings += (
            f"{label!r} is taken as the name of a column, since each column has one. To have it "
            "computed, give a DataFrame.",
        )
    if t.ndim != 1 or not len(t) == len(x.table) == len(u.table):
        raise InputError(
            f"t{run}, x{run} and u{run} have shapes {t.shape}, {x.table.shape} and "
            f"{u.table.shape}, but must be (N,), (N, n) and (N, m). Put one sample in each row."
        )
    if not len(t):
        raise InputError(f"t{run}, x{run} and u{run} are empty. Give at least one sample.")
    if (back := np.diff(t) < 0).any():
        raise InputError(
            f"t{run} goes back at row {back.argmax() + 1}. Sort the samples, or give separate runs "
            "as lists of arrays."
        )
    t = t - t[0]
    states = _within("state", options.state or x.names, MAX_STATES)
    commands = _within("command", options.command or u.names, MAX_COMMANDS)
    referenced = _referenced(signals["reference"], x, states) if options.measured else (x, states)
    inputs = {
        role: _selectors(role, signals[role]) or _input(f"{role}{run}", signals[role], *partner)
        for role, partner in zip(INPUTS, (referenced, (u, commands)), strict=True)
    }
    reference, feedforward = inputs.values()
    named = {name: _like(f"{name}{run}", value, (len(t), 1))[:, 0] for name, value in extra.items()}
    plain = set(states) <= set(x.names) and set(commands) <= set(u.names)
    plain &= set(options.extra) <= set(named) and not options.when
    if plain and not isinstance(reference, tuple) and not isinstance(feedforward, tuple):
        tables = t, x.take(states), t, u.take(commands)
        return Recording(
            *tables, states, commands, reference, feedforward, _SOURCE, warnings, extra=named
        )
    roles = {"state": states, "command": commands, **inputs}
    columns, chosen = pooled(x, u, roles, named, options)
    series = Series(t, np.column_stack(list(columns.values())), tuple(columns))
    recording = recording_from_series([series], chosen, _SOURCE, warnings)
    return replace(recording, extra=dict(zip(options.extra, recording.extra.values(), strict=True)))


def _selectors(role: str, value: Any) -> tuple[str, ...]:
    """An input's selectors, if it is given as such and not as an array."""
    entries = value if isinstance(value, list | tuple) else [value]
    texts = any(isinstance(entry, str) for entry in entries) and not any(map(_depth, entries))
    return getattr(build(Options, {role: value}), role) if texts else ()


def _times(
    label: str, signals: Mapping[str, Any], options: Options, rows: int
) -> tuple[Array, tuple[str, ...]]:
    """Seconds, and what was assumed to get them."""
    given = signals["t"]
    if given is None and options.dt is not None:
        return np.arange(rows) * options.dt, ()
    if given is None and (given := as_times(getattr(signals["x"], "index", None))) is None:
        raise InputError("t is None, and x has no index of times. Give t, or the step with dt.")
    t = seconds(label, given)
    t = t[:, 0] if t.ndim == 2 and t.shape[1] == 1 else t
    if not t.size or as_times(given) is not None:
        return t, ()
    unit, first, assumed = options.time_unit, t.flat[0], list[str]()
    if unit == "auto" and first > _MOST_SECONDS:
        unit = unix_unit(label, first, typical_step(t.ravel()), assumed) or unit
    if unit != options.time_unit and not assumed:
        assumed.append(f"{label} was read as Unix time in {unit}.")
    if unit == "auto" and calendar_epoch(label, first, typical_step(t.ravel()), assumed):
        unit = "d"
    return (t - first) / float(1 / SECONDS_IN.get(unit, SECONDS_IN["s"])), tuple(assumed)


def _within(role: str, names: tuple[str, ...], most: int) -> tuple[str, ...]:
    if len(names) > most:
        raise InputError(
            f"there are {len(names)} {role}s, and the limit is {most}. Put samples in rows, or fit "
            "one sub-system at a time."
        )
    return names


def _referenced(
    value: Any, y: NamedArray, chosen: tuple[str, ...]
) -> tuple[NamedArray, tuple[str, ...]]:
    """What an observer's reference belongs to: the outputs, or if wider the model's states."""
    if isinstance(value, list | tuple):
        width = len(value[0]) if len(value) == len(y.table) and _depth(value) == 2 else len(value)
    else:
        width = np.shape(value)[-1] if _depth(value) else 0
    if width <= len(y.names) or width == len(y.table):
        return y, chosen
    states = NamedArray.of("reference", np.zeros((len(y.table), width)))
    return states, states.names


def _input(label: str, value: Any, partner: NamedArray, chosen: tuple[str, ...]) -> Array | None:
    """A column for each chosen selector, from as many, or from those of the partner's columns."""
    if value is None:
        return None
    rows, names = len(partner.table), own_names(value)
    selectors = [partner.selector(text) for text in chosen]
    if not set(names) <= set(partner.names) or set(names).isdisjoint(signals_of(selectors)):
        if chosen == partner.names:
            return _like(label, value, (rows, len(chosen)))
        with contextlib.suppress(InputError):
            return _like(label, value, (rows, len(chosen)))
        names = partner.names
    given = dict(zip(names, _like(label, value, (rows, len(names))).T, strict=True))
    values, unused = np.zeros((rows, len(chosen))), {name for name in given if given[name].any()}
    for column, selector in zip(values.T, selectors, strict=True):
        if not (selector.operator or selector.derivatives) and selector.signal in given:
            column[:] = selector.scale * given[selector.signal] + selector.offset
            unused.discard(selector.signal)
    if unused:
        raise InputError(
            f"{label} is given for {min(unused)!r}, which is not selected as it stands. Give one "
            f"column for each of {', '.join(chosen)}."
        )
    return values


def _like(label: str, value: Any, shape: tuple[int, int]) -> Array:
    rows, width = shape
    listed = isinstance(value, list | tuple) and len(value) == width
    if listed and len({_depth(entry) for entry in value}) > 1:  # signals among numbers
        return np.hstack([_like(label, entry, (rows, 1)) for entry in value])
    array = numbers(label, value)
    if array.shape == (rows,) and width == 1:
        array = array[:, None]
    if array.shape not in ((), (width,), shape):
        raise InputError(
            f"{label} has shape {array.shape}, but must be {shape}, or {(width,)} for a constant."
        )
    return np.broadcast_to(array, shape)
