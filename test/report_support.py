"""Analyses of any size and verdict, for what shows them."""

import numpy as np

from mfioc_ros import Estimate
from mfioc_ros.inverse.cost import CostSolution
from mfioc_ros.verdict.analysis import Analysis, Trace, Use

AWKWARD = [
    "<script>document.title='run'</script>",
    '</text></svg><img src="x">',
    r"$\frac{a$ & b",
    "\x1b[31mred\u202e\udcff",
    "_角度" + "long" * 60,
]


def estimate(n=3, m=2, **changes):
    """Unique weights that are well known, unless `changes` say otherwise."""
    random = np.random.default_rng(0)
    K, B, F = random.normal(size=(m, n)), random.normal(size=(n, m)), -np.diag(np.arange(n) + 1.0)
    Q, R = np.diag(random.uniform(1, 9, n)), np.eye(m)
    values = {
        "status": "ok",
        "message": "The verdict in a sentence.",
        "dt": 0.02,
        "delay": 0.0,
        "state_names": [f"x{index}" for index in range(n)],
        "command_names": [f"u{index}" for index in range(m)],
        "K": K,
        "K_std": np.full((m, n), 0.012),
        "closed_loop": F,
        "A": F + B @ K,
        "B": B,
        "Q": Q,
        "R": R,
        "P": np.eye(n),
        "Q_std": Q / 100,
        "R_std": R / 100,
        "state_offset": np.zeros(n),
        "command_offset": np.zeros(m),
        "dynamics_source": "identified",
        "cost_freedom": 0,
        "spare_equations": 2,
        "trusted": ["gain", "closed_loop", "plant", "weights"],
        "window": {"source": "run.csv", "start": 0.0, "end": 10.0, "samples": 500},
    }
    return Estimate(**values | changes)


def analysis(estimate, samples=500):
    n, m = len(estimate.state_names), len(estimate.command_names)
    t = np.linspace(0, 10, samples)
    model = np.sin(t[:, None] * (1 + np.arange(n + m) / 8))
    observed = model + np.random.default_rng(0).normal(0, 0.05, model.shape)
    use = np.select([t > 9, observed[:, n] > 1], [Use.OTHER_STRETCH, Use.SATURATED], Use.USED)
    use[samples // 3] = Use.OUTLIER
    model[t > 9] = np.nan
    source = estimate.window["source"]
    trace = Trace(source, t, observed[:, :n], observed[:, n:], use, model[:, :n], model[:, n:])
    cost = CostSolution("ok", residuals=[*np.geomspace(1, 1e-12, 30), 0.0])
    return Analysis(estimate, [trace], np.geomspace(1, 1e-3, n), cost)
