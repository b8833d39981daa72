"""The paper's experiments: Table 1, convergence, the reproduced trajectory, the Monte Carlo."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg
from matplotlib.figure import Figure

import mfioc_ros
from benchmarks import pdp
from benchmarks.bound import sublinear_bound
from benchmarks.measure import duration, picture, ratio, table, timed
from benchmarks.peers import solve_with_cvxpy
from benchmarks.regulators import Design, built_in, lqr_gain, random_design, relative_error
from mfioc_ros.inverse.cost import CostProblem
from mfioc_ros.inverse.solve import solve_cost
from mfioc_ros.sim.plants import PLANTS
from mfioc_ros.support.arrays import Array

DT = 0.1
TIMES = DT * np.arange(81)


def run(quick: bool) -> str:
    iterations = 30 if quick else 2000
    design = built_in("paper")
    x, u = trajectory(design, PLANTS["paper"].x0)
    comparison, by_pdp, growth = _compare_methods(design, x, u, iterations)
    return "\n\n".join(
        [
            "## The paper's experiments",
            comparison,
            picture(_plot_example(design, x, u, by_pdp), "paper", "The paper's example", quick),
            "Left: the least-norm problem. The bound is the paper's, with the level set's radius "
            "replaced by the distance from λ = 0 to the solution, which can only tighten it.",
            _monte_carlo(10 if quick else 100, iterations, growth, quick),
        ]
    )


def trajectory(design: Design, x0: Array) -> tuple[Array, Array]:
    x = free_run(design.closed_loop, x0)
    return x, -x @ design.K.T


def free_run(F: Array, x0: Array) -> Array:
    return np.array([scipy.linalg.expm(F * t) @ x0 for t in TIMES])


def least_squares_with_cvxpy(x: Array, u: Array) -> tuple[Design, float]:
    """The model that a user would get from standard tools, and the time inside Clarabel."""
    K = -np.linalg.lstsq(x, u, rcond=None)[0].T
    F = scipy.linalg.logm(np.linalg.lstsq(x[:-1], x[1:], rcond=None)[0].T).real / DT
    peer = solve_with_cvxpy(CostProblem(K, F, False, x.std(axis=0), u.std(axis=0)))
    B = np.linalg.solve(peer.P, K.T @ peer.R)
    return Design(F + B @ K, B, peer.Q, peer.R), peer.own_time


def _errors(model: Design | mfioc_ros.Estimate, K: Array, x: Array) -> tuple[float, float]:
    """Of SciPy's Riccati gain for the model, and of the trajectory under that gain."""
    gain = lqr_gain(model.A, model.B, model.Q, model.R)
    reproduced = free_run(model.A - model.B @ gain, x[0])
    return relative_error(gain, K), float(np.mean((reproduced - x) ** 2))


def _compare_methods(
    design: Design, x: Array, u: Array, iterations: int
) -> tuple[str, Array, float]:
    rows = []
    for name, options in (("`fit`", {}), ("`fit`, least norm", {"prior": "least-norm"})):
        seconds, estimate = timed(lambda o=options: mfioc_ros.fit(TIMES, x, u, **o), 1.0)
        rows.append((name, seconds, estimate.solver["iterations"], *_errors(estimate, design.K, x)))
    seconds, (model, own) = timed(lambda: least_squares_with_cvxpy(x, u), 1.0)
    name = f"least squares, `logm`, CVXPY ({duration(own)} inside Clarabel)"
    rows.append((name, seconds, "", *_errors(model, design.K, x)))

    steps, growths = (grid.ravel() for grid in np.meshgrid(np.logspace(-3, 0, 7), [1.0, 1.1]))
    start = pdp.first_guess(np.random.default_rng(0), *design.B.shape)

    def descend(chosen: Array) -> pdp.Evaluation:
        copies = [np.stack([each] * len(chosen)) for each in (start, x, u)]
        return pdp.descend(*copies, DT, steps[chosen], growths[chosen], iterations)

    best = descend(np.arange(len(steps))).loss.argmin(keepdims=True)
    seconds, found = timed(lambda: descend(best))
    errors = relative_error(found.K[0], design.K), np.mean((found.x[0] - x) ** 2)
    rows.append(("PDP, our implementation", seconds, iterations, *errors))

    cells = [
        (name, duration(time), ratio(time / rows[0][1]), count, f"{gain:.1e}", f"{mse:.1e}")
        for name, time, count, gain, mse in rows
    ]
    cells.append(("the paper's figures for its method", "0.3 s", "", 19, "1.4e-04", "8.7e-07"))
    cells.append(("the paper's figures for PDP", "98.4 s", "", 2000, "7.1e-02", "4.3e-05"))
    header = ["method", "time", "against `fit`", "iterations", "error of K", "trajectory MSE"]
    text = (
        "The paper's plant, 8 s at 0.1 s, from samples to a model. `fit` includes its checks of "
        "the data and its certificate. PDP's gradient is tested against finite differences. Its "
        f"step is the best of {len(steps)} full runs, from 0.001 to 1, growing by a tenth after "
        "each success or not, and halved after a failure; the tuning is not in its time. It "
        "starts knowing nothing of the plant, and matches the trajectory long before K, because "
        f"the weakest state direction has only {1 / np.linalg.cond(x):.1%} of the strongest's RMS."
    )
    return f"{text}\n\n{table(header, cells)}", found.x[0], float(growths[best[0]])


def _plot_example(design: Design, x: Array, u: Array, by_pdp: Array) -> Figure:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    scales = {"state_scale": np.sqrt((x**2).mean(0)), "command_scale": np.sqrt((u**2).mean(0))}
    problem = design.problem(B=None, prior="least-norm", **scales)
    plain, fast = solve_cost(replace(problem, accelerated=False)), solve_cost(problem)
    for name, solution in (("plain BSUM", plain), ("with Newton steps", fast)):
        gap = np.array(solution.dual_objective) - plain.dual_objective[-1]
        left.loglog(1 + np.arange(len(gap)), np.maximum(gap, 1e-14), ".-", label=name)
    left.loglog(
        1 + np.arange(plain.iterations), sublinear_bound(plain), "k--", label="O(1/k) bound"
    )
    left.set(xlabel="iteration", ylabel="dual objective above its minimum")
    left.legend(loc=(0.62, 0.66), fontsize="small")

    reproduced, _ = mfioc_ros.fit(TIMES, x, u).reproduce(TIMES, x[0])
    lines = [
        right.plot(TIMES, x, color="0.8", linewidth=5)[0],
        right.plot(TIMES, reproduced, color="C0")[0],
        right.plot(TIMES, by_pdp, "--", color="C3", linewidth=1)[0],
    ]
    right.legend(lines, ["expert", "reproduced by fit", "reproduced by PDP"])
    right.set(xlabel="time (s)", ylabel="states")
    return figure


def _monte_carlo(count: int, iterations: int, growth: float, quick: bool) -> str:
    random = np.random.default_rng(1)
    designs = [random_design(random, 3, 2) for _ in range(count)]
    runs = [trajectory(design, random.standard_normal(3)) for design in designs]
    x, u = (np.array(part) for part in zip(*runs, strict=True))
    estimates = [mfioc_ros.fit(TIMES, *samples) for samples in runs]
    ours = np.array(
        [
            _errors(estimate, design.K, states) if estimate.status == "ok" else (np.inf, np.inf)
            for estimate, design, states in zip(estimates, designs, x, strict=True)
        ]
    )
    starts = np.array([pdp.first_guess(random, 3, 2) for _ in designs])
    found = pdp.descend(starts, x, u, DT, np.ones(count), np.full(count, growth), iterations)
    gains = [relative_error(K, design.K) for K, design in zip(found.K, designs, strict=True)]
    theirs = np.column_stack([gains, ((found.x - x) ** 2).mean(axis=(1, 2))])

    figure = Figure(figsize=(10, 3.2), layout="constrained")
    rows = []
    axes = figure.subplots(1, 2)
    for name, errors, colour in (("fit", ours, "C0"), ("PDP", theirs, "C3")):
        figures = np.column_stack([np.median(errors, axis=0), errors.max(axis=0)]).ravel()
        rows.append([name, (errors[:, 0] < 1e-6).sum(), *(f"{each:.1e}" for each in figures)])
        for panel, column, label in zip(
            axes, errors.T, ("error of K", "trajectory MSE"), strict=True
        ):
            panel.semilogy(column, ".", color=colour, label=name)
            panel.set(xlabel="plant", ylabel=label)
    axes[0].legend(loc="center right")
    unstable = sum(np.linalg.eigvals(design.A).real.max() > 0 for design in designs)
    header = ["method", "K within 1e-6", "error of K, median", "worst", "MSE, median", "worst"]
    return "\n\n".join(
        [
            f"{count} random plants with 3 states and 2 inputs, {unstable} of them open-loop "
            f"unstable, one trajectory each. `fit` called "
            f"{sum(estimate.status == 'ok' for estimate in estimates)} `ok`. PDP ran {iterations} "
            "iterations with the step rule that won above.",
            table(header, rows),
            picture(figure, "monte_carlo", "Errors on random plants", quick),
        ]
    )
