"""The channels that a refused fit lacks."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mfioc_ros.discovery.budget import Budget
from mfioc_ros.discovery.candidates import options_of
from mfioc_ros.discovery.relations import Explainer
from mfioc_ros.discovery.result import Line
from mfioc_ros.discovery.roles import Roles
from mfioc_ros.discovery.search import fit_in
from mfioc_ros.discovery.signals import Signal, are_copies, named, signals_in
from mfioc_ros.discovery.structure import joined
from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.text import FilePath
from mfioc_ros.readers.whole import WholeLog, matching, read_whole
from mfioc_ros.support.progress import advance
from mfioc_ros.support.threads import one_thread
from mfioc_ros.verdict.analysis import Analysis

_SECONDS, _MOST_BYTES = 20.0, 50_000_000  # what a refusal may spend on a remedy
_ROLES = ("state", "reference", "feedforward", "terms")


def naming_missing(
    analysis: Analysis, paths: Sequence[FilePath], options: Options, line: Line
) -> tuple[Analysis, str]:
    """The analysis, with a remark if unused channels of the file explain what the law left.

    That takes a refusal or an unlogged term, and a fit with those channels that is trusted. The
    second result is the `line` of that fit, or empty.
    """
    estimate = analysis.estimate
    refused = estimate.status in ("poor_fit", "not_excited") and "gain" not in estimate.trusted
    lacking = refused or estimate.unlogged is not None
    if not lacking or options.measured or len(paths) > 1 or not _is_small(paths[0]):
        return analysis, ""
    given = {
        each.name: value
        for each in dataclasses.fields(options)
        if (value := getattr(options, each.name)) != each.default
    }
    try:
        log = read_whole(paths[0], options, matching(()), progress=False)
        found = _complete(log, given, Budget(_SECONDS))
    except InputError:
        return analysis, ""
    if found is None:
        return analysis, ""
    remedy = line(found[1])
    remark = f"The fit lacks {','.join(found[0])}, with which the gain is trusted: `{remedy}`."
    if refused:
        estimate = dataclasses.replace(estimate, message=f"{remark} As it is: {estimate.message}")
    else:
        estimate = dataclasses.replace(estimate, warnings=[remark, *estimate.warnings])
    return dataclasses.replace(analysis, estimate=estimate), remedy


def _is_small(path: FilePath) -> bool:
    """Whether it can be read again, whole, in a few seconds. A pipe cannot."""
    named = Path(path).expanduser()
    files = list(named.iterdir()) if named.is_dir() else [named]
    sizes = [each.stat().st_size for each in files if each.is_file()]
    return 0 < sum(sizes) < _MOST_BYTES


def _complete(
    log: WholeLog, given: Mapping[str, Any], budget: Budget
) -> tuple[list[str], dict[str, Any]] | None:
    """Unused channels with which the gain is trusted, and the options that have them."""
    with one_thread(), np.errstate(all="ignore"), budget.until(1.0):
        signals = signals_in(log.series)
        commands = [each for name in given["command"] for each in named(name, signals)[:1]]
        if len(commands) != len(given["command"]):
            return None
        used = {
            s: name for role in _ROLES for name in given.get(role, ()) for s in named(name, signals)
        }
        laws = []
        for command in commands:
            advance("Looking for a missing channel")
            explainer = Explainer(
                [s for s in signals if s is command or _may_enter(s, commands, used)]
            )
            readings = explainer.readings(command) or list(explainer.harder(command))
            if fitting := [each for each in readings if not used.keys().isdisjoint(each.states)]:
                laws.append(min(fitting, key=lambda each: each.relation.residual))
        inputs = [s for each in laws for s in (*each.relation.weights, *each.references.values())]
        new = [each.name for each in dict.fromkeys(inputs) if each not in used]
        if new and (options := _with(given, laws, used)):
            return _trusted(log, new, options, any(not each.relation.static for each in laws))
    return None


def _may_enter(signal: Signal, commands: list[Signal], used: Mapping[Signal, str]) -> bool:
    """Whether it is neither a command, nor a stand-in for a channel that was given."""
    if signal in used or signal.stepwise:
        return True
    return not any(are_copies(each, signal) for each in (*commands, *used) if not each.stepwise)


def _with(
    given: Mapping[str, Any], laws: list[Roles], used: Mapping[Signal, str]
) -> dict[str, Any] | None:
    """The given options, with what these laws add to them."""
    spelt = {signal.name: name for signal, name in used.items()}
    found = joined([options_of(each) for each in laws]) or {}
    found |= {role: [spelt.get(n, n) for n in found[role]] for role in _ROLES if role in found}
    states = [*given["state"], *(n for n in found.get("state", ()) if n not in given["state"])]
    references = dict(zip(given["state"], given.get("reference", ()), strict=False))
    for state, reference in zip(found.get("state", ()), found.get("reference", ()), strict=False):
        references |= {state: reference} if reference != "0" else {}
    options = {**given, "state": states}
    if references:
        options["reference"] = [references.get(state, "0") for state in states]
    if "feedforward" in found and len(laws) == len(given["command"]):
        options["feedforward"] = found["feedforward"]
    if "terms" in found:
        options["terms"] = list(dict.fromkeys([*given.get("terms", ()), *found["terms"]]))
    return options if found else None


def _trusted(
    log: WholeLog, new: list[str], options: dict[str, Any], memory: bool
) -> tuple[list[str], dict[str, Any]] | None:
    with_memory = {**options, "law": "auto"}
    for attempt in [with_memory] if memory or options == with_memory else [options, with_memory]:
        try:
            estimate = fit_in(log, attempt).estimate
            if "gain" in estimate.trusted and estimate.unlogged is None:
                return new, attempt
        except InputError:
            return None
    return None
