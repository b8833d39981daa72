"""The verdict on the gain."""

from __future__ import annotations

from typing import Any

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.law.statement import state_feedback, stored_columns
from mfioc_ros.segments.choice import Choice
from mfioc_ros.segments.stretch import Stretch
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict import caveats
from mfioc_ros.verdict.faults import FELL, gain_fault, no_law_fault
from mfioc_ros.verdict.finding import Finding

_ABSURD = 1e4  # times the command's whole range, which no state's own range asks of a real gain


def judge_gain(task: Task, pairing: Pairing, choice: Choice) -> Finding:
    """Whether K can be trusted, and what had to be allowed for."""
    stretch, law, commands = choice.stretch, choice.stretch.law, task.given[0].command_names
    keys, warnings = _window(task, pairing, stretch), [*caveats.stretch_warnings(choice, pairing)]
    if not isinstance(law, Law):
        return Finding(keys, fault=FELL if stretch.fell else no_law_fault(law), warnings=warnings)
    fault = FELL if stretch.fell else gain_fault(law)
    if fault and _is_meaningless(law, pairing):
        return Finding(keys, fault=fault, warnings=warnings)
    if stretch.lawful:
        warnings += caveats.delay_warnings(law, pairing, task.options.delay)
        warnings += caveats.law_warnings(law, commands)
    else:
        warnings.append(caveats.UNTRUSTED)
    keys |= _law(law, pairing, commands)
    return Finding(keys, [] if fault else ["gain"], fault, warnings=warnings)


def _is_meaningless(law: Law, pairing: Pairing) -> bool:
    """Whether K rests on a state that hardly moved, so that even its size says nothing."""
    asked = np.abs(law.K[:, : pairing.x.shape[1]]) * np.ptp(pairing.x, axis=0)
    return bool((asked.max(axis=1) > _ABSURD * np.ptp(pairing.feedback, axis=0) + 1e-300).all())


def _window(task: Task, pairing: Pairing, stretch: Stretch) -> dict[str, Any]:
    samples, times = stretch.law.samples, pairing.t_command[stretch.start : stretch.stop]
    runs = np.unique(samples.run) if len(task.recordings) > 1 and len(samples) else [0]
    return {
        "window": {
            "source": ", ".join(dict.fromkeys(task.recordings[run].source for run in runs)),
            "start": float(times.min()),
            "end": float(times.max()),
            "samples": len(samples),
        },
        "dt": pairing.step,
        "excitation": {"level": float(stretch.law.excitation.spectrum[-1])},
    }


def _law(law: Law, pairing: Pairing, commands: tuple[str, ...]) -> dict[str, Any]:
    """The keys of the control law, with their standard errors and the measures of its fit."""
    keys = state_feedback(law, pairing, commands).to_dict()
    errors = law.fit.weights_std[stored_columns(law)] if keys["terms"] else ()
    return keys | {
        "K_std": np.sqrt(np.diag(law.covariance)).reshape(law.K.shape),
        "reference_gain_std": law.fit.G_std,
        "terms": [
            term | {"std": std.tolist()} for term, std in zip(keys["terms"], errors, strict=True)
        ],
        "unlogged": law.unlogged,
        "delay": law.delay,
        "inputs": keys["inputs"] | {"lag": float(law.lag)},
        "fit": {
            "command_error": float(np.sqrt(np.mean((law.residual_rms / law.command_scale) ** 2))),
            "saturated_share": float(law.saturated.mean()),
            "outlier_share": float(law.departs.mean()),
        },
    }
