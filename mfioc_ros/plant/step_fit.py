"""An explanation fitted to the steps, and what it leaves of blocks that it was not fitted to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri, ndtri

from mfioc_ros.plant.equations import Equations, solve_equations
from mfioc_ros.plant.evidence import Transitions
from mfioc_ros.plant.explanation import Effect, Effects, StepDesign
from mfioc_ros.plant.loop import LoopStep
from mfioc_ros.stats.instruments import past_means
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.validation import Score
from mfioc_ros.support.arrays import Array

FALSE_ALARM = 0.01  # how often an effect that is not there is tried all the same
_MOST_REFINEMENTS = 8
_NEGLIGIBLE = 1e-5  # of a state's moves: no explanation earns anything by leaving less
_SUMMED = 5  # steps to a sum, sums to a longer one, and so on
_RECENT = ((1, 1), (2, 2), (3, 5), (6, 16))  # rows


@dataclass(frozen=True)
class StepFit:
    """`moves ≈ regressors @ slope + intercept`."""

    evidence: Transitions
    explanation: Effects
    design: StepDesign
    regressors: Array
    groups: tuple[Equations, ...]  # of states whose equations share a filter

    @cached_property
    def slope(self) -> Array:
        """One column for each of the plant's states."""
        slope = np.empty((self.regressors.shape[1], self.evidence.moves.shape[1]))
        for group in self.groups:
            slope[:, group.states] = group.fit.slope
        return slope

    @cached_property
    def _unforeseen(self) -> Array:
        return np.asarray((self.evidence.moves - self.regressors @ self.slope)[self.design.rows])

    @cached_property
    def residual(self) -> Array:
        """Of each single step that was fitted."""
        return np.asarray(self._unforeseen - self._unforeseen.mean(axis=0))

    @property
    def exact(self) -> bool:
        """Whether only rounding is left."""
        return all(group.fit.exact for group in self.groups)

    @cached_property
    def loop(self) -> LoopStep:
        """The step without the effects."""
        return self.evidence.loop(self.slope, self._unforeseen.mean(axis=0))

    @cached_property
    def held_out(self) -> Array:
        """The residual of each step under the fit to the other blocks."""
        residual, rows = self.residual.copy(), np.flatnonzero(self.design.rows)
        regressors = self.regressors[rows] - self.regressors[rows].mean(axis=0)
        for group in self.groups:
            edges = np.append(np.searchsorted(rows, group.rows[group.blocks[:-1]]), len(rows))
            for start, stop, change in zip(edges, edges[1:], group.left_out, strict=False):
                residual[start:stop, group.states] += regressors[start:stop] @ change
        return residual

    @cached_property
    def score(self) -> Score:
        """The prewhitened held-out residual, by which fits are compared."""
        residual = self.held_out
        for effect in self.explanation.effects:
            residual = effect.foresee(residual)
        return Score(
            np.flatnonzero(self.design.rows),
            residual,
            _NEGLIGIBLE * rms(self.evidence.moves) + 1e-300,
        )

    def slope_of(self, kind: type[Effect]) -> Array:
        """The rows of `slope` that belong to an effect's terms."""
        start = self.evidence.regressors.shape[1]
        for each, terms in self.design.terms.items():
            if each is kind:
                return self.slope[start : start + terms.shape[1]]
            start += terms.shape[1]
        return self.slope[:0]

    def as_commands(self, kind: type[Effect], parts: int = 1) -> Array:
        """The multiple of the command's own effect that each of an effect's m-wide terms has.

        A row for each term, and a column for all the commands or, with m parts, for each.
        """
        responses = self.responses(kind)
        overlaps = (responses * responses[0]).reshape(len(responses), parts, -1).sum(axis=2)
        return np.asarray(overlaps[1:] / (overlaps[0] + 1e-300))

    def responses(self, kind: type[Effect]) -> Array:
        """To the command and to each of an effect's m-wide terms, in units of the states' moves."""
        n, m = self.loop.response.shape
        slopes = np.vstack([self.slope[n : n + m], self.slope_of(kind)]).reshape(-1, m, n)
        return np.asarray(slopes / np.maximum(rms(self.evidence.moves[self.design.rows]), 1e-300))

    def explained_by(self, signals: Array) -> Array:
        """For each state, the score statistic (χ²) of further regressors."""
        return np.concatenate([group.explained_by(signals) for group in self.groups])

    def hints_at(self, signals: Array) -> bool:
        """The score test of further regressors, at the level `FALSE_ALARM`."""
        explained = self.explained_by(signals)
        return bool(explained.max() > chdtri(signals.shape[1], FALSE_ALARM / len(explained)))

    @cached_property
    def carries_on(self) -> bool:
        """Whether some state's residual is autocorrelated, from step to step or in sums."""
        sigmas, sums = [], self.residual
        while len(sums) > _SUMMED**2:
            carried = np.einsum("ij,ij->j", sums[1:], sums[:-1]) / (rms(sums) ** 2 + 1e-300)
            sigmas.append(carried / np.sqrt(len(sums)))
            sums = np.add.reduceat(sums, np.arange(0, len(sums), _SUMMED))
        return bool(np.max(sigmas, initial=0) > -ndtri(FALSE_ALARM / max(np.size(sigmas), 1)))

    @cached_property
    def misfit_share(self) -> float:
        """The largest part of a state's motion that is neither modelled nor noise."""
        return max(float((each.misfit / (rms(each.moves) + 1e-300)).max()) for each in self.groups)

    @cached_property
    def lingers(self) -> bool:
        """Whether earlier commands still move the state."""
        commands = self.design.foreseen.u
        recent = past_means(commands - commands[0], _RECENT)
        return self.evidence.departure.whole and self.hints_at(recent)


def fit_steps(evidence: Transitions, explanation: Effects) -> StepFit:
    """Fit an explanation, and again until its effects' parameters have settled."""
    for _ in range(_MOST_REFINEMENTS):
        design = explanation.design(evidence)
        if not design.rows.any():  # refining has made a lag longer than the run
            raise np.linalg.LinAlgError("no step is left to fit")
        regressors = explanation.regressors(evidence, design)
        groups = solve_equations(evidence, design, regressors)
        fit = StepFit(evidence, explanation, design, regressors, groups)
        refined = tuple(effect.refined(fit) for effect in explanation.effects)
        if all(new is old for new, old in zip(refined, explanation.effects, strict=True)):
            break
        explanation = Effects(refined)
    return fit
