"""A law on logged states, and on their integrals, differences and low-passes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mfioc_ros.controller.inputs import Inputs
from mfioc_ros.controller.law import ControlLaw, LawState, StateSpace
from mfioc_ros.controller.operators import Operators, linear_operators
from mfioc_ros.controller.output import OutputStage
from mfioc_ros.controller.policy import Policy
from mfioc_ros.controller.terms import term_from_dict
from mfioc_ros.signals.derived import Derived, from_memory, to_memory
from mfioc_ros.signals.pairing import wrap
from mfioc_ros.support.arrays import Array, filled

if TYPE_CHECKING:
    from mfioc_ros.support.record import EstimateRecord


@dataclass(frozen=True, eq=False)
class StateFeedback(ControlLaw):
    """`u = output(ff + policy(z, r))`, where z holds y and the `derived` states.

    Where an operator's source is not a state, its own column is in y, and takes the source's value.
    A reference or feed-forward that is not given stays at its `resting_` value.
    """

    policy: Policy
    derived: tuple[Derived, ...]
    angles: tuple[str, ...]  # states whose error wraps
    state_offset: Array  # the mean of z where it was fitted
    resting_reference: Array  # as it was logged where it is constant, and 0 where it moves
    resting_feedforward: Array
    moving_references: tuple[str, ...]  # by their states' names
    moving_feedforwards: tuple[str, ...]  # by their commands' names

    @classmethod
    def of(cls, estimate: EstimateRecord) -> StateFeedback:
        """The inverse of `to_dict`. Raises ValueError, KeyError or TypeError for a damaged one."""
        K, inputs, stored = np.asarray(estimate.K), estimate.inputs, estimate.terms or []
        (m, n), G = K.shape, estimate.reference_gain
        x0, r0 = filled(estimate.state_offset, 0.0, n), filled(inputs["reference_offset"], 0.0, n)
        ff0 = filled(inputs["feedforward_offset"], 0.0, m)
        intercept = filled(estimate.command_offset, 0.0, m) + K @ (x0 - r0) - ff0
        policy = Policy(
            intercept if G is None else intercept - G @ r0,
            K,
            G,
            tuple(map(term_from_dict, stored)),
            np.array([each["weights"] for each in stored], dtype=float).reshape(len(stored), m),
        )
        derived = from_memory(estimate.memory)
        if not all(0 <= each.source < n > each.column for each in derived):
            raise ValueError("its memory does not describe its states")
        return cls(
            tuple(estimate.state_names),
            tuple(estimate.command_names),
            estimate.dt or 0.0,
            OutputStage.of(estimate),
            policy,
            derived,
            tuple(estimate.angles),
            x0,
            r0,
            ff0,
            tuple(inputs["reference"] or ()),
            tuple(inputs["feedforward"] or ()),
        )

    def to_dict(self) -> dict[str, Any]:
        """The estimate's keys, but for the standard errors."""
        policy, x0, r0 = self.policy, self.state_offset, self.resting_reference
        u0 = policy.intercept + self.resting_feedforward - policy.K @ (x0 - r0)
        terms = [
            {"name": term.name(self.state_names), "weights": weights.tolist(), **term.to_dict()}
            for term, weights in zip(policy.terms, policy.weights, strict=True)
        ]
        return {
            "state_names": list(self.state_names),
            "K": policy.K,
            "reference_gain": policy.G,
            "memory": to_memory(self.derived),
            "terms": terms,
            "state_offset": x0,
            "command_offset": u0 if policy.G is None else u0 + policy.G @ r0,
            **self.output.to_dict(),
            "inputs": {
                "reference": list(self.moving_references),
                "feedforward": list(self.moving_feedforwards),
                "reference_offset": r0.tolist(),
                "feedforward_offset": self.resting_feedforward.tolist(),
            },
        }

    @cached_property
    def logged(self) -> list[int]:
        """The columns of z that y fills."""
        computed = {each.column for each in self.derived if each.source != each.column}
        return [column for column in range(len(self.state_names)) if column not in computed]

    @property
    def names(self) -> list[str]:
        return [self.state_names[column] for column in self.logged]

    @property
    def extra_names(self) -> list[str]:
        return [name for term in self.policy.terms for name in term.needs(self.state_names)]

    @property
    def has_memory(self) -> bool:
        return bool(self.derived) or self.output.slews or self._looks_back

    def linear_part(self) -> StateFeedback:
        policy = replace(self.policy, terms=(), weights=self.policy.weights[:0])
        return replace(super().linear_part(), policy=policy)

    def start(self, state: Array | None = None) -> LawState:
        """Integrals start at their offsets, and filters at rest.

        With all n entries of z the first step takes the derived ones from it, and with y alone
        integrals start at 0.
        """
        whole = state is not None and len(state) == len(self.state_offset)
        z = state if state is not None and whole else self.state_offset
        first = {
            each.column: float(z[each.column] - each.offset) / each.scale
            for each in self.derived
            if whole or each.kind == "integral"
        }
        zeros = {} if state is None or whole else {column: np.zeros(1) for column in first}
        operators = Operators(self.derived, self.policy.K, first, zeros)
        return LawState(self.state_offset.copy(), internal={Operators: operators})

    def resume(self, previous: ControlLaw, memory: LawState) -> LawState:
        resumed = super().resume(previous, memory)
        if not isinstance(previous, StateFeedback) or previous.names != self.names:
            return resumed
        old, new = memory.internal[Operators], resumed.internal[Operators]
        places = {name: column for column, name in enumerate(previous.state_names)}
        shapes = {(each.kind, each.source): each.column for each in previous.derived}
        for each in self.derived:
            was = places.get(self.state_names[each.column], shapes.get((each.kind, each.source)))
            if was in old.sources:
                new.values[each.column] = old.values[was].copy()
                new.sources[each.column] = old.sources[was]
        # An integral's level is relative to the intercept, so it is their sum that carries over.
        integrals = [each for each in self.derived if each.kind == "integral"]
        if integrals and all(each.column in new.values for each in integrals):
            gains = np.transpose([-e.scale * self.policy.K[:, e.column] for e in integrals])
            shift = np.linalg.lstsq(gains, previous._bias(old) - self._bias(new), rcond=None)[0]
            for each, change in zip(integrals, shift, strict=True):
                new.values[each.column][0] += change
        return resumed

    def step(
        self,
        memory: LawState,
        y: Array,
        reference: Array | None = None,
        feedforward: Array | None = None,
        extra: Mapping[str, float] | None = None,
        dt: float | None = None,
    ) -> Array:
        """`reference` has an entry for each of y, or of z. Without one, it holds the offsets."""
        dt = self.dt if dt is None else dt
        z, r = self._advance(memory, y, reference, dt)
        others = {name: np.array([value]) for name, value in (extra or {}).items()}
        ff = None if feedforward is None else np.atleast_2d(feedforward)
        now = np.array([0.0 if memory.inputs is None else memory.inputs.t[0] + dt])
        inputs = self.inputs(now, z[None], r[None], ff, others, tracks=reference is not None)
        seen = _after(memory.inputs, inputs) if self._looks_back else inputs
        memory.inputs = inputs
        return self._send(memory, self.wanted(seen)[-1], dt)

    def run(
        self,
        t: Array,
        y: Array,
        reference: Array | None = None,
        feedforward: Array | None = None,
        extra: Mapping[str, Array] | None = None,
    ) -> Array:
        """As `step` gives them, plus the terms that look at later rows, which a step cannot see."""
        z, r = (np.tile(each, (len(t), 1)) for each in (self.state_offset, self.resting_reference))
        z[:, self.logged] = y
        if reference is not None:
            r[:, self.logged if reference.shape[1] < r.shape[1] else slice(None)] = reference
        log = self.inputs(t, z, r, feedforward, extra, tracks=reference is not None)
        if not self.derived and not self.output.slews:
            return self.output(self.wanted(log))
        # Terms are functions of the logged signals alone, so they can be had for all rows at once.
        added = self.policy.of_terms(log) + log.feedforward
        without_terms = replace(self.linear_part(), output=self.output)
        return ControlLaw.run(without_terms, t, y, reference, added, extra)

    def inputs(
        self,
        t: Array,
        z: Array,
        r: Array | None = None,
        feedforward: Array | None = None,
        extra: Mapping[str, Array] | None = None,
        tracks: bool = True,
    ) -> Inputs:
        """Rows of z and r as the policy takes them. Unless it `tracks` r, it holds the offsets."""
        tracks = tracks and r is not None
        r = np.broadcast_to(self.resting_reference, z.shape) if r is None else r
        error = z - r
        if self.angles:
            usual = np.where(self._moves & tracks, 0.0, self.state_offset - self.resting_reference)
            error = np.where(self._wraps, usual + wrap(error - usual), error)
            z = np.where(self._wraps, error + r, z)
        if feedforward is None:
            feedforward = self.resting_feedforward + np.zeros((len(t), 1))
        return Inputs(t, z, error, r, feedforward, self.state_names, extra or {})

    def wanted(self, inputs: Inputs) -> Array:
        """v, the command before the output stage, in rows."""
        return np.asarray(self.policy(inputs) + inputs.feedforward)

    def linearise(self, at: Array | None = None) -> StateSpace:
        z = self.state_offset.copy()
        z[self.logged] = z[self.logged] if at is None else at
        r = np.where(self._moves, z, self.resting_reference)
        update, signals = linear_operators(self.derived, self.logged, len(z), self.dt)
        output = self.policy.slope(self.inputs(np.zeros(1), z[None], r[None])) @ signals
        (A, B), (C, D) = (np.hsplit(each, [len(update)]) for each in (update, output))
        return StateSpace(A, B, C, D, self.dt)

    def equations(self) -> list[str]:
        names, moving = self.command_names, self.moving_feedforwards
        policy = replace(self.policy, intercept=self.policy.intercept + self.resting_feedforward)
        sides = policy.equations(self.state_names, self.moving_references, self.resting_reference)
        return [
            f"{name} = {side}{' + ff' * (name in moving)}"
            for name, side in zip(names, sides, strict=True)
        ]

    def _advance(
        self, memory: LawState, y: Array, reference: Array | None, dt: float
    ) -> tuple[Array, Array]:
        """z and r at this step."""
        z, r = self.state_offset.copy(), self.resting_reference.copy()
        z[self.logged] = y
        if reference is not None:
            r[self.logged if len(reference) < len(r) else slice(None)] = reference
        if self.derived:
            target = np.where(self._moves, self.state_offset, r) if reference is None else r
            memory.internal[Operators].advance(z, r, target, dt, self.dt)
        memory.state = z
        return z, r

    def _send(self, memory: LawState, wanted: Array, dt: float) -> Array:
        output = self.output
        memory.command = output(wanted, memory.command, dt)
        if self.derived:
            asked = output.past_band(wanted)
            excess = asked - np.minimum(np.maximum(asked, output.low), output.high)
            memory.internal[Operators].unwind(excess, dt)
        return memory.command

    def _bias(self, operators: Operators) -> Array:
        """The command if every state but the integrals were zero."""
        z = operators.integrals()[None]
        return np.asarray(self.linear_part().wanted(self.inputs(np.zeros(1), z))[0])

    @cached_property
    def _wraps(self) -> Array:
        return np.isin(self.state_names, self.angles)

    @cached_property
    def _moves(self) -> Array:
        return np.isin(self.state_names, self.moving_references)

    @cached_property
    def _looks_back(self) -> bool:
        return any(term.looks_back for term in self.policy.terms)


def _after(earlier: Inputs | None, later: Inputs) -> Inputs:
    """Two steps as two rows."""
    if earlier is None:
        return later
    streams = "t", "x", "error", "reference", "feedforward"
    rows: dict[str, Any] = {
        name: np.concatenate([getattr(earlier, name), getattr(later, name)]) for name in streams
    }
    extra = {name: np.append(earlier.extra[name], value) for name, value in later.extra.items()}
    return replace(later, **rows, extra=extra)
