"""From recordings to an estimate: the method's outline.

Pair states with commands, find the stretch under one controller, fit its gain, fit the closed
loop, solve for a cost, and judge the result. Each step fills in what it found, so a fault later on
costs nothing that was already identified.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from mfioc_ros import findings
from mfioc_ros.analysis import Analysis
from mfioc_ros.estimate import Estimate
from mfioc_ros.identify.closed_loop import fit_plant
from mfioc_ros.identify.dynamics import models, stepping
from mfioc_ros.identify.episodes import find_resets, grows
from mfioc_ros.identify.gain import Law
from mfioc_ros.identify.pairing import Pairing, pair
from mfioc_ros.identify.plant import Plant
from mfioc_ros.identify.prediction import HORIZON, Prediction, predict
from mfioc_ros.identify.segments import Splitter
from mfioc_ros.identify.timebase import NoLogarithmError
from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.options import Options
from mfioc_ros.regimes import Choice, choose, traces
from mfioc_ros.signals.recording import Recording
from mfioc_ros.task import Task, prepare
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
    if not task.recordings:
        return _without_data(task)
    with _numerics():
        pairing = pair(task.recordings, task.angles)
        choice = choose(Splitter(pairing, options, by_offset=latest), latest)
        return _analyse(task, pairing, choice, previous.cost if previous else None)


def scan(recording: Recording, options: Options) -> list[Analysis]:
    """One model for each stretch under one controller."""
    task = prepare([recording], options)
    if not task.recordings:
        return [_without_data(task)]
    with _numerics():
        pairing = pair(task.recordings, task.angles)
        splitter = Splitter(pairing, options, by_offset=False)
        return [
            _analyse(task, pairing, Choice(episode, alone=True), None)
            for stretch in splitter.stretches()
            for episode in ([stretch] if stretch.fell else splitter.episodes(stretch))
        ]


def _analyse(task: Task, pairing: Pairing, choice: Choice, warm: CostSolution | None) -> Analysis:
    law, estimate, options = choice.stretch.law, task.blank_estimate(), task.options
    _record_law(estimate, task, pairing, choice)
    fault = findings.gain_fault(law, estimate.state_names, task.angles)
    if choice.stretch.fell:
        fault = findings.FELL
    plant = prediction = cost = None

    if law.K is not None and law.flaw is None and not choice.stretch.fell:
        plant = fit_plant(law, estimate.delay or 0.0, task.options.hold == "continuous")
        plant_fault = findings.plant_fault(law, plant, estimate.state_names, task.discrete)
        if plant_fault and plant_fault.status == "unstable" and grows(law.samples.x):
            fault = plant_fault
        elif plant is None or task.dynamics is None or task.dynamics.A is None:
            fault = fault or plant_fault  # a given model needs no closed loop from the data

    if plant is not None and law.K is not None:
        _record_plant(estimate, task, law, plant)
        try:
            readings = models(plant, law.K, task.dynamics, task.discrete, task.options.hold)
            estimate.closed_loop = readings[0].closed_loop
            if fault is None:
                model, cost = solve_weights(estimate, task, law, plant, readings, warm)
                plant = stepping(model, plant, law.K, task.discrete)
        except NoLogarithmError:
            fault = fault or findings.NO_LOGARITHM
        prediction = _record_prediction(estimate, law, plant)

    # Exact rows of a table are taken at their word.
    assumed = options.delay is None and not law.lag and not (law.exact and not pairing.phase)
    if fault is None and assumed and (law.decay or not law.rich):
        estimate.warnings.append(findings.UNSEEN_DELAY)
    if fault is not None:
        estimate.status, estimate.message = fault.status, fault.message
        estimate.excitation["missing"] = list(fault.missing)
    return Analysis(
        estimate, traces(task, pairing, choice, prediction), law.excitation.spectrum, cost,
        choice.changed_at,
    )  # fmt: skip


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
    estimate.warnings += choice.warnings + findings.law_warnings(law, delay, estimate.state_names)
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
    estimate.excitation["excited_commands"] = findings.excited_commands(
        plant, estimate.command_names
    )
    estimate.warnings += findings.plant_warnings(
        plant, estimate.command_names, given=task.dynamics is not None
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
    estimate.fit.update(
        trajectory_mse=prediction.trajectory_mse
        if np.isfinite(prediction.trajectory_mse)
        else None,
        prediction_error=prediction.error if np.isfinite(prediction.error) else None,
        prediction_horizon=HORIZON * plant.steps.dt,
    )
    fault = findings.prediction_fault(plant, prediction)
    if fault and estimate.status == "ok" and estimate.dynamics_source != "given":
        estimate.status, estimate.message = fault.status, fault.message
    return prediction


def _without_data(task: Task) -> Analysis:
    estimate = task.blank_estimate()
    fault = findings.too_few(task.samples, len(estimate.state_names))
    return Analysis(replace(estimate, status=fault.status, message=fault.message))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _numerics() -> Iterator[None]:
    """One BLAS thread, which is quickest on matrices this small, and no warnings on overflow."""
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield
