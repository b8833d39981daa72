"""A bound on the work of a search. It is counted, so that no result depends on the machine."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass
class Effort:
    """How many more runs of a controller over the log the fits that share this may make."""

    runs: float = math.inf

    @property
    def spent(self) -> bool:
        """Whether the search should settle for what it has."""
        return self.runs <= 0
