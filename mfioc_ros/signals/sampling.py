"""The values of selectors, from series that share a clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mfioc_ros.errors import InputError
from mfioc_ros.signals.derivative import differentiate
from mfioc_ros.signals.derived import Derived, Steps, operate
from mfioc_ros.signals.formulas import Formula, Selector
from mfioc_ros.signals.selectors import Selection
from mfioc_ros.signals.series import Series, merge, streams
from mfioc_ros.signals.ticks import count_ticks
from mfioc_ros.signals.timing import sample_at, typical_step
from mfioc_ros.support.arrays import Array


@dataclass(frozen=True)
class Sampler:
    """Gives selectors at times of their own, or at those of the commands."""

    sources: Sequence[Series]
    selection: Selection
    warnings: list[str] = field(default_factory=list)

    def together(self, selectors: Sequence[Selector], step: float = 0.0) -> Series:
        """The selectors' values on one time line, before their operators."""
        formulas = {each.signal: each for each in selectors if each.formula}
        plain = list(dict.fromkeys(each.signal for each in selectors if not each.formula))
        parts = [*streams(self.sources, plain), *map(self._computed, formulas.values())]
        parts = [self._differentiated(part, selectors) for part in parts]
        for part in parts:
            if not len(part.t):
                raise InputError(
                    f"there are too few values of {part.signals[0]}. Record for longer."
                )
        merged = merge(parts, step)
        if not len(merged.t):
            raise InputError(
                f"{' and '.join(part.signals[0] for part in parts)} never have values at the same "
                "time. Choose signals that were recorded together."
            )
        chosen = merged.columns([selector.differentiated for selector in selectors])
        scale, offset = np.transpose([(selector.scale, selector.offset) for selector in selectors])
        if (scale == 1).all() and not offset.any():
            return chosen
        return replace(chosen, values=chosen.values * scale + offset)

    def at(self, t: Array, selectors: Sequence[Selector | float], expires: bool) -> Array:
        """The selectors' values at the times `t`, never interpolated; NaN where there is none."""
        values = np.empty((len(t), len(selectors)))
        for column, selector in zip(values.T, selectors, strict=True):
            if not isinstance(selector, Selector):
                column[:] = selector
            elif selector.formula and not selector.derivatives:
                column[:] = selector.scale * self._formula_at(t, selector.formula, expires)
                column += selector.offset
            else:
                series = self.together([selector])
                # Only a signal that comes with every command is known to be lost when it does not.
                regular = len(series.t) > len(t) / 2
                regular &= typical_step(series.t) < 1.25 * typical_step(t)
                index = sample_at(t, series.t, expires=expires and regular)
                column[:] = np.where(index < 0, np.nan, series.values[index, 0])
        return operated(t, values, selectors)

    def _formula_at(self, t: Array, formula: Formula, expires: bool) -> Array:
        def argument(selector: Selector) -> Array:
            values = self.at(t, [selector], expires)[:, 0]
            if op := selector.operator:  # until a filter has forgotten its unknown start
                memory = [Derived(0, op.kind, 0, op.tau)]
                values[~Steps.of(t, count_ticks(t)[1]).settled(memory)] = np.nan
            return values

        return np.asarray(formula.compute(argument))

    def _computed(self, selector: Selector) -> Series:
        """A formula as a signal, at the times of the most frequent signal in it."""
        assert selector.formula
        parts = streams(self.sources, selector.signals)
        t = max((part.t for part in parts), key=len)
        values = replace(self, sources=parts)._formula_at(t, selector.formula, expires=True)
        known = np.isfinite(values)
        if len(t) and not known.any():
            raise InputError(f"{selector.signal} has a value at no time. Check the formula.")
        if len(t) and known.mean() < 0.98:
            lacking = f"{np.sum(~known)} of {len(t)} samples"
            self.warnings.append(f"{lacking} were left out: {selector.signal} has no value there.")
        return Series(t, values[:, None], (selector.signal,)).rows(known)

    def _differentiated(self, stream: Series, selectors: Sequence[Selector]) -> Series:
        """The selectors that draw on this stream, differentiated on its own times."""
        wanted = [selector for selector in selectors if selector.signal in stream.signals]
        if not len(stream.t) or not any(selector.derivatives for selector in wanted):
            return stream
        values = stream.values[:, [stream.signals.index(selector.signal) for selector in wanted]]
        for column, selector in zip(values.T, wanted, strict=True):
            turn = self.selection.turn(selector.signal)
            unit = turn or 1.0
            for order in range(selector.derivatives):
                if (known := np.isfinite(column)).any():
                    wraps = bool(turn) and not order
                    slope = differentiate(stream.t[known], unit * column[known], wraps=wraps)
                    column[known] = slope / unit
        signals = tuple(selector.differentiated for selector in wanted)
        derived = replace(stream, values=values, signals=signals)
        return derived.rows(np.asarray(np.isfinite(values).all(axis=1)))


def operated(t: Array, values: Array, selectors: Sequence[Selector | float]) -> Array:
    """Commands, references or feed-forwards, with their differences and filters applied."""
    for column, selector in enumerate(selectors):
        if not (isinstance(selector, Selector) and (op := selector.operator)):
            continue
        if (known := np.isfinite(values[:, column])).any():
            signal, steps = values[known, column], Steps.of(t[known], count_ticks(t[known])[1])
            fixed = not _moves_with_step(signal, steps)
            derived = Derived(column, op.kind, column, op.tau, fixed_step=fixed)
            values = values.copy()
            values[known, column] = op.offset + op.scale * operate(derived, signal, steps)
    return values


def _moves_with_step(signal: Array, steps: Steps) -> bool:
    """Whether the signal changes more in a longer step, so that uneven stamps are no mere jitter.

    It does if log |change / step| is smoother with the measured steps than with the nominal one.
    """
    change = np.abs(np.diff(signal, prepend=signal[0]))
    with np.errstate(all="ignore"):
        roughness = np.abs(np.diff(np.log(change / [steps.measured, steps.nominal])))
    measured, nominal = roughness[:, np.isfinite(roughness).all(axis=0)].sum(axis=1)
    return bool(measured < nominal)
