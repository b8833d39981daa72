"""The verdict on runs that mix the faults of real recordings."""

import time

import numpy as np

import mfioc_ros
from benchmarks import mishaps, robots
from benchmarks.measure import ratio, table
from benchmarks.regulators import relative_error

FIRST_SEED = 700_000  # no test, and no work on the method, has used these

_LACKS_AN_INPUT = "an input that the log lacks"
_PERIODIC = ("periodic term", "one oscillation")
# The words by which a refusal names each fault. The other faults have none.
NAMED_BY = {
    "missing state": (_LACKS_AN_INPUT,),
    "coloured dither": (_LACKS_AN_INPUT,),
    "unlogged ramps": (_LACKS_AN_INPUT, "not logged drives"),
    "unlogged steps": ("term that steps",),
    "held dither": ("term that steps",),
    "unlogged sine": _PERIODIC,
    "periodic dither": _PERIODIC,
    "unlogged feed-forward": (*_PERIODIC, "not logged drives"),
    "mixer": (*_PERIODIC, "not logged drives"),
    "no feedback": ("plant's inverse", "is a set point"),
    "integral action": ("integral action",),
    "filtered state": ("filter on",),
    "gain scheduling": ("gain drifts",),
    "gravity compensation": ("gravity compensation",),
    "slow log": ("too slow for this loop",),
    "at rest": ("too small for the noise", "shows only noise"),
    "one decay": ("too small for the noise",),
    "logging noise": ("too small for the noise",),
    "encoders": ("state is rounded",),
    "foreign commands": ("Another publisher",),
    "gain switch": ("only in spells", "two different laws"),
    "part of a step": ("between two samples",),
}


def run(quick: bool) -> str:
    count = 20 if quick else 1000
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    results = [_judge(mishaps.draw(seed, wide=True), timed=True) for seed in seeds]

    def share(flags):
        return f"{np.mean(flags):.1%}" if flags else ""

    def row(name, chosen):
        errors = [result["error"] for result in chosen if result["ok"]]
        return [
            name,
            len(chosen),
            share([result["ok"] for result in chosen]),
            f"{np.median(errors):.2%}" if errors else "",
            sum(result["wrong"] for result in chosen),
            share([result["named"] for result in chosen if "named" in result]),
        ]

    shown = [result for result in results if result["identifiable"]]
    rows = [row("**all runs**", results), row("**complete logs**", shown)]
    common = [result for result in shown if result["faults"].isdisjoint(mishaps.ODD)]
    rows += [row("with none of the last six", common)]
    rows += [row(f"with {name}", _having(shown, name)) for name in (*mishaps.BENIGN, *mishaps.ODD)]
    rows += [row("**the others**", [result for result in results if not result["identifiable"]])]
    hiding = *mishaps.HIDING, *mishaps.INCOMPLETE
    rows += [row(f"with {name}", _having(results, name)) for name in hiding]
    header = ["runs", "count", "`ok`", "median error of K when `ok`", "wrong", "refusals named"]
    costs = [result["cost"] for result in results if "cost" in result] or [np.nan]
    slowest = [len(costs), *map(ratio, np.quantile(costs, [0.5, 0.9, 1]))]
    return f"""## Mixed faults

{count} seeded runs of random plants with 2 to 6 states and a cart-pole, fitted with no option but
the logged reference and dither. Each has about three of the faults in `benchmarks/mishaps.py`. Two
in five also have one that hides the gain from a plain regression, or only one free decay to show
it; the rest are complete logs. *Wrong* is a trusted gain with a large entry off by more than 10%
and by more than three times its `K_std`. An entry is large if it moves its command a fifth as much
as the largest. A refusal is *named* if its message names the fault that hides the gain, or in a
complete log any fault that was put in. "An input that the log lacks" counts for a missing state,
coloured dither and ramps, which the data cannot tell apart.

{table(header, rows)}

The CPU time of each refusal, over that of a trusted fit to a run of the same size with logging
noise and logged dither:

{table(["refusals", "median", "90th percentile", "slowest"], [slowest])}
"""


def _having(results, fault):
    return [result for result in results if fault in result["faults"]]


def _judge(case, timed=False):
    seconds, estimate = _timed_fit(case.t, case.x, case.u, **case.options)
    trusted = "gain" in estimate.trusted
    K = case.gain_in(estimate.window) if trusted else case.K
    result = {
        "faults": case.faults,
        "identifiable": case.identifiable,
        "ok": estimate.status == "ok",
        "error": relative_error(estimate.K, K) if trusted and K.any() else np.inf,
        "wrong": trusted and is_wrong(estimate, case),
        "message": estimate.message,
    }
    if not trusted:
        causes = case.faults & {*mishaps.HIDING, *mishaps.INCOMPLETE} or case.faults
        phrases = [words for fault in causes for words in NAMED_BY.get(fault, ())]
        result["named"] = any(words in estimate.message for words in phrases)
        if timed:
            result["cost"] = seconds / _fit_of_its_size(*case.x.shape, case.u.shape[1])
    return result


def _timed_fit(*data, **options):
    started = time.process_time()
    estimate = mfioc_ros.fit(*data, **options)
    return time.process_time() - started, estimate


def _fit_of_its_size(count, n, m):
    rng = np.random.default_rng(0)
    dither = 0.05 * robots.held(rng, count, m, 3)
    robot = robots.random_robot(rng, n, m)
    t, x, u = robots.run(robot, rng, count, x0=np.zeros(n), process=0.01, added=dither)
    return _timed_fit(t, robots.noisy(rng, x, 1e-3), u, feedforward=dither)[0]


def is_wrong(estimate, case):
    K = case.gain_in(estimate.window)
    if not K.any():
        return bool((np.abs(estimate.K) > 3 * estimate.K_std).any())
    effect = np.abs(K) * np.median(np.abs(case.x - np.median(case.x, axis=0)), axis=0)
    large = effect > 0.2 * effect.max(axis=1, keepdims=True)
    miss = np.abs(estimate.K - K)
    return bool((large & (miss > 0.1 * np.abs(K)) & (miss > 3 * estimate.K_std)).any())
