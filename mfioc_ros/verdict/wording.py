"""Figures as sentences give them."""

from __future__ import annotations


def percent(share: float) -> str:
    """A share to two digits, never with an exponent."""
    if not share < 9.995:
        return "over 999%"
    if share >= 0.0995:
        return f"{share:.0%}"
    return "under 0.01%" if 0 < share < 1e-4 else f"{100 * share:.2g}%"
