"""What a fitted controller says of the robot: where it rests, and its states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfioc_ros.law.observer.descent import COMPLEX_STEP, LqgFit
from mfioc_ros.law.observer.log import OutputLog, deviation
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.thresholds import SIGMAS
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Rebuilt:
    """The observer acts on `y - output_offset` and `u - command_offset`."""

    output_offset: Array
    command_offset: Array
    state_offset: Array
    states: Array  # x̂ in each row
    state_scale: Array
    command_scale: Array
    innovation_scale: Array  # the deviation of `y - C x̂`

    @property
    def gain_units(self) -> Array:
        """The size at which an entry of K matters."""
        return self.command_scale[:, None] / self.state_scale

    @property
    def observer_units(self) -> Array:
        """The same for L."""
        return self.state_scale[:, None] / self.innovation_scale


def rebuild(log: OutputLog, fit: LqgFit) -> Rebuilt:
    """The operating point, and the observer's estimates about it."""
    model, p = fit.family.model, log.y.shape[1]
    F, G, H, D = fit.family.observer(fit.family.gains(fit.parameters).L)
    seen, memory = fit.series.signals[:, : fit.series.noisy], fit.response.states
    rest = _operating_point(log, fit)
    at_rest = (H @ np.linalg.solve(np.eye(len(F)) - F, G) + D) @ (rest - log.origin[: len(rest)])
    offset = np.linalg.pinv(model.C) @ rest[:p]
    states = memory @ H.T + seen @ D.T - at_rest + offset
    innovations = deviation(seen[:, :p] - memory @ model.C.T)
    return Rebuilt(rest[:p], rest[p:], offset, states, deviation(states), log.scale, innovations)


def constant_part(signal: Array) -> Array:
    """The value of each constant column, and zero for one that moves."""
    return np.where(np.ptp(signal, axis=0) > 0, 0.0, signal[0])


def _operating_point(log: OutputLog, fit: LqgFit) -> Array:
    """Outputs and commands at which the controller rests while the moving inputs are zero.

    They are the logged constants if those will do, and else near where the robot would rest.
    """
    noisy, m = fit.series.noisy, len(log.scale)
    inputs = np.append(constant_part(log.feedforward), np.zeros(log.moving.sum()))
    C, held = fit.family.model.C, constant_part(log.reference)
    plain = np.append(held if len(held) == len(C) else C @ held, inputs[:m])

    def imbalance(parameters: Array, point: Array) -> Array:
        signals = np.append(np.append(point, inputs) - log.origin, 1.0)
        return np.asarray(_steady_gain(fit.family.matrix(parameters), m) @ signals)

    nudged = imbalance(fit.parameters + 1j * COMPLEX_STEP * fit.deviations, plain)
    error = np.sqrt(len(nudged)) * rms(nudged.imag / COMPLEX_STEP)
    if (np.abs(nudged[0].real) <= SIGMAS * error).all():
        return plain
    guess = log.origin[:noisy] - _steady_response(fit, log.origin[noisy:] - inputs)
    units = np.append(deviation(log.y), log.scale)
    slopes = _steady_gain(fit.matrix[None], m)[0, :, :noisy] * units
    shift = np.linalg.lstsq(slopes, imbalance(fit.parameters[None], guess)[0], rcond=None)[0]
    return np.asarray(guess - units * shift)


def _steady_gain(matrices: Array, m: int) -> Array:
    """From constant signals to the residual."""
    n = matrices.shape[1] - m
    held = np.linalg.solve(np.eye(n) - matrices[:, :n, :n], matrices[:, :n, n:])
    return np.asarray(matrices[:, n:, :n] @ held + matrices[:, n:, n:])


def _steady_response(fit: LqgFit, inputs: Array) -> Array:
    """The outputs and commands that a constant (ff, moving r) holds in the model's closed loop."""
    model, (K, _, N) = fit.family.model, fit.family.gains(fit.parameters)
    added = inputs[: len(K)] + N[:, :-1] @ inputs[len(K) :]
    settling = np.eye(len(model.A)) - model.A + model.B @ K
    x = np.linalg.lstsq(settling, model.B @ added, rcond=None)[0]
    return np.append(model.C @ x, added - K @ x)
