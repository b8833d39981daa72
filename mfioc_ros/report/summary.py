"""An estimate as text for a terminal."""

from __future__ import annotations

from mfioc_ros.estimate import Estimate
from mfioc_ros.report import meaning, text

_LARGEST_SHOWN = 144  # entries; K is shown at any size


def summarise(estimate: Estimate, brief: bool = False) -> str:
    """The verdict, the figures and the matrices. `brief` keeps the gain and unique weights only."""
    lines = text.paragraph(f"{estimate.status}: {estimate.message}", "  ")
    for warning in estimate.warnings:
        lines += text.paragraph(f"warning: {warning}", "  ")
    weights = meaning.weights(estimate)
    if brief:
        lines = [f"== {text.printable(meaning.span(estimate))}", *lines]
        topics = [meaning.gain(estimate), weights if weights and weights.trusted else None]
    else:
        lines += ["", *(f"  {line}" for line in text.table(meaning.facts(estimate)))]
        topics = [meaning.gain(estimate), weights, meaning.plant(estimate)]
    for topic in filter(None, topics):
        lines += ["", topic.heading, *text.paragraph(f"  {topic.note}", "  ")]
        for matrix in topic.matrices:
            lines += _lines(matrix)
    return "\n".join(lines)


def _lines(matrix: meaning.Matrix) -> list[str]:
    if matrix.values.size > _LARGEST_SHOWN and matrix.name != "K":
        rows, columns = matrix.values.shape
        return ["", f"  {matrix.name} is {rows} by {columns}: see --json or --report."]
    return ["", *text.matrix(matrix.values, matrix.rows, matrix.columns, matrix.std, matrix.name)]
