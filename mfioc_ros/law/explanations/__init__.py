"""Every explanation that the judge hears. A new kind of law is a file here and a line below."""

from __future__ import annotations

from mfioc_ros.law.case import Case, Explanation
from mfioc_ros.law.derivatives import fit_slow_motion
from mfioc_ros.law.estimators import fit_white
from mfioc_ros.law.explanations.dead_band import DeadBand
from mfioc_ros.law.explanations.delay import Delay
from mfioc_ros.law.explanations.dynamic import Compensator
from mfioc_ros.law.explanations.held_term import HeldTerm
from mfioc_ros.law.explanations.jitter import Jitter
from mfioc_ros.law.explanations.outliers import Outliers
from mfioc_ros.law.explanations.remnant import Remnant
from mfioc_ros.law.explanations.saturation import Saturation
from mfioc_ros.law.explanations.scheduling import Drift, Scheduling, VaryingGain
from mfioc_ros.law.explanations.slew import SlewLimit
from mfioc_ros.law.explanations.stale_input import StaleInput
from mfioc_ros.law.explanations.step_ahead import StepAhead
from mfioc_ros.law.explanations.switching import Switching
from mfioc_ros.law.explanations.terms import LibraryTerms
from mfioc_ros.law.explanations.unlogged import Unlogged
from mfioc_ros.law.form import Estimator
from mfioc_ros.law.memory.estimator import WithMemory
from mfioc_ros.law.memory.explanation import MemorySearch

# Functions of the logged signals, the simplest first: that one wins a tie.
EXPLANATIONS: tuple[Explanation, ...] = (
    Saturation(),
    Delay(),
    StaleInput(),
    SlewLimit(),
    Jitter(),
    VaryingGain(),
    StepAhead(),
    MemorySearch(),
    LibraryTerms(),
    Switching(),
    DeadBand(),
    Outliers(),
    Scheduling(),
    Drift(),
    Compensator(),
)
# Terms that are not in the log: for the controller's own samples, and for a log with noise.
UNLOGGED: tuple[Explanation, ...] = (Unlogged(),)
UNLOGGED_IN_NOISE: tuple[Explanation, ...] = (HeldTerm(), Remnant())


def first_estimator(case: Case) -> Estimator:
    """The one that suits the states as the user named them."""
    if case.pairing.derived:
        return WithMemory(case.pairing.derived, case.pairing.angles)
    differentiated = any("d/dt(" in name for name in case.pairing.names)
    return fit_slow_motion if differentiated else fit_white
