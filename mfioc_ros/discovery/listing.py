"""The loops that a search found, as text for a terminal and as the node's parameter file."""

from __future__ import annotations

import json
from typing import Any

import yaml

from mfioc_ros.controller.stored import control_law
from mfioc_ros.discovery.result import Derivation, Discovery, FoundLoop, Line, as_keywords
from mfioc_ros.options import Options, specs
from mfioc_ros.report import text
from mfioc_ros.verdict.facts import trust

_MOST_SHOWN = 12  # near misses, and derived channels
_WORDS = {
    "copy": "a copy of {}",
    "multiple": "a multiple of {}",
    "error": "the error between {}",
    "scaled error": "a multiple of the error between {}",
    "sum": "a sum of {}",
    "derivative": "the derivative of {}",
    "integral": "the integral of {}",
    "filter": "a filter of {}",
    "term": "a term of {}",
}


def listing(found: Discovery, line: Line | None = None) -> str:
    """The loops, then the near misses, then what the other channels are."""
    line = line or as_keywords
    lines = text.paragraph(headline(found), "  ")
    for number, loop in enumerate(found, 1):
        lines += ["", text.printable(f"{number}. {title(loop)}")]
        lines += [row for each in equations(loop) for row in text.equation(each, "   ")]
        lines += [row for each in remarks(loop) for row in text.paragraph(f"   {each}", "     ")]
        lines.append(f"   {text.printable(line(loop.options))}")
    if found.together:
        lines += ["", "As one controller:", f"   {text.printable(line(found.together))}"]
    lines += ["", "Near misses:"] if found.near_misses else []
    for miss in found.near_misses[:_MOST_SHOWN]:
        lines += text.paragraph(f"-  {', '.join(miss.options['command'])}: {miss.cause}", "   ")
        lines.append(f"   {text.printable(line(miss.options))}")
    lines += _more(len(found.near_misses))
    lines += ["", "Computed from other channels, and no loops:"] if found.derived else []
    for each in found.derived[:_MOST_SHOWN]:
        lines += text.paragraph(f"   {each.channel} is {meaning(each)}", "     ")
    lines += _more(len(found.derived))
    for warning in found.warnings:
        lines += ["", *text.paragraph(f"warning: {warning}", "  ")]
    return "\n".join(lines)


def headline(found: Discovery) -> str:
    count = {0: "no loop", 1: "1 loop"}.get(len(found), f"{len(found)} loops")
    advice = (
        " A loop shows only if the controller's inputs and its output are all logged, and move."
    )
    return f"{found.source}: {count} among {found.channels} channels.{'' if found else advice}"


def title(loop: FoundLoop) -> str:
    return loop.name or ", ".join(loop.options["command"])


def equations(loop: FoundLoop) -> list[str]:
    """The law, with each reference by its name."""
    lines = control_law(loop.estimate).equations()
    for state, reference in zip(
        loop.options["state"], loop.options.get("reference", ()), strict=False
    ):
        for old, new in (
            (f"({state} - r)", f"({state} - {reference})"),
            (f"r({state})", reference),
        ):
            lines = [line.replace(old, new) for line in lines]
    return lines


def remarks(loop: FoundLoop) -> list[str]:
    """What is trusted, the log's own gains, and why this is a loop."""
    options = loop.options
    added = [name for name in options.get("feedforward", ()) if name != "0"]
    sentences = [f"ff is {', '.join(added)}."] if added else []
    sentences.append(trust(loop.estimate))
    if compared := _beside_logged(loop):
        sentences.append(f"Gains: {compared}.")
    sentences.append(f"Taken for a loop because {'; '.join(loop.evidence)}.")
    return sentences + [f"It sets the reference of loop {index + 1}." for index in loop.drives]


def meaning(derived: Derivation) -> str:
    return _WORDS[derived.kind].format(" and ".join(derived.of))


def gains(loop: FoundLoop) -> dict[str, float]:
    """P, I and D of a known layout, whose second state, if it has one, is the first one's rate."""
    names, K = loop.estimate.state_names, loop.estimate.K
    first, *rates = loop.options["state"]
    starts = {"P": (first,), "I": (f"integral({first})",), "D": (*rates[:1], f"diff({first}")}
    columns = {
        gain: [i for i, name in enumerate(names) if name.startswith(starts[gain])]
        for gain in starts
    }
    return {gain: float(K[0, at[0]]) for gain, at in columns.items() if at and K is not None}


def _beside_logged(loop: FoundLoop) -> str:
    ours = gains(loop) if loop.logged_gains else {}
    return ", ".join(
        f"{gain} {f'{ours[gain]:.4g}' if gain in ours else 'not fitted'} (log: {logged:.4g})"
        for gain, logged in loop.logged_gains.items()
    )


def parameter_file(found: Discovery) -> str:
    """The node's parameters for the first loop and its peers; the others follow as comments."""
    chosen = found.together or found[0].options
    declared = specs(Options)
    # The node ignores a table's options, which `mfioc fit --config` needs.
    values = {name: value for name, value in chosen.items() if name in declared}
    document = yaml.dump({"/**": {"ros__parameters": values}}, Dumper=_Quoting, sort_keys=False)
    lines = ["# Written by `mfioc discover`, for `mfioc node --ros-args --params-file FILE`."]
    lines += document.splitlines()
    for number, loop in enumerate(found, 1):
        if not set(loop.options["command"]) <= set(chosen["command"]):
            lines += ["", f"    # Loop {number}, for a node of its own:"]
            lines += [f"    # {name}: {json.dumps(value)}" for name, value in loop.options.items()]
    return "\n".join(lines) + "\n"


class _Quoting(yaml.SafeDumper):
    """ROS takes an unquoted y, n or 0 in a list of texts for a truth value or a number."""

    def represent_list(self, data: Any) -> Any:
        items = [self.represent_scalar("tag:yaml.org,2002:str", str(item), '"') for item in data]
        return yaml.SequenceNode("tag:yaml.org,2002:seq", items, flow_style=False)


_Quoting.add_representer(list, _Quoting.represent_list)


def _more(count: int) -> list[str]:
    return (
        [f"   and {count - _MOST_SHOWN} more, which the JSON has."] if count > _MOST_SHOWN else []
    )
