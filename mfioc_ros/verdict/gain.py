"""The verdict on the gain."""

from __future__ import annotations

from typing import Any

import numpy as np

from mfioc_ros.segments.choice import Choice
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict import caveats, faults
from mfioc_ros.verdict.finding import Finding


def judge_gain(task: Task, pairing: Pairing, choice: Choice) -> Finding:
    """Whether K can be trusted, and what had to be allowed for."""
    stretch, law = choice.stretch, choice.stretch.law
    states, commands = task.given[0].state_names, task.given[0].command_names
    times = pairing.t_command[stretch.start : stretch.stop]
    runs = np.unique(law.samples.run) if len(task.recordings) > 1 and len(law.samples) else [0]
    keys: dict[str, Any] = {
        "window": {
            "source": ", ".join(dict.fromkeys(task.recordings[run].source for run in runs)),
            "start": float(times.min()),
            "end": float(times.max()),
            "samples": len(law.samples),
        },
        "dt": pairing.step,
        "excitation": {"level": float(law.excitation.spectrum[-1])},
    }
    warnings = choice.warnings + caveats.law_warnings(law, law.delay, states, commands)
    fault = faults.FELL if stretch.fell else faults.gain_fault(law, states, task.angles)
    if law.K is None:
        return Finding(keys, fault=fault, warnings=warnings)
    rest = law.samples.x[law.used].mean(axis=0)
    keys |= {
        "K": law.K,
        "K_std": np.sqrt(np.diag(law.covariance)).reshape(law.K.shape),
        "delay": law.delay,
        "state_offset": rest,
        "command_offset": law.resting_intercept - law.K @ rest,
        "fit": {
            "command_error": float(np.sqrt(np.mean((law.residual_rms / law.command_scale) ** 2))),
            "saturated_share": float(law.saturated.mean()),
            "outlier_share": float(law.outliers.mean()),
        },
    }
    # Exact rows of a table are taken at their word.
    assumed = task.options.delay is None and not law.lag and not (law.exact and not pairing.phase)
    if fault is None and assumed and (law.decay or not law.rich):
        warnings.append(caveats.UNSEEN_DELAY)
    return Finding(keys, [] if fault else ["gain"], fault, warnings=warnings)
