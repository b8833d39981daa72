"""The benchmark runner, and the PDP baseline's gradient."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import pdp
from benchmarks.__main__ import replace_section


def test_pdps_gradient_matches_finite_differences():
    random = np.random.default_rng(0)
    point = pdp.first_guess(random, 3, 2) + 0.2 * random.standard_normal(28)
    x, u = random.standard_normal((30, 3)), random.standard_normal((30, 2))
    points = point + 1e-6 * np.vstack([np.zeros(28), np.eye(28), -np.eye(28)])
    found = pdp.evaluate(points, np.stack([x] * 57), np.stack([u] * 57), 0.1)
    differences = (found.loss[1:29] - found.loss[29:]) / 2e-6
    np.testing.assert_allclose(found.gradient[0], differences, rtol=1e-5, atol=1e-7)


def test_running_one_benchmark_keeps_the_others_sections(tmp_path):
    page = tmp_path / "benchmarks.md"
    replace_section(page, "cost", "## Cost\n\nold")
    replace_section(page, "paper", "## Paper\n\nkept")
    replace_section(page, "cost", "## Cost\n\nnew")
    text = page.read_text()
    assert text.index("kept") < text.index("new")
    assert "old" not in text
    assert text.count("# Benchmarks") == text.count("## Cost") == 1


def test_other_peoples_controllers_are_judged_against_their_own_gains():
    foreign = pytest.importorskip("benchmarks.foreign")
    run, estimate = foreign.trial("WPILib `LinearSystemLoop`", 0)
    assert foreign.outcome(run, estimate) == "right"
    assert foreign.outcome(run, replace(estimate, trusted=[])) == "refused"
    for name in "KQ":
        wrong = replace(estimate, **{name: 1.1 * getattr(estimate, name)})
        assert foreign.outcome(run, wrong) == "trusted and wrong"
