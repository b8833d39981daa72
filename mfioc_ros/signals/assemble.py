"""From a table's columns or the topics' channels to a Recording."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.signals.channels import Channel
from mfioc_ros.signals.clocks import Clock, on_one_clock
from mfioc_ros.signals.formulas import name_of
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.sampling import Sampler, operated
from mfioc_ros.signals.selectors import select, signals_of
from mfioc_ros.signals.series import Series
from mfioc_ros.signals.timing import typical_step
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


class UnmetConditionError(InputError):
    """No sample meets `when`. One run among several may be so."""


def recording_from_series(
    sources: Sequence[Series], options: Options, source: str, warnings: Sequence[str] = ()
) -> Recording:
    """The recording in series that share a clock and together hold every selected signal."""
    held = {name_of(signal) for each in sources for signal in each.signals}
    selection = select(options, held.__contains__)
    sampler = Sampler(sources, selection)
    commands = sampler.together(selection.command)
    commands = replace(commands, values=operated(commands.t, commands.values, selection.command))
    states = sampler.together(selection.state, typical_step(commands.t))
    reference = sampler.at(commands.t, selection.reference, expires=False)
    feedforward = sampler.at(commands.t, selection.feedforward, expires=True)
    extra = sampler.at(commands.t, selection.extra, expires=True)
    met, met_by_states = (
        np.asarray((np.abs(sampler.at(each.t, selection.when, expires=False)) > 0).all(axis=1))
        for each in (commands, states)
    )
    if not (met.any() and met_by_states.any()):
        raise UnmetConditionError(
            f"no sample meets when ({options.when}). Check the values that it compares with."
        )
    known, warnings = met.copy(), [*warnings, *sampler.warnings]
    inputs = {"the reference": reference, "the feedforward": feedforward}
    for role, values in (*inputs.items(), *zip(options.extra, extra.T[:, :, None], strict=True)):
        present = np.asarray(np.isfinite(values).all(axis=1))
        known &= present
        if present[met].mean() < 0.98:
            lacking = f"{np.sum(~present[met])} of {np.sum(met)} commands"
            warnings.append(f"{lacking} were left out: {role} has no value there.")
    if (unanswered := _outside(commands.t[known], states.t)) > 0.05:
        warnings.append(
            f"{unanswered:.0%} of the commands have no whole state beside them: it is known only "
            f"from {states.t[0]:.6g} s to {states.t[-1]:.6g} s."
        )
    recording = Recording(
        t=states.t,
        x=states.values,
        t_command=commands.t,
        u=commands.values,
        state_names=options.state,
        command_names=options.command,
        reference=reference if selection.reference else None,
        feedforward=feedforward if selection.feedforward else None,
        source=source,
        warnings=tuple(warnings),
        derived=selection.derived,
        extra=dict(zip(options.extra, extra.T, strict=True)),
    )
    return recording.take(*(slice(None) if rows.all() else rows for rows in (met_by_states, known)))


def _outside(t: Array, span: Array) -> float:
    """The share of the times `t` that lie more than a second outside the times `span`."""
    return float(np.mean((t < span[0] - 1) | (t > span[-1] + 1))) if len(t) else 0.0
