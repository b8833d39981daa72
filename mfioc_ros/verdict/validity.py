"""What the node says of whether its last published estimate still holds."""

from __future__ import annotations

from mfioc_ros.support.record import EstimateRecord

NONE_YET = "No estimate has been published yet."
UNCHECKED = (
    "The last published estimate cannot be checked, as states and commands no longer come. "
    "/diagnostics says why."
)
OTHER_SIGNALS = "The last published estimate is for other selectors than those now set."
FALLEN = (
    "The robot has fallen or run away: the last published estimate asks for far more than it did "
    "when it was fitted, and the state does not come back. If it is meant to stay there, call "
    "~/reset."
)


def has_followable_gain(estimate: EstimateRecord) -> bool:
    """Whether K is trusted, and nothing shows it to lose the robot. The weights play no part."""
    if estimate.predicted:
        return False
    return estimate.status == "ok" or ("gain" in estimate.trusted and estimate.status != "unstable")


def status(doubt: str | None, last_fit: EstimateRecord | None) -> str:
    """Why the published estimate is valid or not, and what the last fit said."""
    sentences = [doubt or "The last published estimate explains the robot's commands."]
    if last_fit:
        sentences.append(f"The last fit is {last_fit.status}: {last_fit.message}")
        if has_followable_gain(last_fit) and doubt not in (None, UNCHECKED):
            sentences.append("It is published once it has held on later samples, in motion.")
    return " ".join(sentences)


def contradicted(command: str, still: bool) -> str:
    """That a command has left the law."""
    if still:
        return (
            f"The last published estimate no longer holds: {command} stands still while the state "
            "asks for more, as when the controller is switched off or the command is at a limit."
        )
    return (
        f"The last published estimate no longer holds: {command} has left it, as when the "
        "controller is changed or overridden."
    )
