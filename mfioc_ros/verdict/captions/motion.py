"""The captions of the loops and of the motion."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.captions.topic import Caption, Matrix, titled
from mfioc_ros.verdict.motion_keys import LEAST_FIT, recorded_loop
from mfioc_ros.verdict.wording import percent

Entry = Mapping[str, Any]

_MARGINS = ["margins", "phase (°)", "gain down (dB)", "gain up (dB)", "delay (s)", "crossover (Hz)"]
_FEW = 3  # states of a loop, whose weights fit in one line
_STEP = ["step", "fit (%)", "rise (s)", "overshoot (%)", "settling (s)"]


def loops(estimate: EstimateRecord) -> Caption | None:
    """Each loop's margins and step response, beside the recorded ones in a prediction."""
    if not estimate.loops or not estimate.motion:
        return None
    shown = [each for entry in estimate.loops for each in compared(estimate, entry)]
    margins = [[label, *_margins(entry["margins"])] for label, entry in shown if entry["margins"]]
    steps = [
        [label, "" if estimate.predicted else f"{fit(estimate, entry):.0f}", *_step(entry["step"])]
        for label, entry in shown
        if entry["step"]
    ]
    tables = [[head, *rows] for head, rows in ((_MARGINS, margins), (_STEP, steps)) if rows]
    if estimate.predicted and steps:
        tables[-1] = [[row[0], *row[2:]] for row in tables[-1]]
    notes = [
        f"{name_of(entry)}: {' '.join(said)}"
        for entry in estimate.loops
        if (said := list(_remarks(estimate, entry)))
    ]
    weighed = [entry for entry in estimate.loops if "weights" in entry["trusted"]]
    weighed = [] if "weights" in estimate.trusted else weighed
    weights = list(map(_weights, weighed))
    if len(weighed) > 1 and max(len(entry["states"]) for entry in weighed) <= _FEW:
        head = [f"{weighed[0]['time_base']} cost", "states", "diag Q", "diag R"]
        tables, weights = [*tables, [head, *map(_weights_row, weighed)]], []
    note = "For small motions, at each command with the others closed; ± is one standard error."
    if weighed:
        note += " Q and R make each gain optimal on the real plant, and are not the designer's."
    trusted = any("motion" in entry["trusted"] for entry in estimate.loops)
    heading = titled("Loops", trusted)
    return Caption(
        "loops", heading, note * bool(tables), weights, trusted, tables=tables, remarks=notes
    )


def name_of(entry: Entry) -> str:
    """A loop is called by its commands."""
    return ", ".join(entry["commands"])


def fit(estimate: EstimateRecord, entry: Entry) -> float:
    """Of the loop's state that the free run follows best."""
    motion = estimate.motion or {}
    fits = zip(motion["states"], motion["fit"], strict=True)
    return max((each or 0.0 for state, each in fits if state in entry["states"]), default=0.0)


def compared(estimate: EstimateRecord, entry: Entry) -> list[tuple[str, Entry]]:
    """The entry with its label, after the recorded one; none if its figures mean nothing."""
    old = recorded_loop(estimate, entry) if estimate.predicted else None
    if "motion" not in entry["trusted"] and fit(estimate, old or entry) < LEAST_FIT:
        return []

    def label(each: Entry, *words: str) -> str:
        doubt = ["not trusted"] * ("motion" not in each["trusted"])
        return ", ".join([name_of(each), *words, *doubt])

    new = label(entry, *["new"] * estimate.predicted), entry
    return [(label(old, "recorded"), old), new] if old else [new]


def _remarks(estimate: EstimateRecord, entry: Entry) -> Iterator[str]:
    if swing := entry["oscillation"]:
        yield (
            f"The command swings by ±{swing['amplitude']:.2g} at {swing['frequency_hz']:.3g} Hz "
            "without end: a limit cycle, or a periodic disturbance."
        )
    if entry["rings"] and compared(estimate, entry):
        peak = entry["margins"]["peak_sensitivity"]
        yield f"It rings: its sensitivity peaks at {peak:.2g}, where 2 is a common bound."
    if entry["note"] and not estimate.predicted:  # a prediction has it among its warnings
        yield entry["note"]
    if entry["optimal"] is False and entry["gain_distance"] is not None:
        distance = percent(entry["gain_distance"])
        yield f"No diagonal cost explains its gain, which is {distance} from the nearest LQR's."


def _margins(margins: Entry) -> list[str]:
    gains = map(_figure, margins["gain_db"], margins["gain_db_std"])
    phase, *others = (_keyed(margins, key) for key in ("phase_deg", "delay_s", "crossover_hz"))
    return [phase, *gains, *others]


def _step(step: Entry) -> list[str]:
    return [_keyed(step, key) for key in ("rise_time", "overshoot", "settling_time")]


def _keyed(figures: Entry, key: str) -> str:
    return _figure(figures[key], figures[f"{key}_std"])


def _figure(value: float | None, error: float | None) -> str:
    """To three digits, with the error if it reaches them."""
    if value is None:
        return "none"
    size = max(abs(value), error or 0.0)
    if size < 1e-9:
        return "0"
    decimals = max(2 - math.floor(math.log10(size)), 0)
    if not error or round(error, decimals) == 0:
        return f"{value:.{decimals}f}"
    decimals = min(decimals, max(-math.floor(math.log10(error / 2)), 0))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def _weights_row(entry: Entry) -> list[str]:
    errors = {name: entry[f"{name}_std"] or [None] * len(entry[name]) for name in "QR"}
    cells = (", ".join(map(_figure, entry[name], errors[name])) for name in "QR")
    return [name_of(entry), ", ".join(entry["states"]), *cells]


def _weights(entry: Entry) -> Matrix:
    labels = [f"Q: {name}" for name in entry["states"]] + [
        f"R: {name}" for name in entry["commands"]
    ]
    values, errors = (
        np.array([entry["Q" + end] + entry["R" + end]], float) for end in ("", "_std")
    )
    return Matrix(f"{entry['time_base']} cost", values, [""], labels, errors)


def motion(estimate: EstimateRecord) -> Caption | None:
    """What the fit to the free run found between the commands and the log."""
    found = estimate.motion
    if not found or found["method"] != "output error":
        return None
    from mfioc_ros.motion.model import stored_robot

    fits = zip(found["states"], found["fit"], strict=True)
    note = "The free run's fit, on samples that it was not fitted to: " + ", ".join(
        f"{state} {max(fit, 0):.0f}%" for state, fit in fits if fit is not None
    )
    robot, rows = stored_robot(found), []
    for part in robot.parts:
        model = part.mechanism
        if not any((found["fit"][state] or 0) >= LEAST_FIT for state in model.states):
            continue
        errors = model.at(np.linalg.norm(part.deviations, axis=0))
        names = [robot.states[state] for state in model.states]
        names += [f"the rate of {names[state]}" for state in model.hidden]
        commands = [robot.commands[command] for command in model.commands]
        for key, label, owners in (
            ("lag", "lag of {} (s)", commands),
            ("delay", "delay of {} (s)", commands),
            ("smoothing", "filter on {} (s)", [names[rate.state] for rate in model.rates]),
            ("friction", "friction on {} (its units / s)", [names[each] for each in model.sliding]),
        ):
            figures = zip(owners, getattr(model, key), getattr(errors, key), strict=True)
            rows += [[label.format(name), _figure(value, error)] for name, value, error in figures]
    trusted = "motion" in estimate.trusted
    heading = "Motion" if trusted or estimate.predicted else "Motion: not trusted in every loop"
    tables = [[["hidden in the log", "size"], *rows]] * bool(rows)
    return Caption("motion", heading, f"{note}.", [], trusted, tables=tables)
