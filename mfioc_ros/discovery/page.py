"""The page of a search: the loops as block diagrams, then each with its evidence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from mfioc_ros.discovery import listing
from mfioc_ros.discovery.result import Discovery, FoundLoop, Line
from mfioc_ros.report import sections
from mfioc_ros.report.markup import Markup, join, prose, table, tag
from mfioc_ros.report.page import _page

_STAGE, _PLANT, _ROW = 330, 130, 34  # widths of a loop and of the plant; height of a return path
_AXIS, _BLOCK, _RADIUS = (
    52,
    84,
    10,
)  # height of the forward path; a controller's width; a junction's
_LETTERS = 26  # of a signal's name
_INK = "#1f2933"


def discovery_page(found: Discovery, line: Line, command: str, version: str) -> str:
    """One HTML file that needs no network and runs no script."""
    warnings = [tag("li", prose(warning)) for warning in found.warnings]
    overview = tag(
        "section",
        tag("p", prose(listing.headline(found)), class_="message"),
        tag("ul", *warnings, class_="warnings") if warnings else "",
        *(_diagram(found, chain) for chain in _cascades(found)),
        class_="verdict good" if found else "verdict bad",
    )
    parts = [overview, *(_loop(number, loop, line) for number, loop in enumerate(found, 1))]
    if found.together:
        parts.append(_section("As one controller", tag("pre", line(found.together))))
    if found.near_misses:
        rows = [
            (
                ", ".join(each.options["command"]),
                join([prose(each.cause), tag("pre", line(each.options))]),
            )
            for each in found.near_misses
        ]
        parts.append(_section("Near misses", table((), rows, "stretches")))
    if found.derived:
        meanings = [(each.channel, listing.meaning(each)) for each in found.derived]
        parts.append(_section("Computed from other channels", table((), meanings, "stretches")))
    return _page(found.source, join(parts), command, version)


def _section(heading: str, *content: Markup) -> Markup:
    return tag("section", tag("h2", heading), *content)


def _loop(number: int, loop: FoundLoop, line: Line) -> Markup:
    equations = Markup("<br>".join(join([each]) for each in listing.equations(loop)))
    fit = sections.describe(loop.estimate._evidence())
    return _section(
        f"{number}. {listing.title(loop)}",
        tag("pre", equations, class_="equations"),
        tag("ul", *(tag("li", each) for each in listing.remarks(loop))),
        tag("pre", line(loop.options)),
        tag("details", tag("summary", "The fit, with its plots"), fit),
    )


def _cascades(found: Discovery) -> Iterator[list[int]]:
    """Each chain of loops from an outermost to an innermost. A lone loop is a chain of one."""
    inner = {index for loop in found for index in loop.drives}
    chains = [[index] for index in range(len(found)) if index not in inner]
    while chains:
        chain = chains.pop(0)
        longer = [[*chain, index] for index in found[chain[-1]].drives if index not in chain]
        chains = longer + chains
        if not longer:
            yield chain


def _diagram(found: Discovery, chain: Sequence[int]) -> Markup:
    """A junction and a controller for each loop, then the plant. Inner loops return inside."""
    plant = 150 + _STAGE * len(chain)
    width, height = plant + _PLANT + 50, _AXIS + 36 + _ROW * len(chain)
    references = [name for name in found[chain[0]].options.get("reference", ()) if name != "0"]
    parts = [
        _arrow([(0, _AXIS), (150 - _RADIUS, _AXIS)]),
        _label(0, _AXIS - 18, references or ["0"]),
    ]
    for place, index in enumerate(chain):
        loop, x, depth = found[index], 150 + _STAGE * place, len(chain) - place
        block, below, tap = (
            x + 40,
            _AXIS + 24 + _ROW * depth,
            plant + _PLANT * (place + 1) // (len(chain) + 1),
        )
        tap = 2 * plant + _PLANT - tap
        end = x + _STAGE - (_RADIUS if depth > 1 else 0)
        parts += [
            tag("circle", cx=str(x), cy=str(_AXIS), r=str(_RADIUS), fill="none", stroke=_INK),
            _text(x - 14, _AXIS + 28, "−", "middle"),
            _arrow([(x + _RADIUS, _AXIS), (block, _AXIS)]),
            _box(block, _BLOCK, f"{index + 1}. {_kind(loop)}", "#e9f6ee"),
            _arrow([(block + _BLOCK, _AXIS), (end, _AXIS)]),
            _label(block + _BLOCK + 8, _AXIS - 18, loop.options["command"]),
            _arrow([(tap, _AXIS + 22), (tap, below), (x, below), (x, _AXIS + _RADIUS)]),
            _label(x + 10, below - 6, loop.options["state"], 60),
        ]
    parts.append(_box(plant, _PLANT, "robot", "#f4f6f8"))
    size = f"width: {width}px; max-width: 100%; min-width: 0; font-size: 12px"
    label = "Block diagram of " + " and ".join(f"loop {index + 1}" for index in chain)
    return tag("svg", tag("title", label), *parts, viewBox=f"0 0 {width} {height}", style=size)


def _kind(loop: FoundLoop) -> str:
    names = loop.estimate.state_names
    if len(loop.options["command"]) > 1 or (len(loop.options["state"]) > 1 and not loop.name):
        return "K"
    gains = listing.gains(loop)
    return "".join(gain for gain in gains if gains[gain]) if names else "K"


def _box(x: int, width: int, words: str, fill: str) -> Markup:
    size = {"x": str(x), "y": str(_AXIS - 22), "width": str(width), "height": "44", "rx": "4"}
    return join(
        [
            tag("rect", **size, fill=fill, stroke=_INK),
            _text(x + width // 2, _AXIS + 4, words, "middle"),
        ]
    )


def _arrow(points: Sequence[tuple[int, int]]) -> Markup:
    (x0, y0), (x, y) = points[-2:]
    dx, dy = (x > x0) - (x < x0), (y > y0) - (y < y0)
    head = [
        (x, y),
        (x - 8 * dx - 4 * dy, y - 8 * dy - 4 * dx),
        (x - 8 * dx + 4 * dy, y - 8 * dy + 4 * dx),
    ]
    path, tip = (" ".join(f"{a},{b}" for a, b in each) for each in (points, head))
    return join(
        [
            tag("polyline", points=path, fill="none", stroke=_INK),
            tag("polygon", points=tip, fill=_INK),
        ]
    )


def _label(x: int, y: int, names: Sequence[str], letters: int = _LETTERS) -> Markup:
    """Names, shortened from the front; pointing at them shows them whole."""
    whole = ", ".join(names)
    short = whole if len(whole) <= letters else "…" + whole[1 - letters :]
    return tag("g", tag("title", whole), _text(x, y, short, "start"))


def _text(x: int, y: int, words: str, anchor: str) -> Markup:
    return tag("text", words, x=str(x), y=str(y), fill=_INK, style=f"text-anchor: {anchor}")
