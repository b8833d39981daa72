"""The terms that a law may have. A new one is a file here, and a line in `LIBRARY`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from mfioc_ros.controller.terms import cosine, lead, logged, ramp, rate, sign, sine, surface
from mfioc_ros.controller.terms.term import Term

LIBRARY: tuple[type[Term], ...] = (
    logged.Logged,
    sign.Sign,
    surface.Surface,
    ramp.Ramp,
    lead.Lead,
    rate.Rate,
    sine.Sine,
    cosine.Cosine,
)


def term_from_dict(content: Mapping[str, Any]) -> Term:
    """The inverse of `Term.to_dict`."""
    kind = next((each for each in LIBRARY if each.kind == content["kind"]), None)
    if kind is None:
        raise ValueError(f"its term {content['name']} needs a newer mfioc_ros")
    values = (content[field.name] for field in fields(kind))
    return kind(*(tuple(value) if isinstance(value, list) else value for value in values))
