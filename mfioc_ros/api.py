"""`read`, `fit` and `scan`: files or arrays in, estimates out."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mfioc_ros import pipeline
from mfioc_ros.discovery.missing import naming_missing
from mfioc_ros.discovery.result import as_keywords
from mfioc_ros.errors import InputError
from mfioc_ros.estimate import Estimate, with_evidence
from mfioc_ros.options import Options, build, specs
from mfioc_ros.readers import read_recordings
from mfioc_ros.readers.arrays import INPUTS, named_arrays, read_arrays
from mfioc_ros.readers.text import FilePath
from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.timing import typical_step
from mfioc_ros.signals.window import join
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.terminal import showing_progress

# These play no part in reading, so a fit that changes only them reads nothing again.
_FIT_ONLY = {"start", "end", "law", "command_limit", "delay", "time_base", "hold"}
_FIT_ONLY |= {"dynamics", "structure", "prior", "solver", "horizon"}


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """What `read` found. States and commands each keep their own times, in seconds from 0."""

    paths: tuple[FilePath, ...]
    options: dict[str, Any]
    runs: tuple[Recording, ...]

    @property
    def t(self) -> Array:
        """The times of the states."""
        return self._only.t

    @property
    def x(self) -> Array:
        """The states, with samples in rows."""
        return self._only.x

    @property
    def t_command(self) -> Array:
        """The times of the commands."""
        return self._only.t_command

    @property
    def u(self) -> Array:
        """The commands, with samples in rows."""
        return self._only.u

    @property
    def state_names(self) -> list[str]:
        """The names of the columns of x."""
        return list(self.runs[0].state_names)

    @property
    def command_names(self) -> list[str]:
        """The names of the columns of u."""
        return list(self.runs[0].command_names)

    @cached_property
    def _only(self) -> Recording:
        """The runs of one file follow each other, as its rows do."""
        if len(self.runs) > 1 and len(self.paths) > 1:
            raise InputError(
                f"this log has {len(self.runs)} runs. Take one, as in `log.runs[0].x`."
            )
        parts = [self.runs[0]]
        for run in self.runs[1:]:
            later = max(parts[-1].t[-1] + typical_step(parts[-1].t) - run.t[0], 0.0)
            parts.append(replace(run, t=run.t + later, t_command=run.t_command + later))
        return join(parts) if len(parts) > 1 else parts[0]

    def __repr__(self) -> str:
        runs = "; ".join(f"{run.source}, {len(run.t):,} samples" for run in self.runs)
        return f"<Log of {runs}: state {self.state_names}, command {self.command_names}>"


def read(path: FilePath | Iterable[FilePath], **options: Any) -> Log:
    """The selected signals of one or several tables, bags or flight logs, for `fit` and `scan`.

    The options are those of `mfioc fit`, and carry over to the fit. Files that each hold all the
    signals are separate runs; those that hold parts of them are joined by time.
    """
    one = isinstance(path, str) or hasattr(path, "columns")  # these iterate, but not over files
    paths: tuple[Any, ...] = tuple(path) if isinstance(path, Iterable) and not one else (path,)
    if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
        raise InputError("read takes a file's name, or a list of them. Give arrays to `fit`.")
    paths = tuple({os.path.realpath(os.path.expanduser(each)): each for each in paths}.values())
    runs = read_recordings(paths, build(Options, options), progress=True)
    return Log(paths, options, tuple(runs))


def fit(t: Any, x: Any = None, u: Any = None, **options: Any) -> Estimate:
    """Recover `u = u0 + ff - K (x - r)` and an LQR model (A, B, Q, R, P) whose gain is K.

    Call it as `fit(log)` on what `read` gave, or as `fit(t, x, u)` on arrays or DataFrames: `t`
    holds N seconds, dates or durations (or is None, with the option `dt`), `x` is N × n and `u` is
    N × m. Lists of either are several runs of one controller.

    The options are those of `mfioc fit`. With arrays, `state` and `command` name the columns or
    select among them; `reference` and `feedforward` are arrays like x and u, or one constant row;
    `terms` may be a mapping from names to arrays, and `schedule` an array; and `angle` takes column
    numbers too. `dynamics` may be a mapping such as `{"B": B}`, a pair `(A, B)` or a StateSpace.

    Bad input raises `InputError`. Data that cannot show the controller does not: check `trusted`.
    """
    recordings, chosen = _given(t, x, u, options)
    with showing_progress():
        analysis = pipeline.analyse(recordings, chosen)
        if isinstance(t, Log):
            analysis, _ = naming_missing(analysis, t.paths, chosen, as_keywords)
        return with_evidence(pipeline.with_motion(analysis))


def scan(t: Any, x: Any = None, u: Any = None, **options: Any) -> list[Estimate]:
    """An estimate for each stretch under one controller, run by run. It takes what `fit` takes."""
    recordings, chosen = _given(t, x, u, options)
    with showing_progress():
        found = (each for run in recordings for each in pipeline.scan(run, chosen))
        return [with_evidence(pipeline.with_motion(each)) for each in found]


def _given(t: Any, x: Any, u: Any, options: dict[str, Any]) -> tuple[list[Recording], Options]:
    logs = t if isinstance(t, list | tuple) else [t]
    if logs and all(isinstance(log, Log) for log in logs) and x is None and u is None:
        return _from_logs(logs, options)
    if x is None or u is None:
        raise InputError("give t, x and u, or only what `mfioc_ros.read(path, ...)` returned.")
    signals = {"t": t, "x": x, "u": u} | {name: options.pop(name, None) for name in INPUTS}
    extra = named_arrays(options)
    chosen = build(Options, options)
    for name, spec in specs(Options).items():
        if spec.files_only and options.get(name):
            raise InputError(f"{name} says how to read a file, and these are arrays. Leave it out.")
    recordings = read_arrays(signals, chosen, extra)
    names = recordings[0].state_names
    numbered = {str(column): name for column, name in enumerate(names)}
    angles = [angle if angle in names else numbered.get(angle, angle) for angle in chosen.angle]
    return recordings, replace(chosen, angle=tuple(angles))


def _from_logs(logs: Sequence[Log], options: dict[str, Any]) -> tuple[list[Recording], Options]:
    """The runs of all the logs, with the first one's options under those given."""
    if not options.keys() <= _FIT_ONLY:
        logs = [read(log.paths, **log.options | options) for log in logs]
    for log in logs:
        if (len(log.state_names), len(log.command_names)) != (
            len(logs[0].state_names),
            len(logs[0].command_names),
        ):
            raise InputError(f"{log} and {logs[0]} differ in size. Give logs of the same robot.")
    return [run for log in logs for run in log.runs], build(Options, logs[0].options | options)
