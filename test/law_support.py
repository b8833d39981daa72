"""Controllers of every kind, written out by hand, on a simulated joint."""

from dataclasses import dataclass

import numpy as np

DT = 0.01


@dataclass
class Run:
    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    inputs: dict  # reference and feedforward
    options: dict


class Joint:
    """A PD law, and whatever else is switched on."""

    def __init__(self, rng, **parts):
        self.P, self.D, self.parts = rng.uniform(15, 25), rng.uniform(2, 4), parts
        self.integral = self.last = self.last_r = 0.0

    def __call__(self, q, v, r, ff):
        get, error = self.parts.get, r - q
        clamp = get("clamp", np.inf)
        self.integral = np.clip(self.integral + DT * error, -clamp, clamp)
        u = self.P * error - self.D * v + get("I", 0) * self.integral + ff
        u += get("friction", 0) * np.sign(v) + get("sliding", 0) * np.sign(4 * error - v)
        u += get("sin", 0) * np.sin(q) + get("cos", 0) * np.cos(q)
        u += get("kS", 0) * np.sign(r - self.last_r) + get("kV", 0) * (r - self.last_r) / DT
        u = np.sign(u) * max(abs(u) - get("soft_band", 0), 0) * (abs(u) >= get("band", 0))
        u = np.clip(u, -get("limit", np.inf), get("limit", np.inf))
        step = get("rate", np.inf) * DT
        self.last, self.last_r = np.clip(u, self.last - step, self.last + step), r
        return self.last


AUTO = {"law": "auto"}
KINDS = {
    "static": ({}, {}),
    "saturation": ({"limit": 6.0}, {}),
    "delay": ({"lag": 2}, {}),
    "friction": ({"friction": 1.0}, {}),
    "sliding mode": ({"sliding": 2.0}, {}),
    "dead band": ({"band": 1.0}, {}),
    "continuous dead band": ({"soft_band": 1.0}, {}),
    "rate limit": ({"rate": 150.0}, {}),
    "sine": ({"sin": 6.0}, AUTO),
    "sine and cosine": ({"sin": 6.0, "cos": -3.0}, AUTO),
    "named term": ({"cos": 3.0}, {"terms": ["cos(x1)"]}),
    "sign and rate of a reference": ({"kS": 0.8, "kV": 1.5, "smooth": True}, AUTO),
    "integral": ({"I": 30.0}, AUTO),
    "clamped integral": ({"I": 30.0, "clamp": 0.1}, AUTO),
    "integral and cosine": ({"I": 30.0, "cos": 4.0}, AUTO),
    "integral and rate limit": ({"I": 30.0, "rate": 150.0}, AUTO),
    "integral and a step ahead": ({"I": 30.0, "ahead": 1, "smooth": True}, AUTO),
    "feed-forward a step ahead": ({"ahead": 1, "smooth": True}, {}),
}


def simulate(controller, rng, count=1500, noise=0.0, change=None):
    """Steps or sines of the reference under pushes. `change(k)` may retune the controller."""
    t, get = np.arange(count + 1) * DT, controller.parts.get
    r = np.repeat(rng.uniform(-1, 1, count // 150 + 1), 150)
    if get("smooth"):
        r = np.sin(np.outer(t, rng.uniform(1, 5, 3))) @ rng.uniform(0.2, 0.4, 3)
    ff = np.gradient(r, DT) * 3 * get("ahead", 0)
    x, seen, u = np.zeros(2), np.zeros((count, 2)), np.zeros(count)
    for k in range(count):
        if change:
            change(k)
        seen[k] = x + noise * rng.normal(size=2)
        u[k] = controller(*seen[max(k - get("lag", 0), 0)], r[k], ff[k + 1])
        x += DT * np.array([x[1], 2 * u[k] - x[1] - 2 * x[0] + 3 * rng.normal()])
    inputs = {"reference": np.c_[r, 0 * r][:count]}
    inputs |= {"feedforward": ff[:count, None]} if get("ahead") else {}
    return Run(t[:count], seen, u[:, None], inputs, {})


def run_of(kind, seed, **keywords):
    rng, (parts, options) = np.random.default_rng(seed), KINDS[kind]
    run = simulate(Joint(rng, **parts), rng, **keywords)
    run.options = options
    return run
