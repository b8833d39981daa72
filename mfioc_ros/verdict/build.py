"""The one place that makes an Estimate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mfioc_ros.signals.task import Task
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.support.schema import GROUPS, PARTS
from mfioc_ros.verdict.finding import Finding


def build_estimate(task: Task, findings: Sequence[Finding]) -> EstimateRecord:
    """The findings on each part, in the order of the method, as one estimate."""
    first = task.given[0]
    keys: dict[str, Any] = {
        **{group: {} for group in GROUPS},
        "state_names": list(first.state_names),
        "command_names": list(first.command_names),
        "time_base": "discrete" if task.discrete else "continuous",
        "angles": [first.state_names[column] for column in task.angles],
        "window": {"source": first.source, "samples": task.samples},
        "excitation": {"missing": [], "excited_commands": []},
    }
    for finding in findings:
        for key, value in finding.keys.items():
            keys[key] = {**keys[key], **value} if key in GROUPS else value
    status, message = "ok", " ".join(each.message for each in findings if each.message)
    if fault := next((each.fault for each in findings if each.fault), None):
        status, message = fault.status, fault.message
        keys["excitation"]["missing"] = list(fault.missing)
    return EstimateRecord(
        status,
        message,
        warnings=[*task.warnings, *(text for each in findings for text in each.warnings)],
        trusted=[part for part in PARTS if any(part in each.trusted for each in findings)],
        **keys,
    )
