"""Recordings and options, checked against each other before any fitting."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from mfioc_ros.arrays import Array
from mfioc_ros.errors import InputError
from mfioc_ros.estimate import Estimate
from mfioc_ros.options import Options
from mfioc_ros.readers.matrices import Dynamics, read_dynamics, read_prior
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.selectors import suggest

_LARGEST = 1e100  # squares of values beyond this would overflow


@dataclass(frozen=True)
class Task:
    """What is to be fitted."""

    recordings: list[Recording]  # within the chosen times, and only those with samples to pair
    given: Sequence[Recording]
    samples: int
    options: Options
    angles: tuple[int, ...]
    dynamics: Dynamics | None
    prior: tuple[Array | None, Array | None] | Literal["least-norm"]
    warnings: list[str]

    @property
    def discrete(self) -> bool:
        """Whether the model is in discrete time."""
        return self.options.time_base == "discrete"

    def blank_estimate(self) -> Estimate:
        """An estimate with the names filled in and nothing identified."""
        first = self.given[0]
        return Estimate(
            "not_excited", "", list(first.state_names), list(first.command_names),
            self.options.time_base, list(self.warnings),
            angles=[first.state_names[column] for column in self.angles],
            window={"source": first.source, "samples": self.samples},
            excitation={"missing": [], "excited_commands": []},
        )  # fmt: skip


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
