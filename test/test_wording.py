"""Numbers as messages write them."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mfioc_ros.verdict.wording import percent


@given(st.floats(0, 1e12) | st.just(np.inf))
def test_a_share_is_written_without_an_exponent(share):
    assert "e-" not in percent(share)
    assert "e+" not in percent(share)
