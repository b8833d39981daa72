"""What to say of a linear controller with memory that was recognised without a model."""

from __future__ import annotations

import numpy as np

from mfioc_ros.law.explanations.dynamic import Compensated
from mfioc_ros.law.law import Law

_DELAY = 1e-3  # the size of a pole that does nothing but delay by a step
_INTEGRATOR = 1e-7  # a pole's distance from rest, in one step


def cause_of_dynamics(law: Law) -> str:
    """Its order and poles, and the way to its weights."""
    found = law.rival.form.estimator if law.rival else None
    if not isinstance(found, Compensated):
        raise TypeError("only a compensator gives this flaw")
    poles = sorted(found.poles.astype(complex), key=abs, reverse=True)
    listed = ", ".join(_pole(pole, found.step) for pole in poles if pole.imag >= 0)
    controller = f"a linear controller of order {len(poles)}, with poles at {listed} (in 1/s)"
    verdict = f"No gain on these signals explains the command, but {controller} does: a lead, lag "
    verdict += "or notch filter, or an observer."
    if not found.certain:
        verdict = (
            f"No gain on these signals explains the command. It could be {controller}, or a "
            "missing state: on a robot that nothing disturbs the two look alike. Push it to tell."
        )
    return (
        f"{verdict} If it is an observer and a gain, name these signals with `measured` and give "
        "`dynamics` with A, B and C to get K, L and the weights."
    )


def _pole(pole: complex, step: float) -> str:
    if abs(pole) < _DELAY:
        return "a step's delay"
    rate = 0j if abs(pole - 1) < _INTEGRATOR else np.log(pole) / step
    return f"{rate.real:.3g} ± {rate.imag:.3g}j" if rate.imag else f"{rate.real:.3g}"
