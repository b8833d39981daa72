"""The cause of a misfit when the gain varies, with the option that fits."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.law import Law
from mfioc_ros.law.schedule.term import Effort, Variation
from mfioc_ros.verdict.wording import percent

_REVISITED = 3.0  # passes through its range, without which a signal only stands in for time


def cause_of_variation(law: Law) -> str:
    """The last `Variation` of the law's rival says with what."""
    terms = law.rival.form.terms if law.rival else ()
    variable = [term.variable for term in terms if isinstance(term, Variation)][-1]
    if isinstance(variable, Effort):
        return (
            "The gain drifts with the size of the command, as under a nonlinear law, so no one K "
            f"describes it: the best leaves {percent(law.unexplained)} of the command. Fit motion "
            "in which the command keeps to a narrow range, with `start` and `end` or a gentler run."
        )
    name = variable.name
    s = variable.values(law.samples)
    once = np.abs(np.diff(s[:: 1 + len(s) // 100])).sum() < _REVISITED * np.ptp(s)
    if variable.source == "time" or (once and name not in law.state_names):
        other = "a signal such as speed" if variable.source == "time" else f"{name} instead"
        return (
            "The gain varies with time, so no one K describes it. For a time-varying gain, as in "
            "LQR along a trajectory, set `schedule` to time, and give several runs or the "
            f"`dynamics` along the trajectory. If it follows {other}, give that as `schedule`."
        )
    if name in law.state_names:
        return (
            f"The gain drifts with {name}, as under gain scheduling or a nonlinear law, so no one "
            f"K describes it: the best leaves {percent(law.unexplained)} of the command. Set "
            f"`schedule` to {name}. If a model adds to the command, as gravity compensation does, "
            "name it `feedforward` or `terms`."
        )
    return (
        f"The gain varies with {name}, as under gain scheduling, so no one K describes it. Give "
        "that signal as `schedule`, or set `law` to auto."
    )
