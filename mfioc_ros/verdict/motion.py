"""The verdict on the motion, which comes after all others and changes no status."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mfioc_ros.inverse.reading import Question
from mfioc_ros.inverse.weights import Weights, weigh
from mfioc_ros.law.law import Law
from mfioc_ros.motion.flight import Flight, state_feedback
from mfioc_ros.motion.identify import Reproduction, find_loops, identify_robot
from mfioc_ros.motion.loops import ControlLoop
from mfioc_ros.motion.one_step import robot_of
from mfioc_ros.motion.structure import Subsystem
from mfioc_ros.motion.weights import LoopPlant
from mfioc_ros.plant.identify import OneStepFit
from mfioc_ros.plant.model import Model
from mfioc_ros.plant.prediction import Prediction
from mfioc_ros.segments.choice import Choice
from mfioc_ros.segments.stretch import Stretch
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.task import Task
from mfioc_ros.stats.thresholds import SIGMAS
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.support.schema import PARTS, plain
from mfioc_ros.verdict import loops as each_loop
from mfioc_ros.verdict.build import build_estimate
from mfioc_ros.verdict.finding import Finding
from mfioc_ros.verdict.gain import judge_gain
from mfioc_ros.verdict.motion_keys import LEAST_FIT, follows_recording
from mfioc_ros.verdict.plant_warnings import plant_warnings
from mfioc_ros.verdict.weights import judge_cost

_SHARP = 1.0  # degrees: steps that leave the phase margin less sure may have missed a lag
_MOST_WEIGHED = 10  # states of a loop whose diagonal weights are sought without being asked for
_ON_THE_REAL_PLANT = (
    "A and B are fitted to the free run, and leave out the lag, delay, filters and friction in "
    "`motion`. The weights are those on this plant: a designer with another model had others."
)


@dataclass(frozen=True)
class Grounds:
    """What the earlier stages found, from which the motion can be fitted later."""

    task: Task
    pairing: Pairing
    law: Law
    others: Sequence[Stretch] = ()  # under other laws
    step: OneStepFit | None = None
    model: Model | None = None
    prediction: Prediction | None = None
    other_design: bool = False  # MPC or a compensated delay may give this gain from other weights


class Judged(NamedTuple):
    """A robot's free run, with the verdict on each loop."""

    run: Reproduction
    entries: list[dict[str, Any]]
    simulated: bool  # fitted to the free run, and not to single steps

    @property
    def trusted(self) -> bool:
        """Whether every loop's motion is."""
        return bool(self.entries) and all("motion" in each["trusted"] for each in self.entries)

    @property
    def phases(self) -> Array:
        """Each loop's phase margin above its standard error; NaN where there is none."""
        margins = [entry["margins"] or {} for entry in self.entries]
        keys = "phase_deg", "phase_deg_std"
        return np.array([[each.get(key) for each in margins] for key in keys], dtype=float)


def judge_motion(
    estimate: EstimateRecord, grounds: Grounds
) -> tuple[EstimateRecord, Reproduction | None]:
    """The estimate with `motion` and `loops`, and the free run if it is a new one."""
    step = grounds.step
    dithered = step is not None and step.plant.evidence.departure.unlogged is not None
    flight = Flight(state_feedback(estimate), grounds.law, dithered)
    loops = find_loops(flight)
    found = _best(estimate, grounds, flight, loops)
    if found is None:
        return replace(estimate, loops=[_bare(flight, loop) for loop in loops]), None
    run, entries, simulated = found
    motion = {"method": "output error" if simulated else "one step", "fit": plain(run.fit)}
    keys: dict[str, Any] = {"motion": motion | run.robot.to_dict(), "loops": entries}
    estimate = replace(estimate, **keys, trusted=estimate.trusted + ["motion"] * found.trusted)
    if simulated and found.trusted:
        estimate = _with_real_plant(estimate, grounds, run)
    if simulated and estimate.status == "ok" and estimate.dynamics_source == "representative":
        estimate = replace(estimate, message=_message(entries) or estimate.message)
    return estimate, run if follows_recording(estimate) else None


def _best(
    estimate: EstimateRecord, grounds: Grounds, flight: Flight, loops: Sequence[Subsystem]
) -> Judged | None:
    """The one-step plant if it is too sharp to hide a lag, or else the fit to the free run.

    Under strong disturbances single steps show more, so they stand if that fit only agrees.
    """

    def judged(run: Reproduction | None, simulated: bool) -> Judged | None:
        if run is None:
            return None
        closed = zip(loops, ControlLoop.each(run.robot, flight.law, loops), strict=True)
        entries = [
            _entry(estimate, grounds, run, loop, simulated) if loop else _bare(flight, part)
            for part, loop in closed
        ]
        return Judged(run, entries, simulated)

    stepped = judged(_one_step_run(estimate, grounds, flight), False)
    if stepped and not (stepped.phases[1] > _SHARP).any():
        return stepped
    alike = [each for each in _other_flights(grounds) if each.law.names == flight.law.names]
    run = identify_robot([flight, *alike], loops)
    if alike and (run is None or not np.nanmax(run.fit) >= LEAST_FIT):
        run = identify_robot([flight], loops)  # the robot may have changed with the law
    free = judged(run, True)
    if free is None or stepped is None or free.trusted:
        return free or stepped
    gaps = np.abs(free.phases[0] - stepped.phases[0])
    return free if (gaps > 2 * np.hypot(free.phases[1], stepped.phases[1])).any() else stepped


def _message(entries: Sequence[dict[str, Any]]) -> str:
    """Where single steps gave only a representative, and the free run has shown more."""
    known = [entry for entry in entries if "motion" in entry["trusted"]]
    if not known:
        return ""
    names = " and of ".join(", ".join(entry["commands"]) for entry in known)
    which = "" if len(known) == len(entries) else f" in the loop of {names}"
    return (
        f"K is identified, and so is the motion{which}: `retune` predicts it under other gains. "
        "Outside `loops`, A, B, Q and R are only a representative."
    )


def _other_flights(grounds: Grounds) -> Iterator[Flight]:
    """Those under other laws that are trusted too."""
    for stretch in grounds.others:
        finding = judge_gain(grounds.task, grounds.pairing, Choice(stretch))
        if finding.trusted and isinstance(stretch.law, Law):
            yield Flight(state_feedback(build_estimate(grounds.task, [finding])), stretch.law)


def _one_step_run(
    estimate: EstimateRecord, grounds: Grounds, flight: Flight
) -> Reproduction | None:
    """The free run of a trusted plant that needs nothing hidden."""
    step, model, run = grounds.step, grounds.model, grounds.prediction
    if step is None or run is None or model is None or model.B is None:
        return None
    if "closed_loop" not in estimate.trusted or any(e.kind == "diff" for e in flight.law.derived):
        return None
    if step.hides_states:
        return None
    rest, holding = np.asarray(estimate.state_offset), np.asarray(estimate.command_offset)
    robot = robot_of(model, flight.law, rest, holding)
    return Reproduction(flight, robot, run.x[:, flight.law.logged], run.u)


def _bare(flight: Flight, loop: Subsystem) -> dict[str, Any]:
    note = each_loop.UNDRIVEN
    if flight.drives(loop):
        apart = not flight.runs or flight.drives_each(loop)
        note = each_loop.UNEXPLAINED if apart else each_loop.PARTLY_DRIVEN
    return each_loop.bare_entry(flight.law, loop, note)


def _entry(
    estimate: EstimateRecord,
    grounds: Grounds,
    run: Reproduction,
    loop: ControlLoop,
    simulated: bool,
) -> dict[str, Any]:
    part, entry = loop.loop, _bare(run.flight, loop.loop)
    entry |= each_loop.response_keys(loop) | each_loop.run_keys(part, run)
    if simulated and not run.flight.drives_each(part):
        entry["note"] = each_loop.PARTLY_DRIVEN
    elif simulated:
        fit = float(np.fmax.reduce(run.fit[list(part.states)]))
        entry["note"] = each_loop.doubt(loop, fit, entry)
    else:
        entry["note"] = each_loop.roughness(loop)
    if entry["note"] is not None:
        return entry
    earned, plant, task = {"gain", "motion"}, _plant(grounds, loop), grounds.task
    wanted = task.options.structure == "diagonal" or len(plant.columns) <= _MOST_WEIGHED
    if plant.exists and wanted and not estimate.horizon:  # an MPC's gain is no LQR's
        keys, more = each_loop.cost_keys(plant, each_loop.weigh_loop(task, plant))
        entry, earned = entry | keys, earned.union(more, ["closed_loop"] * bool(more))
    # The whole estimate's weights are on the same plant, so what spoils those spoils these.
    given_holds = estimate.dynamics_source == "given" and "closed_loop" in estimate.trusted
    same_plant = not simulated or given_holds or (grounds.other_design and not _hides_more(loop))
    if same_plant and estimate.cost_freedom == 0 and "weights" not in estimate.trusted:
        earned.discard("weights")
    return entry | {"trusted": [name for name in PARTS if name in earned]}


def _plant(grounds: Grounds, loop: ControlLoop) -> LoopPlant:
    step = grounds.step
    lag = step.plant.lag if step and step.checks.identified else None
    return LoopPlant(loop, grounds.law, lag or 0.0)


def _with_real_plant(
    estimate: EstimateRecord, grounds: Grounds, run: Reproduction
) -> EstimateRecord:
    """With the motion's A and B, where the one-step fit has none or a worse one."""
    task, law, robot = grounds.task, run.flight.law, run.robot
    whole = Subsystem(tuple(range(len(robot.states))), tuple(range(len(robot.commands))))
    (loop,) = ControlLoop.each(robot, law, [whole])
    if loop is None or law.derived or law.policy.terms or task.dynamics:
        return estimate
    if estimate.status != "ok" or estimate.horizon:
        return estimate
    plant = _plant(grounds, loop)
    if not plant.is_whole or not all("plant" in each["trusted"] for each in estimate.loops or ()):
        return estimate
    discrete = estimate.time_base == "discrete"
    (model,) = plant.models(discrete)
    if "plant" in estimate.trusted and not (_hides_more(loop) and _is_sharper(model, estimate)):
        return estimate
    question = Question(plant.gain, task.options, task.prior)
    weights = weigh(task, question, [model], lambda: plant.models(not discrete))
    finding = judge_cost(weights, estimate.state_names, estimate.command_names)
    kept = [part for part in estimate.trusted if part not in ("plant", "weights")]
    if finding.fault:  # the status stands, and `loops` has the plant and the nearest weights
        return replace(estimate, trusted=kept)
    outdated = plant_warnings(task, grounds.step) if grounds.step else []
    warnings = [each for each in estimate.warnings if each not in outdated]
    trusted = [*kept, "closed_loop", "plant", *finding.trusted]
    return replace(
        estimate,
        **_plant_keys(estimate, weights, finding, loop),
        message=f"{finding.message} {_ON_THE_REAL_PLANT}",
        warnings=[*warnings, *finding.warnings],
        trusted=[part for part in PARTS if part in trusted],
    )


def _hides_more(loop: ControlLoop) -> bool:
    """Whether there is friction or a filtered rate, which the one-step fit has no term for."""
    model = loop.part.mechanism
    errors = model.at(np.linalg.norm(loop.part.deviations, axis=0)).smoothing
    filtered = (model.smoothing > np.maximum(SIGMAS * errors, loop.dt / 4)).any()
    return bool(model.sliding or filtered or any(rate.differenced for rate in model.rates))


def _is_sharper(model: Model, estimate: EstimateRecord) -> bool:
    """Whether its B has the smaller errors."""
    errors = 0.0 if model.covariance is None else model.covariance.std[:, len(model.closed_loop) :]
    return bool(np.mean(errors <= np.asarray(estimate.B_std)) > 0.5)


def _plant_keys(
    estimate: EstimateRecord, weights: Weights, finding: Finding, loop: ControlLoop
) -> dict[str, Any]:
    model, mechanism, K = weights.model, loop.part.mechanism, np.asarray(estimate.K)
    n, covariance = K.shape[1], model.covariance
    assert covariance is not None
    # Where the law's command holds the robot still.
    order = np.argsort(mechanism.states)
    A, B = mechanism.A[np.ix_(order, order)], mechanism.B[order][:, loop.commands]
    at_zero = estimate.command_offset + K @ estimate.state_offset
    rest = np.linalg.lstsq(B @ K - A, B @ at_zero + mechanism.drift[order], rcond=None)[0]
    lag = float(mechanism.lag.max())
    return {
        **dict.fromkeys(("Q_range", "R_range")),
        **finding.keys,
        "fit": estimate.fit | finding.keys["fit"],
        "dynamics_source": "identified",
        "closed_loop": model.closed_loop,
        "closed_loop_std": covariance.mapped(np.eye(n), np.vstack([np.eye(n), -K])).std,
        "A_std": covariance.std[:, :n],
        "B_std": covariance.std[:, n:],
        "command_hold": model.hold,
        "actuator_lag": lag if lag > loop.dt / 2 else None,
        "state_offset": rest,
        "command_offset": at_zero - K @ rest,
    }
