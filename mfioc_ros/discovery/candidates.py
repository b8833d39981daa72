"""From the relations of all channels to the loops that are worth a fit."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mfioc_ros.discovery.evidence import is_clipped
from mfioc_ros.discovery.result import Derivation
from mfioc_ros.discovery.roles import Roles, is_unit, same
from mfioc_ros.discovery.signals import Signal, are_copies

_MINOR = 0.05  # of the command's deviation


@dataclass(frozen=True)
class Proposal:
    """A loop to confirm: the fit's options, in the order in which to try them."""

    attempts: list[dict[str, Any]]
    marks: list[str]
    name: str = ""
    logged_gains: dict[str, float] = field(default_factory=dict)

    @property
    def commands(self) -> list[str]:
        return list(self.attempts[0]["command"])


@dataclass(frozen=True)
class Marked:
    """A relation with the marks of feedback that it bears."""

    roles: Roles
    marks: list[str]

    @property
    def rank(self) -> tuple[Any, ...]:
        """Lower is surer. Of copies, the command is the one so named, or that saturates."""
        roles, command = self.roles, self.roles.command
        named = command.hint in ("command", "output")
        exactness = np.floor(np.log10(max(roles.relation.residual, 1e-3)))
        return not roles.terms, not named, not is_clipped(roles), -len(self.marks), exactness


def settle(marked: Sequence[Marked]) -> tuple[list[Marked], list[Derivation]]:
    """The relations that can all be loops at once, surest first, and the terms among the others.

    A channel is one loop's command or a state, never both; a command feeds another loop only as
    its reference; and neither a loop's copy nor one of its terms is a further loop.
    """
    terms = {term: each.roles for each in marked for term in each.roles.terms}
    for part in (each.roles for each in marked):
        for whole in (each.roles for each in marked):
            if _is_term(part, whole):
                terms.setdefault(part.command, whole)
    kept: list[Marked] = []
    for each in sorted(marked, key=lambda each: each.rank):
        if each.roles.command not in terms and not any(_clash(each.roles, k.roles) for k in kept):
            kept.append(each)
    kept = [each for each in kept if not _is_mixed(each.roles, [k.roles for k in kept])]
    return kept, [Derivation(term.name, "term", [terms[term].command.name]) for term in terms]


def _is_term(part: Roles, whole: Roles) -> bool:
    """Whether it is the proportional term of a law that has more."""
    one, other = part.relation, whole.relation
    if len(part.states) != 1 or not one.static or part.command is whole.command:
        return False
    state = part.states[0]
    more = not other.static or len(other.weights) > len(one.weights)
    if not (more and state in whole.states) or part.command.hint == "command":
        return False
    gains = other.gain(state), other.gain(state) - other.integral(state)
    return any(same(one.gain(state), gain, 0.02) for gain in gains)


def _clash(new: Roles, old: Roles) -> bool:
    computed = {old.command, *old.terms}
    return (
        new.command in {old.command, *old.states, *old.feedforward}
        or any(are_copies(state, each) for state in new.states for each in computed)
        or any(are_copies(new.command, each) for each in (old.command, *old.states))
        or (new.command in old.references.values() and old.command in new.relation.weights)
    )


def _is_mixed(roles: Roles, loops: Sequence[Roles]) -> bool:
    """Whether it only mixes the commands of smaller loops, as a motor's does."""
    parts = [each for each in loops if set(each.states) < set(roles.states)]
    if len(parts) < 2:
        return False
    u = roles.command
    others = np.column_stack([np.diff(each.command.at(u.t)) for each in parts])
    left = np.diff(u.values) - others @ np.linalg.lstsq(others, np.diff(u.values), rcond=None)[0]
    return bool(np.median(np.abs(left)) < 0.01 * np.median(np.abs(np.diff(u.values))))


def attempts(roles: Roles) -> list[dict[str, Any]]:
    """The options that fit a relation, then those without its doubtful inputs."""
    relation, u = roles.relation, roles.command
    size = u.values[u.is_free(u.values)].std()
    minor = {
        each
        for each in (*roles.loose, *roles.feedforward)
        if abs(relation.gain(each)) * each.values.std() < _MINOR * size
    } | {each for each in roles.states if each.hint in ("command", "output", "term")}
    found = [options_of(roles)]
    if minor and set(roles.states) - minor:
        found.append(options_of(roles, minor))
    # A small integral hides in differences, so a static relation may still need `auto`.
    plain = all(map(relation.is_plain, roles.states)) and len(roles.terms) <= len(roles.states)
    static = found if plain else []
    return [*static, *({**each, "law": "auto"} for each in found)]


def options_of(roles: Roles, without: Collection[Signal] = ()) -> dict[str, Any]:
    """The selectors of a relation's roles."""
    states = [each for each in roles.states if each not in without]
    options: dict[str, Any] = {"state": [each.name for each in states]}
    if roles.references:
        references = roles.references
        options["reference"] = [references[s].name if s in references else "0" for s in states]
    options["command"] = [roles.command.name]
    added = [each for each in roles.feedforward if each not in without]
    gains = {each.name: roles.relation.gain(each) for each in added}
    if whole := [name for name in gains if is_unit(gains[name]) and gains[name] > 0]:
        options["feedforward"] = [" + ".join(whole)]
    if weighted := [name for name in gains if name not in whole]:
        options["terms"] = weighted
    return options
