"""One BLAS thread, which is quickest on matrices this small and leaves a robot's cores alone."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any


def one_thread_from_the_start() -> None:
    """For a process of our own, before it imports NumPy."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def one_thread() -> AbstractContextManager[Any]:
    """For the length of a fit, inside anyone's process."""
    pools = _pools()
    return nullcontext() if pools is None else pools.limit(limits=1, user_api="blas")


@cache
def _pools() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # it has no rosdep key, so a ROS installation may lack it
        return None
    return ThreadpoolController()
