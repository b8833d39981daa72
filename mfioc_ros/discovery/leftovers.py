"""What to say of the channels that are in no loop."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

from mfioc_ros.discovery.evidence import is_undecided
from mfioc_ros.discovery.lookalikes import identity, opposes
from mfioc_ros.discovery.result import Derivation
from mfioc_ros.discovery.roles import Roles, is_unit
from mfioc_ros.discovery.signals import Signal

Readings = Mapping[Signal, Sequence[Roles]]


def undecided(readings: Readings, placed: Collection[str]) -> Iterator[tuple[Roles, str]]:
    """Exact relations among coupled signals that show no direction, each with that remark."""
    used = set(placed)
    found = [roles for each in readings.values() for roles in each[:2] if roles.relation.exact]
    found.sort(key=lambda r: (r.command.hint != "command", not r.command.saturates, not opposes(r)))
    for roles in found:
        members = [each.name for each in (*roles.relation.weights, roles.command)]
        if used.isdisjoint(members) and is_undecided(roles):
            used.update(members)
            yield (
                roles,
                f"{', '.join(members)} obey an exact linear relation, but the data cannot tell "
                "which is the command, or whether one is only computed from the others. If you "
                "know, name it with `--command`.",
            )


def derivations(
    readings: Readings,
    signals: Sequence[Signal],
    terms: Sequence[Derivation],
    placed: Collection[str],
) -> list[Derivation]:
    """The exact functions of other channels. Of two that give each other, the later is named."""
    order = sorted(signals, key=lambda each: each.name not in placed)
    rank = {each: index for index, each in enumerate(order)}
    found = {each.channel: each for each in terms if each.channel not in placed}
    others = (_derivation(readings.get(each, ()), rank) for each in reversed(order))
    seen = set[frozenset[str]]()
    for each in sorted(filter(None, others), key=lambda each: each.kind != "error"):
        members = frozenset([each.channel, *each.of])
        if each.channel not in placed and members not in seen:
            seen.add(members)
            found.setdefault(each.channel, each)
    return [found[each.name] for each in signals if each.name in found]


def _derivation(readings: Sequence[Roles], rank: Mapping[Signal, int]) -> Derivation | None:
    for roles in sorted(readings, key=lambda r: (not r.relation.static, len(r.relation.weights))):
        relation, kind = roles.relation, identity(roles)
        inputs = sorted(relation.weights, key=relation.gain, reverse=True)
        if not kind or not relation.exact:
            continue
        if kind in ("copy", "multiple") and rank[inputs[0]] > rank[roles.command]:
            continue  # it is the original
        scaled = kind == "error" and not is_unit(relation.gain(inputs[0]))
        names = [each.name for each in inputs]
        return Derivation(roles.command.name, "scaled error" if scaled else kind, names)
    return None
