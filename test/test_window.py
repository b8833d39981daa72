import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from mfioc_ros.signals.recording import Recording
from mfioc_ros.signals.window import Window

K = np.array([[2.0, -1.0]])


class Feed:
    """Adds states to a window at 50 Hz, a second at a time, each with its command."""

    def __init__(self, capacity=1000, dt=0.02, states_per_command=1):
        self.window, self.dt, self.every = Window(capacity), dt, states_per_command
        self.count, self.random = 0, np.random.default_rng(0)

    def add(self, x, piece=50):
        """Returns the time at which these states end."""
        for start in range(0, len(x), piece):
            rows = x[start : start + piece]
            ticks = self.count + np.arange(len(rows))
            t, answered = ticks * self.dt, ticks % self.every == 0
            u = -rows[answered] @ K.T
            self.window.add(
                Recording(t, rows, t[answered] + 1e-5, u, ("a", "b"), ("u",), u[:, [0, 0]])
            )
            self.count += len(rows)
        return self.count * self.dt

    def noise(self, count, size):
        return self.random.normal(0, size, (count, 2))

    def motion(self, count, size=1.0):
        return lfilter([0.3], [1, -0.95], self.noise(count, size), axis=0)

    def held(self, start, stop):
        t = self.window.recording().t
        return int(np.sum((t >= start) & (t < stop)))


def test_steady_motion_slides_without_gaps():
    feed = Feed()
    end = feed.add(feed.motion(5000))
    t = feed.window.recording().t
    assert 900 < len(t) <= 1000
    assert np.allclose(np.diff(t), 0.02)
    assert t[-1] == pytest.approx(end - 0.02)


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_rest_is_not_let_in(noise):
    feed = Feed()
    moved = feed.add(feed.motion(700))
    feed.add(3 + feed.noise(300, noise))
    revision = feed.window.revision
    feed.add(3 + feed.noise(20_000, noise))
    assert feed.window.resting
    assert feed.window.revision == revision
    assert feed.held(0, moved) == 700


def test_filtered_noise_cannot_flush_the_motion():
    feed = Feed()
    moved = feed.add(feed.motion(700))
    feed.add(feed.motion(20_000, 0.01))
    assert feed.held(0, moved) >= 400


def test_motion_along_one_direction_cannot_flush_the_others():
    feed = Feed()
    moved = feed.add(feed.motion(400))
    feed.add(feed.motion(10_000)[:, [0, 0]])
    assert feed.held(0, moved) >= 350


def test_a_far_smaller_motion_gets_in_and_the_old_controller_can_be_dropped():
    feed = Feed()
    feed.add(feed.motion(2000))
    changed = feed.add(feed.noise(5000, 1e-4))
    feed.add(feed.motion(400, 0.003))
    assert not feed.window.resting
    assert feed.held(changed, np.inf) == 400
    feed.window.drop_before(changed + 1 - 0.01)
    assert len(feed.window) == feed.held(0, np.inf) == 350


def test_a_loop_that_settles_in_one_step_is_not_at_rest():
    feed = Feed()
    end = feed.add(feed.noise(5000, 1.0))
    assert feed.held(end - 10, end) >= 499


def test_what_spoils_the_fit_earns_no_longer_stay():
    feed = Feed()
    calm = feed.add(feed.motion(500))
    feed.window.judge(calm, explained=True)
    shoved = feed.add(feed.motion(128, 100.0))
    feed.window.judge(feed.add(feed.motion(100)), explained=False)
    feed.add(feed.motion(2000))
    assert feed.held(0, shoved) == 0


def test_many_states_to_a_command_are_bounded_too():
    feed = Feed(dt=1 / 1200, states_per_command=24)
    feed.add(feed.motion(50_000), piece=1200)
    recording = feed.window.recording()
    assert 250 < len(recording.u) < len(recording.x) <= 8000


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    st.sampled_from([0.001, 0.02, 0.5]),
    st.integers(1, 3000),
    st.lists(st.sampled_from([0.0, 1e-3, 1.0, 1e6]), min_size=2, max_size=5),
)
def test_it_is_bounded_and_every_command_keeps_its_state(dt, piece, sizes):
    feed = Feed(capacity=400, dt=dt)
    for size in sizes:
        feed.add(feed.motion(333, size), piece)
    recording = feed.window.recording()
    assert 0 < len(recording.u) <= 400
    assert (np.diff(recording.t) > 0).all()
    assert np.array_equal(recording.t + 1e-5, recording.t_command)
    assert np.allclose(recording.u, -recording.x @ K.T)
    assert np.array_equal(recording.reference[:, :1], recording.u)
