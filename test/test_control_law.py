"""What is fitted is what is saved and run, for every kind of law."""

import functools

import numpy as np
import pytest
from law_support import DT, KINDS, run_of

import mfioc_ros
from mfioc_ros import Estimate, InputError
from mfioc_ros.controller.stored import control_law
from mfioc_ros.options import build
from mfioc_ros.ros.law import FollowedLaw
from mfioc_ros.ros.parameters import FollowerOptions

NONE = np.zeros(0)


@functools.cache
def fitted(kind, seed=1):
    run = run_of(kind, seed, count=900)
    estimate = mfioc_ros.fit(run.t, run.x, run.u, **run.inputs, **run.options)
    assert "gain" in estimate.trusted, estimate.message
    return run, estimate


def stepped(law, run):
    memory = law.start(run.x[0])
    rows = zip(run.x, *run.inputs.values(), strict=True)
    return np.array([law.step(memory, *row) for row in rows])


def follow(estimate, run, **options):
    given = {"state": ["x1", "x2"], "command_limit": [1e3], "reference": ["r", "0"]} | options
    law = FollowedLaw(estimate, build(FollowerOptions, given))
    rows = zip(run.x, run.inputs["reference"], np.rint(run.t * 1e9).astype(int), strict=True)
    return law, np.array([law(x, r, NONE, int(time)) for x, r, time in rows])


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_law_gives_the_logged_commands_at_once_and_step_by_step(kind, tmp_path):
    run, estimate = fitted(kind)
    estimate.save(tmp_path / "law.json")
    loaded = Estimate.load(tmp_path / "law.json")
    commands = loaded.commands(run.t, run.x, **run.inputs)
    assert estimate.fit["command_error"] < 1e-9
    assert commands[2:-1] == pytest.approx(run.u[2:-1], abs=1e-6)
    assert control_law(loaded).equations() == control_law(estimate).equations()
    if "ahead" not in kind:
        law = control_law(loaded)
        assert stepped(law, run) == pytest.approx(law.run(run.t, run.x, **run.inputs), abs=1e-9)


@pytest.mark.parametrize("kind", ["friction", "continuous dead band", "sine", "named term"])
def test_in_noise_the_saved_law_leaves_its_stated_error(kind):
    run = run_of(kind, 2, count=900)
    noise = 0.02 * np.random.default_rng(0).normal(size=run.u.shape) * (run.u != 0)
    estimate = mfioc_ros.fit(run.t, run.x, run.u + noise, **run.inputs, **run.options)
    loaded = Estimate.from_dict(estimate.to_dict())
    left = loaded.commands(run.t, run.x, **run.inputs) - run.u - noise
    assert "gain" in estimate.trusted
    assert left.std() / run.u.std() == pytest.approx(estimate.fit["command_error"], rel=0.3)
    for term in estimate.terms:
        truth = next(iter(KINDS[kind][0].values()))
        assert 0 < term["std"][0] < 0.1
        assert term["weights"][0] == pytest.approx(truth, abs=4 * term["std"][0])


def test_a_sine_is_printed_and_followed_only_when_asked():
    run, estimate = fitted("sine")
    assert [term["name"] for term in estimate.terms] == ["sin(x1)"]
    assert "+ 6 sin(x1)" in str(estimate)
    assert follow(estimate, run, whole_law=True, strict=True)[1] == pytest.approx(run.u)
    law, commands = follow(estimate, run)
    assert "a term in sin(x1)" in law.misgivings[0]
    assert commands[:, 0] == pytest.approx(run.u[:, 0] - 6 * np.sin(run.x[:, 0]))
    with pytest.raises(InputError, match="Set whole_law"):
        follow(estimate, run, strict=True)


@pytest.mark.parametrize("kind", ["dead band", "rate limit", "sign and rate of a reference"])
def test_the_follower_runs_the_whole_law(kind):
    run, estimate = fitted(kind)
    assert follow(estimate, run, whole_law=True)[1] == pytest.approx(run.u, abs=1e-6)


def test_the_output_stage_is_stated():
    assert fitted("rate limit")[1].rate_limit == pytest.approx([150.0])
    assert fitted("continuous dead band")[1].dead_band == pytest.approx([1.0])
    assert fitted("dead band")[1].dead_band == pytest.approx([1.0], rel=0.02)
    assert fitted("static")[1].to_dict()["dead_band"] is None


def test_a_term_that_is_no_function_of_the_states_must_be_given():
    run = run_of("static", 0, count=400)
    load = np.sin(3 * run.t)
    u = run.u + 2 * load[:, None]
    estimate = mfioc_ros.fit(run.t, run.x, u, terms={"load": load}, **run.inputs)
    assert estimate.commands(run.t, run.x, signals={"load": load}, **run.inputs) == pytest.approx(u)
    with pytest.raises(InputError, match="needs load"):
        estimate.commands(run.t, run.x, **run.inputs)


@pytest.mark.parametrize("seed", range(6))
def test_the_linearisation_runs_as_the_law_does_in_small_motions(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.permutation(["integral", "diff", "lowpass"])
    states = [
        {"column": 2 + i, "kind": str(kind), "source": int(rng.integers(2 + i)), "tau": 0.03}
        | {"on_error": bool(rng.integers(2)), "scale": rng.uniform(0.5, 2)}
        for i, kind in enumerate(kinds)
    ]
    sine = {"name": "", "kind": "sin", "source": "state", "column": 0, "weights": [1.5, -2.0]}
    law = control_law(
        Estimate(
            *("ok", "", list("abcde"), ["u", "v"]),
            dt=DT,
            K=rng.normal(size=(2, 5)),
            reference_gain=np.pad(rng.normal(size=(2, 2)), ((0, 0), (0, 3))),
            memory={"states": states},
            terms=[sine],
        )
    )
    w = np.vstack([np.zeros(4), 1e-4 * rng.normal(size=(30, 4))])
    A, B, C, D, _ = law.linearise()
    state, expected = np.zeros(len(A)), []
    for row in w:
        expected.append(C @ state + D @ row)
        state = A @ state + B @ row
    u = law.run(DT * np.arange(len(w)), w[:, :2], w[:, 2:])
    assert u == pytest.approx(np.array(expected), abs=1e-9)


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_a_stiffening_spring_does_not_pass_for_a_sine(noise):
    run = run_of("static", 0, count=900)
    x = 0.3 * run.x
    u = -x @ [10.0, 2.0] - 40 * x[:, 0] ** 3 + noise * np.random.default_rng(0).normal(size=900)
    estimate = mfioc_ros.fit(run.t, x, u, law="auto")
    assert not estimate.terms or "gain" not in estimate.trusted
    named = mfioc_ros.fit(run.t, x, u, terms="x1**3")
    assert pytest.approx(np.array([[10.0, 2.0]]), rel=0.01) == named.K
