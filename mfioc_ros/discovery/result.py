"""What a search for control loops found."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, overload

from mfioc_ros.estimate import FORMAT_VERSION, Estimate

Line = Callable[[Mapping[str, Any]], str]  # from a fit's options to what the user should type


def as_keywords(options: Mapping[str, Any]) -> str:
    """The options as Python takes them."""
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


@dataclass(frozen=True, eq=False)
class FoundLoop:
    """A loop whose gain the fit trusts. `read(path, **options)` and `fit` give `estimate` again."""

    options: dict[str, Any]
    estimate: Estimate
    evidence: list[str]  # why this is feedback, and no sum of sensors
    name: str = ""  # of a known layout
    logged_gains: dict[str, float] = field(default_factory=dict)  # P, I and D, in K's units
    drives: list[int] = field(default_factory=list)  # the loops whose reference it sets


@dataclass(frozen=True)
class NearMiss:
    """A relation that may be a loop, and why it is not listed as one."""

    options: dict[str, Any]
    cause: str


@dataclass(frozen=True)
class Derivation:
    """A channel that is computed from others, and is no command."""

    channel: str
    kind: str  # copy, multiple, error, scaled error, sum, derivative, integral, filter or term
    of: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class Discovery(Sequence[FoundLoop]):
    """The control loops of a recording, best first."""

    source: str
    channels: int
    loops: list[FoundLoop]
    near_misses: list[NearMiss]
    derived: list[Derivation]
    warnings: list[str]
    together: dict[str, Any] | None = None  # the options that fit the first loop with its peers
    complete: bool = True  # whether the search ended within its budget

    def __len__(self) -> int:
        return len(self.loops)

    @overload
    def __getitem__(self, index: int) -> FoundLoop: ...
    @overload
    def __getitem__(self, index: slice) -> list[FoundLoop]: ...
    def __getitem__(self, index: int | slice) -> FoundLoop | list[FoundLoop]:
        return self.loops[index]

    def to_dict(self) -> dict[str, Any]:
        """The JSON's content, as plain Python values."""
        return {
            "format_version": FORMAT_VERSION,
            "loops": [{**vars(each), "estimate": each.estimate.to_dict()} for each in self.loops],
            "near_misses": [asdict(each) for each in self.near_misses],
            "derived": [asdict(each) for each in self.derived],
            "together": self.together,
            "complete": self.complete,
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        from mfioc_ros.discovery.listing import listing

        return listing(self)
