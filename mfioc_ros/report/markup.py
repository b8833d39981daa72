"""HTML in which every string is text unless it was built here."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Sequence

from mfioc_ros.report.text import printable


class Markup(str):
    """A string that is already HTML."""


def join(parts: Iterable[str]) -> Markup:
    return Markup(
        "".join(
            part if isinstance(part, Markup) else html.escape(printable(part)) for part in parts
        )
    )


def tag(name: str, *children: str, **attributes: str) -> Markup:
    """An element. A trailing underscore is dropped from attribute names, as in `class_`."""
    written = "".join(f' {key.rstrip("_")}="{join([value])}"' for key, value in attributes.items())
    return Markup(f"<{name}{written}>{join(children)}</{name}>")


def prose(sentence: str) -> Markup:
    """A message, with what it has between backticks as code."""
    pieces = re.split(r"`([^`]+)`", sentence)
    return join(tag("code", piece) if index % 2 else piece for index, piece in enumerate(pieces))


def table(head: Sequence[str], rows: Iterable[Sequence[str]], class_: str) -> Markup:
    """A table whose first column names its rows, and which scrolls when it is too wide."""
    names = (tag("th", _breakable(name), scope="col") for name in head)
    top = tag("thead", tag("tr", *names)) if head else ""
    body = (
        tag("tr", tag("th", name, scope="row"), *(tag("td", cell) for cell in rest))
        for name, *rest in rows
    )
    return tag("div", tag("table", top, tag("tbody", *body), class_=class_), class_="scroll")


def _breakable(selector: str) -> Markup:
    """Let a long selector wrap before its field."""
    pieces = re.split(r"(?=\.[a-z])", selector)
    return Markup("<wbr>".join(join([piece]) for piece in pieces))
