"""Any linear controller of low order, fitted without a model of the plant."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mfioc_ros.law.observer.check import (
    beyond_chance,
    explains,
    follows,
    parameter_errors,
    structure,
)
from mfioc_ros.law.observer.descent import DynamicFit, descend, settle
from mfioc_ros.law.observer.noise import LoggingNoise, measure_noise
from mfioc_ros.law.observer.subspace import (
    ROWS_PER_REGRESSOR,
    Realisation,
    Subspace,
    autoregression,
    regress,
)
from mfioc_ros.law.observer.system import FitSignals, lqr_gain, spectral_radius
from mfioc_ros.stats.regression import rms
from mfioc_ros.stats.thresholds import SINGLE_PRECISION
from mfioc_ros.support.arrays import Array

MOST_ORDER = 6
_HORIZONS = (MOST_ORDER + 1, 4 * MOST_ORDER)  # exact data wants a short one, noise a long one
_MOST_PARAMETERS = 120
_SPARE_ORDERS = 2
_TRIES = 5
_STEPS = 12
_PLATEAU = 3.0  # times the least error of any order, within which an order may be the right one
_SURE_POLE = 0.25  # the standard error of a pole, as a share of its distance from rest
_SLOWEST = 0.01  # a step; the distance that counts for an integrator
_AHEAD = 4  # steps of the outputs in which a disturbed command would show
_PAST = 8  # steps from which the outputs are foretold
_DISTURBED = 10.0  # times the variance of the outputs' logging noise


@dataclass(frozen=True)
class LinearFamily:
    """Controllers near one `[[A, B], [C, D]]`, in the directions that change its behaviour."""

    centre: Array
    directions: Array
    feedback: Array  # from the residual to the state, so that the run is stable
    commands: Array  # which signals they are

    def realisations(self, parameters: Array) -> Array:
        """`[[A, B], [C, D]]` for each row of parameters."""
        return np.asarray(self.centre + np.tensordot(parameters, self.directions, 1))

    def matrix(self, parameters: Array) -> Array:
        """The system whose output is `u - C ξ - D w`."""
        (n, m), blocks = self.feedback.shape, self.realisations(parameters)
        matrix = np.insert(blocks, [n + self.commands[0]] * m, 0, axis=2)
        matrix[:, n:] *= -1
        matrix[:, n:, n + self.commands] = np.eye(m)
        matrix[:, :n] += self.feedback @ matrix[:, n:]
        return np.asarray(matrix)


@dataclass(frozen=True)
class Dynamic:
    """A controller with memory that accounts for the commands."""

    fit: DynamicFit[LinearFamily]
    poles: Array  # of one step


def find_dynamic(series: FitSignals, needed: float) -> Dynamic | None:
    """The one of lowest order that leaves only noise, and at most this share of the commands.

    Its poles must be sure, and what it leaves must never have reached the robot.
    """
    most = min(MOST_ORDER, _MOST_PARAMETERS // series.signals.shape[1] - len(series.scale))
    subspaces = [Subspace(series, horizon) for horizon in _HORIZONS if most > 0]
    if not (subspaces := [each for each in subspaces if each.possible]):
        return None
    guesses = [
        min((_start(each.controller(order), series) for each in subspaces), key=lambda f: f.error)
        for order in range(1, most + 1)
    ]
    errors = np.array([fit.error for fit in guesses])
    enough = _PLATEAU * errors.min() + SINGLE_PRECISION
    # The robot's own modes can make a guess need more states than the controller has.
    first = max(int(np.argmax(errors < enough)) - _SPARE_ORDERS, 0)
    for guess in guesses[first : first + _TRIES] if errors.min() < 2 * needed else ():
        fit = descend(guess, _STEPS)
        if fit.error > min(enough, needed):
            continue
        fit = settle(fit, _STEPS)
        if explains(fit, predictable := structure(fit)):
            poles = _sure_poles(fit, parameter_errors(fit, predictable))
            if poles is None or fit.error > needed or _moves_the_robot(fit):
                return None
            return Dynamic(fit, poles)
    return None


def least_error(series: FitSignals) -> float:
    """The share of the commands that their autoregression leaves: a quick lower bound."""
    rows, past, u = autoregression(series, MOST_ORDER)
    if len(rows) < ROWS_PER_REGRESSOR * past.shape[1]:
        return np.inf
    return float((rms(u - past @ regress(past, u)) / series.scale).max())


def _start(controller: Realisation, series: FitSignals) -> DynamicFit[LinearFamily]:
    A, B, C, D = controller
    (m, n), centre = C.shape, np.block([[A, B], [C, D]])
    # A change of the state's coordinates, and a gain on a constant signal, change nothing.
    turns = np.eye(n * n).reshape(-1, n, n)
    idle = [np.block([[T @ A - A @ T, T @ B], [-C @ T, 0 * D]]).ravel() for T in turns]
    commands = series.commands
    sizes = np.append(np.ones(n), rms(np.delete(series.signals, commands, axis=1)))
    units = np.outer(np.append(np.ones(n), series.scale), 1 / np.where(sizes > 0, sizes, np.inf))
    live = units.ravel() > 0
    basis = scipy.linalg.null_space(np.array(idle)[:, live] / units.ravel()[live])
    directions = np.zeros((basis.shape[1], centre.size))
    directions[:, live] = basis.T * units.ravel()[live]
    family = LinearFamily(
        centre, directions.reshape(-1, *centre.shape), _feedback(A, C, series), commands
    )
    variances = np.concatenate(
        [np.zeros(series.noisy - m), series.scale**2, 1e-6 * series.scale**2]
    )
    return DynamicFit(
        family, np.zeros(len(directions)), series, LoggingNoise(variances, 0 * variances)
    )


def _feedback(A: Array, C: Array, series: FitSignals) -> Array:
    """A Kalman gain for the controller's state; none if it is stable by itself."""
    if spectral_radius(A) >= 1 - _SLOWEST:
        with suppress(ValueError):  # a mode that the command does not show: the fit is unstable
            gain = lqr_gain(A.T, C.T / series.scale, _SLOWEST**2 * np.eye(len(A)))
            return np.asarray(gain.T / series.scale)
    return np.zeros(C.T.shape)


def _sure_poles(fit: DynamicFit[LinearFamily], deviations: Array) -> Array | None:
    n = len(fit.family.feedback)
    poles, shapes = np.linalg.eig(fit.family.realisations(fit.parameters)[:n, :n])
    moves = np.tensordot(deviations, fit.family.directions, 1)[:, :n, :n]
    shifts = np.einsum("ij,kjl,li->ki", np.linalg.pinv(shapes), moves, shapes)
    sure = np.linalg.norm(shifts, axis=0) < _SURE_POLE * np.maximum(np.abs(1 - poles), _SLOWEST)
    return poles if sure.all() else None


def _moves_the_robot(fit: DynamicFit[LinearFamily]) -> bool:
    """Whether the residual shows in later outputs, as dither or a missing state would."""
    if fit.exact:
        return False
    rows, near = fit.series.neighbours(range(_AHEAD + 2))
    later = near[:, 1:, : fit.family.commands[0]].reshape(len(rows), -1)
    return beyond_chance(*follows(fit, rows, later)) > 0


def outputs_surprise(series: FitSignals, fit: DynamicFit[LinearFamily]) -> bool:
    """Whether the outputs' innovations exceed their logging noise: the robot is disturbed."""
    rows, near = series.neighbours(range(-_PAST, 1))
    p = fit.family.commands[0]
    past, y = near[:, :-1].reshape(len(rows), -1), near[:, -1, :p]
    surprise = rms(y - past @ regress(past, y)) ** 2
    noise = np.zeros(p)
    if not fit.exact:
        measured = measure_noise(fit.system, fit.series, fit.response)
        noise = (measured.variances + measured.errors)[:p]
    return bool((surprise > _DISTURBED * noise + (SINGLE_PRECISION * rms(y)) ** 2).any())
