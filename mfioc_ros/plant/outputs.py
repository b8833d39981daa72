"""The user's model as an observer steps it, and the forms that such an observer may have."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from mfioc_ros.law.case import Case
from mfioc_ros.law.observer.descent import Fit
from mfioc_ros.law.observer.forms import FORMS, Form, Lqg, Model
from mfioc_ros.plant.timebase import NoLogarithmError, discretise, undiscretise
from mfioc_ros.segments.observer import Finder
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.task import Task


def finder_for(task: Task, pairing: Pairing, hint: Fit[Lqg] | None) -> Finder:
    """The search for observers on the given model."""
    model = _model(task, pairing.step)
    return Finder(Case(pairing, task.options), model, _forms(task, model), hint)


def _model(task: Task, step: float) -> Model:
    """A continuous model over the log's step, and a discrete one over its own."""
    given = task.dynamics
    if given is None or given.A is None or given.C is None:
        raise ValueError("outputs need A, B and C, which `prepare` checks")
    if given.dt is None:
        return Model(*discretise(given.A, given.B, step), given.C, step, (given.A, given.B))
    rates = None
    with suppress(NoLogarithmError, np.linalg.LinAlgError):
        rates = undiscretise(given.A, given.B, given.dt)
    return Model(given.A, given.B, given.C, given.dt, rates)


def _forms(task: Task, model: Model) -> tuple[Form, ...]:
    """The likeliest first. A continuous design may still have a discrete filter."""
    in_steps = task.dynamics is not None and task.dynamics.dt is not None
    discrete = task.discrete or (in_steps and task.options.time_base != "continuous")
    if discrete or model.rates is None:
        return tuple(form for form in FORMS if not form.continuous)
    return tuple(sorted(FORMS, key=lambda form: not form.continuous))
