"""The search's outline: known layouts, then relations with a mark of feedback, each fitted."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mfioc_ros.discovery.budget import Budget
from mfioc_ros.discovery.candidates import Marked, Proposal, attempts, settle
from mfioc_ros.discovery.evidence import marks
from mfioc_ros.discovery.layouts import known_loops
from mfioc_ros.discovery.leftovers import derivations, undecided
from mfioc_ros.discovery.relations import Explainer
from mfioc_ros.discovery.result import Discovery, FoundLoop, NearMiss
from mfioc_ros.discovery.roles import Roles
from mfioc_ros.discovery.signals import Signal, named, signals_in
from mfioc_ros.discovery.structure import Structure, joined
from mfioc_ros.errors import InputError
from mfioc_ros.estimate import Estimate, with_evidence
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
                moving = with_evidence(with_motion(loop.estimate._evidence()))
                self.loops[index] = replace(loop, estimate=moving)

        drives = Structure(self.loops, self.by_name).drives
        loops = [replace(each, drives=drives[each]) for each in self.loops]
        misses = [each for each in self.near_misses if self._is_open(each.options["command"])]
        for roles, cause in undecided(self.readings, _placed([*loops, *misses])):
            misses.append(NearMiss({**attempts(roles)[0], **self.reading}, cause))
        placed = _placed([*loops, *misses])
        derived = derivations(self.readings, self.signals, terms, placed)
        warnings = [*self.log.warnings, *_shortfall(budget, complete)]
        known = placed | {each.channel for each in derived}
        if complete and (
            names := [s.name for s in self.signals if s in self.vouched and s.name not in known]
        ):
            warnings.append(
                f"No linear law of the other channels explains {', '.join(names[:_FEW])}. It may "
                "hardly move or be set from outside, or its controller's inputs may not be logged."
            )
        channels = sum(len(each.signals) for each in self.log.series)
        return Discovery(
            self.log.source, channels, loops, misses, derived, warnings, together, complete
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
        taken = _placed(self.loops)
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
        return with_evidence(fit_in(self.log, {**self.reading, **options}))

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
        """Commands that share a state are one controller's."""
        for group in Structure(self.loops, self.by_name).siblings():
            if one := self._as_one(group):
                rest = [each for each in self.loops if each not in group[1:]]
                self.loops = [one if each is group[0] else each for each in rest]

    def _together(self) -> dict[str, Any] | None:
        """The options that fit the first loop and its peers as one controller."""
        peers = Structure(self.loops, self.by_name).peers(self.loops[0]) if self.loops else []
        one = self._as_one(peers) if len(peers) > 1 else None
        return one.options if one else None


def _placed(listed: Sequence[FoundLoop | NearMiss]) -> set[str]:
    """The names of their commands and states."""
    return {name for each in listed for role in ("command", "state") for name in each.options[role]}


def _shortfall(budget: Budget, complete: bool) -> list[str]:
    if complete:
        return [] if budget.kept else ["The budget ran out before every loop's motion was fitted."]
    return [
        f"The search stopped at its budget of {budget.seconds:g} s, so there may be more loops. "
        "Raise `budget`, or narrow the search with `command` or `topics`."
    ]
