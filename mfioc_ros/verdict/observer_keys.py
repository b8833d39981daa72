"""A fitted observer and gain as keys of the estimate, and as traces."""

from __future__ import annotations

from typing import Any

import numpy as np

from mfioc_ros.inverse.split import Split
from mfioc_ros.law.observer.log import OutputLog
from mfioc_ros.law.observer.rebuilt import constant_part
from mfioc_ros.signals.task import Task
from mfioc_ros.stats.thresholds import SIGMAS
from mfioc_ros.support.arrays import Array
from mfioc_ros.verdict.analysis import Trace, Use

NOISE_KEYS = ("W", "V", "W_std", "V_std", "freedom", "gain_distance", "spare_equations")


def state_names(measured: tuple[str, ...], C: Array) -> list[str]:
    """A state that an output picks out has its name, and the others are numbered."""
    numbered = [f"x{column + 1}" for column in range(C.shape[1])]
    names = list(numbered)
    for name, row in zip(measured, C, strict=True):
        if np.count_nonzero(row) == 1 and row.max() == 1:
            names[int(row.argmax())] = name
    return names if len(set(names)) == len(names) else numbered


def window_keys(task: Task, log: OutputLog) -> dict[str, Any]:
    """What is known without a fit."""
    keys: dict[str, Any] = {"state_names": state_names(task.given[0].state_names, _sensors(task))}
    keys["angles"] = [name for name in _angles(task) if name in keys["state_names"]]
    if len(log):
        sources = dict.fromkeys(task.recordings[run].source for run in np.unique(log.run))
        times = {"start": float(log.t.min()), "end": float(log.t.max())}
        keys["window"] = {"source": ", ".join(sources), "samples": len(log.usable()), **times}
    return keys


def law_keys(task: Task, split: Split) -> dict[str, Any]:
    """K, the observer, and all that running them needs."""
    found, rebuilt, halves = split.explanation, split.rebuilt, split.halves
    log, model, first = found.log, halves.family.model, task.given[0]
    limits = log.levels(found.limits)
    loop = halves.regulator(task.discrete or model.rates is None)
    moving, of_outputs = np.ptp(log.feedforward, axis=0) > 0, log.reference.shape == log.y.shape
    referenced = first.state_names if of_outputs else state_names(first.state_names, _sensors(task))
    to_states = np.linalg.pinv(model.C) if of_outputs else np.eye(model.order)
    return {
        "K": halves.gains.K,
        "K_std": _errors(halves.family.gains(split.deviations).K),
        "dt": model.dt,
        "delay": log.delay,
        "state_offset": rebuilt.state_offset,
        "command_offset": rebuilt.command_offset,
        "command_limits": np.column_stack([limits.low, limits.high]) if limits.any else None,
        "dynamics_source": "given",
        "closed_loop": loop.closed_loop,
        "A": loop.closed_loop + np.asarray(loop.B) @ loop.K,
        "B": loop.B,
        "command_hold": None if loop.discrete else model.dt,
        "observer": _observer(task, split),
        **_reference_gain(split, to_states),
        "inputs": {
            "reference": np.array(referenced)[np.ptp(log.reference, axis=0) > 0].tolist(),
            "feedforward": np.array(first.command_names)[moving].tolist(),
            "reference_offset": (to_states @ constant_part(log.reference)).tolist(),
            "feedforward_offset": constant_part(log.feedforward).tolist(),
        },
        "fit": {
            "command_error": found.fit.error,
            "saturated_share": float(found.limits.reached(log.u).mean()),
        },
    }


def _observer(task: Task, split: Split) -> dict[str, Any]:
    family, L = split.halves.family, split.halves.gains.L
    F, G, H, D = family.observer(L)
    poles = np.linalg.eigvals(F).astype(complex)
    rates = np.sort_complex(np.log(np.where(poles, poles, np.finfo(float).eps))) / family.model.dt
    N, M = _on_reference(split, split.explanation.fit.parameters)
    return {
        "measured": list(task.given[0].state_names),
        "C": family.model.C,
        "L": L,
        "L_std": _errors(family.gains(split.deviations).L),
        "form": family.form.name,
        "stepping": family.form.stepping,
        "dt": family.model.dt,
        "poles": np.column_stack([rates.real, rates.imag]),
        "split": split.basis,
        "output_offset": split.rebuilt.output_offset,
        **dict.fromkeys(NOISE_KEYS),
        "update": {
            "step": np.hstack([F, G]),
            "readout": np.hstack([H, D]),
            "reference": N,
            "reference_change": M,
            "angles": _angles(task),
        },
    }


def _on_reference(split: Split, parameters: Array) -> list[Array]:
    """N and M of `N r + M Δr`, for one row of parameters or a stack."""
    moving, fitted = split.explanation.log.moving, split.halves.family.gains(parameters).N
    return np.split(fitted[..., :-1] @ np.eye(len(moving))[moving], 2, axis=-1)


def _reference_gain(split: Split, to_states: Array) -> dict[str, Any]:
    """G of `N = (K + G) to_states`, unless the reference is simply the state's."""
    moving = np.ptp(split.explanation.log.reference, axis=0) > 0

    def beyond_K(parameters: Array) -> Array:
        K, N = split.halves.family.gains(parameters).K, _on_reference(split, parameters)[0]
        return np.asarray((N - K @ to_states)[..., moving] @ np.linalg.pinv(to_states)[moving])

    G, errors = beyond_K(split.explanation.fit.parameters), _errors(beyond_K(split.deviations))
    if (np.abs(G) <= SIGMAS * errors).all():
        return {}
    return {"reference_gain": G, "reference_gain_std": errors}


def _sensors(task: Task) -> Array:
    return np.asarray(task.dynamics and task.dynamics.C)


def _angles(task: Task) -> list[str]:
    return [task.given[0].state_names[column] for column in task.angles]


def _errors(deviations: Array) -> Array:
    return np.asarray(np.sqrt((deviations**2).sum(axis=0)))


def observer_traces(task: Task, split: Split) -> list[Trace]:
    """For each recording the rebuilt states, and the law's command beside the logged one."""
    found, states = split.explanation, split.rebuilt.states
    log = found.log
    wanted = log.levels(found.limits).clip(log.applied(found.limits) - found.fit.response.errors)
    use = np.where(found.limits.reached(log.u), Use.SATURATED, Use.USED)
    runs = [(task.recordings[run].source, log.run == run) for run in np.unique(log.run)]
    return [
        Trace(
            source,
            log.t[rows],
            states[rows],
            log.u[rows],
            use[rows],
            np.full_like(states[rows], np.nan),
            wanted[rows],
            measured=log.y[rows],
        )
        for source, rows in runs
    ]
