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


@pytest.mark.parametrize(
    ("text", "scale", "offset"),
    [
        ("0.25*/a.b[joint-1] + 0.8", 0.25, 0.8),
        ("0.8 - 0.25 * /a.b[joint-1]", -0.25, 0.8),
        ("/a.b[joint-1]*1e-3", 1e-3, 0),
        ("/a.b[joint-1]/4-1e-1", 0.25, -0.1),
        ("-2*(/a.b[joint-1] - 1)", -2, 2),
        ("-/a.b[joint-1]", -1, 0),
    ],
)
def test_a_scale_and_an_offset_read_as_arithmetic(text, scale, offset):
    assert parse_selector(text) == Selector("/a.b[joint-1]", 0, scale, offset)


def test_derived_states_know_their_sources_and_need_no_reference():
    values = {"state": "a,b,integral(b),lowpass(diff(a), 0.1),diff(c)", "reference": "r,s"}
    selection = select(build(Options, {**values, "command": "u"}))
    found = [(each.column, each.kind, each.source, each.tau) for each in selection.derived]
    assert found == [(2, "integral", 1, 0), (3, "diff", 0, 0.1), (4, "diff", 4, 0)]
    assert selection.reference[2:] == (0, 0, 0)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"state": "lowpass(a)"}, "needs a time constant"),
        ({"state": "diff(a, -1)"}, "needs a time constant"),
        ({"state": "integral(a, 1)"}, "has a time constant"),
        ({"state": "0*a"}, "other than 0"),
        ({"state": "d/dt(integral(a))"}, "Use diff"),
        ({"state": "integral(integral(a))"}, "as a state before it"),
        ({"state": "a,integral(a)", "reference": "r,integral(r)"}, "the reference 0"),
    ],
)
def test_bad_operators_name_the_remedy(values, message):
    with pytest.raises(InputError, match=message):
        select(build(Options, {**values, "command": "u"}))
