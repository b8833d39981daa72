"""Output feedback: K, L and the designer's four matrices, from outputs and commands alone."""

import time
from dataclasses import dataclass, replace

import numpy as np

import mfioc_ros
from benchmarks import lqg
from benchmarks.measure import duration, table
from benchmarks.regulators import relative_error
from mfioc_ros.options import Options, build
from mfioc_ros.pipeline import analyse
from mfioc_ros.signals.recording import Recording

_WRONG = 0.1  # a trusted matrix is wrong if it is off by this share, and by 3 standard errors


@dataclass(frozen=True)
class Scene:
    """What happens to each of some random LQG loops."""

    name: str
    runs: int
    samples: int = 600
    dither: float = 0.0  # logged, as a share of the command's deviation without it
    noise: float = 0.0  # on the logged command, likewise
    model_error: float = 0.0  # of each entry of the A and B that are given
    placed: bool = False
    forms: tuple = lqg.DISCRETE
    decimals: int | None = None  # to which the given model is typed


SCENES = (
    Scene("exact log, dither", 100, 400, dither=1.0),
    Scene("exact log, no dither", 100),
    Scene("1% noise on the command, dither", 30, 1000, dither=1.0, noise=0.01),
    Scene("1% noise on the command, no dither", 4, 1000, noise=0.01),
    Scene("continuous designs, dither", 3, dither=1.0, forms=lqg.CONTINUOUS),
    Scene("observer placed by its poles", 4, placed=True, forms=("predictor",)),
    Scene("model typed to four decimals, dither", 10, 400, dither=1.0, decimals=4),
    Scene("model 10% off", 6, model_error=0.1),
    Scene("model 10% off, 1% noise, dither", 3, 1000, dither=1.0, noise=0.01, model_error=0.1),
)


def run(quick: bool) -> str:
    scenes = [replace(scene, runs=1) for scene in SCENES[:1]] if quick else SCENES
    header = ["log", "plants", "K and L to 1e-6, weights to 1e-4", "median error of K", "of L"]
    header += ["95% intervals cover", "gain trusted", "trusted and wrong"]
    return f"""## Output feedback

Random plants with 2 to 6 states and 1 to 3 commands and outputs, under process and sensor noise,
in predictor and current form by turns, with diagonal Q, R, W and V. Errors, and the coverage of the
entries of K and L, are over all runs, trusted or not. Wrong
means off by 10% and by three standard errors.

{table(header, [_row(scene) for scene in scenes])}

{_live(2 if quick else 20)}
"""


def trial(scene, seed):
    """One random loop of this scene, and what is recovered of it."""
    rng = np.random.default_rng(seed)
    form, n = scene.forms[seed % len(scene.forms)], rng.integers(2, 7)
    m, p = rng.integers(1, min(n, 3) + 1, 2)
    design = lqg.random_design(rng, n, m, p, form, dt=0.05 if form in lqg.DISCRETE else 0.01)
    if scene.placed:
        design = lqg.placed(design, -rng.uniform(3, 8, n))
    dither = (
        scene.dither
        * lqg.run(design, rng, 200)[2].std(axis=0)
        * rng.normal(size=(scene.samples, m))
    )
    t, y, u = lqg.run(design, rng, scene.samples, added=dither)
    u = u + scene.noise * u.std(axis=0) * rng.normal(size=u.shape)
    A, B = (
        each * (1 + scene.model_error * rng.normal(size=each.shape))
        for each in (design.A, design.B)
    )
    options = replace(design, A=A, B=B).options
    if scene.decimals:
        model = options["dynamics"]
        model |= {name: model[name].round(scene.decimals) for name in "ABC"}
    return design, mfioc_ros.fit(t, y, u, feedforward=dither, **options)


def _row(scene):
    errors, covered, trusted, wrong = [], [], 0, 0
    for seed in range(scene.runs):
        design, estimate = trial(scene, seed)
        parts = _parts(design, estimate)
        errors.append(
            [np.inf if v is None else relative_error(v, truth) for _, v, _, truth in parts]
        )
        trusted += "gain" in estimate.trusted
        wrong += any(part in estimate.trusted and _is_wrong(*rest) for part, *rest in parts)
        if (scene.noise or scene.decimals) and estimate.observer:
            covered += [(abs(v - truth) < 1.96 * std).ravel() for _, v, std, truth in parts[:2]]
    errors = np.array(errors)
    exact = ((errors[:, :2] < 1e-6).all(axis=1) & (errors[:, 2:] < 1e-4).all(axis=1)).sum()
    medians = [f"{error:.2g}" for error in np.median(errors[:, :2], axis=0)]
    coverage = f"{np.concatenate(covered).mean():.1%}" if covered else ""
    flawless = not (scene.noise or scene.placed or scene.model_error or scene.decimals)
    return [
        scene.name,
        scene.runs,
        int(exact) if flawless else "",
        *medians,
        coverage,
        trusted,
        wrong,
    ]


def _parts(design, estimate):
    """For K, L, Q, R, W and V: the part that vouches for it, its value, error and truth."""
    found = {**vars(estimate), **(estimate.observer or {})}
    owners = ("gain", "observer", "weights", "weights", "observer", "observer")
    return [
        (part, found.get(name), found.get(f"{name}_std"), getattr(design, name))
        for part, name in zip(owners, "KLQRWV", strict=True)
    ]


def _is_wrong(value, std, truth):
    if value is None or truth is None:
        return False
    return relative_error(value, truth) > _WRONG and (abs(value - truth) > 3 * std + 1e-9).any()


def live_cartpole(updates, window=10.0, **options):
    """The truth, and the analysis and CPU time of each second's window, as the node makes them."""
    design, (t, y, u) = lqg.cartpole(np.random.default_rng(0), window + updates)
    chosen = build(Options, {**design.options, **options})
    whole, previous, results = Recording(t, y, t, u, chosen.measured, ("force",)), None, []
    for start in range(updates):
        began = time.process_time()
        recent = whole.between(start, start + window)
        previous = analyse([recent], chosen, latest=True, previous=previous)
        results.append((previous, time.process_time() - began))
    return design, results


def _live(updates):
    design, results = live_cartpole(updates)
    estimates, seconds = [each.estimate for each, _ in results], [each for _, each in results]
    worst = max(np.inf if e.K is None else relative_error(e.K, design.K) for e in estimates)
    return (
        f"The nonlinear cart-pole at 50 Hz, with only its two 4,096-count encoders and its force "
        f"logged, in sliding windows of 10 s: {sum(e.status == 'ok' for e in estimates)} of "
        f"{updates} updates are `ok`, and K's worst error is {worst:.2g}. An update takes "
        f"{duration(float(np.median(seconds)))}, and at most {duration(max(seconds))}."
    )
