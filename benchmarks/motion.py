"""The motion of other people's robots beside a subspace method, and margins against the truth."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import mfioc_ros
from benchmarks.hidden import KINDS, random_rig
from benchmarks.measure import duration, table
from benchmarks.public import CASES, OVEN_GAINS, data_folder
from mfioc_ros.estimate import Estimate
from mfioc_ros.support.arrays import Array

_FIRST_SEED = 5000
_PEER_ROWS = 1500
_HELICOPTER = dict(CASES["helicopter, LQR"].options)
_ROVER = {
    role: f"/vel_pid_status.{field}"
    for role, field in (("state", "current"), ("reference", "target"), ("command", "out"))
}
_TRACKER = {
    "state": "/dji_sdk/local_position.point.y,/dji_sdk/velocity.vector.y",
    "reference": "/rl_control/output_reference.y,0",
    "command": "/dji_sdk/flight_control_setpoint_generic.axes[1]",
}
_AUTO = {"law": "auto"}

# Every public recording with a logged reference and one gain. Its first state is compared.
RECORDINGS: dict[str, dict[str, Any]] = {
    **{f"helicopter/{name}.mat": _HELICOPTER for name in ("lqr_stiff", "lqr_ringing", "lqr")},
    "helicopter/lqi.mat": _HELICOPTER | _AUTO,
    **{f"oven/run{run}.csv": dict(CASES[f"oven {run}"].options) for run in OVEN_GAINS},
    **{
        f"rover/{name}.bag": _ROVER | _AUTO
        for name in ("12-37-56", "14-15-24", "14-20-55", "14-25-58", "14-29-48")
    },
    "motor/step.csv": {"state": "wm", "reference": "wm_ref", "command": "PWM", "start": 18.5}
    | _AUTO,
    "cascade/pid_log.csv": {
        "time": "column1",
        "state": "column33",
        "reference": "column6",
        "command": "column11",
    }
    | _AUTO,
    "px4/sample_log_small.ulg": dict(CASES["PX4 roll rate"].options),
    **{f"tracker/{name}.bag": _TRACKER for name in ("pad_off", "weak_gain")},
}
_HELICOPTERS = [f"helicopter/{name}.mat" for name in ("lqr_stiff", "lqr_ringing", "lqi")]
_OVENS = [f"oven/run{run}.csv" for run in (16, 25, 28, 31, 33, 38)]
_ROVERS = [f"rover/14-{name}.bag" for name in ("15-24", "25-58", "29-48")]
_PREDICTIONS = {
    "the three stiff flights, one another": (_HELICOPTERS, _HELICOPTERS),
    "those, the soft flight `lqr`": (_HELICOPTERS, ["helicopter/lqr.mat"]),
    "oven runs 16 to 38, one another": (_OVENS, _OVENS),
    "those, runs 2 and 7, whose command acts 4 times as strongly": (
        _OVENS,
        ["oven/run2.csv", "oven/run7.csv"],
    ),
    "rover `14-20-55`, the other `14-*` bags": (["rover/14-20-55.bag"], _ROVERS),
}


def run(quick: bool) -> str:
    parts = ["## The motion, margins and retuning"]
    if folder := data_folder():
        names = ["oven/run16.csv"] if quick else list(RECORDINGS)
        fits = {name: timed_fit(folder, name) for name in names}
        parts += [_public(fits)] if quick else [_public(fits), _predictions(fits)]
    return "\n\n".join([*parts, _simulated(1 if quick else 150)])


def timed_fit(folder: Path, name: str) -> tuple[Estimate, float]:
    """The estimate of a recording, and the CPU seconds of its fit."""
    log = mfioc_ros.read(folder / "recordings" / name, **RECORDINGS[name])
    started = time.process_time()
    return mfioc_ros.fit(log), time.process_time() - started


def fit_percent(y: Array, modelled: Array) -> float:
    return float(100 * (1 - np.linalg.norm(y - modelled) / np.linalg.norm(y - y.mean())))


def samples(estimate: Estimate) -> tuple[Array, Array, Array]:
    """t, the logged states and their references, where K was fitted."""
    trace = estimate._evidence().traces[0]
    rows, count = np.isfinite(trace.u_law).all(axis=1), len(estimate.state_names)
    count -= len((estimate.memory or {"states": []})["states"])
    rows = rows if rows.any() else ~rows
    return trace.t[rows], trace.x[rows, :count], trace.reference[rows, :count]


def predicted_fit(robot: Estimate, other: Estimate) -> tuple[float, bool]:
    """How well one run's robot foretells another's first state, and whether that is trusted."""
    prediction, (t, y, reference) = robot.retune(law=other), samples(other)
    x, _ = prediction.reproduce(t, y[0], reference)
    return fit_percent(y[:, 0], x[:, 0]), "motion" in prediction.loops[0]["trusted"]


def subspace_fit(y: Array, reference: Array) -> float:
    """N4SID from the references to the states: the best of six orders and two horizons."""
    import pandas
    from nfoursid.nfoursid import NFourSID

    stride = -(-len(y) // _PEER_ROWS)
    moving = reference[:, np.ptp(reference, axis=0) > 0]
    inputs = (moving - moving.mean(axis=0)) / moving.std(axis=0)
    inputs = np.column_stack([inputs, np.ones(len(y))])[::stride]
    outputs = ((y - y.mean(axis=0)) / y.std(axis=0))[::stride]
    frame, best = pandas.DataFrame(np.hstack([outputs, inputs])), -np.inf
    frame.columns = columns = [f"signal {each}" for each in frame.columns]
    for horizon in (8, 16 if len(y) > 200 else 12):
        peer = NFourSID(frame, columns[: y.shape[1]], columns[y.shape[1] :], horizon)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            peer.subspace_identification()
            for order in range(1, 7):
                model = peer.system_identification(rank=order)[0]
                best = np.fmax(best, _free_run_fit(model, inputs, outputs))
    return float(best)


def _free_run_fit(model: Any, inputs: Array, outputs: Array) -> float:
    """From the state nearest to rest that gives the first sample, as the package's run starts."""
    n = len(model.a)
    rest = np.linalg.lstsq(np.eye(n) - model.a, model.b, rcond=None)[0]
    gain = model.c @ rest + model.d
    held = inputs[0] + np.linalg.lstsq(gain, outputs[0] - gain @ inputs[0], rcond=None)[0]
    state, modelled = rest @ held, []
    for now in inputs:
        modelled.append(model.c[0] @ state + model.d[0] @ now)
        state = model.a @ state + model.b @ now
    return fit_percent(outputs[:, 0], np.array(modelled))


def _public(fits: dict[str, tuple[Estimate, float]]) -> str:
    rows, leads = [], []
    for name, (estimate, seconds) in fits.items():
        peer = max(subspace_fit(*samples(estimate)[1:]), 0.0)
        ours, held_out, margin = 0.0, "no model", "not trusted"
        if estimate.motion and estimate.motion["fit"][0] is not None:
            held_out = f"{max(estimate.motion['fit'][0], 0):.0f}"
            ours = max(estimate.motion["fit"][0], 0.0)
            if "motion" in (loop := estimate.loops[0])["trusted"]:
                margin = "{phase_deg:.0f} ± {phase_deg_std:.1f}°".format(**loop["margins"])
        leads.append(ours - peer)
        rows.append((f"`{name}`", held_out, f"{peer:.0f}", margin, duration(seconds)))
    lost, won = sum(lead < -3 for lead in leads), sum(lead > 3 for lead in leads)
    head = ("recording", "fit (%)", "N4SID (%)", "phase margin", "CPU of `fit`")
    return f"""\
The fit is `100 (1 - ‖y - ŷ‖ / ‖y - mean‖)` of the first state in a free run, and 0 where that is
negative. Ours is on held-out samples. N4SID (`nfoursid`) maps the same references to the same
states, and is given its best of six orders and two horizons on the samples that it was fitted to.
Of {len(leads)} recordings it is more than 3 points ahead on {lost}, and as far behind on {won}.
The method was developed on these recordings.

{table(head, rows)}"""


def _predictions(fits: dict[str, tuple[Estimate, float]]) -> str:
    rows = []
    for label, (robots, laws) in _PREDICTIONS.items():
        pairs = [(fits[a][0], fits[b][0]) for a in robots for b in laws if a != b]
        fit, trusted = np.array([predicted_fit(*pair) for pair in pairs]).T
        span = f"{max(fit.min(), 0):.0f} to {max(fit.max(), 0):.0f}"
        rows.append((label, span, f"{trusted.sum():.0f} of {len(pairs)}"))
    weights = ", ".join(f"{fits[name][0].loops[0]['Q'][0]:.0f}" for name in _HELICOPTERS)
    return f"""\
`retune(law=other)` runs one recording's robot under another's law and reference.

{table(("these predict", "fit (%)", "trusted"), rows)}

The helicopter's designer weighed pitch by 100. With no model given, the three stiff flights give \
{weights}."""


def trials(seeds: range) -> Iterator[dict[str, Any]]:
    """For each robot its phase margin's error, and `retune` at gains near and far from its own."""
    for seed in seeds:
        random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
        rig = random_rig(kind, random)
        estimate = mfioc_ros.fit(**rig.log(random))
        loop = (estimate.loops or [{"trusted": []}])[0]
        trial = {"kind": kind, "error": np.inf, "std": 0.0, "retuned": []}
        if "motion" in loop["trusted"]:
            trial["error"] = abs(loop["margins"]["phase_deg"] - rig.phase_margin())
            trial["std"] = loop["margins"]["phase_deg_std"]
        for factor in np.geomspace(0.25, 16, 13) if estimate.motion else ():
            promised = estimate.retune(K=factor * estimate.K).loops[0]["stable"] is True
            trial["retuned"].append((rig.scaled(factor).is_stable(), promised))
        yield trial


def _simulated(count: int) -> str:
    done, rows = list(trials(range(_FIRST_SEED, _FIRST_SEED + count))), []
    for kind in [*KINDS[:count], "all"]:
        own = [each for each in done if kind in (each["kind"], "all")]
        error, std = (np.array([each[key] for each in own]) for key in ("error", "std"))
        stable, promised = np.array([pair for each in own for pair in each["retuned"]]).T
        trusted = np.isfinite(error)
        rows.append(
            (
                kind,
                f"{trusted.sum()} of {len(own)}",
                f"{(error < 3).mean():.1%}",
                f"{(error < 1.96 * std)[trusted].mean():.1%}",
                f"{(promised & stable).sum()} of {stable.sum()}",
                f"{(promised & ~stable).sum()} of {(~stable).sum()}",
            )
        )
    head = (
        "robot",
        "trusted",
        "within 3°",
        "95% interval covers",
        "stable, and promised",
        "unstable, yet promised",
    )
    return f"""\
Simulated robots have a lag of 5 to 80 ms, a delay of up to 40 ms and filtered rates, and follow
30 s of reference steps at 100 Hz, in a slow wind and with noisy sensors. The pendulum and the
cart-pole are unstable. The last two columns count `retune` with K times 0.25 to 16, by the loop's
`stable`.

{table(head, rows)}"""
