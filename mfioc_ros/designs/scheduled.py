"""A gain that varies with a signal or with time, and the one cost behind it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mfioc_ros.controller.schedule import TIME, Variable
from mfioc_ros.designs.design import Design, case_of, with_law
from mfioc_ros.inverse.scheduled import scheduled_weights
from mfioc_ros.inverse.tracking import tracking_weights
from mfioc_ros.inverse.weights import question_of
from mfioc_ros.law.case import Case
from mfioc_ros.law.law import Law
from mfioc_ros.law.schedule.points import on_points
from mfioc_ros.law.schedule.search import asked_variable
from mfioc_ros.law.schedule.table import coefficients_of, designed_law
from mfioc_ros.law.schedule.term import variation_of
from mfioc_ros.plant.along import PlantAlong
from mfioc_ros.segments.choice import Choice
from mfioc_ros.segments.splitter import Splitter
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.task import Task
from mfioc_ros.verdict import schedule as verdict
from mfioc_ros.verdict.finding import DEGENERATE, Finding


def find(task: Task, pairing: Pairing, choice: Choice) -> Design | None:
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
        with suppress(np.linalg.LinAlgError):
            return _tracking(task, pairing, choice, plant)
    if law.flaw:
        return None
    if own is None and not (plant and stacked):
        return Design(task, choice, [Finding(warnings=[verdict.constant(variable, span)])])
    case = case_of(task, pairing, law)
    try:
        return _stationary(task, case, choice, variable, plant if plant and stacked else None)
    except np.linalg.LinAlgError:
        findings = [verdict.judge_schedule(task, law), Finding(fault=DEGENERATE)]
        return Design(task, choice, findings, time_invariant=False)


def _stationary(
    task: Task, case: Case, choice: Choice, variable: Variable, plant: PlantAlong | None
) -> Design:
    law, weights = choice.stretch.law, None
    assert isinstance(law, Law)
    if plant is not None and variable != TIME:
        refitted, points = on_points(law, case, variable, plant.knots.points)
        if len(points) and not refitted.flaw:
            law = refitted
            weights = scheduled_weights(question_of(task, law), coefficients_of(law), plant, points)
    findings = [verdict.judge_schedule(task, law, plant, weights)]
    return Design(task, with_law(choice, law), findings, weights, time_invariant=False)


def _tracking(task: Task, pairing: Pairing, choice: Choice, plant: PlantAlong) -> Design:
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
        if designed and not designed.flaw:
            findings = [verdict.judge_schedule(task, designed, plant, weights, tracking)]
            return Design(task, with_law(whole, designed), findings, weights, time_invariant=False)
    if law.flaw or weights.reading.fits:
        raise np.linalg.LinAlgError("neither a free gain nor a cost explains the commands")
    findings = [verdict.judge_schedule(task, law, plant, weights, tracking)]
    return Design(task, whole, findings, weights, time_invariant=False)
