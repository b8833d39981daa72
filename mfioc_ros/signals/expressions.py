"""The grammar of one selector: a signal, with operators, a scale and an offset around it."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import cast

from mfioc_ros.errors import InputError
from mfioc_ros.signals.derived import Kind

Exists = Callable[[str], object]  # whether a column has this very name

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_FLAGS = re.IGNORECASE | re.DOTALL
_CALL = re.compile(r"(d/dt|integral|diff|lowpass|)\s*\((.*)\)", _FLAGS)
_TAU = re.compile(rf"(.*),\s*([+-]?{_NUMBER})\s*", _FLAGS)
# In order of precedence, lowest first.
_AFFINE = [
    re.compile(pattern, _FLAGS)
    for pattern in (
        rf"(?!.*[*/]\s*[+-]?{_NUMBER}$)(?P<s>.+?)(?P<offset>[+-]\s*{_NUMBER})",
        rf"(?P<offset>[+-]?{_NUMBER})\s*(?:\+|(?=-))(?P<s>.+)",
        rf"(?P<scale>[+-]?\s*{_NUMBER})\s*\*(?P<s>.+)",
        rf"(?P<s>.+)\*\s*(?P<scale>[+-]?{_NUMBER})",
        rf"(?P<s>[^/].*|.*[\]\s]|.*\..*)/\s*(?P<divisor>[+-]?{_NUMBER})",
        r"(?P<minus>-)(?P<s>.+)",
    )
]


@dataclass(frozen=True)
class Operator:
    """`scale * kind(of, tau) + offset`."""

    kind: Kind
    of: Selector
    tau: float = 0.0
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Selector:
    """A column or message field (`signal`), differentiated, scaled and shifted in that order.

    That much has no memory. An `operator` is then applied to it.
    """

    signal: str
    derivatives: int = 0
    scale: float = 1.0
    offset: float = 0.0
    operator: Operator | None = None


def nothing(name: str) -> bool:
    """No name is to be taken literally, as among topics, whose names cannot look like formulas."""
    return False


def parse_selector(text: str, exists: Exists = nothing) -> Selector:
    """Take a selector apart. A name that `exists` is a name, however much it looks like more."""
    text = text.strip()
    if not text:
        raise InputError("a selector is empty. Remove the extra comma, or fill in the name.")
    call = _CALL.fullmatch(text)
    if call and call[1].lower() == "d/dt" and (_balanced(call[2]) or exists(call[2].strip())):
        return _differentiated(parse_selector(call[2], exists), text)
    if exists(text):
        return Selector(text)
    if call and _balanced(call[2]):
        return _called(call[1].lower(), call[2], exists)
    for pattern in _AFFINE:
        if match := pattern.fullmatch(text):
            return _scaled(parse_selector(match["s"], exists), *_coefficients(match))
    return Selector(text)


def possible_signals(texts: Iterable[str]) -> tuple[str, ...]:
    """Every name that these selectors might mean, before it is known which columns there are."""
    asked: list[str] = []
    for text in texts:
        with contextlib.suppress(InputError):
            parse_selector(text, asked.append)
    return tuple(dict.fromkeys(asked))


def _balanced(text: str) -> bool:
    depth = 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if depth < 0:
            return False
    return depth == 0


def _differentiated(inner: Selector, text: str) -> Selector:
    if inner.operator:
        raise InputError(f"{text!r} has d/dt outside {inner.operator.kind}. Use diff for it.")
    return replace(inner, derivatives=inner.derivatives + 1, offset=0.0)


def _called(name: str, arguments: str, exists: Exists) -> Selector:
    if not name:
        return parse_selector(arguments, exists)
    timed = None if exists(arguments.strip()) else _TAU.fullmatch(arguments)
    tau = float(timed[2]) if timed else 0.0
    if name == "integral" and timed:
        raise InputError(f"integral({arguments}) has a time constant. Write integral({timed[1]}).")
    if not 0 <= tau < math.inf or (name == "lowpass" and not tau):
        raise InputError(
            f"{name}({arguments}) needs a time constant above 0, in seconds. Write it like "
            f"{name}(angle, 0.05)."
        )
    inner = parse_selector(timed[1] if timed else arguments, exists)
    first = inner.operator
    if name == "lowpass" and first and first.kind == "diff" and not first.tau:
        return replace(inner, operator=replace(first, tau=tau))
    return replace(inner, operator=Operator(cast(Kind, name), inner, tau))


def _coefficients(match: re.Match[str]) -> tuple[float, float]:
    found = match.groupdict()
    scale, divisor, offset = (
        float("".join(found.get(name, default).split()))
        for name, default in (("scale", "1"), ("divisor", "1"), ("offset", "0"))
    )
    if not (scale and divisor and math.isfinite(scale / divisor + divisor + offset)):
        raise InputError(
            f"{match[0]!r} is no column's name, and as a formula it needs a finite offset and a "
            "finite scale other than 0."
        )
    return (-1 if "minus" in found else 1) * scale / divisor, offset


def _scaled(inner: Selector, scale: float, offset: float) -> Selector:
    if outer := inner.operator:
        outer = replace(outer, scale=scale * outer.scale, offset=scale * outer.offset + offset)
        return replace(inner, operator=outer)
    return replace(inner, scale=scale * inner.scale, offset=scale * inner.offset + offset)
