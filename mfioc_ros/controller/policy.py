"""The part of a law that has no memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from mfioc_ros.controller.inputs import Inputs, Signals
from mfioc_ros.controller.terms.term import Term, term_columns
from mfioc_ros.support.arrays import Array

_ROUNDING = 1e-9  # of the largest coefficient in an equation
_NO_CONSTANT = 1e-6  # the same for its constant, which a log's last digits move further


@dataclass(frozen=True, eq=False)
class Policy:
    """`v - ff = intercept - K (z - r) + G r + φ weights`, where φ holds the terms' columns."""

    intercept: Array  # m
    K: Array  # m × n
    G: Array | None = None
    terms: tuple[Term, ...] = ()
    weights: Array = field(default_factory=lambda: np.zeros((0, 0)))  # a row for each column of φ

    def __call__(self, signals: Signals) -> Array:
        """v - ff, in rows."""
        feedback: Array = self.intercept - signals.error @ self.K.T
        if self.G is not None and signals.reference is not None:
            feedback += signals.reference @ self.G.T
        return feedback + self.of_terms(signals) if self.terms else feedback

    def of_terms(self, signals: Signals) -> Array:
        """φ weights, in rows."""
        return term_columns(self.terms, signals) @ self.weights.reshape(-1, len(self.K))

    def slope(self, at: Inputs) -> Array:
        """The derivative of v by z and then by r (m × 2n), at the one row of `at`."""
        slope = np.hstack([-self.K, self.K if self.G is None else self.K + self.G])
        for term, weights in zip(self.terms, self.weights, strict=True):
            slope += np.outer(weights, term.slope(at))
        return slope

    def equations(self, names: Sequence[str], moving: Sequence[str], rest: Array) -> list[str]:
        """Each command's right side. The references not in `moving` stay at `rest`."""
        moves = np.isin(names, moving)
        G = np.zeros_like(self.K) if self.G is None else self.G
        factors = [f"({name} - r)" if name in moving else _bracketed(name) for name in names]
        factors += [f"r({name})" for name in names]
        factors += [_bracketed(term.name(names)) for term in self.terms]
        constants = self.intercept + (self.K + G) @ np.where(moves, 0.0, rest)
        weights = self.weights.reshape(-1, len(self.K)).T
        rows = np.column_stack([constants, -self.K, G * moves, weights])
        rows[abs(rows) <= _ROUNDING * abs(rows[:, 1:]).max()] = 0.0
        rows[abs(constants) <= _NO_CONSTANT * abs(rows[:, 1:]).max(axis=1), 0] = 0.0
        return [_sum(row, ["", *factors]) for row in rows]


def _sum(coefficients: Array, factors: Sequence[str]) -> str:
    text = " ".join(
        f"{'-' if value < 0 else '+'} {abs(value):.4g} {factor}".rstrip()
        for value, factor in zip(coefficients, factors, strict=True)
        if value
    )
    return "-" + text[2:] if text.startswith("- ") else text.removeprefix("+ ") or "0"


def _bracketed(name: str) -> str:
    """A name that holds a sum stays one factor."""
    depths = accumulate((letter == "(") - (letter == ")") for letter in name)
    outside = "".join(letter for letter, depth in zip(name, depths, strict=True) if not depth)
    return f"({name})" if any(sign in outside for sign in ("+", " -", "*")) else name
