"""An estimate's words and numbers as HTML, for the page and for notebooks."""

from __future__ import annotations

from importlib import resources

from mfioc_ros.report import text
from mfioc_ros.report.markup import Markup, join, prose, table, tag
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.captions import Caption, Matrix, topics
from mfioc_ros.verdict.facts import facts, standing

_LETTERS = 125  # across the page, after which a matrix goes on in another block of columns
_NAME = 24  # letters, at which a column's name wraps


def notebook(estimate: EstimateRecord) -> Markup:
    """The verdict and the gain, with the other parts a click away."""
    parts = [
        topic(each)
        if each.part in ("law", "gain", "loops")
        else _folded(each.heading, _content(each))
        for each in topics(estimate)
    ]
    evidence = _folded("Evidence", table((), facts(estimate), "facts"))
    return tag("div", style("notebook.css"), verdict(estimate), *parts, evidence, class_="mfioc")


def style(name: str) -> Markup:
    """One of the package's style sheets."""
    sheet = resources.files("mfioc_ros.report").joinpath(name)
    return tag("style", Markup(sheet.read_text(encoding="utf-8")))


def badge(status: str) -> Markup:
    return tag("span", status, class_="badge good" if status == "ok" else "badge bad")


def note(sentence: str) -> Markup:
    return tag("p", prose(sentence), class_="note")


def verdict(estimate: EstimateRecord) -> Markup:
    """Which parts are trusted, then the message and the warnings."""
    parts = [
        tag("span", f"✓ {part} trusted", class_="part good")
        if trusted
        else tag("span", f"{part} not trusted", class_="part")
        for part, trusted in standing(estimate).items()
    ]
    warnings = [tag("li", prose(warning)) for warning in estimate.warnings]
    return tag(
        "section",
        tag("p", badge(estimate.status), *parts, class_="lead"),
        tag("p", prose(estimate.message), class_="message"),
        tag("ul", *warnings, class_="warnings") if warnings else "",
        class_="verdict good" if estimate.status == "ok" else "verdict bad",
    )


def topic(shown: Caption, charts: str = "") -> Markup:
    """One part under its heading."""
    standing = "trusted" if shown.trusted else "doubtful"
    return tag("section", tag("h2", shown.heading), _content(shown), charts, class_=standing)


def _content(shown: Caption) -> Markup:
    lines = Markup("<br>".join(join([equation]) for equation in shown.equations))
    tables = (table(head, rows, "matrix") for head, *rows in shown.tables)
    numbers = tag("div", *tables, *map(_matrix, shown.matrices), class_="matrices")
    return join(
        [
            note(shown.note) if shown.note else "",
            tag("pre", lines, class_="equations") if lines else "",
            _folded("The numbers", numbers) if shown.folded else numbers,
            *(tag("p", prose(remark), class_="remark") for remark in shown.remarks),
        ]
    )


def _folded(title: str, content: Markup) -> Markup:
    return tag("details", tag("summary", title), content)


def _matrix(matrix: Matrix) -> Markup:
    rows = list(zip(matrix.rows, text.cells(matrix.values, matrix.std), strict=True))
    widths = [
        3 + max(min(len(name), _NAME), *(len(cells[column]) for _, cells in rows))
        for column, name in enumerate(matrix.columns)
    ]
    room = _LETTERS - min(max(map(len, [matrix.name, *matrix.rows])), 2 * _NAME)
    parts = text.column_blocks(widths, room)
    return join(
        table(
            [matrix.name, *matrix.columns[part]],
            ([name, *cells[part]] for name, cells in rows),
            "matrix",
        )
        for part in parts
    )
