"""Timing and counting by the middleware's notes, for middleware that is not installed here."""

import numpy as np
import pytest

from mfioc_ros.ros.link import Arrivals, Clocks, Tally

MS, SECOND = 1_000_000, 10**9


# Where the first message falls in the cycle of takes decides when the fastest one is seen.
PHASES = [0, 2_800_000, 8_700_000, 17_700_000, 21_800_000]


def taken_in_batches(offsets, phase, count=2000):
    """As Cyclone DDS notes them: states at 200 Hz and their commands, taken every 23 ms."""
    clocks, random = Clocks(), np.random.default_rng(0)
    topics, start, times = [Arrivals(clocks), Arrivals(clocks)], 230 * SECOND + phase, [[], []]
    sent = start + 5 * MS * np.arange(count)[:, None] + [0, 200_000]
    polled = (sent + random.integers(100_000, 900_000, sent.shape)) // (23 * MS) * 23 * MS + 23 * MS
    for now in np.unique(polled).tolist():
        for column, topic in enumerate(topics):
            for row in np.flatnonzero(polled[:, column] == now).tolist():
                source = int(sent[row, column]) - clocks.own + offsets(row)
                info = {"source_timestamp": source, "received_timestamp": now - clocks.own}
                times[column].append(topic.time(info, now))
    return np.transpose(times), sent


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("offset", [0, SECOND, -SECOND, 3600 * SECOND])
def test_the_time_of_the_take_does_not_blur_another_machine_s_messages(offset, phase):
    times, sent = taken_in_batches(lambda row: offset, phase)
    late = (times - sent)[50:]
    assert np.ptp(late) == 0
    assert 0 <= late[0, 0] < 6 * MS


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("step", [-60 * SECOND, -SECOND // 2, 60 * SECOND])
def test_a_step_of_the_sender_s_clock_is_no_step_in_time(step, phase):
    times, sent = taken_in_batches(lambda row: step * (row >= 1000), phase)
    assert np.abs(times - sent).max() < 24 * MS
    assert np.ptp((times - sent)[1050:]) == 0


def note(tally, sender=None, number=None):
    gid = sender and {"implementation_identifier": "dds", "data": sender}
    tally.note({"publisher_gid": gid, "publication_sequence_number": number})


def test_a_second_publisher_shows_by_its_gid_where_nothing_is_numbered():
    tally = Tally()
    for k in range(100):
        note(tally, b"second" if k % 10 == 5 else b"first")
    assert (tally.interleaved, tally.skipped) == (10, 0)


@pytest.mark.parametrize("named", [True, False])
def test_losses_are_counted_for_each_publisher(named):
    tally = Tally()
    tally.restart(2)
    for k in range(1, 100):
        for sender, number in ((b"a", 5000 + k), (b"b", k)):
            if number not in (5010, 5011, 40):
                note(tally, sender if named else None, number)
    assert tally.skipped == 3
    assert tally.interleaved == pytest.approx(97, abs=3)
