"""The controller gains among an autopilot's parameters."""

from __future__ import annotations

import re
from collections.abc import Iterable

# As in PX4's MC_ROLLRATE_P and MPC_XY_VEL_D_ACC, and ArduPilot's ATC_RAT_RLL_FF.
_GAIN = re.compile(r".+_(P|I|D|K|FF|IMAX|INT_LIM|FLT[TED])(_ACC)?")


def gains_among(parameters: Iterable[tuple[str, float]]) -> tuple[dict[str, float], list[str]]:
    """The first value of each gain, and a warning if any was changed later."""
    gains: dict[str, float] = {}
    changes = {}
    for name, exact in parameters:
        if _GAIN.fullmatch(name) and abs(exact) < float("inf"):
            value = float(f"{exact:.6g}")  # they are stored in single precision
            if gains.setdefault(name, value) != value:
                changes[name] = f"{name} from {gains[name]:g} to {value:g}"
    changed = f"Gains were changed during the log: {', '.join(list(changes.values())[:10])}."
    return dict(sorted(gains.items())), [changed] if changes else []
