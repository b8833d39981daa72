"""An LQG controller as two regulators: K on (A, B), and the observer's gain on (A', C')."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.inverse.cost import CostProblem
from mfioc_ros.law.observer.forms import Lqg, LqgGains
from mfioc_ros.law.observer.rebuilt import Rebuilt
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Halves:
    """Gains of one family, with their independent errors in rows, if those are known."""

    family: Lqg
    gains: LqgGains
    scales: Rebuilt
    deviations: Array | None = None

    def regulator(self, discrete: bool) -> CostProblem:
        """Whose diagonal weights are Q and R."""
        model, K = self.family.model, self.gains.K
        A, B = (model.A, model.B) if discrete or model.rates is None else model.rates
        errors = None if self.deviations is None else self.family.gains(self.deviations).K
        scales = self.scales.state_scale, self.scales.command_scale
        return CostProblem(
            K, A - B @ K, discrete, *scales, B, diagonal=True, K_covariance=_covariance(errors)
        )

    def dual(self) -> CostProblem:
        """Whose diagonal weights are W and V: the Kalman predictor's gain is the dual LQR's."""
        model, form = self.family.model, self.family.form
        if form.continuous and model.rates is not None:
            A, into = model.rates[0], np.eye(len(model.A))
        else:
            A, into = model.A, form.to_predictor(model)
        K = (into @ self.gains.L).T
        errors = None if self.deviations is None else into @ self.family.gains(self.deviations).L
        return CostProblem(
            K,
            A.T - model.C.T @ K,
            not form.continuous,
            1 / self.scales.state_scale,
            1 / self.scales.innovation_scale,
            model.C.T,
            diagonal=True,
            K_covariance=None if errors is None else _covariance(errors.swapaxes(1, 2)),
        )

    def regulators(self) -> list[CostProblem]:
        """In each time base that K may have been designed in, whatever the observer's."""
        bases = (True,) if self.family.model.rates is None else (True, False)
        return [self.regulator(discrete) for discrete in bases]


def _covariance(errors: Array | None) -> Array | None:
    if errors is None:
        return None
    flat = errors.reshape(len(errors), -1)
    return np.asarray(flat.T @ flat)
