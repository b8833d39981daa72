"""The result of a fit."""

from __future__ import annotations

import dataclasses
import os
from typing import TYPE_CHECKING, Any

from mfioc_ros.support.arrays import Array
from mfioc_ros.support.atomic import guard_recording, write_atomically
from mfioc_ros.support.numbers import seconds
from mfioc_ros.support.record import EstimateRecord
from mfioc_ros.support.schema import FORMAT_VERSION, GROUPS, PARTS, SHAPES, STATUSES
from mfioc_ros.support.version import version

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mfioc_ros.verdict.analysis import Analysis

__all__ = ["FORMAT_VERSION", "GROUPS", "PARTS", "SHAPES", "STATUSES", "Estimate"]


class Estimate(EstimateRecord):
    """The controller `u = command_offset - K (x - state_offset)` and an LQR model that gives it.

    Attributes have the names of the JSON's keys. Matrices are NumPy arrays, and whatever could not
    be determined is None. Rely only on the parts that `trusted` lists.
    """

    _analysis: Analysis | None = None  # the samples behind a fit, which are never saved

    # What follows imports on use, so that loading a file waits for neither SciPy nor matplotlib.

    def reproduce(
        self, t: Any, x0: Any, reference: Any = None, feedforward: Any = None, signals: Any = None
    ) -> tuple[Array, Array]:
        """Run the model freely from state `x0` at `t[0]`; return (x, u) at `t`, samples in rows.

        `reference` and `feedforward` have a row for each time, or one constant row. `signals` maps
        the selector of a `schedule` to its values; without them it stays at its median.
        """
        from mfioc_ros.running.reproduction import free_run

        return free_run(self, seconds("t", t), x0, reference, feedforward, signals)

    def commands(
        self, t: Any, x: Any, reference: Any = None, feedforward: Any = None, signals: Any = None
    ) -> Array:
        """What the law sends for the logged states `x` at times `t`, with samples in rows.

        Integrals start at 0 and filters at rest. `signals` maps the selectors of the options
        `terms` and `schedule` to their values, where those do not follow from the states.
        """
        from mfioc_ros.running.commands import commands

        return commands(self, t, x, reference, feedforward, signals)

    def retune(
        self, *, law: Estimate | None = None, K: Any = None, Q: Any = None, R: Any = None
    ) -> Estimate:
        """Predict the same robot under another estimate's `law`, the gain `K`, or other weights.

        `Q` and `R` are matrices or diagonals, and one that is not given stays. The result has
        `predicted` set; read its `warnings`, and each loop's `trusted` and `stable`.
        """
        from mfioc_ros.running.retune import retune

        return Estimate(**_keys(retune(self, law, K, Q, R)))

    def to_control(self, part: str | None = None) -> Any:
        """The `plant`, `motion` or `controller` as python-control's StateSpace, about the offsets.

        By default the plant, or the motion where the plant is only a representative.
        """
        from mfioc_ros.running.export import state_space

        return state_space(self, part)

    def plot(self, run: int = 0) -> Figure:
        """A pyplot figure of one run's signals beside the model's; of the poles, once loaded."""
        from mfioc_ros.report.plot import plot

        return plot(self._evidence(), run)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the page that `mfioc fit --report` writes. A loaded estimate's has no samples."""
        from mfioc_ros.report.page import fit_page

        guard_recording("the report", path)
        write_atomically(path, fit_page(self._evidence(), "", version()))

    def _evidence(self) -> Analysis:
        from mfioc_ros.verdict.analysis import Analysis

        return dataclasses.replace(self._analysis or Analysis(self), estimate=self)

    def __str__(self) -> str:
        from mfioc_ros.report.summary import summarise

        return summarise(self)

    def __repr__(self) -> str:
        from mfioc_ros.report.summary import summarise

        return summarise(self, brief=True)

    def _repr_html_(self) -> str:
        from mfioc_ros.report.blocks import notebook

        return str(notebook(self))


def with_evidence(analysis: Analysis) -> Estimate:
    """An analysis as users get it: its samples stay, for the plots."""
    estimate = Estimate(**_keys(analysis.estimate))
    estimate._analysis = analysis
    return estimate


def _keys(record: EstimateRecord) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in dataclasses.fields(record)}
