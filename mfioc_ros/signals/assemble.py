"""From a table's columns or the topics' channels to a Recording."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.signals.channels import Channel
from mfioc_ros.signals.clocks import Clock, on_one_clock
from mfioc_ros.signals.derivative import differentiate
from mfioc_ros.signals.derived import Derived, Steps, operate
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import Selection, Selector, select, signals_of
from mfioc_ros.signals.series import Series, merge, streams
from mfioc_ros.signals.ticks import count_ticks
from mfioc_ros.signals.timing import sample_at, typical_step
from mfioc_ros.support.arrays import Array


def recording_from_channels(
    channels: Sequence[Channel],
    options: Options,
    *,
    source: str = "",
    origin: int | None = None,
    began: int | None = None,
    simulator: Channel | None = None,
    warnings: Sequence[str] = (),
) -> tuple[Recording, Clock]:
    """The recording in one channel for each topic of `select(options).by_topic()`, in that order.

    Time 0 is the first state or command, or the receive time `began` if that is earlier. To put
    successive slices of a live stream on one time line, pass the first one's `Clock.origin` as
    `origin`, and start afresh when `Clock.kind` changes or `Clock.jumped_at` is set. Let slices
    overlap: near its ends a slice's `d/dt` is less exact, and a tick's messages may be incomplete.

    Messages with faults are left out, with a warning. Raises InputError if a signal has no value.
    """
    selection = select(options)
    warnings = list(warnings)
    for channel in channels:
        if not len(channel):
            raise InputError(f"there is no message on {channel.topic}. Check its publisher.")
        for fault in channel.faults():
            if not np.isfinite(channel.values[:, channel.signals.index(fault.signal)]).any():
                raise InputError(fault.text)
            warnings.append(f"{fault.text} Those messages were left out.")
    main = set(signals_of((*selection.state, *selection.command)))
    leading = sum(not main.isdisjoint(channel.signals) for channel in channels)
    sources, clock = on_one_clock(
        channels, options.clock, leading=leading, origin=origin, began=began, simulator=simulator
    )
    return recording_from_series(sources, options, source, [*warnings, *clock.warnings]), clock


def recording_from_series(
    sources: Sequence[Series], options: Options, source: str, warnings: Sequence[str] = ()
) -> Recording:
    """The recording in series that share a clock and together hold every selected signal."""
    selection = select(options, lambda name: any(name in each.signals for each in sources))
    commands = _gather(sources, selection.command, selection)
    commands = replace(commands, values=_operated(commands.t, commands.values, selection.command))
    states = _gather(sources, selection.state, selection, typical_step(commands.t))
    reference = _at(commands.t, sources, selection.reference, selection, expires=False)
    feedforward = _at(commands.t, sources, selection.feedforward, selection, expires=True)
    extra = {
        text: values
        for text, selector in zip(options.extra, selection.extra, strict=True)
        if (values := _at(commands.t, sources, [selector], selection, expires=True)) is not None
    }
    known = np.ones(len(commands.t), dtype=bool)
    roles = {"the reference": reference, "the feedforward": feedforward, **extra}
    for role, values in roles.items():
        if values is not None:
            present = np.isfinite(values).all(axis=1)
            known &= present
            if present.mean() < 0.98:
                lacking = f"{np.sum(~present)} of {len(known)} commands"
                warnings = [*warnings, f"{lacking} were left out: {role} has no value there."]
    if (unanswered := _outside(commands.t[known], states.t)) > 0.05:
        warnings = [
            *warnings,
            f"{unanswered:.0%} of the commands have no whole state beside them: it is known only "
            f"from {states.t[0]:.6g} s to {states.t[-1]:.6g} s.",
        ]
    kept = slice(None) if known.all() else known
    return Recording(
        t=states.t,
        x=states.values,
        t_command=commands.t[kept],
        u=commands.values[kept],
        state_names=options.state,
        command_names=options.command,
        reference=None if reference is None else reference[kept],
        feedforward=None if feedforward is None else feedforward[kept],
        source=source,
        warnings=tuple(warnings),
        derived=selection.derived,
        extra={text: values[kept, 0] for text, values in extra.items()},
    )


def _outside(t: Array, span: Array) -> float:
    """The share of the times `t` that lie more than a second outside the times `span`."""
    return float(np.mean((t < span[0] - 1) | (t > span[-1] + 1))) if len(t) else 0.0


def _gather(
    sources: Sequence[Series],
    selectors: Sequence[Selector],
    selection: Selection,
    step: float = 0.0,
) -> Series:
    """The selectors' values on one time line, before any operator with memory."""
    parts = [
        _derive(part, selectors, selection) for part in streams(sources, signals_of(selectors))
    ]
    for part in parts:
        if not len(part.t):
            raise InputError(f"there are too few values of {part.signals[0]}. Record for longer.")
    merged = merge(parts, step)
    if not len(merged.t):
        raise InputError(
            f"{' and '.join(part.signals[0] for part in parts)} never have values at the same "
            "time. Choose signals that were recorded together."
        )
    chosen = merged.columns([_label(selector) for selector in selectors])
    scale, offset = np.transpose([(selector.scale, selector.offset) for selector in selectors])
    if (scale == 1).all() and not offset.any():
        return chosen
    return replace(chosen, values=chosen.values * scale + offset)


def _operated(t: Array, values: Array, selectors: Sequence[Selector | float]) -> Array:
    """Commands, references or feed-forwards, with their differences and filters applied."""
    for column, selector in enumerate(selectors):
        known = np.isfinite(values[:, column])
        if isinstance(selector, Selector) and (op := selector.operator) and known.any():
            steps = Steps.of(t[known], count_ticks(t[known])[1])
            values = values.copy()
            values[known, column] = op.offset + op.scale * operate(
                Derived(column, op.kind, column, op.tau), values[known, column], steps
            )
    return values


def _at(
    t: Array,
    sources: Sequence[Series],
    selectors: Sequence[Selector | float],
    selection: Selection,
    expires: bool,
) -> Array | None:
    """The selectors' values at the times `t`, never interpolated; NaN where there is none."""
    if not selectors:
        return None
    values = np.empty((len(t), len(selectors)))
    for column, selector in zip(values.T, selectors, strict=True):
        if isinstance(selector, Selector):
            series = _gather(sources, [selector], selection)
            # Only a signal that comes with every command is known to be lost when it does not.
            regular = typical_step(series.t) < 1.25 * typical_step(t) and len(series.t) > len(t) / 2
            index = sample_at(t, series.t, expires=expires and regular)
            column[:] = np.where(index < 0, np.nan, series.values[index, 0])
        else:
            column[:] = selector
    return _operated(t, values, selectors)


def _derive(stream: Series, selectors: Sequence[Selector], selection: Selection) -> Series:
    """The selectors that draw on this stream, differentiated on its own times."""
    wanted = [selector for selector in selectors if selector.signal in stream.signals]
    if not len(stream.t) or not any(selector.derivatives for selector in wanted):
        return stream
    values = stream.values[:, [stream.signals.index(selector.signal) for selector in wanted]]
    for column, selector in zip(values.T, wanted, strict=True):
        turn = selection.turn(selector.signal)
        unit = turn or 1.0
        for order in range(selector.derivatives):
            if (known := np.isfinite(column)).any():
                wraps = bool(turn) and not order
                slope = differentiate(stream.t[known], unit * column[known], wraps=wraps)
                column[known] = slope / unit
    derived = replace(stream, values=values, signals=tuple(map(_label, wanted)))
    return derived.rows(np.asarray(np.isfinite(values).all(axis=1)))


def _label(selector: Selector) -> str:
    return "d/dt(" * selector.derivatives + selector.signal + ")" * selector.derivatives
