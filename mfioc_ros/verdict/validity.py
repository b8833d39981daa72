"""What the node says of whether its last published estimate still holds."""

from __future__ import annotations

NONE_YET = "No estimate has been published yet."
HOLDS = "The last published estimate explains the robot's commands."
UNCHECKED = (
    "The last published estimate cannot be checked, as states and commands no longer come. "
    "/diagnostics says why."
)
OTHER_SIGNALS = "The last published estimate is for other selectors than those now set."
LOST = (
    "The robot has fallen or run away: the last published estimate asks for far more than it did "
    "when it was fitted, and the state does not come back."
)
UNSTABLE = "The robot has fallen or run away since the last estimate was published."
AWAITED = "It is published once it has held on moving samples that it was not fitted to."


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
