"""The user's model as an observer steps it, and the forms that such an observer may have."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.law.case import Case
from mfioc_ros.law.observer.descent import LqgFit
from mfioc_ros.law.observer.forms import FORMS, ObserverForm, ObserverModel
from mfioc_ros.plant.timebase import NoLogarithmError, undiscretise
from mfioc_ros.segments.observer import ObserverSearch
from mfioc_ros.signals.pairing import Pairing
from mfioc_ros.signals.task import Task
from mfioc_ros.stats.thresholds import SIGMAS

_CLOCK_ERROR = 1e-3  # the share by which a loop may run off its nominal rate


def finder_for(task: Task, pairing: Pairing, hint: LqgFit | None) -> ObserverSearch:
    """The search for observers on the given model."""
    model = _model(task, _nominal_step(pairing))
    p, n = model.C.shape
    if pairing.reference is not None and (count := pairing.reference.shape[1]) not in (p, n):
        raise InputError(
            f"reference needs one entry for each measured output ({p}) or for each of the model's "
            f"states ({n}), not {count}. Write 0 where there is none."
        )
    return ObserverSearch(Case(pairing, task.options), model, _forms(task, model), hint)


def _nominal_step(pairing: Pairing) -> float:
    """The round step or rate that jittering stamps cannot tell from their own.

    The designer's model was discretised at that, and K is very sensitive to it.
    """
    steps = np.diff(pairing.t)[np.diff(pairing.tick) == 1]
    step, jitter = pairing.step, float(steps.std()) if len(steps) else 0.0
    tolerance = SIGMAS * jitter / max(len(steps), 1) + min(jitter, _CLOCK_ERROR * step)
    rounded = (
        value
        for digits in (0, 1)
        for value in (float(f"{step:.{digits}e}"), 1 / float(f"{1 / step:.{digits}e}"))
    )
    return next((value for value in rounded if abs(value - step) <= tolerance), step)


def _model(task: Task, step: float) -> ObserverModel:
    """A continuous model over the log's step, and a discrete one over its own."""
    given = task.dynamics
    if given is None or given.A is None or given.C is None:
        raise ValueError("outputs need A, B and C, which `prepare` checks")
    matrix = np.block([[given.A, given.B], [given.C, np.zeros((len(given.C), given.B.shape[1]))]])
    if given.dt is None:
        return ObserverModel(matrix, len(given.A), step, continuous=True)
    rates = None
    with suppress(NoLogarithmError, np.linalg.LinAlgError):
        rates = np.hstack(undiscretise(given.A, given.B, given.dt))
    return ObserverModel(matrix, len(given.A), given.dt, continuous=False, logarithm=rates)


def _forms(task: Task, model: ObserverModel) -> tuple[ObserverForm, ...]:
    """The likeliest first. A continuous design may still have a discrete filter."""
    in_steps = task.dynamics is not None and task.dynamics.dt is not None
    discrete = task.discrete or (in_steps and task.options.time_base != "continuous")
    if discrete or model.rates is None:
        return tuple(form for form in FORMS if not form.continuous)
    return tuple(sorted(FORMS, key=lambda form: not form.continuous))
