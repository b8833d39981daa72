"""Whether the standard errors of B and Q are honest, on MuJoCo's robots and on imperfect plants."""

import numpy as np

import mfioc_ros
from benchmarks import imperfect, robots
from benchmarks.measure import table
from benchmarks.regulators import relative_error

FIRST_SEED = 10_000  # the tests use low seeds
SAMPLES = 3000
OPTIONS = {"structure": "diagonal", "time_base": "continuous"}
HEADER = [
    *("runs", "count", "plant trusted", "median error of B", "of Q"),
    *("95% intervals cover B", "Q", "median standard error ÷ error, B", "Q", "wrong"),
]


def run(quick: bool) -> str:
    mixed = [_mixed(FIRST_SEED + seed) for seed in range(4 if quick else 200)]
    rows = [_row("**all runs**", [result for _, result in mixed])]
    for name in imperfect.FAULTS:
        rows.append(_row(f"with {name}", [result for faults, result in mixed if name in faults]))
    return f"""## Plants and their standard errors

Each run has {SAMPLES:,} samples and is fitted with `structure` diagonal. The figures are over the
runs whose plant is trusted, and over all entries of B and the diagonal of Q. *Wrong* counts trusted
plants or weights that are off by more than 10% and by more than three standard errors.

**MuJoCo** moves a cart-pole, a two-link arm under gravity and a quadrotor at 100 Hz, each under the
LQR gain of its linearisation, with process and sensor noise. Two runs in three have logged dither,
from a third of to two and a half times what tilts the robot by a few degrees. The others have
waypoints that step by about 20 cm or 0.2 rad.

{_physics(quick)}

**Random plants** with 4 states, some of them coupled masses, have logged dither and about two of
the faults in `benchmarks/imperfect.py`.

{table(HEADER, rows)}
"""


def _mixed(seed):
    robot, faults, _, (t, x, u, dither) = imperfect.draw(seed)
    return faults, _judge(mfioc_ros.fit(t, x, u, feedforward=dither, **OPTIONS), robot)


def _physics(quick):
    try:
        from benchmarks import physics
    except ImportError:
        return "Not measured: MuJoCo is not installed."
    results = {}
    for name in list(physics.ROBOTS)[: 1 if quick else None]:
        rig = physics.rig(name)
        results[name] = [_flight(rig, seed) for seed in range(1 if quick else 24)]
    every = [result for each in results.values() for result in each]
    return table(HEADER, [_row("**all runs**", every), *map(_row, results, results.values())])


def _flight(rig, seed):
    rng, (n, m) = np.random.default_rng(FIRST_SEED + seed), rig.robot.B.shape
    dither, reference = np.zeros((SAMPLES, m)), np.zeros((SAMPLES, n))
    if seed % 3 < 2:
        size = rig.dither * np.exp(rng.uniform(np.log(1 / 3), np.log(2.5)))
        dither = size * robots.held(rng, SAMPLES, m, rng.integers(2, 8))
    else:
        reference[:, rig.steered] = 0.15 * robots.held(rng, SAMPLES, len(rig.steered), 200)
    process, sensor = np.exp(rng.uniform(np.log([0.003, 1e-6]), np.log([0.03, 1e-4])))
    t, x, u = rig.run(rng, dither, reference, process, sensor)
    estimate = mfioc_ros.fit(t, x, u, feedforward=dither, reference=reference, **OPTIONS)
    return _judge(estimate, rig.robot)


def _judge(estimate, robot):
    """For B and Q: the error as a share, and each entry's in standard errors. None if untrusted."""
    if "plant" not in estimate.trusted:
        return None
    Q_std = np.zeros_like(robot.Q) if estimate.Q_std is None else estimate.Q_std
    result, wrong = {}, False
    for name, part, entries, std in (
        ("B", "plant", np.ravel, estimate.B_std),
        ("Q", "weights", np.diag, Q_std),
    ):
        found, true = getattr(estimate, name), getattr(robot, name)
        error = relative_error(found, true)
        result[name] = error, entries(np.abs(found - true)) / (entries(std) + 1e-300)
        stated = np.linalg.norm(std) / np.linalg.norm(true)
        wrong |= part in estimate.trusted and error > max(0.1, 3 * stated)
    return result | {"wrong": wrong}


def _row(name, results):
    trusted = [result for result in results if result]
    if not trusted:
        return [name, len(results), *[""] * (len(HEADER) - 2)]
    errors = [np.median([result[key][0] for result in trusted]) for key in "BQ"]
    sigmas = [np.concatenate([result[key][1] for result in trusted]) for key in "BQ"]
    return [
        name,
        len(results),
        f"{len(trusted) / len(results):.0%}",
        *(f"{error:.2%}" for error in errors),
        *(f"{np.mean(each < 1.96):.1%}" for each in sigmas),
        *(f"{1 / np.median(each):.1f}" for each in sigmas),
        sum(result["wrong"] for result in trusted),
    ]
