"""One connection in several stores: silence on one monitor against the events of another."""

from itertools import permutations

import pytest

from monitor.store.retiring import retire
from tests.reports.making import DAY, T0, link, period, row, ses, status, stores_json
from tests.support.events import replies
from tests.support.stores import driven_store

END = 300


def store_of(directory, events, config=None, listening_until=END):
    with driven_store(directory, T0, config) as driver:
        driver.at(T0 + listening_until)
        driver.feed(events, received=max(e["time"] + e.get("seconds", 0) for e in events))
        driver.checkpoint()
    return directory


def answers(*intervals):
    return [event for start, end in intervals for event in replies("a", T0 + start, T0 + end)]


def seconds(*stores, end=END):
    """Return available and unavailable seconds and outages, the same for every order of stores."""
    first, *others = (
        row(stores_json(*order, now=T0 + end, **period(0, end)), "a")
        for order in permutations(stores)
    )
    assert all(other == first for other in others)
    return first["available_seconds"], first["unavailable_seconds"], first["outage_count"]


@pytest.mark.parametrize("gap", [0, 2, 5])
@pytest.mark.parametrize("retired", [True, False])
def test_moving_a_reply_sender_is_no_outage(tmp_path, gap, retired):
    old = store_of(tmp_path / "old", answers((0, 100)))
    new = store_of(tmp_path / "new", answers((100 + gap, END)))
    if retired:
        retire(old, "a", None, T0 + 140, T0 + END)
    assert seconds(old, new) == (300, 0, 0)
    assert row(stores_json(old, new, **period(0, END)), "a")["hidden_seconds"] == 0


def test_silence_on_every_monitor_is_an_outage(tmp_path):
    one = store_of(tmp_path / "1", answers((0, 100), (200, END)))
    two = store_of(tmp_path / "2", answers((0, 120), (180, 250)))
    three = store_of(tmp_path / "3", answers((0, 50), (170, END)))
    assert seconds(one, two, three) == (250, 50, 1)


def test_a_retired_monitor_does_not_evaluate_the_downtime_of_the_new_one(tmp_path):
    old = store_of(tmp_path / "old", answers((0, 100)))
    retire(old, "a", None, T0 + 140, T0 + END)
    new = store_of(tmp_path / "new", answers((100, 200)), listening_until=200)
    assert seconds(old, new) == (200, 0, 0)


def test_replies_that_a_retirement_hides_do_not_replace_silence(tmp_path):
    one = store_of(tmp_path / "1", answers((0, 100)))
    two = store_of(tmp_path / "2", answers((0, END)))
    retire(two, "a", None, T0 + 200, T0 + END)
    assert seconds(one, two) == (200, 100, 1)


def test_another_measurement_replaces_silence_only_if_its_monitor_gets_no_replies(tmp_path):
    old = store_of(tmp_path / "old", answers((0, 100)))
    moved = store_of(tmp_path / "moved", link("a", END, (200, 20), start=100))
    replica = store_of(tmp_path / "replica", answers((0, 100)) + link("a", END))
    assert seconds(old, moved) == (280, 20, 1)
    assert seconds(old, replica) == (100, 200, 1)


def test_reported_bad_seconds_win_over_replies(tmp_path):
    one = store_of(tmp_path / "1", answers((0, END)))
    two = store_of(tmp_path / "2", link("a", END, (50, 30)))
    assert seconds(one, two) == (270, 30, 1)


def test_a_newer_status_on_another_monitor_ends_a_status(tmp_path):
    old = store_of(tmp_path / "old", status("a", 0, True) + status("a", 100, False))
    new = store_of(tmp_path / "new", status("a", 130, True))
    assert seconds(old, new) == (270, 30, 1)


def test_a_status_ends_with_the_monitor_that_received_it(tmp_path):
    old = store_of(tmp_path / "old", status("a", 0, True))
    new = store_of(tmp_path / "new", status("a", 100, False))
    retire(new, "a", None, T0 + 150, T0 + END)
    assert seconds(old, new) == (100, 50, 1)


def test_of_two_statuses_with_the_same_timestamp_the_bad_one_wins(tmp_path):
    one = store_of(tmp_path / "1", status("a", 0, True) + status("a", 100, True))
    two = store_of(tmp_path / "2", status("a", 100, False) + status("a", 120, True))
    assert seconds(one, two) == (280, 20, 1)


def test_condensed_statuses_do_not_hide_an_outage_that_another_monitor_received(tmp_path):
    repeats = [event for second in range(3000) for event in status("a", 2 * second, True)]
    with driven_store(tmp_path / "1", T0) as driver:
        driver.at(T0 + 6000)
        driver.feed(repeats)
        driver.checkpoint()
        driver.at(T0 + 10 * DAY)
        driver.expire()
    two = store_of(tmp_path / "2", status("a", 101, False) + status("a", 131, True))
    assert seconds(tmp_path / "1", two) == (270, 30, 1)


def test_good_silence_does_not_split_an_outage_that_continues_on_another_monitor(tmp_path):
    config = {"defaults": {"ses": {"silence": "good"}}}
    old = store_of(tmp_path / "old", link("a", 106, (100, 6)), config)
    new = store_of(tmp_path / "new", ses("a", 106, 112, bad=True), config)
    assert seconds(old, new) == (288, 12, 1)
