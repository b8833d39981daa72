"""The cause of a misfit when the gain varies, with the option that fits."""

from __future__ import annotations

from mfioc_ros.law.law import Law
from mfioc_ros.law.schedule.term import Effort, Variation
from mfioc_ros.verdict.wording import percent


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
    if variable.source == "time":
        return (
            "The gain varies with time, so no one K describes it. For a time-varying gain, as in "
            "LQR along a trajectory, set `schedule` to time, and give several runs or the "
            "`dynamics` along the trajectory. If it follows a signal such as speed, log that and "
            "name it with `schedule`."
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
