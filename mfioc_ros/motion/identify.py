"""The motion stage: from laws and their samples to a robot, and how well that reproduces them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfioc_ros.motion.fit import Experiment, Fitted
from mfioc_ros.motion.flight import Flight
from mfioc_ros.motion.mechanism import LoggedRate, Mechanism
from mfioc_ros.motion.model import Part, Robot, condensed
from mfioc_ros.motion.quality import Oscillation, covered_hz, fit_percent, oscillation
from mfioc_ros.motion.runs import EvenRun, thinned, time_scale
from mfioc_ros.motion.search import coupled, search
from mfioc_ros.motion.structure import Kinematics, Subsystem, find_rates, separate_loops
from mfioc_ros.support.arrays import Array

_MOST_RUNS = 8
_SMALL = 4  # states; a larger loop that cannot earn trust is not worth seconds of fitting


@dataclass(frozen=True, eq=False)
class Reproduction:
    """A robot's free run at the samples of a flight; NaN where it was not run."""

    flight: Flight
    robot: Robot
    y: Array
    u: Array
    optimism: Array | float = 0.0  # by how much each squared error is larger on held-out samples

    @property
    def fit(self) -> Array:
        """Of each logged state in per cent; NaN for one that the robot has no part for."""
        ran = ~np.isnan(self.u).all(axis=1)
        errors = np.sqrt((self.y - self.flight.y) ** 2 + self.optimism)
        modelled = [state for part in self.robot.parts for state in part.mechanism.states]
        fit = fit_percent(self.flight.y[ran], errors[ran])
        return np.where(np.isin(range(len(fit)), modelled), fit, np.nan)

    def covered_hz(self, loop: Subsystem) -> float:
        """The frequency up to which the free run follows this loop."""
        rows, states = self.flight.runs[0].rows, list(loop.states)
        y = self.flight.y[rows][:, states]
        return covered_hz(y, self.y[rows][:, states] - y, self.flight.law.dt)

    def oscillation(self, loop: Subsystem) -> Oscillation | None:
        """One in this loop's commands that the free run lacks."""
        rows, commands = self.flight.runs[0].rows, list(loop.commands)
        u = self.flight.fitted.applied[rows][:, commands]
        left = u - self.u[rows][:, commands]
        return oscillation(u, left, self.flight.law.dt) if np.isfinite(left).all() else None


def find_loops(flight: Flight) -> list[Subsystem]:
    """The parts of its law that work by themselves."""
    rates: list[LoggedRate] = []
    if not flight.shares.any(axis=0).all() and flight.runs:
        rates = [link.rate for link in find_rates(flight.runs, time_scale(flight.runs))]
    return separate_loops(flight.shares, rates, flight.y)


def identify_robot(flights: Sequence[Flight], loops: Sequence[Subsystem]) -> Reproduction | None:
    """Fit the loops that something drives, on all flights; the first is reproduced."""
    main = flights[0]
    loops = [loop for loop in loops if any(flight.drives(loop) for flight in flights)]
    if not loops or not main.runs:
        return None
    others = [run for flight in flights[1:] for run in flight.runs]
    runs = [*main.runs[: _MOST_RUNS - min(len(others), _MOST_RUNS // 2)], *others][:_MOST_RUNS]
    differenced = [each.source for each in main.law.derived if each.kind == "diff"]
    fits: list[tuple[Fitted, list[Fitted]]] = []
    centre = np.zeros(main.y.shape[1]), np.zeros(len(main.law.command_names))
    for loop in loops:
        own = [run.part(*loop) for run in runs]
        if not np.ptp(own[0].y, axis=0).all():
            continue
        if len(loop.states) > _SMALL and not main.drives_each(loop):
            continue
        scale = time_scale(own)
        links = find_rates(own, scale)
        _set_centre(centre, loop, own[0], links)
        hinted = [
            at for at, state in enumerate(loop.states) if main.law.logged[state] in differenced
        ]
        if found := search(loop, links, hinted, _experiment(runs, loop, centre, scale)):
            fits.append(found)
    if len(fits) > 1:
        every = Subsystem((), ())
        for best, _ in fits:
            model = best.candidate.mechanism
            every = Subsystem(every.states + model.states, every.commands + model.commands)
        scale = round(min(best.data.span for best, _ in fits) / main.law.dt)
        if joint := coupled([best for best, _ in fits], _experiment(runs, every, centre, scale)):
            fits = [(joint, [])]
    return _reproduce(main, fits, centre) if fits else None


def reproduce(flight: Flight, robot: Robot, optimism: Array | float = 0.0) -> Reproduction:
    """The free run of each of its runs."""
    y, u = np.full_like(flight.y, np.nan), np.full(flight.fitted.samples.u.shape, np.nan)
    for run in flight.runs:
        y[run.rows], u[run.rows] = (each[run.steps] for each in flight.free_run(robot, run))
    return Reproduction(flight, robot, y, u, optimism)


def _set_centre(
    centre: tuple[Array, Array], loop: Subsystem, run: EvenRun, links: Sequence[Kinematics]
) -> None:
    """The mean, but 0 for what may be a rate, since positions and friction depend on that."""
    y = run.y.mean(axis=0) * (run.y.min(axis=0) * run.y.max(axis=0) > 0)
    y[[link.rate.state for link in links]] = 0.0
    centre[0][list(loop.states)], centre[1][list(loop.commands)] = y, run.u.mean(axis=0)


def _experiment(
    runs: Sequence[EvenRun], part: Subsystem, centre: tuple[Array, Array], scale: int
) -> Experiment:
    taken, stride = thinned([run.about(*centre).part(*part) for run in runs], scale)
    return Experiment(taken, stride, scale * runs[0].law.dt, centre[0][list(part.states)] == 0)


def _reproduce(
    flight: Flight, fits: Sequence[tuple[Fitted, list[Fitted]]], centre: tuple[Array, Array]
) -> Reproduction:
    def in_logged_units(found: Fitted) -> Mechanism:
        model = found.candidate.mechanism
        y, u = centre[0][list(model.states)], centre[1][list(model.commands)]
        return replace(model, drift=model.drift - model.A[:, : len(y)] @ y - model.B @ u)

    parts, optimism = [], np.zeros(flight.y.shape[1])
    for best, rivals in fits:
        model, deviations = in_logged_units(best), best.deviations
        drifts = slice(model.A.size + model.B.size, model.A.size + model.B.size + len(model.A))
        deviations[:, drifts] = 0.0  # they are those of the drift about the mean
        first = best.data.runs[0].y[0] + centre[0][list(model.states)]
        start = [first, best.candidate.nudges[0]] * best.candidate.free_start
        parts.append(Part(model, condensed(deviations), list(map(in_logged_units, rivals)), start))
        extra = np.mean(best.held_out**2 - (best.residual * best.noise) ** 2, axis=0)
        optimism[list(model.states)] = np.maximum(extra, 0.0)
    law = flight.law
    return reproduce(flight, Robot(law.dt, law.names, law.command_names, parts), optimism)
