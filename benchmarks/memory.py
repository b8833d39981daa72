"""`law: auto` on random loops with memory and without, and its time on an arm."""

from dataclasses import replace

import numpy as np

import mfioc_ros
from benchmarks import loops
from benchmarks.measure import duration, ratio, table, timed
from mfioc_ros.signals.derived import from_memory

FIRST_SEED = 170_000  # the tests and the development used lower seeds
TOLERANCE = 0.05


def run(quick: bool) -> str:
    count = 3 if quick else 200
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    results = [judge(loops.draw(seed)) for seed in seeds]
    static = [judge(loops.draw(seed, memory=False)) for seed in seeds]
    traits = sorted(
        {trait for result in results for trait in result["traits"]} - {loops.BUSY_CLAMP}
    )
    busy = [each for each in results if loops.BUSY_CLAMP in each["traits"]]
    others = [each for each in results if loops.BUSY_CLAMP not in each["traits"]]
    totals = {"all loops": results, f"with {loops.BUSY_CLAMP}": busy, "without one": others}
    rows = [_row(f"**{name}**", group) for name, group in totals.items() if group]
    rows += [_row(trait, [each for each in results if trait in each["traits"]]) for trait in traits]
    arm = arm_log(2 if quick else 7, 1000 if quick else 5000)
    auto, _ = timed(lambda: fit(arm), 0 if quick else 1)
    glitched, _ = timed(lambda: fit(with_a_glitch(arm)), 0 if quick else 1)
    refused, _ = timed(lambda: fit(with_a_missing_term(arm)), 0)
    arm.u = arm.options["reference"] @ arm.firmware.K.T - arm.x @ arm.firmware.K.T + _noise(arm.u)
    plain, _ = timed(lambda: mfioc_ros.fit(arm.t, arm.x, arm.u, **arm.options), 0 if quick else 1)
    seconds = {
        "the PID": auto,
        "with one glitched row": glitched,
        "refused for a missing term": refused,
    }
    times = [
        [name, duration(each), ratio(each / plain), ratio(each / auto)]
        for name, each in seconds.items()
    ]
    header = ["loops", "count", "`ok` and within 5%", "median error", "extra terms", "wrong"]
    return f"""## Controllers with memory

{count} seeded PID and LQI loops of 2,500 samples from `benchmarks/loops.py`, all with sensor and
process noise, fitted with `law: auto` and the logged reference alone. The *error* is that of the
worst large gain; a gain is large if it moves its command by a tenth of what the largest does.
*Wrong* is a trusted large gain that is off by more than 5% and by more than three `K_std`.

{table(header, rows)}

On {count} such loops without memory, `auto` adds nothing to \
{np.mean([not each["extra"] for each in static]):.1%}, and {sum(each["wrong"] for each in static)} \
are wrong.

A whole fit of a PID on {arm.u.shape[1]} joints and {len(arm.t):,} samples, against a static law \
on the same states:

{table(["log", "time", "÷ the static law", "÷ the PID"], times)}
"""


def _row(name, results):
    errors = [each["error"] for each in results if each["ok"]]
    good = f"{np.sum(np.array(errors) < TOLERANCE) / len(results):.1%}"
    counts = (sum(each[key] for each in results) for key in ("extra", "wrong"))
    return [name, len(results), good, f"{np.median(errors):.2%}" if errors else "", *counts]


def _noise(like):
    return 1e-3 * like.std() * np.random.default_rng(0).normal(size=like.shape)


def arm_log(joints, count):
    """A PID on each joint, with measured velocities and a little noise in the logged command."""
    rng = np.random.default_rng(0)
    A, B, firmware = loops.pid(rng, joints, velocity=True)
    r = loops.steps(rng, count, 100, joints)
    x, u = loops.run(A, B, firmware, r, rng, 1e-3, 1e-2)
    options = {"reference": np.hstack([r, 0 * r])}
    return loops.Loop(np.arange(count) * firmware.dt, x, u + _noise(u), options, firmware)


def with_a_glitch(loop):
    x = loop.x.copy()
    x[len(x) // 2 + 37] += 1
    return replace(loop, x=x)


def with_a_missing_term(loop):
    """A slow term in each command, in a log too noisy for differences to see past it."""
    drift = np.cumsum(np.random.default_rng(1).normal(size=loop.u.shape), axis=0)
    u = loop.u + 0.3 * loop.u.std() * drift / drift.std() + 30 * _noise(loop.u)
    return replace(loop, u=u)


def fit(loop):
    return mfioc_ros.fit(loop.t, loop.x, loop.u, law="auto", **loop.options)


def judge(loop, estimate=None):
    """An estimate against the loop's firmware."""
    estimate, truth = estimate or fit(loop), loop.firmware.gains()
    keys = [("state", column) for column in range(loop.x.shape[1])]
    keys += [(each.kind, each.source) for each in from_memory(estimate.memory)]
    weighted = loop.firmware.weight != 1 or loop.firmware.rule != 1
    extra = any(key not in truth for key in keys) or (
        estimate.reference_gain is not None and not weighted
    )
    result = {"traits": loop.traits, "ok": estimate.status == "ok", "extra": extra}
    if "gain" not in estimate.trusted:
        return result | {"error": np.inf, "wrong": False}
    K = np.transpose(list(truth.values()))
    found, std = (
        np.transpose([each[:, [k == key for k in keys]].sum(axis=1) for key in truth])
        for each in (estimate.K, estimate.K_std)
    )
    effect = np.abs(K) * [_size(loop, *key) for key in truth]
    large = effect > 0.1 * effect.max(axis=1, keepdims=True)
    miss = np.abs(found - K)[large]
    off = miss / np.abs(K[large])
    return result | {
        "error": off.max(),
        "wrong": ((off > TOLERANCE) & (miss > 3 * std[large])).any(),
    }


def _size(loop, kind, source):
    x, dt = loop.x[:, source], loop.firmware.dt
    error = x - loop.options["reference"][:, source]
    return {"state": error, "integral": np.cumsum(error) * dt, "diff": np.diff(x) / dt}[kind].std()
