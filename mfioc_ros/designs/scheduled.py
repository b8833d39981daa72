"""A gain that varies with a signal or with time, and the one cost behind it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mfioc_ros.controller.schedule import TIME, Variable
from mfioc_ros.designs.design import DesignFindings, case_of, with_law
from mfioc_ros.inverse.scheduled import scheduled_weights
from mfioc_ros.inverse.tracking import Tracking, tracking_weights
from mfioc_ros.inverse.weights import Weights, question_of
from mfioc_ros.law.law import Law
from mfioc_ros.law.schedule.points import on_points
from mfioc_ros.law.schedule.search import asked_variable
from mfioc_ros.law.schedule.table import coefficients_of, designed_law, table_of
from mfioc_ros.law.schedule.term import variation_of
from mfioc_ros.plant.along import PlantAlong
from mfioc_ros.plant.along_fit import StepsAlong, predict_along, steps_along
from mfioc_ros.plant.timebase import NoLogarithmError
from mfioc_ros.segments.choice import Choice
from mfioc_ros.segments.splitter import Splitter
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict import schedule as verdict
from mfioc_ros.verdict.finding import DEGENERATE, Finding

_IDENTIFIED_AT = (0.03, 0.25, 0.5, 0.75, 0.97)  # quantiles of s


def find(task: Task, pairing: Pairing, choice: Choice) -> DesignFindings | None:
    """For a law whose gain varies, or on dynamics that do."""
    law, dynamics = choice.stretch.law, task.dynamics
    assert isinstance(law, Law)
    own = variation_of(law.form)
    variable = own.variable if own else asked_variable(task.options)
    if variable is None:
        return None
    s = variable.values(law.samples)
    span, stacked = np.array([s.min(), s.max()]), bool(dynamics and dynamics.stack)
    plant = dynamics and span[0] < span[1] and PlantAlong.given(dynamics, span, pairing.step)
    if plant and variable == TIME and (own or stacked or law.flaw):
        with suppress(np.linalg.LinAlgError, NoLogarithmError):
            return _tracking(task, pairing, choice, plant)
    if law.flaw:
        return None
    if own is None and not (plant and stacked):
        return DesignFindings(task, choice, [Finding(warnings=[verdict.constant(variable, span)])])
    try:
        return _stationary(task, pairing, choice, variable, plant if plant and stacked else None)
    except (np.linalg.LinAlgError, NoLogarithmError):
        findings = [verdict.judge_schedule(task, law), Finding(fault=DEGENERATE)]
        return DesignFindings(task, choice, findings, time_invariant=False)


def _stationary(
    task: Task, pairing: Pairing, choice: Choice, variable: Variable, plant: PlantAlong | None
) -> DesignFindings:
    law, weights, steps = choice.stretch.law, None, None
    assert isinstance(law, Law)
    points = None if plant is None else plant.knots.points
    if plant is None and (steps := _steps(law, None, pairing.step)) and steps.has_input:
        plant = steps.plant
        points = np.quantile(variable.values(law.samples), _IDENTIFIED_AT)
    if plant is not None and points is not None and variable != TIME:
        refitted, points = on_points(law, case_of(task, pairing, law), variable, np.unique(points))
        if len(points) and not refitted.flaw:
            law = refitted
            weights = scheduled_weights(question_of(task, law), coefficients_of(law), plant, points)
    steps = steps or _steps(law, plant, pairing.step)
    return _design(task, with_law(choice, law), steps, weights)


def _steps(law: Law, plant: PlantAlong | None, dt: float) -> StepsAlong | None:
    found = None if law.derived else table_of(law)
    with suppress(np.linalg.LinAlgError, NoLogarithmError):
        return found and steps_along(law, found[0], plant, dt)
    return None


def _design(
    task: Task,
    choice: Choice,
    steps: StepsAlong | None,
    weights: Weights | None,
    tracking: Tracking | None = None,
) -> DesignFindings:
    law = choice.stretch.law
    assert isinstance(law, Law)
    if weights and steps and steps.plant.source == "given":
        weights = replace(weights, disagreement=steps.doubt)
    found = table_of(law)
    run = predict_along(law, found[0], steps) if found and steps else None
    finding = verdict.judge_schedule(task, law, steps, run, weights, tracking)
    return DesignFindings(task, choice, [finding], weights, time_invariant=False, prediction=run)


def _tracking(task: Task, pairing: Pairing, choice: Choice, plant: PlantAlong) -> DesignFindings:
    """The weights may pin down a K(t) that the samples alone do not, so a flaw is no obstacle."""
    whole = choice
    if choice.among > 1 and not (choice.alone or choice.latest):
        whole = Choice(Splitter(pairing, task.options, False).stretch(0, len(pairing), trial=True))
    law = whole.stretch.law
    assert isinstance(law, Law)
    if task.dynamics and not task.dynamics.stack:  # the plan is then as long as the longest run
        plant = replace(
            plant, knots=replace(plant.knots, points=np.array([0, law.samples.t.max()]))
        )
    weights, tracking = tracking_weights(question_of(task, law), law, plant)
    if weights.reading.fits:
        designed = designed_law(law, case_of(task, pairing, law), tracking.gains)
        if designed:
            steps = _steps(designed, plant, pairing.step)
            return _design(task, with_law(whole, designed), steps, weights, tracking)
    if law.flaw or weights.reading.fits:
        raise np.linalg.LinAlgError("neither a free gain nor a cost explains the commands")
    return _design(task, whole, _steps(law, plant, pairing.step), weights, tracking)
