"""The loops that `layouts.yaml` knows by name."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib import resources
from typing import Any

import yaml

from mfioc_ros.discovery.candidates import Proposal
from mfioc_ros.discovery.signals import Signal
from mfioc_ros.signals.recording import MAX_COMMANDS, MAX_STATES

_FIELD = re.compile(r"\{(\w+)\}")
_EVIDENCE = ["its layout is known"]


def known_loops(
    signals: Sequence[Signal], parameters: Mapping[str, float], fallback: bool = False
) -> Iterator[Proposal]:
    """A candidate for each layout whose signals are logged, and move."""
    text = resources.files("mfioc_ros.discovery").joinpath("layouts.yaml").read_text("utf-8")
    logged = {each.name: each for each in signals}
    values = {**{s.name: float(s.values[0]) for s in signals if not s.changes}, **parameters}
    for layout in yaml.safe_load(text):
        if layout.get("fallback", False) == fallback:
            for fields in _instances(layout, logged):
                if candidate := _candidate(layout, fields, logged, values):
                    yield candidate


def _instances(layout: Mapping[str, Any], logged: Mapping[str, Signal]) -> list[dict[str, str]]:
    """The values of the fields, for each command of the layout that is logged."""
    found = [
        given | match.groupdict()
        for given in layout.get("each", [{}])
        for template in layout["command"]
        for match in map(_pattern(template, given).fullmatch, logged)
        if match
    ]
    return list({tuple(each.items()): each for each in found}.values())


def _pattern(template: str, fields: Mapping[str, Any]) -> re.Pattern[str]:
    parts = _FIELD.split(template)
    parts[::2] = [re.escape(part).replace(r"\*", ".*") for part in parts[::2]]
    parts[1::2] = [
        re.escape(str(fields[n])) if n in fields else f"(?P<{n}>.*)" for n in parts[1::2]
    ]
    return re.compile("".join(parts))


def _candidate(
    layout: Mapping[str, Any],
    fields: Mapping[str, str],
    logged: Mapping[str, Signal],
    values: Mapping[str, float],
) -> Proposal | None:
    def find(templates: Sequence[str], moving: bool = True) -> list[str]:
        names = [name for name in logged if not (moving and logged[name].stepwise)]
        matches = (list(filter(_pattern(each, fields).fullmatch, names)) for each in templates)
        return next(filter(None, matches), [])

    commands = find(layout["command"])
    inputs = [
        (find(each["state"]), find(each.get("reference", ()), False)) for each in layout["inputs"]
    ]
    states = [name for names, _ in inputs for name in names]
    if not (0 < len(commands) <= MAX_COMMANDS and inputs[0][0] and len(states) <= MAX_STATES):
        return None
    options: dict[str, Any] = {"state": states}
    if any(references for names, references in inputs if names):
        options["reference"] = [
            r for names, given in inputs for r in (given or "0" * 64)[: len(names)]
        ]
    options["command"] = commands
    if added := find(layout.get("feedforward", ()), False):
        options["feedforward"] = added
    attempts = [options] if layout.get("fallback") else [options, {**options, "law": "auto"}]
    if terms := [name for each in layout.get("terms", ()) for name in find([each])]:
        attempts.append({**options, "feedforward": [" + ".join(terms)]})
    gains = {}
    for gain, factors in layout.get("gains", {}).items():
        named = [each.format_map(fields) if isinstance(each, str) else each for each in factors]
        if named[0] in values:  # a later factor is 1 in firmware that lacks it
            gains[gain] = math.prod(values.get(n, 1.0) if isinstance(n, str) else n for n in named)
    return Proposal(attempts, _EVIDENCE, layout["name"].format_map(fields), gains)
