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
        return [name, len(chosen), share, median, sum(result["wrong"] for result in ok)]

    shown = [result for result in results if result["identifiable"]]
    rows = [row("**all runs**", results), row("**identifiable**", shown)]
    rows += [row(f"with {name}", _having(shown, name)) for name in mishaps.BENIGN]
    rows += [row("**the others**", [result for result in results if not result["identifiable"]])]
    rows += [row(f"with {name}", _having(results, name)) for name in mishaps.HIDING]
    return f"""## Mixed faults

{count} seeded runs of random plants with 2 to 6 states and a cart-pole, fitted with no option but
the logged reference and dither. Each has about three of the faults in `benchmarks/mishaps.py`. A
quarter also have one that hides the gain, or only one free decay to show it; all the rest count
as identifiable. *Wrong* is `ok` with K off by more than 10% and by more than three times `K_std`.

{table(["runs", "count", "`ok`", "median error of K when `ok`", "wrong"], rows)}
"""


def _having(results, fault):
    return [result for result in results if fault in result["faults"]]


def _judge(case):
    estimate = mfioc_ros.fit(case.t, case.x, case.u, **case.options)
    result = {
        "faults": case.faults,
        "identifiable": case.identifiable,
        "ok": estimate.status == "ok",
    }
    if result["ok"]:
        result["error"] = relative_error(estimate.K, case.K)
        stated = np.linalg.norm(estimate.K_std) / np.linalg.norm(case.K)
        result["wrong"] = result["error"] > max(0.1, 3 * stated)
    return result
