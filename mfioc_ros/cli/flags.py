"""Flags from option declarations, and back again."""

from __future__ import annotations

import argparse
import dataclasses
import json
import shlex
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from mfioc_ros.options import specs

_LISTS = ("texts", "numbers", "limits")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def shown_defaults(group: type[Any]) -> dict[str, str]:
    """The defaults that are values, rather than the absence of one."""
    return {
        field.name: json.dumps(field.default).removesuffix(".0").strip('"')
        for field in dataclasses.fields(group)
        if field.default not in (None, (), "")
    }


def add_options(
    parser: argparse.ArgumentParser, group: type[Any], names: Collection[str] | None = None
) -> None:
    """Add a flag for each option of the group, or for those in `names`."""
    defaults = shown_defaults(group)
    for name, spec in specs(group).items():
        if names is not None and name not in names:
            continue
        text = spec.help.replace("%", "%%")
        if spec.kind == "flag":
            parser.add_argument(flag(name), action=argparse.BooleanOptionalAction, help=text)
            continue
        parser.add_argument(
            flag(name),
            action="append" if spec.kind in _LISTS else "store",
            metavar="|".join(spec.choices) or spec.metavar or None,
            help=f"{text} (default: {defaults[name]})" if name in defaults else text,
        )


def given(args: argparse.Namespace, group: type[Any]) -> dict[str, Any]:
    """The group's options that were on the command line, ready for `options.build`."""
    return {
        name: ",".join(value) if spec.kind in _LISTS else value
        for name, spec in specs(group).items()
        if (value := getattr(args, name, None)) is not None
    }


def changed(options: Any) -> dict[str, Any]:
    """The options that differ from their defaults."""
    return {
        field.name: value
        for field in dataclasses.fields(options)
        if (value := getattr(options, field.name)) != field.default
    }


def command_line(subcommand: str, files: Iterable[str], values: Mapping[str, Any]) -> str:
    """A line to paste into a shell."""
    words = ["mfioc", subcommand, *(f"./{file}" if file[:1] == "-" else file for file in files)]
    for name, value in values.items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
            continue
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return shlex.join(words)
