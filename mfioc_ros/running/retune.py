"""The same robot under another law: a prediction, which commands nothing."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mfioc_ros.controller.state_feedback import StateFeedback
from mfioc_ros.controller.stored import control_law
from mfioc_ros.errors import InputError
from mfioc_ros.inverse.riccati import regulator
from mfioc_ros.motion.flight import sources, state_feedback
from mfioc_ros.motion.model import Robot, stored_robot
from mfioc_ros.motion.structure import Subsystem, separate_loops
from mfioc_ros.plant.model import SAME_STEP
from mfioc_ros.running.arguments import numbers
from mfioc_ros.stats.thresholds import SIGMAS
from mfioc_ros.support.arrays import Array, filled
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.motion_keys import recorded
from mfioc_ros.verdict.prediction import judge_prediction, no_motion


def retune(
    estimate: EstimateRecord, law: Any = None, K: Any = None, Q: Any = None, R: Any = None
) -> EstimateRecord:
    """Under another estimate's `law`, the gain `K`, or the LQR gain of `Q` and `R`."""
    if (law is not None) + (K is not None) + (Q is not None or R is not None) != 1:
        raise InputError("retune takes one of: `law`, `K`, or `Q` and `R`.")
    if estimate.motion is None:
        raise InputError(no_motion(estimate))
    robot, warnings = stored_robot(estimate.motion), []
    if law is not None:
        source = _other(law, robot)
        robot = _at_step(robot, estimate.dt or robot.dt, source.dt or robot.dt)
        if "gain" not in source.trusted and not source.predicted:
            warnings.append("The other estimate's gain is not trusted, and is taken as it stands.")
    else:
        gain, warnings = (_gain(estimate, K), []) if K is not None else _lqr_gain(estimate, Q, R)
        source = _with_gain(estimate, gain)
    new = state_feedback(source)
    unjudged = EstimateRecord(
        "ok",
        "",
        command_names=source.command_names,
        time_base=estimate.time_base,
        warnings=warnings,
        dt=source.dt,
        angles=source.angles,
        window=estimate.window,
        motion=estimate.motion | robot.to_dict() | {"recorded": recorded(estimate).to_dict()},
        predicted=True,
        K_std=np.zeros_like(new.policy.K),
        **StateFeedback.of(source).to_dict(),
    )
    with np.errstate(all="ignore"):
        return judge_prediction(unjudged, new, robot, _loops(source, new, recorded(estimate)))


def _other(law: Any, robot: Robot) -> EstimateRecord:
    other = law if isinstance(law, EstimateRecord) else None
    if other is None or type(control_law(other)) is not StateFeedback:
        raise InputError("law must be an Estimate whose law is one fixed gain on the states.")
    names = state_feedback(other).names
    if (len(names), len(other.command_names)) != (len(robot.states), len(robot.commands)):
        raise InputError(
            f"the other law takes {', '.join(names)} to {', '.join(other.command_names)}, and this "
            f"robot has {', '.join(robot.states)} and {', '.join(robot.commands)}. Fit both alike."
        )
    if set(names) == set(robot.states) and names != list(robot.states):
        raise InputError("the other law has the states in another order. Fit both alike.")
    return other


def _at_step(robot: Robot, old: float, new: float) -> Robot:
    if abs(new / old - 1) < 10 * SAME_STEP:
        return robot
    if any(part.mechanism.discrete for part in robot.parts):
        raise InputError(
            f"the other law steps every {new:.4g} s, and this robot is known only at steps of "
            f"{old:.4g} s. Fit it with `time_base` continuous."
        )
    return replace(robot, dt=robot.dt * new / old)


def _gain(estimate: EstimateRecord, K: Any) -> Array:
    gain, shape = numbers("K", K), np.asarray(estimate.K).shape
    fits = gain.shape == shape or (gain.ndim < 2 and gain.size == np.prod(shape))
    if not fits or not np.isfinite(gain).all():
        raise InputError(
            f"K must be {shape[0]} by {shape[1]} finite numbers, with a column for each of "
            f"{', '.join(estimate.state_names)}."
        )
    return gain.reshape(shape)


def _with_gain(estimate: EstimateRecord, K: Array) -> EstimateRecord:
    """With the same command where each state is at its reference, or at rest if it has none."""
    law = control_law(estimate)
    if type(law) is not StateFeedback:
        raise InputError("this law is not one fixed gain on the states. Give `law` instead.")
    tracks = np.isin(law.state_names, law.moving_references) | (law.resting_reference != 0)
    tracks[[each.column for each in law.derived if each.kind != "lowpass"]] = True
    intercept = law.policy.intercept + (K - law.policy.K) @ np.where(tracks, 0, law.state_offset)
    keys = replace(law, policy=replace(law.policy, K=K, intercept=intercept)).to_dict()
    return replace(estimate, **keys, K_std=None)


def _lqr_gain(estimate: EstimateRecord, Q: Any, R: Any) -> tuple[Array, list[str]]:
    """On the whole plant if that is known, or else on each loop's. What is not given stays."""
    old, K = recorded(estimate), np.array(estimate.K)
    plants = [loop for loop in old.loops or () if "plant" in loop["trusted"]]
    if old.A is not None and ("plant" in old.trusted or old.dynamics_source == "given"):
        names = {"states": old.state_names, "commands": old.command_names}
        plants = [names | {key: getattr(old, key) for key in ("A", "B", "Q", "R", "time_base")}]
    if not plants or old.state_names != estimate.state_names:
        raise InputError(
            "no loop has a trusted plant in the law's own states, so weights give no gain. "
            "Give `K` instead."
        )
    all_names = {"states": old.state_names, "commands": old.command_names}
    for plant in plants:
        weights = [
            _weight(name, given, plant, role, all_names[role])
            for name, given, role in (("Q", Q, "states"), ("R", R, "commands"))
        ]
        A, B, discrete = (
            np.array(plant["A"]),
            np.array(plant["B"]),
            plant["time_base"] == "discrete",
        )
        try:
            gain = regulator(A, B, weights[0], weights[1], discrete).K
        except np.linalg.LinAlgError as cause:
            raise InputError(
                "no gain that is optimal for these weights holds the robot. Weigh more states."
            ) from cause
        rows, columns = ([all_names[r].index(e) for e in plant[r]] for r in ("commands", "states"))
        K[np.ix_(rows, columns)] = gain
    kept = [name for name in old.command_names if not any(name in e["commands"] for e in plants)]
    return K, [f"The gain of {', '.join(kept)} is kept, since its plant is not known."] * bool(kept)


def _weight(name: str, given: Any, plant: dict[str, Any], role: str, every: list[str]) -> Array:
    """A matrix or its diagonal, for all the states or commands, or for this plant's alone."""
    if given is None and plant[name] is None:
        raise InputError(f"this estimate has no {name} to keep. Give both Q and R.")
    own, weight = plant[role], np.atleast_1d(numbers(name, plant[name] if given is None else given))
    weight = np.diag(weight) if weight.ndim == 1 else weight
    if weight.shape == (len(every),) * 2:
        weight = weight[np.ix_(*[[every.index(each) for each in own]] * 2)]
    if weight.shape != (len(own),) * 2 or not np.isfinite(weight).all():
        raise InputError(f"{name} must be a matrix, or its diagonal, for {', '.join(every)}.")
    least = np.linalg.eigvalsh(weight).min()
    if (
        not np.allclose(weight, weight.T)
        or least < -1e-9 * abs(weight).max()
        or (name == "R" and least <= 0)
    ):
        kind = "definite" if name == "R" else "semidefinite"
        raise InputError(f"{name} must be symmetric and positive {kind}.")
    return weight


def _loops(source: EstimateRecord, law: StateFeedback, old: EstimateRecord) -> list[Subsystem]:
    """Those of the recording, joined wherever the new gain surely links them."""
    K, names = law.policy.K, state_feedback(old).names
    sure = np.maximum(np.abs(K) - SIGMAS * filled(source.K_std, 0.0, *K.shape), 0)
    if source.state_covariance is not None:
        sure = sure * np.sqrt(source.state_covariance.diagonal())
    shares = sure / (sure.max(axis=1, keepdims=True) + 1e-300) @ np.eye(len(names))[sources(law)]
    for loop in old.loops or ():
        shares += np.outer(
            np.isin(old.command_names, loop["commands"]), np.isin(names, loop["states"])
        )
    return separate_loops(shares, (), np.eye(len(names)))
