"""Linear MPC, under the option `horizon`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfioc_ros.designs.design import DesignFindings, case_of, with_law
from mfioc_ros.inverse.mpc.fit import Mpc, fit_mpc
from mfioc_ros.inverse.mpc.limits import (
    CLEAR,
    law_of_small_motion,
    law_within,
    likely_limits,
    reach,
)
from mfioc_ros.inverse.spare import spare_equations
from mfioc_ros.inverse.weights import Weights, question_of
from mfioc_ros.law.case import Case
from mfioc_ros.law.law import Law
from mfioc_ros.law.limits import Limits
from mfioc_ros.plant.identify import identify_plant
from mfioc_ros.plant.model import Model
from mfioc_ros.plant.timebase import discretise
from mfioc_ros.segments.choice import Choice
from mfioc_ros.segments.splitter import Splitter
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.task import Task
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict import horizon as verdict
from mfioc_ros.verdict.finding import Finding


def find(task: Task, pairing: Pairing, choice: Choice) -> DesignFindings | None:
    """Plans near the limits can pass for a change of controller, so the whole log comes first."""
    if task.options.horizon == "infinite":
        return None
    steps = replace(task, options=replace(task.options, time_base="discrete"))
    choices = [choice]
    if choice.among > 1 and not (choice.alone or choice.latest):
        whole = Splitter(pairing, task.options, False).stretch(0, len(pairing), trial=True)
        choices.insert(0, Choice(whole))
    for each in choices:
        try:
            law, mpc = _fit(steps, pairing, each)
        except np.linalg.LinAlgError:
            law, mpc = None, None
        if law and mpc and (each is choice or mpc.explains_all):
            weights = Weights(mpc.reading, spare_equations(mpc.reading.problem), None)
            findings = verdict.judge_mpc(steps, law, mpc, weights)
            return DesignFindings(steps, with_law(each, law), findings, weights)
    return DesignFindings(task, choice, [Finding(warnings=[verdict.NOT_FITTED])])


def _fit(task: Task, pairing: Pairing, choice: Choice) -> tuple[Law | None, Mpc | None]:
    law = choice.stretch.law
    if not isinstance(law, Law) or law.derived:
        return None, None
    case = case_of(task, pairing, law)
    first = law if law.flaw is None and not law.form.terms else law_of_small_motion(case, law)
    plant = None if first is None else _plant(task, first)
    if first is None or plant is None:
        return None, None
    A, B = plant.closed_loop + np.asarray(plant.B) @ first.K, np.asarray(plant.B)
    within, limits = _within_limits(case, first, A, B)
    if within is None or within.flaw:
        return None, None
    model = replace(plant, closed_loop=A - B @ within.K)
    steps = None if task.options.horizon == "auto" else int(task.options.horizon)
    return within, fit_mpc(within, limits, model, question_of(task, within), steps)


def _plant(task: Task, law: Law) -> Model | None:
    """As steps of the plan, which a discrete model's own step may set apart from the log's."""
    given = task.dynamics
    if given is None or given.A is None:
        motion = identify_plant(task, law)
        model = next(iter(motion.readings), None) if motion else None
        return model if model and model.B is not None else None
    dt = given.dt or float(np.median(np.diff(law.samples.t)))
    A, B = (given.A, given.B) if given.dt else discretise(given.A, given.B, dt)
    return Model("given", A - B @ law.K, B, dt, True)


def _within_limits(case: Case, law: Law, A: Array, B: Array) -> tuple[Law | None, Limits]:
    """Twice, since the first gain only tells roughly which rows are far from the limits."""
    found: Law | None = law
    limits = likely_limits(law)
    for _ in range(2):
        if found is not None:
            limits = likely_limits(found)
            found = law_within(case, law.lag, law.limits, reach(found, A, B, limits) > CLEAR)
    return found, limits
