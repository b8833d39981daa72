"""The search's outline: known layouts, then relations with a mark of feedback, each fitted."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mfioc_ros.discovery.budget import Budget
from mfioc_ros.discovery.candidates import (
    Marked,
    Proposal,
    attempts,
    derivation,
    joined,
    settle,
)
from mfioc_ros.discovery.evidence import is_undecided, marks
from mfioc_ros.discovery.layouts import known_loops
from mfioc_ros.discovery.lookalikes import opposes
from mfioc_ros.discovery.relations import Explainer
from mfioc_ros.discovery.result import Derivation, Discovery, FoundLoop, NearMiss
from mfioc_ros.discovery.roles import Roles
from mfioc_ros.discovery.signals import Signal, are_copies, named, signals_in
from mfioc_ros.errors import InputError
from mfioc_ros.estimate import Estimate
from mfioc_ros.options import Options, build
from mfioc_ros.pipeline import analyse, with_motion
from mfioc_ros.readers.whole import WholeLog
from mfioc_ros.signals.selectors import suggest
from mfioc_ros.support.progress import advance
from mfioc_ros.support.threads import one_thread
from mfioc_ros.verdict.analysis import Analysis

_SEARCHING = 0.6  # of the budget; the rest is for the fits
_FEW = 12  # moving channels, of which any may be a command
_MOST_HARDER = 10  # likely commands without a close relation that get a second search


def find_loops(
    log: WholeLog, reading: Mapping[str, Any], commands: Collection[str], budget: Budget
) -> Discovery:
    """The loops of a log. `reading` has the options with which it was read."""
    with one_thread(), np.errstate(all="ignore"):
        search = _Search(log, {**reading, **({"time": log.time} if log.time else {})}, commands)
        return search.run(budget)


def fit_in(log: WholeLog, options: Mapping[str, Any]) -> Analysis:
    """What `mfioc fit` gives with these options, but for the motion."""
    advance("Fitting")
    chosen = build(Options, options)
    return analyse([log.recording(chosen)], chosen)


def _with_evidence(analysis: Analysis) -> Estimate:
    estimate = replace(analysis.estimate)  # a copy, so that no cycle keeps the samples alive
    estimate._analysis = analysis
    return estimate


class _Search:
    def __init__(self, log: WholeLog, reading: dict[str, Any], commands: Collection[str]) -> None:
        self.log, self.reading = log, reading
        self.signals = signals_in(log.series)
        self.by_name = {each.name: each for each in self.signals}
        self.vouched = {each for wanted in commands for each in self._named(wanted)}
        self.loops: list[FoundLoop] = []
        self.near_misses: list[NearMiss] = []
        self.readings: dict[Signal, list[Roles]] = {}
        self.marked: list[Marked] = []

    def run(self, budget: Budget) -> Discovery:
        with budget.until(_SEARCHING):
            self._confirm_layouts(fallback=False)
            self._relate()
        kept, terms = settle(self.marked)
        together = None
        with budget.until(1.0):
            for each in kept:
                if self._is_open([each.roles.command.name]):
                    self._confirm(Proposal(attempts(each.roles), each.marks))
            self._confirm_layouts(fallback=True)
            self._join_siblings()
            together = self._together()
        complete = budget.kept
        with budget.until(1.0):
            for index, loop in enumerate(self.loops):
                advance("Fitting the motion")
                moving = _with_evidence(with_motion(loop.estimate._evidence()))
                self.loops[index] = replace(loop, estimate=moving)
        warnings = list(self.log.warnings)
        if complete and not budget.kept:
            warnings.append("The budget ran out before every loop's motion was fitted.")
        elif not complete:
            warnings.append(
                f"The search stopped at its budget of {budget.seconds:g} s, so there may be more "
                "loops. Raise `budget`, or narrow the search with `command` or `topics`."
            )
        loops = [replace(each, drives=self._driven_by(each)) for each in self.loops]
        misses = [each for each in self.near_misses if self._is_open(each.options["command"])]
        misses += self._undecided(kept)
        return Discovery(
            self.log.source,
            sum(len(each.signals) for each in self.log.series),
            loops,
            misses,
            self._derived(terms, [each.options for each in (*loops, *misses)]),
            warnings,
            together,
            budget.kept,
        )

    def _named(self, wanted: str) -> list[Signal]:
        if not (found := named(wanted, self.signals)):
            hint = suggest(wanted, self.by_name, "channels")
            raise InputError(f"{self.log.source} has no channel {wanted!r}. {hint}")
        return found

    def _is_open(self, commands: Sequence[str]) -> bool:
        """Whether these commands are asked for, and in no loop yet."""
        done = {name for each in self.loops for name in each.options["command"]}
        asked = {each.name for each in self.vouched} or commands
        return done.isdisjoint(commands) and any(name in asked for name in commands)

    def _confirm_layouts(self, fallback: bool) -> None:
        tried = {name for each in self.near_misses for name in each.options["command"]}
        for candidate in known_loops(self.signals, self.log.gains, fallback):
            if self._is_open(candidate.commands) and tried.isdisjoint(candidate.commands):
                self._confirm(candidate)

    def _relate(self) -> None:
        """Explain each channel by the others, the likeliest commands first."""
        explainer = Explainer(self.signals)
        taken = {
            n for each in self.loops for role in ("command", "state") for n in each.options[role]
        }
        targets = [s for s in self.signals if not s.stepwise and s.name not in taken]
        targets = [each for each in targets if each in self.vouched or not self.vouched]
        likely = [s for s in targets if s in self.vouched or s.hint in ("command", "output")]
        likely += [each for each in targets if each.saturates and not each.hint]
        clocks = list(dict.fromkeys(id(each.t) for each in (*likely, *targets)))
        for target in sorted(targets, key=lambda s: (clocks.index(id(s.t)), s not in likely)):
            advance("Relating the channels")
            self._note(target, explainer.readings(target))
        found = {each.roles.command for each in self.marked if each.roles.relation.close}
        likely += [each for each in targets if each not in likely and len(targets) <= _FEW]
        unclear = [s for s in likely if not any(r.relation.exact for r in self.readings[s])]
        for target in [each for each in unclear if each not in found][:_MOST_HARDER]:
            advance("Relating the channels")
            self._note(target, list(explainer.harder(target)))

    def _note(self, target: Signal, readings: list[Roles]) -> None:
        self.readings.setdefault(target, []).extend(readings)
        commands = {name for each in self.loops for name in each.options["command"]}
        for roles in readings:
            inputs = {each.name for each in (*roles.states, *roles.feedforward)}
            if inputs.isdisjoint(commands) and (found := marks(roles, target in self.vouched)):
                self.marked.append(Marked(roles, found))

    def _fit(self, options: Mapping[str, Any]) -> Estimate:
        return _with_evidence(fit_in(self.log, {**self.reading, **options}))

    def _confirm(self, candidate: Proposal) -> None:
        """List it as a loop if some attempt's gain is trusted, and else as a near miss."""
        causes = []
        for attempt in candidate.attempts:
            options = {**attempt, **self.reading}
            try:
                estimate = self._fit(attempt)
            except InputError as error:
                causes.append(NearMiss(options, str(error)))
                continue
            if "gain" in estimate.trusted:
                known = candidate.marks, candidate.name, candidate.logged_gains
                self.loops.append(FoundLoop(options, estimate, *known))
                return
            causes.append(NearMiss(options, f"{estimate.status}: {estimate.message}"))
        if all(each.options["command"] != candidate.commands for each in self.near_misses):
            self.near_misses.append(max(causes, key=lambda each: "law" in each.options))

    def _as_one(self, loops: Sequence[FoundLoop]) -> FoundLoop | None:
        try:
            options = joined([each.options for each in loops])
            estimate = self._fit(options) if options else None
        except InputError:
            return None
        if not options or not estimate or "gain" not in estimate.trusted:
            return None
        evidence = dict.fromkeys(mark for each in loops for mark in each.evidence)
        return FoundLoop(options, estimate, list(evidence))

    def _join_siblings(self) -> None:
        """Commands that share a state are one controller's, unless they form a cascade."""
        for first in list(self.loops):
            group = [first] if any(first is each for each in self.loops) else []
            for member in group:
                states = set(member.options["state"])
                group += [each for each in self._peers(group) if states & {*each.options["state"]}]
            if len(group) > 1 and (one := self._as_one(group)):
                rest = [each for each in self.loops if each is first or each not in group]
                self.loops = [one if each is first else each for each in rest]

    def _peers(self, group: Sequence[FoundLoop]) -> list[FoundLoop]:
        """The other loops whose commands are sent at the same times, and are in no cascade."""
        t = self.by_name[group[0].options["command"][0]].t
        return [
            each
            for each in self.loops
            if each not in group
            and self.by_name[each.options["command"][0]].t is t
            and not any(self._drives(each, one) or self._drives(one, each) for one in self.loops)
        ]

    def _together(self) -> dict[str, Any] | None:
        """The options that fit the first loop and its peers as one controller."""
        first = self.loops[:1]
        alone = not first or any(self._drives(*pair) for pair in _pairs(first[0], self.loops))
        peers = [] if alone else self._peers(first)
        one = self._as_one([*first, *peers]) if peers else None
        return one.options if one else None

    def _drives(self, outer: FoundLoop, inner: FoundLoop) -> bool:
        references = [self.by_name.get(name) for name in inner.options.get("reference", ())]
        return outer is not inner and any(
            are_copies(self.by_name[name], reference)
            for name in outer.options["command"]
            for reference in references
            if reference and not reference.stepwise
        )

    def _driven_by(self, outer: FoundLoop) -> list[int]:
        return [index for index, inner in enumerate(self.loops) if self._drives(outer, inner)]

    def _undecided(self, kept: Sequence[Marked]) -> list[NearMiss]:
        """Exact relations among coupled signals, which bear no mark of their direction."""
        used = {name for each in self.loops for name in each.options["state"]}
        used |= {
            s.name for each in kept for s in (each.roles.command, *each.roles.relation.weights)
        }
        groups: dict[frozenset[str], list[Roles]] = {}
        for roles in (roles for each in self.readings.values() for roles in each[:2]):
            members = frozenset(each.name for each in (roles.command, *roles.relation.weights))
            if used.isdisjoint(members) and roles.relation.exact and is_undecided(roles):
                groups.setdefault(members, []).append(roles)
        misses = []
        for members, group in groups.items():
            roles = min(
                group,
                key=lambda each: (not each.command.saturates, not opposes(each), len(each.loose)),
            )
            if used.isdisjoint(members):
                used |= members
                cause = (
                    f"{', '.join(sorted(members))} obey an exact linear relation, but the data "
                    "cannot tell which is the command, or whether one is only computed from the "
                    "others. If you know, name it with `--command`."
                )
                misses.append(NearMiss({**attempts(roles)[0], **self.reading}, cause))
        return misses

    def _derived(self, terms: list[Derivation], listed: list[dict[str, Any]]) -> list[Derivation]:
        """What the other channels are. Of two that each give the other, only one is named."""
        commands = {name for each in listed for name in each["command"]}
        states = {name for each in listed for name in each["state"]}
        order = sorted(self.signals, key=lambda s: s.name not in commands | states)
        rank = {each: index for index, each in enumerate(order)}
        found = {each.channel: each for each in terms if each.channel not in commands}
        seen = set[frozenset[str]]()
        others = (derivation(self.readings.get(each, ()), rank) for each in reversed(order))
        for each in sorted(filter(None, others), key=lambda each: each.kind != "error"):
            members = frozenset([each.channel, *each.of])
            if each.channel not in commands | states and members not in seen:
                seen.add(members)
                found.setdefault(each.channel, each)
        return [found[name] for name in self.by_name if name in found]


def _pairs(one: FoundLoop, loops: Sequence[FoundLoop]) -> list[tuple[FoundLoop, FoundLoop]]:
    return [pair for each in loops for pair in ((one, each), (each, one))]
