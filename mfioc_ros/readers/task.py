"""Recordings and options, checked against each other before any fitting."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.matrices import read_dynamics, read_observed, read_prior
from mfioc_ros.readers.tables.names import folded, without_unit
from mfioc_ros.signals.recording import MAX_STATES, Recording
from mfioc_ros.signals.selectors import parse_selector, suggest
from mfioc_ros.signals.task import Dynamics, Task
from mfioc_ros.signals.timing import typical_step
from mfioc_ros.support.arrays import Array

_LARGEST = 1e100  # squares of values beyond this would overflow
_FASTEST_LOOP = 1.9e-5  # seconds; a motor's current loop runs at up to 50 kHz
_MOST_LISTED = 8  # runs of one file, or their warnings
_GLANCE = 100  # samples that nearly always tell two signals apart


def prepare(recordings: Sequence[Recording], options: Options) -> Task:
    """Check that everything fits together, and read the files that the options name."""
    states, commands = recordings[0].state_names, recordings[0].command_names
    m = len(commands)
    for name in options.angle:
        if name not in states and not any(f"({name})" in state for state in states):
            raise InputError(f"angle {name!r} is not a state. {suggest(name, states, 'states')}")
    if len(options.command_limit) not in (0, 1, m):
        raise InputError(
            f"command_limit needs one number for all commands or one for each ({m}), not "
            f"{len(options.command_limit)}. Write inf where there is none."
        )
    recordings = _named_briefly(recordings)
    warnings = [*dict.fromkeys(text for part in recordings for text in part.warnings)]
    if len(recordings) > _MOST_LISTED < len(warnings):
        warnings[_MOST_LISTED:] = [f"The runs have {len(warnings) - _MOST_LISTED} more warnings."]
    if 0 < (step := typical_step(recordings[0].t_command)) < _FASTEST_LOOP:
        warnings.append(
            f"The commands are {step:.3g} s apart, which is faster than a robot's controller runs. "
            "If the time is not in seconds, set time_unit: every rate and integral depends on it."
        )
    warnings += _check_roles(recordings[0], options)
    dynamics = _dynamics(recordings[0], options, warnings)
    if dynamics and dynamics.stack and not options.schedule:
        raise InputError("dynamics has points. Name the signal that they are of with schedule.")
    if options.schedule and (recordings[0].derived or options.measured):
        raise InputError(
            "schedule needs states that are logged, and not derived or rebuilt from measured "
            "outputs. Log the controller's own integral or estimate, and name that in state."
        )
    sizes = [len(dynamics.B)] if dynamics and options.measured else _sizes(recordings[0], options)
    prior = (None, None) if options.prior is None else read_prior(options.prior, sizes, m, warnings)

    warnings = list(dict.fromkeys(warnings))
    chosen = [_finite_squares(part.between(options.start, options.end)) for part in recordings]
    if options.start and not any(len(part.t) for part in chosen):
        length = max((part.t[-1] for part in recordings if len(part.t)), default=None)
        if length is not None and options.start > length:
            raise InputError(
                f"start ({options.start:g} s) is after the recording's end ({length:g} s). It "
                "counts seconds from the recording's beginning."
            )
    usable = [part for part in chosen if len(part.t) > 1 and len(part.t_command) > 1]
    if usable and len(usable) < len(chosen):
        warnings.append(f"{len(chosen) - len(usable)} recording(s) have no samples in the window.")
    angles = tuple(sorted({states.index(name) for name in options.angle if name in states}))
    samples = sum(min(len(part.t), len(part.t_command)) for part in chosen)
    return Task(usable, recordings, samples, options, angles, dynamics, prior, warnings)


def _named_briefly(recordings: Sequence[Recording]) -> Sequence[Recording]:
    """With one name for all the runs of a file that has too many to list."""
    files = [re.sub(r" \[.*\]$", "", part.source) for part in recordings]
    counts = Counter(files)
    return [
        replace(part, source=f"{file} [{counts[file]} runs]")
        if counts[file] > _MOST_LISTED and file != part.source
        else part
        for part, file in zip(recordings, files, strict=True)
    ]


def _check_roles(recording: Recording, options: Options) -> list[str]:
    """Refuse a command that is an input of its own law, which would explain it perfectly."""
    warnings = []
    for command in set(recording.command_names) & set(options.reference):
        raise _two_roles(command, "reference")
    for (i, state), (j, command) in product(
        enumerate(recording.state_names), enumerate(recording.command_names)
    ):
        if any(derived.column == i for derived in recording.derived):
            continue
        x, u = recording.x[:, i], recording.u[:, j]
        if state != command and not _may_be_affine(x, u):
            continue
        equal = np.array_equal(x[:_GLANCE], u[:_GLANCE]) and np.array_equal(x, u) and x.any()
        numbered = [bool(re.fullmatch(r"column\d+", name)) for name in (state, command)]
        alias = _plain(state) == _plain(command) or sum(numbered) == 1
        if state == command or (equal and alias) or _is_rescaled(state, x, command, u):
            raise _two_roles(command, "state")
        if equal:
            warnings.append(
                f"The state {state!r} and the command {command!r} have the same values. If they "
                "are one signal, the gain means nothing."
            )
    return warnings


def _may_be_affine(x: Array, u: Array) -> bool:
    """Three samples nearly always show that neither signal is the other, scaled and shifted."""
    if x.shape != u.shape or len(x) < 3:
        return x.shape == u.shape
    (a, b, c), (p, q, r) = (each[[0, len(x) // 2, -1]].tolist() for each in (x, u))
    size = (abs(a) + abs(b) + abs(c)) * (abs(p) + abs(q) + abs(r))
    return not abs((b - a) * (r - p) - (c - a) * (q - p)) > 1e-4 * size


def _is_rescaled(state: str, x: Array, command: str, u: Array) -> bool:
    """Whether they are like `2*a` and `a`, in their values too: a name may look like a formula."""
    try:
        one, other = parse_selector(state), parse_selector(command)
    except InputError:
        return False
    if one.signal != other.signal or x.shape != u.shape:
        return False
    return np.allclose((x - one.offset) / one.scale, (u - other.offset) / other.scale)


def _two_roles(command: str, role: str) -> InputError:
    return InputError(f"{command!r} is both a {role} and a command. Remove it from one of the two.")


def _plain(name: str) -> str:
    return without_unit(folded(name)).lstrip("/")


def _sizes(recording: Recording, options: Options) -> list[int]:
    """A model may cover all the states, the logged ones alone, or also those that `auto` adds."""
    n = len(recording.state_names)
    added = range(n + 1, MAX_STATES + 1) if options.law == "auto" else ()
    return [n, n - len(recording.derived) or n, *added]


def _dynamics(recording: Recording, options: Options, warnings: list[str]) -> Dynamics | None:
    n, m = len(recording.state_names), len(recording.command_names)
    if options.measured and options.dynamics is None:
        raise InputError("measured needs the plant's model. Give dynamics with A, B and C.")
    if options.measured:
        return read_observed(options.dynamics, n, m, warnings)
    if options.dynamics is None:
        return None
    return read_dynamics(options.dynamics, _sizes(recording, options), m, warnings)


def _finite_squares(recording: Recording) -> Recording:
    """Without the samples, such as the end of a diverging run, too large to compute with."""
    x, u = recording.x, recording.u
    if not x.size or not u.size or max(x.max(), -x.min(), u.max(), -u.min()) < _LARGEST:
        return recording
    return recording.take(abs(x).max(axis=1) < _LARGEST, abs(u).max(axis=1) < _LARGEST)
