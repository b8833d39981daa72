"""How the loops that were found stand to each other: in cascade, or as parts of one controller."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from mfioc_ros.discovery.result import FoundLoop
from mfioc_ros.discovery.signals import Signal, are_copies


class Structure:
    """Of some loops, whose selectors are the names of these signals."""

    def __init__(self, loops: Sequence[FoundLoop], signals: Mapping[str, Signal]) -> None:
        self._loops, self._signals = list(loops), signals
        self.drives = {
            outer: [i for i, inner in enumerate(loops) if self._sets_reference(outer, inner)]
            for outer in loops
        }

    def peers(self, first: FoundLoop) -> list[FoundLoop]:
        """It and the loops whose commands are sent with its own, unless they are in a cascade."""
        inner = {self._loops[i] for driven in self.drives.values() for i in driven}
        single = [each for each in self._loops if each not in inner and not self.drives[each]]
        together = [each for each in single if self._command(each).t is self._command(first).t]
        return together if first in single else [first]

    def siblings(self) -> list[list[FoundLoop]]:
        """The groups of peers that share states, each best first."""
        groups: list[list[FoundLoop]] = []
        for first in self._loops:
            group = [] if any(first in each for each in groups) else [first]
            for member in group:
                states = set(member.options["state"])
                others = [each for each in self.peers(first) if each not in group]
                group += [each for each in others if not states.isdisjoint(each.options["state"])]
            groups += [group] if len(group) > 1 else []
        return groups

    def _command(self, loop: FoundLoop) -> Signal:
        return self._signals[loop.options["command"][0]]

    def _sets_reference(self, outer: FoundLoop, inner: FoundLoop) -> bool:
        references = [self._signals.get(name) for name in inner.options.get("reference", ())]
        return outer is not inner and any(
            are_copies(self._signals[name], reference)
            for name in outer.options["command"]
            for reference in references
            if reference and not reference.stepwise
        )


def joined(several: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """The options of several loops as those of one, unless a state has two references."""
    given: dict[str, set[str]] = {state: set() for each in several for state in each["state"]}
    for each in several:
        for state, reference in zip(each["state"], each.get("reference", ()), strict=False):
            given[state] |= {reference} - {"0"}
    if any(len(references) > 1 for references in given.values()):
        return None
    options: dict[str, Any] = {"state": list(given)}
    if any(given.values()):
        options["reference"] = [min(references, default="0") for references in given.values()]
    options["command"] = [name for each in several for name in each["command"]]
    if any("feedforward" in each for each in several):
        options["feedforward"] = [
            name for each in several for name in each.get("feedforward", "0" * len(each["command"]))
        ]
    if terms := [name for each in several for name in each.get("terms", ())]:
        options["terms"] = list(dict.fromkeys(terms))
    return options | {key: each[key] for each in several for key in each if key not in options}
