"""The weights stage: from a gain and the dynamics to the cost, and the evidence for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.inverse.bases import OtherBase, choose_base
from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.inverse.lookalikes import Lookalike, compensated_delay, finite_horizon
from mfioc_ros.inverse.reading import Gain, Prior, Question, Reading
from mfioc_ros.inverse.spare import spare_equations
from mfioc_ros.law.law import Law
from mfioc_ros.law.planning import plans_around_limits
from mfioc_ros.plant.identify import OneStepFit
from mfioc_ros.plant.model import Model
from mfioc_ros.signals.task import Task


@dataclass(frozen=True)
class Weights:
    """The cost, and the reading of the data under which it was found."""

    reading: Reading
    spare: int | None  # conditions of optimality beyond the unknown weights; None without B
    other_base: OtherBase | None  # None where it was not tried
    refuted: Reading | None = None  # the identified plant's, when a representative stands in
    disagreement: float = 0.0  # of the data with given dynamics, as a share of the motion
    prior_unused: bool = False  # its size suits neither the law's states nor the logged ones
    lookalike: Lookalike | None = None

    @property
    def model(self) -> Model:
        """The dynamics, moved within their errors to where K is optimal."""
        model, cost = self.reading.model, self.cost
        if cost.A is None or cost.B is None or model.B is None:
            return model
        return replace(model, closed_loop=cost.A - cost.B @ self.reading.problem.K, B=cost.B)

    @property
    def cost(self) -> CostSolution:
        """The answer."""
        return self.reading.cost


def solve_weights(task: Task, law: Law, motion: OneStepFit, warm: CostSolution | None) -> Weights:
    """Solve for the cost under the best reading of the data."""
    question = question_of(task, law)
    weights = weigh(task, question, motion.readings, motion.in_other_base, warm)
    gap = motion.disagreement(weights.model) if weights.model.source == "given" else 0.0
    lookalike, unused = _lookalike(task, question, weights, motion), _sized_prior(task, law) is None
    return replace(weights, disagreement=gap, prior_unused=unused, lookalike=lookalike)


def question_of(task: Task, law: Law) -> Question:
    """Which cost gives this law's gain."""
    gain = Gain(law.K, law.covariance, law.state_scale, law.command_scale)
    return Question(gain, task.options, _sized_prior(task, law) or (None, None))


def weigh(
    task: Task,
    question: Question,
    models: Sequence[Model],
    in_other_base: Callable[[], Sequence[Model]],
    warm: CostSolution | None = None,
) -> Weights:
    """The cost on the best of `models`, likeliest first, or of those in the other time base.

    A representative at the end of `models` stands in when no cost explains K on the others.
    """
    stand_in = models[-1] if len(models) > 1 and models[-1].B is None else None
    own = question.read_best([model for model in models if model is not stand_in], warm)
    given_as_steps = task.dynamics is not None and task.dynamics.dt is not None
    own, other_base = choose_base(question, own, in_other_base, given_as_steps)
    if stand_in and not own.fits:
        return Weights(question.read(stand_in), None, other_base, refuted=own)
    return Weights(own, spare_equations(own.problem), other_base)


def _lookalike(
    task: Task, question: Question, weights: Weights, motion: OneStepFit
) -> Lookalike | None:
    """Another kind of design that would put unique weights in doubt."""
    own, spare, law, plant = weights.reading, weights.spare or 0, motion.law, motion.plant
    if not own.fits or own.cost.Q_std is None:
        return None
    plans = bool(law.outliers.any()) and plans_around_limits(law, law.samples)
    delay = plant.delay or (law.delay if plant.hidden_delay else 0.0)
    rival = finite_horizon(question, own, spare, plans, task.dynamics)
    return rival or compensated_delay(question, own, spare, delay)


def _sized_prior(task: Task, law: Law) -> Prior | None:
    """The prior on all of the law's states, if it is for those, the named or the logged ones."""
    if isinstance(task.prior, str) or (Q := task.prior[0]) is None:
        return task.prior
    n = law.K.shape[1]
    logged = np.setdiff1d(range(n), [each.column for each in law.derived])
    named = np.arange(len(task.given[0].state_names))
    for states in (np.arange(n), named, logged):
        if len(states) == len(Q):  # the others get the mean of its weights, in scaled units
            variances = law.state_scale**2
            whole = np.diag(np.mean(Q.diagonal() * variances[states]) / variances)
            whole[np.ix_(states, states)] = Q
            return whole, task.prior[1]
    return None
