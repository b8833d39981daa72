"""A loop's plant in the law's own states, on which its gain can be read as a regulator's."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfioc_ros.inverse.reading import Gain
from mfioc_ros.law.law import Law
from mfioc_ros.motion.flight import columns_of, sources
from mfioc_ros.motion.loops import ControlLoop
from mfioc_ros.motion.mechanism import Mechanism
from mfioc_ros.plant.covariance import Covariance
from mfioc_ros.plant.model import Model
from mfioc_ros.plant.timebase import discretise
from mfioc_ros.support.arrays import Array

_DISTINCT = 4.0  # times the lag: a faster real mode of the plant could change places with it
_APART = 0.05  # of a state's motion: what other loops may account for


@dataclass(frozen=True, eq=False)
class LoopPlant:
    """A mechanism without its lag, delay, filters and friction, and with the law's integrals.

    A difference in the law stands for the hidden rate of its source. Hidden rates that the law does
    not take follow its states, with a gain of zero.
    """

    loop: ControlLoop
    fitted: Law
    known_lag: float = 0.0  # seconds, if single steps have told the lag from the plant's modes

    @cached_property
    def columns(self) -> list[int]:
        """Of K."""
        return columns_of(self.loop.law, self.loop.loop)

    @cached_property
    def _layout(self) -> tuple[list[int], list[int], Array] | None:
        """Each state's entry of s (an integral's is its source's); the integrals; the scales."""
        model, law = self.loop.part.mechanism, self.loop.law
        derived, logged = {each.column: each for each in law.derived}, sources(law)
        rates = {state: rate for rate, state in enumerate(model.hidden, len(model.states))}
        entries, integrals, scales = [], [], []
        for index, column in enumerate(self.columns):
            state, each = model.states.index(logged[column]), derived.get(column)
            if each and (each.source in derived or each.kind == "lowpass"):
                return None
            if each and each.kind == "diff" and state not in rates:
                return None
            entries.append(rates.pop(state) if each and each.kind == "diff" else state)
            integrals += [index] * bool(each and each.kind == "integral")
            scales.append(each.scale if each else 1.0)
        unseen = [rate for state, rate in rates.items() if state in entries]
        return entries + unseen, integrals, np.append(scales, np.ones(len(unseen)))

    @property
    def exists(self) -> bool:
        """Whether each of the law's states is one of the plant's, or an integral of one."""
        return self._layout is not None

    @cached_property
    def is_whole(self) -> bool:
        """Whether the law's states are all of the plant's, and A and B are the only ones."""
        model = self.loop.part.mechanism
        if self._layout is None or len(self._layout[0]) > len(self.columns):
            return False
        own = np.unique(self._layout[0])
        return not (
            model.B[list(model.hidden)].any() or self._is_coupled(own) or self._may_swap(own)
        )

    def _is_coupled(self, own: Array) -> bool:
        """Whether other loops' commands surely move this one's states."""
        model, loop = self.loop.part.mechanism, self.loop
        B, error = loop.part.with_errors(
            lambda each: each.B[own] if each.B.shape == model.B.shape else model.B[own]
        )
        pushes = (
            np.maximum(np.abs(B) - 3 * error, 0) * self.fitted.command_scale[list(model.commands)]
        )
        foreign = np.delete(pushes, loop.commands, axis=1).sum(axis=1)
        return bool((foreign > _APART * pushes[:, loop.commands].sum(axis=1)).any())

    def _may_swap(self, own: Array) -> bool:
        """With one driven state, a lag and a real mode answer commands alike in either order."""
        model = self.loop.part.mechanism
        if not model.lag.size or model.B[own].any(axis=1).sum() > 1:
            return False
        late = model.lag.max() + model.delay.max() + model.smoothing.max(initial=0) + self.loop.dt
        if self.known_lag > 1.5 * late:
            return True
        poles = np.linalg.eigvals(model.A[np.ix_(own, own)])
        fastest = np.max(-poles.real[poles.imag == 0], initial=0.0)
        return bool(fastest * _DISTINCT * model.lag[self.loop.commands].max() > 1)

    def pair(self, model: Mechanism, discrete: bool) -> Array:
        """`[A B]`. In discrete time an integral is `z⁺ = z + dt s⁺`."""
        assert self._layout is not None
        (entries, integrals, scales), dt = self._layout, self.loop.dt
        A, B, n = model.A, model.B[:, self.loop.commands], len(entries)
        if discrete and not model.discrete:
            A, B = discretise(A, B, dt)
        pair = np.hstack([A[np.ix_(entries, entries)], B[entries]])
        pair[:, integrals] = 0.0
        for index in integrals:
            source, unit = entries.index(entries[index]), np.eye(*pair.shape)
            pair[index] = unit[index] + dt * pair[source] if discrete else unit[source]
        pair[:, :n] /= scales
        return np.asarray(scales[:, None] * pair)

    def models(self, discrete: bool) -> list[Model]:
        """In this time base; none if the mechanism was only known in the other."""
        if self.loop.part.mechanism.discrete and not discrete:
            return []
        pair, changes = self.loop.part.changes(lambda model: self.pair(model, discrete))
        own = self.loop.part.mechanism
        rivals = [each for each in self.loop.part.rivals if each.hidden == own.hidden]
        changes = np.array([*changes, *(self.pair(each, discrete) - pair for each in rivals)])
        (A, B), dt = np.hsplit(pair, [len(pair)]), self.loop.dt
        covariance = Covariance.of_deviations(changes) if len(changes) else None
        hold = None if discrete else dt
        return [Model("identified", A - B @ self.gain.K, B, dt, discrete, hold, covariance)]

    @cached_property
    def gain(self) -> Gain:
        """The loop's part of K."""
        assert self._layout is not None
        law, commands, n = self.fitted, list(self.loop.loop.commands), len(self._layout[0])
        chosen = np.eye(law.K.shape[1])[self.columns]
        chosen = np.vstack([chosen, np.zeros((n - len(chosen), chosen.shape[1]))])
        both = np.kron(np.eye(len(law.K))[commands], chosen)
        scale = chosen @ law.state_scale
        speed = 2 * np.pi * np.nan_to_num(self.loop.margins[0].crossover_hz, nan=1.0)
        scale[len(self.columns) :] = scale[0] * speed
        K = law.K[commands] @ chosen.T
        return Gain(K, both @ law.covariance @ both.T, scale, law.command_scale[commands])
