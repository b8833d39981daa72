"""The plant's dynamics and the prior on the cost, from a file or a mapping."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from scipy.linalg import matrix_balance, null_space

from mfioc_ros.errors import InputError
from mfioc_ros.readers.documents import read_document
from mfioc_ros.readers.text import FilePath
from mfioc_ros.signals.task import Dynamics
from mfioc_ros.support.arrays import Array

Source = FilePath | Mapping[str, Any]

_STEP_KEYS = ("dt", "ts", "sample_time", "time_step", "timestep")
_TYPED_DIGITS = 1e-6  # matrices are pasted with a few digits


def read_dynamics(source: Source, n: int, m: int) -> Dynamics:
    """B, or a stabilisable pair (A, B), for n states and m commands."""
    entries, where = _entries(source, "dynamics")
    if "b" not in entries:
        raise InputError(f"{where} has no B. Give B, or A and B, as lists of rows.")
    if entries.get("dynamics_source") == "representative":
        raise InputError(
            f"the A and B of {where} are only a representative, not the plant's. "
            "Give dynamics from a model of the robot, or from an estimate that identified them."
        )
    B = _matrix(entries["b"], f"B in {where}", (n, m), "states by commands")
    A = None
    if "a" in entries:
        A = _matrix(entries["a"], f"A in {where}", (n, n), "states by states")
    dt = _step(entries, where)
    if not B.any():
        raise InputError(f"B in {where} is zero, so no command moves the plant. Check B.")
    if A is not None and (pole := _unstabilisable_pole(A, B, dt is not None)) is not None:
        hint = "" if dt else " If they are discrete, add dt."
        raise InputError(
            f"(A, B) in {where} is not stabilisable: B cannot move A's pole at {pole:.4g}, so no "
            f"LQR gain exists. Check A and B.{hint}"
        )
    return Dynamics(A, B, dt)


def read_prior(
    source: Source, n: int, m: int
) -> tuple[Array | None, Array | None] | Literal["least-norm"]:
    """The weights (Q, R) to stay near, None where not given. A flat list is a diagonal."""
    if isinstance(source, str) and source.strip().lower().replace("_", "-") == "least-norm":
        return "least-norm"
    entries, where = _entries(source, "prior")
    if "q" not in entries and "r" not in entries:
        raise InputError(f"{where} has neither Q nor R. Give one or both, as lists of rows.")
    Q = _weight(entries["q"], f"Q in {where}", n, "states", False) if "q" in entries else None
    R = _weight(entries["r"], f"R in {where}", m, "commands", True) if "r" in entries else None
    return Q, R


def _entries(source: Source, role: str) -> tuple[dict[str, Any], str]:
    where = f"the {role}" if isinstance(source, Mapping) else f"the {role} file {source}"
    document = source if isinstance(source, Mapping) else read_document(source)
    if not isinstance(document, Mapping):
        raise InputError(f"{where} must map names to matrices, each a list of rows.")
    entries: dict[str, Any] = {}
    # Capitals come last and win: beside Q, a lower-case q may be something else.
    for key in sorted(document, key=str, reverse=True):
        if document[key] is not None:
            entries[str(key).strip().lower()] = document[key]
    return entries, where


def _step(entries: Mapping[str, Any], where: str) -> float | None:
    base = str(entries.get("time_base", "")).strip().lower()
    if base == "continuous":  # a saved estimate's dt is then only its sampling step
        return None
    given = next((entries[key] for key in _STEP_KEYS if key in entries), 0)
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
        if isinstance(value, np.ndarray) and np.iscomplexobj(value):
            raise TypeError("complex numbers")
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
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


def _weight(value: Any, name: str, size: int, side: str, definite: bool) -> Array:
    weight: Array = _numbers(value, name)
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


def _unstabilisable_pole(A: Array, B: Array, discrete: bool) -> complex | None:
    """A pole that is not stable and that no command reaches, if there is one."""
    # Near the identity, as at a short step, A hides the couplings that A - I shows.
    shifted, (scale, _) = matrix_balance(
        A - discrete * np.eye(len(A)), permute=False, separate=True
    )
    size = float(np.linalg.norm(shifted, 2)) or 1.0
    reached = np.zeros((len(A), 0))
    fresh = B / scale[:, None]
    fresh = fresh / np.maximum(np.linalg.norm(fresh, axis=0), np.finfo(float).tiny)
    while fresh.size and reached.shape[1] < len(A):
        for _ in range(2):
            fresh = fresh - reached @ (reached.T @ fresh)
        directions, strengths, _ = np.linalg.svd(fresh, full_matrices=False)
        fresh = directions[:, strengths > 1e-12]
        reached = np.hstack([reached, fresh])
        fresh = shifted @ fresh / size
    rest = null_space(reached.T)
    for pole in np.linalg.eigvals(rest.T @ shifted @ rest) + discrete:
        if (abs(pole) - 1 if discrete else pole.real) > -1e-12 * size:
            return complex(pole) if pole.imag else float(pole.real)
    return None
