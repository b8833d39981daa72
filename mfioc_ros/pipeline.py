"""From recordings to an estimate: the method's outline.

Pair states with commands, find the stretch under one controller, fit its gain, fit the closed
loop, solve for a cost, and judge the result. Each step fills in what it found, so a fault later on
costs nothing that was already identified.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from mfioc_ros.analysis import Analysis
from mfioc_ros.estimate import Estimate
from mfioc_ros.identify.closed_loop import fit_plant
from mfioc_ros.identify.dynamics import models, stepping
from mfioc_ros.identify.episodes import find_resets, grows
from mfioc_ros.identify.law import Law
from mfioc_ros.identify.pairing import Pairing, pair
from mfioc_ros.identify.plant import Plant
from mfioc_ros.identify.prediction import HORIZON, Prediction, predict
from mfioc_ros.identify.segments import Splitter
from mfioc_ros.identify.timebase import NoLogarithmError
from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.options import Options
from mfioc_ros.regimes import Choice, choose, every_episode, traces
from mfioc_ros.signals.recording import Recording
from mfioc_ros.task import Task, prepare
from mfioc_ros.threads import one_thread
from mfioc_ros.verdict import caveats, faults
from mfioc_ros.verdict.faults import Fault
from mfioc_ros.weights import solve_weights


def analyse(
    recordings: Sequence[Recording],
    options: Options,
    *,
    latest: bool = False,
    previous: Analysis | None = None,
) -> Analysis:
    """One model from recordings of one controller: from their longest stretch, or their latest."""
    task = prepare(recordings, options)
    warm = previous.cost if previous else None
    return _analyse_each(task, latest, lambda splitter: [choose(splitter, latest)], warm)[0]


def scan(recording: Recording, options: Options) -> list[Analysis]:
    """One model for each stretch under one controller."""
    return _analyse_each(prepare([recording], options), False, every_episode, None)


def _analyse_each(
    task: Task, by_offset: bool, select: Callable[[Splitter], Iterable[Choice]],
    warm: CostSolution | None,
) -> list[Analysis]:  # fmt: skip
    fault = faults.too_few(task.samples, len(task.given[0].state_names))
    if task.recordings:
        with one_thread(), np.errstate(all="ignore"):
            try:
                pairing = pair(task.recordings, task.angles)
                choices = select(Splitter(pairing, task.options, by_offset))
                return [_analyse(task, pairing, choice, warm) for choice in choices]
            except np.linalg.LinAlgError:
                fault = faults.DEGENERATE
    return [Analysis(replace(task.blank_estimate(), status=fault.status, message=fault.message))]


def _analyse(task: Task, pairing: Pairing, choice: Choice, warm: CostSolution | None) -> Analysis:
    law, estimate, fell = choice.stretch.law, task.blank_estimate(), choice.stretch.fell
    _record_law(estimate, task, pairing, choice)
    fault = faults.FELL if fell else faults.gain_fault(law, estimate.state_names, task.angles)
    prediction = cost = None
    if law.flaw is None and not fell:
        try:
            fault, cost, prediction = _model(estimate, task, law, fault, warm)
        except np.linalg.LinAlgError:
            fault = fault or faults.DEGENERATE

    # Exact rows of a table are taken at their word.
    assumed = task.options.delay is None and not law.lag and not (law.exact and not pairing.phase)
    if fault is not None:
        estimate.status, estimate.message = fault.status, fault.message
        estimate.excitation["missing"] = list(fault.missing)
    elif assumed and (law.decay or not law.rich):
        estimate.warnings.append(caveats.UNSEEN_DELAY)
    return Analysis(
        estimate, traces(task, pairing, choice, prediction), law.excitation.spectrum, cost,
        choice.changed_at,
    )  # fmt: skip


def _model(
    estimate: Estimate, task: Task, law: Law, fault: Fault | None, warm: CostSolution | None
) -> tuple[Fault | None, CostSolution | None, Prediction | None]:
    """The closed loop, and the cost unless there is a fault by then."""
    assert law.K is not None
    given = task.dynamics
    B_alone = given.B if given is not None and given.A is None and given.dt is None else None
    plant = fit_plant(law, estimate.delay or 0.0, task.options.hold, B_alone)
    plant_fault = faults.plant_fault(law, plant, estimate.state_names, task.discrete)
    if plant is None:
        return fault or plant_fault, None, None
    if plant_fault and plant_fault.status == "unstable" and grows(law.samples.x):
        fault = plant_fault
    elif given is None or given.A is None:  # a given A needs none from the data
        fault = fault or plant_fault
    _record_plant(estimate, task, law, plant)

    cost = None
    try:
        readings = models(plant, law.K, given, task.discrete, task.options.hold)
        estimate.closed_loop, estimate.dynamics_source = readings[0].closed_loop, readings[0].source
        if fault is None:
            model, cost = solve_weights(estimate, task, law, plant, readings, warm)
            plant = stepping(model, plant, law.K, task.discrete)
    except NoLogarithmError:
        fault = fault or faults.no_logarithm(law, plant)
    prediction = _record_prediction(estimate, law, plant)
    if fault is None and given is None:
        fault = faults.prediction_fault(plant, prediction)
    return fault, cost, prediction


def _record_law(estimate: Estimate, task: Task, pairing: Pairing, choice: Choice) -> None:
    stretch, law = choice.stretch, choice.stretch.law
    times = pairing.t_command[stretch.start : stretch.stop]
    runs = np.unique(law.samples.run) if len(task.recordings) > 1 and len(law.samples) else [0]
    estimate.window.update(
        source=", ".join(dict.fromkeys(task.recordings[run].source for run in runs)),
        start=float(times.min()), end=float(times.max()), samples=len(law.samples),
    )  # fmt: skip
    estimate.dt = pairing.step
    estimate.excitation["level"] = float(law.excitation.spectrum[-1])
    delay = pairing.phase + law.lag * pairing.step
    estimate.warnings += choice.warnings + caveats.law_warnings(
        law, delay, estimate.state_names, estimate.command_names
    )
    if law.K is None:
        return
    estimate.K, estimate.delay = law.K, delay
    estimate.K_std = np.sqrt(np.diag(law.covariance)).reshape(law.K.shape)
    estimate.state_offset = law.samples.x[law.used].mean(axis=0)
    estimate.command_offset = law.resting_intercept - law.K @ estimate.state_offset
    estimate.fit.update(
        command_error=float(np.sqrt(np.mean((law.residual_rms / law.command_scale) ** 2))),
        saturated_share=float(law.saturated.mean()),
        outlier_share=float(law.outliers.mean()),
    )


def _record_plant(estimate: Estimate, task: Task, law: Law, plant: Plant) -> None:
    assert law.K is not None
    estimate.dt = plant.steps.dt
    estimate.excitation["excited_commands"] = caveats.excited_commands(
        plant, estimate.command_names
    )
    estimate.warnings += caveats.plant_warnings(
        law, plant, estimate.command_names, task.dynamics is not None, task.discrete
    )
    estimate.state_offset = plant.rest
    estimate.command_offset = law.resting_intercept - law.K @ plant.rest


def _record_prediction(estimate: Estimate, law: Law, plant: Plant) -> Prediction:
    resets = find_resets(law.samples) if plant.pushed.any() else np.zeros(0, dtype=int)
    if len(resets):
        estimate.warnings.append(
            f"The state is reset {len(resets)} time(s). The episodes follow one controller and are "
            "fitted together; `mfioc scan` fits each."
        )
    prediction = predict(law, plant, resets)
    errors = {"trajectory_mse": prediction.trajectory_mse, "prediction_error": prediction.error}
    estimate.fit.update(
        {key: error if np.isfinite(error) else None for key, error in errors.items()},
        prediction_horizon=HORIZON * plant.steps.dt,
    )
    return prediction
