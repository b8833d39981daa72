from datetime import timedelta

import numpy as np
import pytest

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build


def test_values_take_their_declared_types():
    values = {"state": "a[1,2], b", "end": "3", "command_limit": 2, "time_base": " Discrete"}
    assert build(Options, values) == Options(
        state=("a[1,2]", "b"), end=3.0, command_limit=(2.0,), time_base="discrete"
    )


def test_options_keep_their_places():
    options = Options(("x",), ("u",), ("r",), ("f",), ("x",), "t", None, 1.0, 2.0, "header", "ms")
    assert (options.command, options.end, options.time_unit) == (("u",), 2.0, "ms")


def test_durations_are_seconds():
    options = build(Options, {"dt": np.timedelta64(20_000_000, "ns"), "end": timedelta(minutes=1)})
    assert (options.dt, options.end) == (0.02, 60)


def test_empty_values_mean_the_default():
    assert build(Options, {"state": [""], "dt": None, "prior": ""}) == Options()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"stat": "a"}, "Did you mean 'st"),
        ({"dt": 0}, "above 0"),
        ({"dt": "nan"}, "must be a number"),
        ({"structure": "banded"}, "one of full, diagonal"),
        ({"start": 2, "end": 1}, "later than start"),
    ],
)
def test_bad_values_name_the_option(values, message):
    with pytest.raises(InputError, match=message):
        build(Options, values)
