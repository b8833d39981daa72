"""The columns of an array or a DataFrame, and what `state` or `command` calls them."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.signals.expressions import Selector, parse_selector
from mfioc_ros.signals.formulas import name_of, text_code
from mfioc_ros.signals.selectors import select, signals_of, suggest
from mfioc_ros.support.arrays import Array
from mfioc_ros.support.numbers import numbers


@dataclass(frozen=True)
class NamedArray:
    """One argument of `fit`. A DataFrame's columns stay unread until they are chosen."""

    label: str  # as in x, or x[2] among several runs
    table: Any
    names: tuple[str, ...]
    named: bool  # whether the names came with the data

    @classmethod
    def of(cls, label: str, value: Any) -> NamedArray:
        """Named as pandas has them, else x1, x2, ... after the label's first letter."""
        names = own_names(value)
        table = value if names and hasattr(value, "columns") else _table(label, value)
        numbered = tuple(f"{label[0]}{column + 1}" for column in range(table.shape[1]))
        return cls(label, table, names or numbered, bool(names))

    def __getitem__(self, name: str) -> Array:
        if isinstance(self.table, np.ndarray):
            return self.table[:, self.names.index(name)]
        own = self.table.columns[self.names.index(name)]
        return numbers(f"column {own!r} of {self.label}", self.table[own])

    def texts(self, name: str) -> Array:
        """A column of texts as their codes."""
        if isinstance(self.table, np.ndarray):
            return self[name]
        return np.array([text_code(str(cell)) for cell in self.table[name]])

    def take(self, names: Sequence[str]) -> Array:
        """These columns side by side."""
        if isinstance(self.table, np.ndarray) and tuple(names) == self.names:
            return self.table
        return np.column_stack([self[name] for name in names])

    def selector(self, text: str) -> Selector:
        """A selector on these columns, whose own names are never taken apart."""
        return parse_selector(text, self.names.__contains__)

    def called(self, role: str, texts: tuple[str, ...]) -> NamedArray:
        """With the names that `texts` rely on: they select among the columns, or else name them."""
        if not texts or (self.named and set(texts) <= set(self.names)):
            return self
        one_each = len(texts) == len(self.names)
        try:
            selectors = [self.selector(text) for text in texts]
        except InputError:
            if one_each and not self.named:  # a name need not be a selector
                return replace(self, names=texts)
            raise
        signals = signals_of(selectors)
        if one_each and all(self._may_name(*pair) for pair in zip(texts, self.names, strict=True)):
            return replace(self, names=texts)
        unknown = [signal for signal in signals if signal not in self.names]
        if not unknown:  # but labels that only look like sums would leave a column unused
            plain = not any(each.operator or each.derivatives for each in selectors)
            labels = one_each and plain and not self.named and len(signals) < len(self.names)
            return replace(self, names=texts) if labels else self
        computed = self.named and any(selector.operator for selector in selectors)
        if len(unknown) == len(signals) and one_each and not computed:
            return replace(self, names=texts)
        listed = len(signals) == len(self.names) and set(signals) <= set(texts)
        if listed and all(map(self._may_name, signals, self.names)):  # then more derived from them
            return replace(self, names=signals)
        raise InputError(
            f"{role} has {len(texts)} names, and {self.label}, with {len(self.names)} columns, has "
            f"none called {unknown[0]!r}. {suggest(unknown[0], self.names, 'columns')} Select "
            "among them, or give each a name."
        )

    def formulas_among_labels(self) -> list[str]:
        """The labels of unnamed columns that read as formulas of x1, x2 and so on."""
        numbered = [f"{self.label[0]}{column + 1}" for column in range(len(self.names))]
        found = []
        for text in () if self.named else [name for name in self.names if not name.isalnum()]:
            with contextlib.suppress(InputError):
                selector = parse_selector(text, numbered.__contains__)
                found += [text] * bool(selector.formula and set(selector.signals) <= set(numbered))
        return found

    def _may_name(self, text: str, column: str) -> bool:
        """Whether it may be a label, as `q`, `d/dt(q)` or `cos(q)`, that draws on no own name."""
        selector = self.selector(text)
        bare = selector.formula or re.fullmatch(rf"(d/dt\()*{re.escape(selector.signal)}\)*", text)
        draws = self.named and text != column and not set(selector.signals).isdisjoint(self.names)
        return bool(bare) and not draws


def pooled(
    x: NamedArray,
    u: NamedArray,
    roles: Mapping[str, tuple[str, ...] | Array | None],
    named: Mapping[str, Array],
    options: Options,
) -> tuple[dict[str, Array], Options]:
    """The columns that the roles draw on, and options with each role as selectors among those."""
    aliases = {name: f"_extra{index}" for index, name in enumerate(named)}  # x may have them too
    columns = {aliases[name]: values for name, values in named.items()}
    extra = tuple(aliases.get(text, text) for text in options.extra)
    texts: dict[str, Any] = {"terms": extra, "schedule": None}
    for role, given in roles.items():
        if isinstance(given, np.ndarray):
            texts[role] = tuple(f"_{role}{column}" for column in range(given.shape[1]))
            columns |= dict(zip(texts[role], given.T, strict=True))
        else:
            texts[role] = given or ()
    options, known = replace(options, **texts), (*x.names, *u.names)
    wanted = select(options, known.__contains__).signals
    return {name: _column(name, x, u) for name in wanted if name not in columns} | columns, options


def _column(signal: str, x: NamedArray, u: NamedArray) -> Array:
    name = name_of(signal)
    found = [
        each[name] if name == signal else each.texts(name) for each in (x, u) if name in each.names
    ]
    if not found:
        hint = suggest(name, (*x.names, *u.names), "columns")
        raise InputError(f"neither {x.label} nor {u.label} has a column {name!r}. {hint}")
    if not np.array_equal(found[0], found[-1]):
        raise InputError(
            f"{x.label} and {u.label} both have a column {name!r}. Rename one of them."
        )
    return found[0]


def own_names(value: Any) -> tuple[str, ...]:
    """The names of a DataFrame's columns or of a Series, if they are distinct texts."""
    names = tuple(getattr(value, "columns", ()))
    if not names and hasattr(value, "to_frame"):
        names = (value.name,)
    texts = all(isinstance(name, str) and name.strip() for name in names)
    return names if texts and len(set(names)) == len(names) else ()


def _table(label: str, value: Any) -> Array:
    array = numbers(label, value)
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise InputError(
            f"{label} has shape {array.shape}, but must have one sample in each row. Give several "
            "trajectories as lists of arrays."
        )
    return array[:, None] if array.ndim == 1 else array
