"""The cost solve against CVXPY on the same conic problem, from 3 to 48 states."""

from __future__ import annotations

import statistics
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.measure import DOCS, duration, ratio, table, timed
from benchmarks.peers import SETTINGS, solve_with_cvxpy
from benchmarks.regulators import Design, lqr_gain, random_design, relative_error
from mfioc_ros.inverse.cost import CostProblem, CostSolution
from mfioc_ros.inverse.solve import solve_cost

# States, inputs, plants that are timed, and plants that only have to converge.
SIZES = ((3, 2, 5, 100), (6, 2, 5, 100), (12, 4, 5, 100), (24, 6, 2, 30), (48, 12, 1, 5))
CASES = ("B unknown", "diagonal", "no cone active", "cone active, cold", "cone active, warm")
DRIFT = 0.003
BUDGET = 0.04  # seconds for which a solve is repeated

MEMORY = """
import numpy as np
from benchmarks.regulators import random_design
from mfioc_ros.inverse.solve import solve_cost
solution = solve_cost(random_design(np.random.default_rng(0), {n}, {m}, zeros={n} - {m}).problem())
assert solution.status == "ok"
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


class Race(NamedTuple):
    """One solver on one problem."""

    seconds: float
    own_seconds: float
    gain_error: float


def run(quick: bool) -> str:
    sizes = [(n, m, 1, 3) for n, m, *_ in SIZES[:2]] if quick else SIZES
    rows = [_row(case, n, m, plants) for case in CASES for n, m, plants, _ in sizes]
    header = ["case", "n, m", "`solve_cost`", "CVXPY, Clarabel", "ratio", "CVXPY, SCS", "ratio"]
    n, m, *_ = sizes[-1]
    script = MEMORY.format(n=n, m=m)
    peak = int(subprocess.check_output([sys.executable, "-c", script], cwd=DOCS.parent)) / 1024
    return "\n\n".join(
        [
            "## The cost solve",
            "From K and the closed loop to (Q, R, P), in continuous time on random plants; medians "
            "of CPU time. B is known in all cases but the first. `solve_cost` includes its Riccati "
            "certificate, and CVXPY does not. In brackets is the wall time that the solver reports "
            "for itself: on small problems most of CVXPY's total is modelling. A warm solve starts "
            f"from the previous window's answer, whose A differs by {DRIFT:.1%}; CVXPY starts "
            "afresh. The last column is the worst error of SciPy's Riccati gain for the weights of "
            "`solve_cost`, Clarabel and SCS. SCS, at a tolerance of 1e-8, is stopped after "
            f"{SETTINGS['SCS']['time_limit_secs']} s.",
            table([*header, "error of K"], rows),
            "Cold solves with a cone active:",
            table(
                ["n, m", "converged and certified", "iterations, median", "most"],
                [_convergence(n, m, plants) for n, m, _, plants in sizes],
            ),
            f"A process that solves one with n = {n} and m = {m} peaks at {peak:.0f} MB.",
        ]
    )


@cache
def _plants(
    case: str, n: int, m: int, count: int, seed: int = 0
) -> list[tuple[Design, CostProblem]]:
    """Plants on which the case's description holds."""
    random, active, plants = np.random.default_rng(n + seed), case == "cone active", []
    while len(plants) < count:
        design = random_design(random, n, m, case == "diagonal", zeros=n - m if active else 0)
        B = None if case == "B unknown" else design.B
        problem = design.problem(B=B, diagonal=case == "diagonal")
        if (solve_cost(problem).iterations > 1) == active:
            plants.append((design, problem))
    return plants


@cache
def _peers(case: str, n: int, m: int, count: int) -> list[list[Race]]:
    """CVXPY always starts afresh, so its races serve the cold and the warm row alike."""
    plants = _plants(case, n, m, count)
    return [[_peer(problem, solver) for _, problem in plants] for solver in SETTINGS]


def _row(case: str, n: int, m: int, count: int) -> list[str]:
    kind, random, ours = case.split(",")[0], np.random.default_rng(n), []
    for design, problem in _plants(kind, n, m, count):
        previous = None
        if case.endswith("warm"):
            earlier = design.A * (1 + DRIFT * random.standard_normal((n, n)))
            previous = solve_cost(replace(design, A=earlier).problem())
        ours.append(_ours(problem, previous))
    peers = _peers(kind, n, m, count)
    row = [case, f"{n}, {m}", duration(statistics.median(race.seconds for race in ours))]
    for peer in peers:
        total, own, _ = np.median(peer, axis=0)
        lead = statistics.median(a.seconds / b.seconds for a, b in zip(peer, ours, strict=True))
        row += [f"{duration(total)} ({duration(own)})", ratio(lead)]
    worst = (max(race.gain_error for race in solver) for solver in (ours, *peers))
    return [*row, ", ".join(f"{error:.0e}" for error in worst)]


def _ours(problem: CostProblem, previous: CostSolution | None) -> Race:
    seconds, solution = timed(lambda: solve_cost(problem, previous), BUDGET)
    return Race(seconds, seconds, _gain_error(problem, solution))


def _peer(problem: CostProblem, solver: str) -> Race:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an inaccurate solution shows in its error
        seconds, solution = timed(lambda: solve_with_cvxpy(problem, solver), BUDGET)
    return Race(seconds, solution.own_time, _gain_error(problem, solution))


def _gain_error(problem: CostProblem, weights) -> float:
    K, Q, R = problem.K, weights.Q, weights.R
    B = np.linalg.solve(weights.P, K.T @ R) if problem.B is None else problem.B
    try:
        return relative_error(lqr_gain(problem.closed_loop + B @ K, B, Q, R), K)
    except (ValueError, np.linalg.LinAlgError):  # no stabilising solution
        return np.inf


def _convergence(n: int, m: int, plants: int) -> list[object]:
    drawn = _plants("cone active", n, m, plants, seed=1)
    solutions = [solve_cost(problem) for _, problem in drawn]
    good = sum(each.status == "ok" and each.converged for each in solutions)
    counts = [each.iterations for each in solutions]
    return [f"{n}, {m}", f"{good} of {plants}", f"{statistics.median(counts):.0f}", max(counts)]
