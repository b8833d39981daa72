"""The verdict on runs that mix the faults of real recordings."""

import numpy as np

import mfioc_ros
from benchmarks import mishaps
from benchmarks.measure import table
from benchmarks.regulators import relative_error

FIRST_SEED = 10_000  # the tests use low seeds


def run(quick: bool) -> str:
    count = 40 if quick else 1000
    results = [_judge(mishaps.draw(seed)) for seed in range(FIRST_SEED, FIRST_SEED + count)]

    def row(name, chosen):
        ok = [result for result in chosen if result["ok"]]
        median = f"{np.median([result['error'] for result in ok]):.2%}" if ok else ""
        share = f"{len(ok) / len(chosen):.1%}" if chosen else ""
        return [name, len(chosen), share, median, sum(result["wrong"] for result in chosen)]

    shown = [result for result in results if result["identifiable"]]
    rows = [row("**all runs**", results), row("**identifiable**", shown)]
    common = [result for result in shown if result["faults"].isdisjoint(mishaps.ODD)]
    rows += [row("with none of the last six", common)]
    rows += [row(f"with {name}", _having(shown, name)) for name in (*mishaps.BENIGN, *mishaps.ODD)]
    rows += [row("**the others**", [result for result in results if not result["identifiable"]])]
    rows += [row(f"with {name}", _having(results, name)) for name in mishaps.HIDING]
    return f"""## Mixed faults

{count} seeded runs of random plants with 2 to 6 states and a cart-pole, fitted with no option but
the logged reference and dither. Each has about three of the faults in `benchmarks/mishaps.py`. A
quarter also have one that hides the gain, or only one free decay to show it; all the rest count
as identifiable. *Wrong* is a trusted gain with a large entry off by more than 10% and by more than
three times its `K_std`. An entry is large if it moves its command a fifth as much as the largest.

{table(["runs", "count", "`ok`", "median error of K when `ok`", "wrong"], rows)}
"""


def _having(results, fault):
    return [result for result in results if fault in result["faults"]]


def _judge(case):
    estimate = mfioc_ros.fit(case.t, case.x, case.u, **case.options)
    trusted = "gain" in estimate.trusted
    return {
        "faults": case.faults,
        "identifiable": case.identifiable,
        "ok": estimate.status == "ok",
        "error": relative_error(estimate.K, case.gain_in(estimate.window)) if trusted else None,
        "wrong": trusted and is_wrong(estimate, case),
    }


def is_wrong(estimate, case):
    K = case.gain_in(estimate.window)
    effect = np.abs(K) * np.median(np.abs(case.x - np.median(case.x, axis=0)), axis=0)
    large = effect > 0.2 * effect.max(axis=1, keepdims=True)
    miss = np.abs(estimate.K - K)
    return bool((large & (miss > 0.1 * np.abs(K)) & (miss > 3 * estimate.K_std)).any())
