"""The plant's dynamics and the prior on the cost, checked against the selectors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.readers.models import STEP_KEYS, ModelFile, open_model
from mfioc_ros.readers.notation import as_array
from mfioc_ros.readers.reachability import fixed_poles
from mfioc_ros.signals.recording import MAX_STATES
from mfioc_ros.signals.task import Dynamics
from mfioc_ros.support.arrays import Array

Sizes = int | Sequence[int]  # the numbers of states that a model may have, the usual one first

_TYPED_DIGITS = 1e-6  # matrices are pasted with a few digits
_NEAR_ONE = 0.5  # the distance from 1 of the poles of a plant that is sampled fast enough


def read_dynamics(source: Any, n: Sizes, m: int, warnings: list[str] | None = None) -> Dynamics:
    """B, or a stabilisable pair (A, B), for n states and m commands."""
    return _dynamics(open_model(source, "dynamics"), n, m, warnings)


def read_observed(source: Any, outputs: int, m: int, warnings: list[str] | None = None) -> Dynamics:
    """A, B and C of a plant whose state is seen only through y = C x. A says how many there are."""
    model = open_model(source, "dynamics")
    entries, where = model.entries, model.where
    saved = entries.get("observer")
    given = entries.get("c", saved.get("C") if isinstance(saved, Mapping) else None)
    if given is None or "a" not in entries:
        lacking = "C" if given is None else "A"
        raise InputError(f"{where} has no {lacking}. With measured, give A, B and C of y = C x.")
    n = min(len(np.atleast_1d(_numbers(entries["a"], f"A in {where}"))), MAX_STATES) or 1
    dynamics = _dynamics(model, n, m, warnings)
    C = _matrix(given, f"C in {where}", (outputs, n), "measured outputs by states")
    if _numbers(entries.get("d", 0), f"D in {where}").any():
        raise InputError(f"D in {where} is not zero. Subtract D u from the measured outputs.")
    for pole, _ in fixed_poles(np.transpose(np.asarray(dynamics.A)), C.T, bool(dynamics.dt)):
        raise InputError(
            f"(A, C) in {where} is not observable: the outputs do not show A's pole at "
            f"{pole:.4g}. Check C, measure more, or leave that mode out of the model."
        )
    return replace(dynamics, C=C)


def read_prior(
    source: Any, n: Sizes, m: int, warnings: list[str] | None = None
) -> tuple[Array | None, Array | None] | Literal["least-norm"]:
    """The weights (Q, R) to stay near, None where not given. A flat list is a diagonal."""
    if isinstance(source, str) and source.strip().lower().replace("_", "-") == "least-norm":
        return "least-norm"
    model = open_model(source, "prior")
    entries, where = model.entries, model.where
    if "q" not in entries and "r" not in entries:
        raise _lacking(model, "neither Q nor R. Give one or both")
    Q = _weight(entries["q"], f"Q in {where}", n, "states", False) if "q" in entries else None
    R = _weight(entries["r"], f"R in {where}", m, "commands", True) if "r" in entries else None
    if warnings is not None:
        warnings += model.warnings
    return Q, R


def _dynamics(model: ModelFile, sizes: Sizes, m: int, warnings: list[str] | None) -> Dynamics:
    entries, where = model.entries, model.where
    if "b" not in entries:
        raise _lacking(model, "no B. Give B, or A and B")
    if "points" in entries:
        return _stacked(model, sizes, m, warnings)
    if entries.get("dynamics_source") == "representative":
        raise InputError(
            f"the A and B of {where} are only a representative, not the plant's. "
            "Give dynamics from a model of the robot, or from an estimate that identified them."
        )
    B = _numbers(entries["b"], f"B in {where}")
    n = _size(sizes, B.size // m)
    B = _matrix(B, f"B in {where}", (n, m), "states by commands")
    A = None
    if "a" in entries:
        A = _matrix(entries["a"], f"A in {where}", (n, n), "states by states")
    dt = _step(entries, where)
    if not B.any():
        raise InputError(f"B in {where} is zero, so no command moves the plant. Check B.")
    for pole, stable in () if A is None else fixed_poles(A, B, dt is not None):
        if not stable:
            hint = "" if dt else " If they are discrete, add dt."
            raise InputError(
                f"(A, B) in {where} is not stabilisable: B cannot move A's pole at {pole:.4g}, so "
                f"no LQR gain exists. Check A and B.{hint}"
            )
    if warnings is not None:
        warnings += [*model.warnings, *_other_time_base(A, dt, model)]
    return Dynamics(A, B, dt)


def _stacked(model: ModelFile, sizes: Sizes, m: int, warnings: list[str] | None) -> Dynamics:
    """A and B at each of the points, in any order. One matrix holds at all of them."""
    entries, where = model.entries, model.where
    points = _numbers(entries["points"], f"points in {where}").ravel()
    if "a" not in entries or len(np.unique(points)) < max(len(points), 2):
        raise InputError(f"{where} needs two or more points that differ, with A and B at each.")
    n, order, stacks = _size(sizes, 0), np.argsort(points), []
    for name, shape in (("A", (n, n)), ("B", (n, m))):
        stack = _numbers(entries[name.lower()], f"{name} in {where}")
        if stack.shape != (len(points), *shape) and stack.size != math.prod(shape):
            if m > 1 or stack.shape != (len(points), n):
                raise InputError(
                    f"{name} in {where} must be {len(points)}x{shape[0]}x{shape[1]}, one matrix "
                    f"for each of the points, not {'x'.join(map(str, stack.shape))}."
                )
        elif stack.size == math.prod(shape):
            stack = _matrix(stack, f"{name} in {where}", shape, "at every point")
        stacks.append(np.broadcast_to(stack.reshape(-1, *shape), (len(points), *shape))[order])
    (A, B), dt = stacks, _step(entries, where)
    if warnings is not None:
        warnings += [*model.warnings, *_other_time_base(A[len(A) // 2], dt, model)]
    return Dynamics(A[len(A) // 2], B[len(B) // 2], dt, stack=(points[order], A, B))


def _other_time_base(A: Array | None, dt: float | None, model: ModelFile) -> list[str]:
    """A warning if a step was forgotten, or is only the sample time in a saved workspace."""
    if A is None or "time_base" in model.entries:
        return []
    poles = np.linalg.eigvals(A)
    bounded, near_one = (abs(poles) < 1 + _NEAR_ONE).all(), abs(poles - 1) < _NEAR_ONE
    if dt and not near_one.any() and not (bounded and poles.any()):
        return [
            f"A and B in {model.where} look continuous, with no pole near 1, but were taken as "
            f"discrete at {dt:g} s. If they are continuous, leave out their step."
        ]
    stated = model.entries.keys() & set(STEP_KEYS)
    if not stated and bounded and np.median(abs(poles - 1)) < _NEAR_ONE:
        return [
            f"A and B in {model.where} look discrete, with poles near 1, but were taken as "
            "continuous. If they are discrete add dt, their step in seconds; if not, add dt: 0."
        ]
    return []


def _lacking(model: ModelFile, what: str) -> InputError:
    return InputError(" ".join([f"{model.where} has {what}, as lists of rows.", *model.warnings]))


def _size(sizes: Sizes, given: int) -> int:
    allowed = [sizes] if isinstance(sizes, int) else sizes
    return given if given in allowed else allowed[0]


def _step(entries: Mapping[str, Any], where: str) -> float | None:
    base = str(entries.get("time_base", "")).strip().lower()
    if base == "continuous":  # a saved estimate's dt is then only its sampling step
        return None
    given = next((entries[key] for key in STEP_KEYS if key in entries), 0)
    try:
        dt = math.nan if isinstance(given, bool) else float(given)
    except (TypeError, ValueError):
        dt = math.nan
    if not 0 <= dt < math.inf or (base == "discrete" and not dt):
        raise InputError(
            f"dt in {where} must be the step in seconds, not {given!r}. "
            "Leave it out for continuous dynamics."
        )
    return dt or None


def _numbers(value: Any, name: str) -> Array:
    try:
        numbers = as_array(value)
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        ragged = "sequence" in str(error)
        reason = "its rows differ in length" if ragged else str(error)[:100]
        raise InputError(
            f"{name} is not a matrix of numbers ({reason}). Write it as a list of rows, "
            "like [[0, 1.5], [2, 3]]."
        ) from error
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} has an entry that is empty, NaN or infinite. Correct it.")
    return numbers


def _matrix(value: Any, name: str, shape: tuple[int, int], meaning: str) -> Array:
    matrix = _numbers(value, name)
    if matrix.ndim < 2 and 1 in shape and matrix.size == max(shape):
        return matrix.reshape(shape)
    if matrix.shape != shape:
        actual = "x".join(map(str, matrix.shape)) if matrix.ndim > 1 else f"{matrix.size} number(s)"
        hint = "Transpose it" if matrix.shape == shape[::-1] else "Check it against the selectors"
        raise InputError(f"{name} must be {shape[0]}x{shape[1]} ({meaning}), not {actual}. {hint}.")
    return matrix


def _weight(value: Any, name: str, sizes: Sizes, side: str, definite: bool) -> Array:
    weight: Array = _numbers(value, name)
    size = _size(sizes, len(np.atleast_1d(weight)))
    if weight.shape == (size,):
        weight = np.diag(weight)
    weight = _matrix(weight, name, (size, size), f"{side} by {side}")
    # With a unit diagonal the tests below do not depend on the signals' units.
    scale = np.sqrt(np.abs(np.diag(weight)))
    scale[scale == 0] = scale.max() or 1.0
    unit = weight / np.outer(scale, scale)
    if np.abs(unit - unit.T).max() > _TYPED_DIGITS:
        raise InputError(f"{name} is not symmetric. Make it equal to its transpose.")
    weight = (weight + weight.T) / 2
    if np.linalg.eigvalsh(unit)[0] <= (1e-12 if definite else -_TYPED_DIGITS):
        raise InputError(
            f"{name} must be positive {'definite' if definite else 'semidefinite'}, but it has the "
            f"eigenvalue {np.linalg.eigvalsh(weight)[0]:.4g}. Correct its weights."
        )
    return np.asarray(weight)
