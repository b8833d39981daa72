import pytest

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build
from mfioc_ros.signals.selectors import Key, Selector, parse_selector, select, split_signal


def test_derivatives_nest():
    assert parse_selector(" d/dt( d/dt(angle (rad)) )") == Selector("angle (rad)", 2)


def test_a_path_is_fields_positions_and_names():
    assert split_signal("/a/b.c[left.hip].d[-1]['7']") == (
        "/a/b",
        ("c", Key("left.hip"), "d", Key(-1), Key("7")),
    )


@pytest.mark.parametrize("text", ["/a..b", "/a.b[0", "/a.b()", ".a", "/a.__class__", "/a b.c"])
def test_malformed_paths_are_refused(text):
    with pytest.raises(InputError, match="not a topic and a field path"):
        split_signal(text)


def test_signals_are_grouped_by_topic_and_constants_are_not_read():
    values = {"state": "/j.p[a],d/dt(/j.p[a])", "command": "/c.x", "reference": "/j.r,-1e-2"}
    selection = select(build(Options, values))
    assert selection.by_topic() == {"/j": ("/j.p[a]", "/j.r"), "/c": ("/c.x",)}
    assert selection.reference[1] == -0.01


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"command": "u"}, "no state is selected"),
        ({"state": "a,,b", "command": "u"}, "selector is empty"),
        ({"state": "a,b", "command": "u", "reference": "0"}, "each state: 2, not 1"),
        ({"state": "a", "command": "u", "feedforward": "nan"}, "finite"),
        ({"state": [f"x{i}" for i in range(65)], "command": "u"}, "the limit is 64"),
    ],
)
def test_bad_selections_name_the_cause(values, message):
    with pytest.raises(InputError, match=message):
        select(build(Options, values))
