"""The direction of STAMP packet loss, and the figures that result from it."""

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import Monitor
from monitor.probes.event_builders import StampEventBuilder
from tests.probes.making import T0, attempt


def build_events(outcomes, count=0):
    """Each character is a packet: answered (.), lost forward (f) or in reverse (r), or unknown (?).

    A 0 is not a packet: the reflector restarts its count there. With `count=None` it is stateless.
    """
    events, number = [], 0
    event_builder = StampEventBuilder("link", events.append, 10)
    for outcome in outcomes:
        if outcome == "0":
            count = 0
            continue
        kind = {".": "ok", "?": "unknown"}.get(outcome, "lost")
        event_builder.add(attempt(T0 + number / 10 + 0.01, kind, count if outcome == "." else None))
        number += 1
        if outcome != "f" and count is not None:
            count = (count + 1) % 2**32
    event_builder.close()
    return event_builder, events


def lost(events, direction):
    frames = [each for each in events if each.type == "frames" and each.direction == direction]
    return sum(each.sent - each.received for each in frames)


@given(st.lists(st.text("fr", max_size=9), max_size=30), st.sampled_from([0, 77, 2**32 - 5]))
def test_each_scattered_loss_goes_to_its_direction(runs, start):
    outcomes = "." + "".join(run + "." for run in runs)
    event_builder, events = build_events(outcomes, start)
    expected = {"forward": outcomes.count("f"), "reverse": outcomes.count("r")}
    assert {way: lost(events, way) for way in expected} == expected
    assert dict(event_builder.lost) == {**expected, "round_trip": 0}
    assert [each.time for each in events] == sorted(each.time for each in events)


def test_a_stateless_reflector_gives_the_round_trip():
    _, events = build_events("..f..r...." * 3, count=None)
    assert lost(events, None) == 6
    assert {each.direction for each in events} == {None}


def test_silence_is_reported_while_it_lasts():
    events = []
    event_builder = StampEventBuilder("link", events.append, 10)
    for number in range(31):
        event_builder.add(attempt(T0 + number / 10, "lost"))
    assert [(each.type, each.ok) for each in events] == [("loopback", False)] * 3


@pytest.mark.parametrize("before", [3, 500])
def test_a_count_that_restarts_after_silence_shows_no_extra_loss(before):
    event_builder, events = build_events(
        "." * before + "f" * 350 + "0rr" + "." * 20 + "r" + "." * 9
    )
    assert (event_builder.lost["forward"], event_builder.lost["reverse"]) == (350, 3)
    assert (lost(events, "forward"), lost(events, "reverse")) == (0, 1)


def test_reordered_packets_are_not_lost():
    event_builder = StampEventBuilder("link", lambda event: None, 10)
    for number, count in enumerate([0, 1, 3, 2, 4, None, 5]):
        event_builder.add(attempt(T0 + number / 10, "lost" if count is None else "ok", count))
    assert dict(event_builder.lost) == {"forward": 1, "reverse": 0, "round_trip": 0}


def test_packets_that_the_reflector_counted_during_a_stall_are_not_lost():
    _, events = build_events("....." + "?" * 20 + "f" + "." * 14)
    assert [lost(events, way) for way in ("forward", "reverse", None)] == [0, 0, 0]


@pytest.mark.parametrize("offset", range(10))
@pytest.mark.parametrize(("cut", "outages"), [(5, 0), (14, 1)])
def test_a_cut_is_measured_to_the_second_wherever_it_starts(offset, cut, outages):
    _, events = build_events("." * (170 + offset) + "f" * 10 * cut + "." * 300)
    monitor = Monitor(clock=lambda: T0 + 100)
    assert not monitor.feed(msgspec.to_builtins(events))
    figures = monitor.figures("link", T0, T0 + 45)
    assert figures.outage_count == outages
    assert cut * outages - 1 <= figures.unavailable_seconds <= cut * outages
    assert figures.unknown_seconds == 0


COUNTS = (
    st.none() | st.integers(0, 12) | st.integers(2**32 - 3, 2**32 - 1) | st.integers(0, 2**32 - 1)
)


@given(st.lists(st.tuples(st.integers(0, 15), COUNTS), max_size=12))
def test_a_reflector_with_any_counts_cannot_change_the_number_of_lost_packets(runs):
    events = []
    event_builder = StampEventBuilder("link", events.append, 10)
    packets = [
        each for losses, count in runs for each in [("lost", None)] * losses + [("ok", count)]
    ]
    for number, packet in enumerate(packets):
        event_builder.add(attempt(T0 + number / 10 + 0.01, *packet))
    event_builder.close()
    assert event_builder.lost.total() == sum(losses for losses, _ in runs)
    assert min(event_builder.lost.values()) >= 0
    assert all(0 <= each.received <= each.sent for each in events if each.type == "frames")


def test_every_packet_is_listed_so_that_a_short_break_counts_as_loss():
    outcomes = "..f." + "." * 9 + "f" * 12 + "..?.."
    _, events = build_events(outcomes)
    seconds = [each for each in events if each.type == "loopback"]
    listed = [rtt is None for each in seconds for rtt in each.rtts_ms]
    assert listed == [outcome == "f" for outcome in outcomes if outcome != "?"]
    assert [each.rtt_ms is not None for each in seconds] == [each.ok for each in seconds]
    assert lost(events, "forward") == 1
