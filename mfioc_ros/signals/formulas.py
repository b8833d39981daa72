"""What a selector's text stands for: a signal or a formula, and what is applied to it."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfioc_ros.signals.derived import Kind

FUNCTIONS = {name: getattr(np, name) for name in ("sin", "cos", "tan", "sqrt", "abs", "sign")}
_ARITHMETIC: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
}
_LOGIC: dict[str, Any] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}


@dataclass(frozen=True)
class Operator:
    """`scale * kind(of, tau) + offset`."""

    kind: Kind
    of: Selector
    tau: float = 0.0
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Formula:
    """One function or infix operator, such as `cos` or `-`, with its arguments."""

    function: str
    arguments: tuple[Selector | float, ...]

    def __str__(self) -> str:
        spelt = [str(each) for each in self.arguments]
        return (
            f"({f' {self.function} '.join(spelt)})" if spelt[1:] else f"{self.function}({spelt[0]})"
        )

    def compute(self, value_of: Callable[[Selector], Any]) -> Any:
        """Its value, with 1 and 0 for true and false. Where it has none, the result is NaN."""
        values: list[Any] = [value_of(a) if isinstance(a, Selector) else a for a in self.arguments]
        with np.errstate(all="ignore"):
            if self.function in _LOGIC:
                return np.where(np.isnan(sum(values)), np.nan, _LOGIC[self.function](*values))
            result = (FUNCTIONS.get(self.function) or _ARITHMETIC[self.function])(*values)
        return np.where(np.isfinite(result), result, np.nan)


@dataclass(frozen=True)
class Selector:
    """A column or message field (`signal`), differentiated, scaled and shifted in that order.

    That much has no memory. An `operator` is then applied to it. With a `formula`, the signal is
    computed from other selectors, and `signal` only spells it.
    """

    signal: str
    derivatives: int = 0
    scale: float = 1.0
    offset: float = 0.0
    operator: Operator | None = None
    formula: Formula | None = None

    def __str__(self) -> str:
        if op := self.operator:
            tau = f", {op.tau!r}" * bool(op.tau)
            return _affine(f"{op.kind}({op.of}{tau})", op.scale, op.offset)
        return _affine(self.differentiated, self.scale, self.offset)

    @property
    def differentiated(self) -> str:
        """The text of the signal with its derivatives, before the scale."""
        return "d/dt(" * self.derivatives + self.signal + ")" * self.derivatives

    def parts(self) -> Iterator[Selector]:
        """This selector, and all those in its formula."""
        yield self
        for argument in self.formula.arguments if self.formula else ():
            if isinstance(argument, Selector):
                yield from argument.parts()

    @property
    def signals(self) -> tuple[str, ...]:
        """The columns or fields that it reads."""
        return tuple(dict.fromkeys(part.signal for part in self.parts() if not part.formula))

    def value(self, read: Callable[[str], Any]) -> Any:
        """Its value from those of its `signals` at one time, so without d/dt and operators."""
        formula = self.formula
        raw = formula.compute(lambda each: each.value(read)) if formula else read(self.signal)
        return self.scale * raw + self.offset


def as_text(name: str) -> str:
    """The signal that reads a column or field of texts, each as its `text_code`."""
    return f"{name} as text"


def name_of(signal: str) -> str:
    """The column or field that a signal reads."""
    return signal.removesuffix(as_text(""))


@functools.lru_cache(maxsize=1024)
def text_code(text: str) -> float:
    """A number that stands for a text, but for its case, padding, colours and Unicode form."""
    text = re.sub(r"\x1b\[[\d;]*m", "", unicodedata.normalize("NFKC", text))
    text = text.casefold().strip().removesuffix(".")
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float({"true": "1", "false": "0"}.get(text, text))):
            return number
    digest = hashlib.blake2b(text.encode(errors="replace"), digest_size=6).digest()
    return float(2**52 + int.from_bytes(digest, "big"))


def _affine(text: str, scale: float, offset: float) -> str:
    if (scale, offset) == (1, 0):
        return text
    return f"({scale!r}*{text} + {offset!r})" if offset else f"({scale!r}*{text})"
