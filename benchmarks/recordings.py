"""The product on other people's recordings, against the gains that their sources state."""

from __future__ import annotations

import shlex
from pathlib import Path

import numpy as np

from benchmarks.measure import table
from benchmarks.public import CASES, SOURCES, Case, data_folder
from mfioc_ros.signals.recording import Recording
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict.wording import percent

HEADING = "## Other people's robots"
QUICK = ("oven 28", "CARLA steering")


def run(quick: bool) -> str:
    folder = data_folder()
    if folder is None:
        return f"{HEADING}\n\nNot measured: `MFIOC_TEST_DATA` does not name the public recordings."
    cases = {name: case for name, case in CASES.items() if not quick or name in QUICK}
    results = table(
        ("recording", "verdict", "trusted", "error of K", "its standard error", "least squares"),
        [(name, *_measure(case, folder)) for name, case in cases.items()],
    )
    by_folder: dict[str, Case] = {}
    for case in cases.values():
        by_folder.setdefault(case.file.partition("/")[0], case)
    sources = table(
        ("source on GitHub", "licence", "what it is", "options"),
        [(*SOURCES[name], _flags(case)) for name, case in by_folder.items()],
    )
    return f"""{HEADING}

Public recordings whose gains are stated at their source, fitted with only the logged signals, and
with `--law auto` where the controller is a PID or has integrators. The error is that of K's worst
entry. Least squares is given more: the law's integrals and differences, and only unsaturated rows.

{results}

{sources}
"""


def _measure(case: Case, folder: Path) -> tuple[str, ...]:
    estimate = case.fit(folder)
    error = deviation = ""
    if estimate.K is not None and estimate.K_std is not None:
        error = percent(case.error(case.aligned(estimate, estimate.K)))
        deviation = percent(case.error(case.K + case.aligned(estimate, estimate.K_std)))
    if extra := [name for name in estimate.state_names if name not in case.names(estimate)]:
        error += f", and adds `{', '.join(extra)}`"
    peer = percent(case.error(least_squares(case, case.read(folder)[0])))
    return f"`{estimate.status}`", ", ".join(estimate.trusted) or "nothing", error, deviation, peer


def least_squares(case: Case, recording: Recording) -> Array:
    """K from a regression of each unsaturated command on the latest state, and a constant."""
    t, u = recording.t_command, recording.u
    x = recording.x[np.maximum(recording.t.searchsorted(t, side="right") - 1, 0)]
    error = x if recording.reference is None else x - recording.reference
    dt = np.median(np.diff(t))
    memory = {"integral": dt * error.cumsum(axis=0), "diff": np.diff(x, axis=0, prepend=x[:1]) / dt}
    rebuilt = [memory[kind][:, source] for kind, source in case.memory]
    regressors = np.column_stack([error, *rebuilt, np.ones(len(t))])
    low, high = case.unsaturated
    rows = ((low < u) & (u < high)).all(axis=1)
    feedback = u if recording.feedforward is None else u - recording.feedforward
    K: Array = -np.linalg.lstsq(regressors[rows], feedback[rows], rcond=None)[0][:-1].T
    return K


def _flags(case: Case) -> str:
    shown = {name: value for name, value in case.options.items() if name != "law"}
    return " ".join(f"`--{name} {shlex.quote(str(value))}`" for name, value in shown.items())
