"""An estimate as text for a terminal."""

from __future__ import annotations

from dataclasses import replace

from mfioc_ros.report import text
from mfioc_ros.stats.thresholds import SINGLE_PRECISION
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.verdict.captions import Caption, Matrix, topics
from mfioc_ros.verdict.facts import facts, span, trust

_LARGEST_SHOWN = 144  # entries; K is shown at any size
_DYNAMICS = ("closed_loop", "plant", "motion")
_TERSE = 0.01  # of a gain: an error that the equation alone need not show


def summarise(estimate: EstimateRecord, brief: bool = False) -> str:
    """What is trusted, why, and each part. `brief` keeps only what is trusted of the controller."""
    lines = verdict(estimate)
    shown = topics(estimate)
    if brief:
        lines = [f"== {text.printable(span(estimate))}", *lines]
        shown = [topic for topic in shown if topic.trusted and topic.part not in _DYNAMICS]
    else:
        lines += ["", *_facts(estimate)]
    return "\n".join(lines + [line for topic in shown for line in topic_lines(topic)])


def answer(estimate: EstimateRecord) -> str:
    """One screen: the verdict, the law once, the margins, and the weights if they are trusted."""
    shown = [
        topic
        for topic in topics(estimate)
        if topic.part in ("gain", "loops") or (topic.trusted and topic.part not in _DYNAMICS)
    ]
    law = next((topic for topic in shown if topic.part == "law"), None)
    if law and law.matrices:  # a PID's table has all of the gain, and needs no equations
        whole = bool(estimate.terms or estimate.inputs["feedforward"])
        shown[0] = law if whole else replace(law, equations=())
    if law and (law.matrices or _is_sharp(estimate)):
        shown = [topic for topic in shown if topic.part != "gain"]
    lines = verdict(estimate) + [line for topic in shown for line in topic_lines(topic)]
    return "\n".join([*lines, "", "--verbose adds the plant, the closed loop and the evidence."])


def _is_sharp(estimate: EstimateRecord) -> bool:
    K, std = estimate.K, estimate.K_std
    if K is None or std is None:
        return True
    return bool((std <= _TERSE * abs(K))[abs(K) > SINGLE_PRECISION * abs(K).max()].all())


def verdict(estimate: EstimateRecord) -> list[str]:
    """The lines that come first."""
    paragraphs = [f"{estimate.status}: {trust(estimate)}", f"  {estimate.message}"]
    paragraphs += [f"warning: {warning}" for warning in estimate.warnings]
    return [line for paragraph in paragraphs for line in text.paragraph(paragraph, "  ")]


def _facts(estimate: EstimateRecord) -> list[str]:
    rows = facts(estimate)
    indent = " " * (4 + max(len(label) for label, _ in rows))
    return [line for row in text.table(rows) for line in text.paragraph(f"  {row}", indent)]


def topic_lines(topic: Caption) -> list[str]:
    """One part under its heading."""
    note = topic.note + " The numbers are in the JSON." * topic.folded
    lines = ["", topic.heading, *text.paragraph(f"  {note}", "  ")]
    if topic.equations:
        lines += ["", *(line for each in topic.equations for line in text.equation(each, "  "))]
    for rows in topic.tables:
        lines += ["", *(f"  {line}" for line in text.table(rows, numeric=True))]
    for matrix in () if topic.folded else topic.matrices:
        lines += ["", *_matrix(matrix)]
    remarks = [line for each in topic.remarks for line in text.paragraph(f"  {each}", "    ")]
    return lines + [""] * bool(remarks and topic.tables) + remarks


def _matrix(matrix: Matrix) -> list[str]:
    if matrix.values.size > _LARGEST_SHOWN and matrix.name != "K" and len(matrix.rows) > 3:
        rows, columns = matrix.values.shape
        return [f"  {matrix.name} is {rows} by {columns}: see the JSON or the report."]
    return text.matrix(matrix.values, matrix.rows, matrix.columns, matrix.std, matrix.name)
