"""The verdict on each loop: its entry in an estimate's `loops`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.inverse.reading import Question
from mfioc_ros.inverse.weights import Weights, weigh
from mfioc_ros.motion.flight import columns_of
from mfioc_ros.motion.identify import Reproduction
from mfioc_ros.motion.loops import ControlLoop
from mfioc_ros.motion.structure import Subsystem
from mfioc_ros.motion.weights import LoopPlant
from mfioc_ros.signals.task import Task
from mfioc_ros.stats.thresholds import SIGMAS
from mfioc_ros.support.schema import LOOP_KEYS, plain
from mfioc_ros.verdict.motion_keys import LEAST_FIT
from mfioc_ros.verdict.weights import judge_cost

_ROUGH_PHASE = 6.0  # degrees: the standard error up to which a phase margin is of use
_ROUGH_CROSSOVER = 0.15  # and that of the crossover, as a share of it
_ROUGH_INPUT = 0.25  # and that of B
_RINGS = 3.0  # the peak sensitivity, which a phase margin of 19° or a gain margin of 3.5 dB exceeds

UNDRIVEN = (
    "Nothing that is logged drives it, so its motion does not show. Step its reference, or add "
    "dither."
)
PARTLY_DRIVEN = "Its commands only move together. Step more references, or add dither to each."
UNEXPLAINED = "No model was found whose free run follows it."


def bare_entry(law: StateFeedback, loop: Subsystem, note: str) -> dict[str, Any]:
    """Of a loop of which only the gain is known."""
    return dict.fromkeys(LOOP_KEYS) | {
        "states": [law.state_names[column] for column in columns_of(law, loop)],
        "commands": [law.command_names[command] for command in loop.commands],
        "trusted": ["gain"],
        "note": note,
    }


def response_keys(loop: ControlLoop) -> dict[str, Any]:
    """`stable`, `rings`, `margins` and `step`. A loop that is not stable has no margins."""
    if not loop.is_stable:
        return {"stable": False, "rings": None, "margins": None, "step": None}
    margins: dict[str, Any] = {}
    for suffix, each in zip(("", "_std"), loop.margins, strict=True):
        named = each._asdict()
        named["gain_db"] = [named.pop("gain_down_db"), named.pop("gain_up_db")]
        margins |= {name + suffix: value for name, value in named.items()}
    step = None
    if loop.stepped is not None:
        step = {"state": loop.law.names[loop.part.mechanism.states[loop.stepped]]}
        for suffix, figures in zip(("", "_std"), loop.step, strict=True):
            step |= {name + suffix: value for name, value in figures._asdict().items()}
    return {
        "stable": loop.is_surely_stable(SIGMAS) or None,
        "rings": loop.margins[0].peak_sensitivity > _RINGS,
        "margins": plain(margins),
        "step": plain(step),
    }


def run_keys(loop: Subsystem, run: Reproduction) -> dict[str, Any]:
    """`covers` and `oscillation`: what the samples of a loop hold."""
    commands = run.flight.fitted.applied[:, list(loop.commands)]
    ranges = np.column_stack([commands.min(axis=0), commands.max(axis=0)]).tolist()
    swing = run.oscillation(loop)
    return {
        "covers": {"frequency_hz": run.covered_hz(loop), "command_range": ranges},
        "oscillation": swing and swing._asdict(),
    }


def doubt(loop: ControlLoop, fit: float, entry: Mapping[str, Any]) -> str | None:
    """Why a model that was fitted to the free run is not to be trusted."""
    if not fit >= LEAST_FIT:
        return (
            f"The best model's free run fits only {max(0.0, fit):.0f}%. Larger steps would stand "
            "out more from disturbances and friction."
        )
    if not loop.is_stable:
        return "The best model is unstable for small motions, as in a limit cycle."
    if entry["oscillation"] and not entry["rings"]:
        return "Its model does not account for the oscillation, so the margins may be far smaller."
    return roughness(loop) or beyond_band(loop, entry["covers"]["frequency_hz"])


def roughness(loop: ControlLoop) -> str | None:
    """Why margins are too uncertain to use."""
    value, error = loop.margins
    if error.phase_deg > _ROUGH_PHASE or error.crossover_hz > _ROUGH_CROSSOVER * value.crossover_hz:
        return (
            f"The data leaves its phase margin uncertain by {error.phase_deg:.2g}° and its "
            f"crossover by {error.crossover_hz / value.crossover_hz:.0%}. Add sharper steps."
        )
    return None


def beyond_band(loop: ControlLoop, covered_hz: float) -> str | None:
    """Why margins are an extrapolation."""
    crossover = loop.margins[0].crossover_hz
    if not crossover > covered_hz:
        return None
    return (
        f"It crosses over at {crossover:.3g} Hz, and the data shows the robot only up to "
        f"{covered_hz:.3g} Hz."
    )


def weigh_loop(task: Task, plant: LoopPlant) -> Weights:
    """The diagonal cost on a loop's own plant."""
    discrete = task.discrete or plant.loop.part.mechanism.discrete
    question = Question(plant.gain, replace(task.options, structure="diagonal"))
    # They are not claimed to be the designer's, so the other time base counts only on request.
    either = task.options.time_base == "auto"
    return weigh(
        task, question, plant.models(discrete), lambda: plant.models(not discrete) if either else []
    )


def cost_keys(plant: LoopPlant, weights: Weights) -> tuple[dict[str, Any], list[str]]:
    """A loop's plant and weights, and which of the two its motion would vouch for."""
    cost, model, gain = weights.cost, weights.reading.model, plant.gain
    assert model.B is not None
    n, m = model.B.shape
    errors = np.zeros((n, n + m)) if model.covariance is None else model.covariance.std
    B, error = (
        np.linalg.norm(each / gain.state_scale[:, None], axis=0)
        for each in (model.B, errors[:, n:])
    )
    if (error > _ROUGH_INPUT * B).any():
        return {}, []
    keys: dict[str, Any] = {"gain_distance": cost.gain_distance}
    if not plant.is_whole:
        return plain(keys), []
    keys["optimal"] = None if cost.status == "not_converged" else weights.reading.fits
    keys |= {"A": model.closed_loop + model.B @ gain.K, "B": model.B}
    keys |= {"A_std": errors[:, :n], "B_std": errors[:, n:]}
    keys["time_base"] = "discrete" if model.discrete else "continuous"
    for name in ("Q", "R", "Q_std", "R_std"):
        keys[name] = None if (matrix := getattr(cost, name)) is None else matrix.diagonal()
    return plain(keys), ["plant", *judge_cost(weights, [""] * n, [""] * m).trusted]
