"""An estimate's plant as a model of python-control's."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.estimate import Estimate
from mfioc_ros.verdict.facts import UNTRUSTED_PLANT, no_plant


def state_space(estimate: Estimate) -> Any:
    """(A, B) in the estimate's time base. The outputs are the states, or the measured ones."""
    if estimate.A is None or estimate.B is None or estimate.dynamics_source == "representative":
        raise InputError(no_plant(estimate))
    try:
        import control
    except ImportError as error:
        raise InputError("to_control needs python-control: pip install control") from error
    # A given plant is confirmed through its closed loop, which any sign against A or B costs.
    if ("closed_loop" if estimate.dynamics_source == "given" else "plant") not in estimate.trusted:
        warnings.warn(UNTRUSTED_PLANT, stacklevel=3)
    states = estimate.state_names
    sensors = estimate.observer or {"C": np.eye(len(states)), "measured": states}
    dt = estimate.dt if estimate.time_base == "discrete" else 0
    names = {"states": states, "inputs": estimate.command_names, "outputs": sensors["measured"]}
    labels = {role: _labels(each) for role, each in names.items()}
    return control.ss(estimate.A, estimate.B, sensors["C"], 0, dt, **labels)


def _labels(names: Sequence[str]) -> list[str] | int:
    """python-control keeps the dot for subsystems, and numbers signals whose names are alike."""
    labels = [name.replace(".", "_") for name in names]
    return labels if len(set(labels)) == len(labels) else len(labels)
