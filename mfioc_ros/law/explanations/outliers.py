"""Some commands are not the law's: glitches, a second publisher, or another regime.

Every estimator follows the majority from a first guess at the good rows, and the judge charges
for each row that it sets aside. Here are other first guesses, for when that one may have misled.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.form import Form
from mfioc_ros.law.law import Law
from mfioc_ros.stats.outliers import amplitude

_MISLED = 0.01  # the share of the command that a structured residual must reach


class Outliers(Explanation):
    """Starts from the smaller half of the motion, where no wild row has leverage."""

    def propose(self, law: Law, case: Case) -> Iterator[Form]:
        if law.white or law.unexplained < _MISLED or law.form.start is not None:
            return
        within = ~law.saturated
        size = amplitude(law.samples.error, within)
        small = within & (size <= np.median(size[within]))
        yield replace(law.form, start=law.samples.row[small])
