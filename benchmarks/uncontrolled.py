"""Logs with no controller in them: open-loop runs, sensors, filters and their sums."""

from __future__ import annotations

import numpy as np
from scipy.signal import butter, cont2discrete, dlsim, lfilter

from mfioc_ros.support.arrays import Array

DT = 0.01


def uncontrolled(seed: int) -> dict[str, Array]:
    """Columns by name. The names are as tempting as a real log's: the input is called `u`."""
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([400, 1500, 3000]))
    noise = rng.choice([0, 1e-4, 1e-2])
    columns: dict[str, Array] = {}
    for index in range(rng.integers(0, 3)):
        u = _excitation(rng, rows)
        if rng.random() < 0.8:
            columns[f"{rng.choice(['u', 'cmd', 'torque', 'ref'])}{index}"] = u
        for name, values in _plant(rng, u).items():
            columns[f"{name}{index}"] = values + noise * values.std() * rng.normal(size=rows)
    for index in range(rng.integers(0 if columns else 2, 4)):
        slow = lfilter([1], [1, -rng.uniform(0.8, 0.999)], rng.normal(size=rows))
        columns[f"sensor{index}"] = rng.uniform(-5, 5) + slow * 10 ** rng.uniform(-2, 1)
    for index in range(rng.integers(2, 7)):
        name, values = _computed(rng, list(columns.values()))
        columns[f"{name}{index}"] = values
    return {"time": DT * np.arange(rows), **columns}


def _excitation(rng: np.random.Generator, rows: int) -> Array:
    t, kind = DT * np.arange(rows), rng.integers(6)
    if kind == 0:
        return np.repeat(rng.normal(size=rows), rng.choice([5, 40, 150]))[:rows]
    if kind == 1:
        return sum(np.sin(rng.uniform(1, 15) * t + i) for i in range(rng.integers(1, 5))) + 0 * t
    if kind == 2:
        return np.sin(t + 10 * t**2 / t[-1])
    smooth = lfilter([1], [1, -0.95], rng.normal(size=rows))
    return [rng.normal(size=rows), smooth, np.clip(smooth, -4, 4)][kind - 3]


def _plant(rng: np.random.Generator, u: Array) -> dict[str, Array]:
    """A lag, a mass on a spring, or two of those coupled; half of them with a static gain of 1."""
    w, damping, kind = rng.uniform(2, 15), rng.uniform(0.1, 1), rng.integers(3)
    gain = 1.0 if rng.random() < 0.5 else rng.uniform(0.3, 4)
    if kind == 0:
        A, B, names = np.array([[-w]]), np.array([[gain * w]]), ["speed"]
    elif kind == 1:
        A, B = np.array([[0, 1], [-(w**2), -2 * damping * w]]), np.array([[0], [gain * w**2]])
        names = ["pos", "vel"]
    else:
        stiffness = w**2 * np.array([[2, -1], [-1, 1]])
        A = np.block([[np.zeros((2, 2)), np.eye(2)], [-stiffness, -damping * w * np.eye(2)]])
        B, names = np.array([[0], [0], [gain * w**2], [0]]), ["qa", "qb", "va", "vb"]
    x = dlsim(cont2discrete((A, B, np.eye(len(A)), 0 * B), DT), u)[1]
    logged = dict(zip(names, np.roll(x, -rng.integers(2), axis=0).T, strict=True))
    if rng.random() < 0.3:
        logged["acc"] = (x @ A.T + np.outer(u, B))[:, np.abs(B).argmax()]
    return logged


def _computed(rng: np.random.Generator, known: list[Array]) -> tuple[str, Array]:
    a, b, c = (known[i] for i in rng.choice(len(known), 3, replace=len(known) < 3))
    pole, weights = rng.uniform(0.5, 0.98), rng.uniform(-3, 3, 3)
    kinds = {
        "copy": a,
        "scaled": weights[0] * a + weights[1],
        "late": np.roll(a, rng.integers(1, 4)),
        "limited": np.clip(a, *np.quantile(a, [0.1, 0.85])),
        "adc": np.clip(weights[0] * a, *np.quantile(weights[0] * a, [0.05, 0.9])),
        "smooth": lfilter([1 - pole], [1, -pole], a),
        "butter": lfilter(*butter(2, rng.uniform(0.02, 0.3)), a),
        "high": a - lfilter([1 - pole], [1, -pole], a),
        "average": lfilter(np.ones(5) / 5, [1], a),
        "slope": np.diff(a, prepend=a[0]) / DT,
        "total": np.cumsum(a) * DT,
        "gap": a - b,
        "sum": a + b,
        "sum_of_three": a + b + c,
        "mean": (a + b) / 2,
        "fused": pole * a + (1 - pole) * b,
        "mix": weights[0] * a + weights[1] * b,
        "out": weights @ [a, b, c],
    }
    name = str(rng.choice(list(kinds)))
    return name, kinds[name]
