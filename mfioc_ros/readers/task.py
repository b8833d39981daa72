"""Recordings and options, checked against each other before any fitting."""

from __future__ import annotations

from collections.abc import Sequence

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.matrices import read_dynamics, read_prior
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import suggest
from mfioc_ros.signals.task import Task

_LARGEST = 1e100  # squares of values beyond this would overflow


def prepare(recordings: Sequence[Recording], options: Options) -> Task:
    """Check that everything fits together, and read the files that the options name."""
    states, commands = recordings[0].state_names, recordings[0].command_names
    n, m = len(states), len(commands)
    for name in options.angle:
        if name not in states and not any(f"({name})" in state for state in states):
            raise InputError(f"angle {name!r} is not a state. {suggest(name, states, 'states')}")
    if len(options.command_limit) not in (0, 1, m):
        raise InputError(
            f"command_limit needs one number for all commands or one for each ({m}), not "
            f"{len(options.command_limit)}. Write inf where there is none."
        )
    dynamics = None if options.dynamics is None else read_dynamics(options.dynamics, n, m)
    prior = (None, None) if options.prior is None else read_prior(options.prior, n, m)

    warnings = list(dict.fromkeys(text for part in recordings for text in part.warnings))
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


def _finite_squares(recording: Recording) -> Recording:
    """Without the samples, such as the end of a diverging run, too large to compute with."""
    x, u = recording.x, recording.u
    if not x.size or not u.size or max(x.max(), -x.min(), u.max(), -u.min()) < _LARGEST:
        return recording
    return recording.take(abs(x).max(axis=1) < _LARGEST, abs(u).max(axis=1) < _LARGEST)
