"""Verdicts on controllers that other projects wrote."""

from collections import Counter
from importlib.metadata import version

import numpy as np

import mfioc_ros
from benchmarks.libraries import CONTROLLERS, DT, SAMPLES, Arm
from benchmarks.measure import table

_WRONG = 0.05  # a trusted entry is wrong if it is off by this share, and by 3 standard errors
_OUTCOMES = ("right", "refused", "trusted and wrong")
_PACKAGES = ("robotpy-wpimath", "simple-pid", "control", "osqp")


def run(quick: bool) -> str:
    seeds = range(10, 11 if quick else 16)
    counts = {name: Counter(outcome(*trial(name, seed)) for seed in seeds) for name in CONTROLLERS}
    counts["all"] = sum(counts.values(), Counter())
    rows = [(name, *(count[each] for each in _OUTCOMES)) for name, count in counts.items()]
    return f"""## Other people's controllers

A simulated arm with random constants and gains, under process and sensor noise, for {SAMPLES:,}
steps. The controllers are those of {", ".join(f"{name} {version(name)}" for name in _PACKAGES)}.
Every other log is rounded to four decimals. A PID's log has only its position, set point and
command, and is fitted with `law: auto`; LQR, LQG and MPC are given the designer's model. Right
means that the gain is trusted, and no trusted entry of K, L or Q is off by {_WRONG:.0%} and by
three standard errors.

{table(("controller", *_OUTCOMES), rows)}
"""


def trial(name, seed):
    """One run of this controller, and its estimate."""
    run = CONTROLLERS[name](Arm(np.random.default_rng([seed, *name.encode()])))
    x, u, reference = (
        each.round(4) if seed % 2 else each for each in (run.x, run.u, run.options["reference"])
    )
    options = run.options | {"reference": reference}
    return run, mfioc_ros.fit(np.arange(SAMPLES) * DT, x, u, **options)


def outcome(run, estimate):
    if "gain" not in estimate.trusted:
        return "refused"
    # A derived state goes by its kind. One that only one side has is zero on the other.
    kinds = [name.partition("(")[0] for name in estimate.state_names]
    names = list(dict.fromkeys([*kinds, *run.gains]))
    into = np.equal.outer(np.array(kinds, dtype=object), names).astype(float)
    truth = np.array([run.gains.get(name, 0.0) for name in names])
    parts = [(estimate.K @ into, estimate.K_std @ into, truth)]
    if "weights" in estimate.trusted and "Q" in run.matrices:
        parts.append((estimate.Q, estimate.Q_std, run.matrices["Q"]))
    if "observer" in estimate.trusted:
        parts.append((estimate.observer["L"], estimate.observer["L_std"], run.matrices["L"]))
    wrong = any(
        (abs(value - truth) > np.maximum(_WRONG * abs(truth), 3 * std + 1e-9)).any()
        for value, std, truth in parts
    )
    return "trusted and wrong" if wrong else "right"
