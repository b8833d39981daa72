"""The grammar of selectors and conditions.

Names may hold spaces, slashes, hyphens and brackets, so a text cannot be cut into tokens first. It
is split at its loosest operator, and at another if that leaves a name which does not exist.
"""

from __future__ import annotations

import contextlib
import functools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

from mfioc_ros.errors import InputError
from mfioc_ros.signals.derived import Kind
from mfioc_ros.signals.formulas import FUNCTIONS, Formula, as_text, name_of, text_code
from mfioc_ros.signals.formulas import Operator as Operator
from mfioc_ros.signals.formulas import Selector as Selector

Exists = Callable[[str], object]  # whether a column has this very name
_Value = Selector | float

_MANTISSA = r"(?:\d+\.?\d*|\.\d+)"
_NUMBER = rf"{_MANTISSA}(?:e[+-]?\d+)?"
_FLAGS = re.IGNORECASE | re.DOTALL
_CALL = re.compile(rf"(d/dt|integral|diff|lowpass|{'|'.join(FUNCTIONS)}|)\s*\((.*)\)", _FLAGS)
_TAU = re.compile(rf"(.*),\s*([+-]?{_NUMBER})\s*", _FLAGS)
_QUOTED = re.compile(r"""(?<![\w')\]])(?:'([^']*)'|"([^"]*)")""")  # but x' is a name
_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0}
_COMPARISON = r"[=!<>]=|[<>]"
# Loosest first. Those that begin with ^ stand before their one argument.
_OPERATORS = [
    re.compile(pattern)
    for pattern in (
        r"(?<=[\s)])or(?=[\s(])",
        r"(?<=[\s)])and(?=[\s(])",
        r"^not(?=[\s(])",
        _COMPARISON,
        r"(?<=.)[+-]",
        r"(?<=[^*])\*(?!\*)|(?<=.)/(?!dt\s*\()",
        r"^[+-]",
        r"(?<=.)\*\*",
    )
]
_MOST_OPERATORS = 100  # in one selector; the search for its reading takes up to their cube


def nothing(name: str) -> bool:
    """No name is to be taken literally, as among topics, whose names cannot look like formulas."""
    return False


def parse_selector(text: str, exists: Exists = nothing) -> Selector:
    """Take a selector apart. A name that `exists` is a name, however much it looks like more."""
    if len(re.findall(r"[-+*/(<>=]| and | or |not ", text)) > _MOST_OPERATORS:
        raise InputError(
            f"{text[:40]!r}... has more than {_MOST_OPERATORS} operators. Compute it beforehand."
        )
    return _Parser(exists).selector(text)


def parse_input(text: str, exists: Exists = nothing) -> Selector | float:
    """A selector, or a constant such as `0` or `pi/2`."""
    with contextlib.suppress(ValueError):
        return float(text)
    selector = parse_selector(text, exists)
    return selector if exists(selector.signal) else _Parser(exists).value(text)


def possible_signals(texts: Iterable[str]) -> tuple[str, ...]:
    """Every name that these selectors might mean, before it is known which columns there are."""
    asked: list[str] = []
    for text in texts:
        with contextlib.suppress(InputError):
            parse_selector(text, asked.append)
    return tuple(dict.fromkeys(asked))


def evaluate(text: str, values: Mapping[str, Any]) -> Any:
    """The value of a selector such as `cos(q)`, from numbers or arrays by name.

    Raises InputError if it needs another name, or the past, as d/dt and the operators do.
    """
    return _instantaneous(text, tuple(values)).value(values.__getitem__)


@functools.lru_cache(maxsize=256)
def _instantaneous(text: str, names: tuple[str, ...]) -> Selector:
    selector = parse_selector(text, names.__contains__)
    if any(part.derivatives or part.operator for part in selector.parts()):
        raise InputError(f"{text!r} depends on other times, so one sample does not give it.")
    for signal in selector.signals:
        if signal not in names:
            raise InputError(f"{text!r} needs {signal!r}, which is not among {', '.join(names)}.")
    return selector


class _Parser:
    def __init__(self, exists: Exists) -> None:
        self._has_names = exists is not nothing
        self._exists = functools.cache(lambda name: bool(exists(name)))
        self.value = functools.cache(self._best_reading)

    def selector(self, text: str) -> Selector:
        """A text that must read some signal."""
        text = text.strip()
        if not text:
            raise InputError("a selector is empty. Remove the extra comma, or fill in the name.")
        if self._exists(text):
            return Selector(text)
        value = self.value(text)
        if isinstance(value, Selector):
            return value
        # pandas numbers the columns that have no names, so 2*1 may be twice the column 1.
        for number in re.finditer(r"(?<![\w.])\d+(?![\w.]|\s*\*)", text):
            if self._exists(number[0]):
                marked = f"{text[: number.start()]}column{text[number.end() :]}"
                if not (found := parse_selector(marked)).formula:
                    return replace(found, signal=number[0])
        return Selector(text)

    def _known(self, value: _Value) -> list[bool]:
        signals = value.signals if isinstance(value, Selector) else ()
        return [self._exists(name_of(signal)) for signal in signals]

    def _best_reading(self, text: str) -> _Value:
        """The first reading whose names all exist, or else the first that is plausible."""
        if not (text := text.strip()):
            raise InputError("a formula lacks a name or a number beside an operator. Fill it in.")
        if re.fullmatch(_NUMBER, text, _FLAGS):
            return float(text)
        if self._exists(text):
            return Selector(text)
        if text.lower() in _CONSTANTS:
            return _CONSTANTS[text.lower()]
        outline = _outline(text)
        if (call := _CALL.fullmatch(text)) and (
            not outline[call.start(2) : call.end(2)].strip("_") or self._exists(call[2].strip())
        ):
            return self._called(call[1].lower(), call[2], text)
        first: _Value | InputError | None = None
        for left, operator, right in _splits(text, outline):
            try:
                value = self._joined(left, operator, right, text)
            except InputError as error:
                first = error if first is None else first
                continue
            known = self._known(value)
            if all(known) and (known or operator != "/" or _divides(left, right)):
                return value
            if first is None and (operator != "/" or _divides(left, right)):
                if not self._has_names:
                    return value
                # With none of its parts known, the likes of x-pos is one misspelt name.
                first = (
                    Selector(text)
                    if len(known) > 1 and not any(known) and " " not in text
                    else value
                )
        if isinstance(first, InputError):
            raise first
        return Selector(text) if first is None else first

    def _joined(self, left: str, operator: str, right: str, text: str) -> _Value:
        if not left:
            value = self.value(right)
            sign = -1.0 if operator == "-" else 1.0
            return (
                _applied("not", text, value)
                if operator == "not"
                else _applied("*", text, sign, value)
            )
        if re.fullmatch(_COMPARISON, operator):
            if earlier := list(re.finditer(_COMPARISON, _outline(left))):  # 0 < x < 1
                middle = left[earlier[-1].end() :]
                if middle.strip() and not self._exists(left.strip()):
                    return self._joined(left, "and", f"{middle}{operator}{right}", text)
            for name, other in ((left, right), (right, left)):
                if word := _QUOTED.fullmatch(other.strip()):
                    return self._tested(name, operator, word[1] or word[2] or "", text)
        return _applied(operator, text, self.value(left), self.value(right))

    def _tested(self, name: str, operator: str, word: str, text: str) -> _Value:
        selector = self.selector(name)
        if operator not in ("==", "!=") or selector != Selector(selector.signal):
            raise InputError(f"{text!r} computes with a text. Write it like state == 'MOVING'.")
        return _applied(operator, text, Selector(as_text(selector.signal)), text_code(word))

    def _called(self, name: str, arguments: str, text: str) -> _Value:
        if not name:
            return self.value(arguments)
        if name in FUNCTIONS:
            return _applied(name, text, self.value(arguments))
        if name == "d/dt":
            inner = self.selector(arguments)
            if inner.operator:
                raise InputError(
                    f"{text!r} has d/dt outside {inner.operator.kind}. Use diff for it."
                )
            return replace(inner, derivatives=inner.derivatives + 1, offset=0.0)
        timed = None if self._exists(arguments.strip()) else _TAU.fullmatch(arguments)
        tau = float(timed[2]) if timed else 0.0
        if name == "integral" and timed:
            raise InputError(f"{text} has a time constant. Write integral({timed[1]}).")
        if not 0 <= tau < math.inf or (name == "lowpass" and not tau):
            raise InputError(
                f"{text} needs a time constant above 0, in seconds. Write it like "
                f"{name}(angle, 0.05)."
            )
        inner = self.selector(timed[1] if timed else arguments)
        first = inner.operator
        if name == "lowpass" and first and first.kind == "diff" and not first.tau:
            return replace(inner, operator=replace(first, tau=tau))
        return replace(inner, operator=Operator(cast(Kind, name), inner, tau))


def _outline(text: str) -> str:
    """The text with underscores for all that is in quotes or brackets, and for exponents' signs."""
    text = _QUOTED.sub(lambda match: "_" * len(match[0]), text)
    text = re.sub(rf"(?<![\w.])({_MANTISSA}[eE])[+-](?=\d)", r"\1_", text)
    depth, outline = 0, []
    for character in text:
        depth -= character in ")]"
        outline.append("_" if depth > 0 else character)
        depth += character in "(["
    return "".join(outline)


def _splits(text: str, outline: str) -> Iterator[tuple[str, str, str]]:
    """(left, operator, right) for each operator outside brackets, the one to apply last first."""
    for pattern in _OPERATORS:
        found = list(pattern.finditer(outline))
        for match in found if found and found[0][0] == "**" else reversed(found):
            left = text[: match.start()]
            # After another operator, - is a sign and / begins a topic's name.
            unary = match[0] in "+-/" and re.search(r"([-+*/<>=]|\b(and|or|not))\s*$", left)
            if not unary and (left.strip() or match[0] in ("+", "-", "not")):
                yield left, match[0], text[match.end() :]


def _divides(left: str, right: str) -> bool:
    """Whether a slash cannot belong to a topic's name or a path, as it does in `/arm/state.x`."""
    operand = re.split(r"[-+*\s]", _outline(left))[-1]
    ends = re.search(rf"[.)\]][^/]*$|^({_NUMBER}|pi)$", operand)
    if not operand or ends or right[:1] in " (":
        return True
    return bool(re.fullmatch(rf"[+-]?{_NUMBER}", right, _FLAGS)) and not operand.startswith("/")


def _applied(function: str, text: str, *arguments: _Value) -> _Value:
    """A constant, a scaled and shifted selector, or else a new formula."""
    formula = Formula(function, arguments)
    selectors = [each for each in arguments if isinstance(each, Selector)]
    if not selectors:
        return float(formula.compute(str))
    leads = selectors[0] is arguments[0]
    if len(selectors) == 1 and (function in ("+", "-", "*") or (function == "/" and leads)):
        offset = float(formula.compute(lambda _: 0.0))
        scale = {"+": 1.0, "-": 1.0 if leads else -1.0}.get(function)
        scale = scale or float(formula.compute(lambda _: 1.0))
        if not (scale and math.isfinite(scale + offset)):
            raise InputError(
                f"{text!r} is no column's name, and as a formula it needs a finite offset and a "
                "finite scale other than 0."
            )
        return _scaled(selectors[0], scale, offset)
    if any(each.operator and each.operator.kind == "integral" for each in selectors):
        raise InputError(
            f"{text!r} computes with an integral, whose start is unknown. List the integral as a "
            "state of its own."
        )
    return Selector(str(formula), formula=formula)


def _scaled(inner: Selector, scale: float, offset: float) -> Selector:
    if outer := inner.operator:
        outer = replace(outer, scale=scale * outer.scale, offset=scale * outer.offset + offset)
        return replace(inner, operator=outer)
    return replace(inner, scale=scale * inner.scale, offset=scale * inner.offset + offset)
