"""When the monitor believes that the broker's queue is empty. Checks and times are simulated."""

import json
import math

import pytest

from monitor.daemon.broker_backlog import BrokerBacklog
from monitor.daemon.mqtt_link import QueueCheck
from tests.support.events import T0

EMPTY = QueueCheck(refilled_at_once=False, refilled=False, in_flight=1)
FULL = QueueCheck(refilled_at_once=True, refilled=True, in_flight=10)
# The broker answers pings before it refills its window, or the traffic is heavy.
REFILLED_LATER = QueueCheck(refilled_at_once=False, refilled=True, in_flight=10)


def run(backlog, start, end, check_at, delay_at):
    """Make ten checks a second. Return the time of the first one that finds no backlog."""
    for tenth in range(10 * start, 10 * end):
        now = tenth / 10
        if (delay := delay_at(now)) is not None:
            event = {"connection": "a", "type": "reply", "time": T0 + now - delay}
            backlog.sample(json.dumps(event).encode(), now, T0 + now)
        if backlog.record(check_at(now), now, now):
            return now
    return None


@pytest.fixture
def resumed():
    return BrokerBacklog(0, math.inf)


def test_a_new_session_has_no_backlog():
    assert run(BrokerBacklog(0, 0), 1, 2, lambda now: EMPTY, lambda now: None) == 1


def test_an_idle_broker_gets_a_second_to_start_sending(resumed):
    assert run(resumed, 0, 5, lambda now: EMPTY, lambda now: None) == 1
    assert resumed.age(1) == 0


@pytest.mark.parametrize("check", [FULL, REFILLED_LATER, EMPTY], ids=["full", "later", "slow"])
def test_late_events_that_are_catching_up_are_a_backlog(resumed, check):
    assert run(resumed, 0, 60, lambda now: check, lambda now: 90 - now) is None
    assert resumed.age(60) == pytest.approx(30, abs=1)


def test_a_short_stall_of_the_broker_does_not_end_a_backlog(resumed):
    def stalled(now):
        return 20 <= now < 21.5

    def check_at(now):
        return EMPTY if stalled(now) else FULL

    assert run(resumed, 0, 60, check_at, lambda now: None if stalled(now) else 90) is None


def test_a_full_window_is_a_backlog_even_if_fast_clocks_make_the_events_look_recent(resumed):
    assert run(resumed, 0, 60, lambda now: FULL, lambda now: 0) is None


def test_under_heavy_load_recent_events_show_how_far_the_monitor_has_come(resumed):
    assert run(resumed, 10, 11, lambda now: REFILLED_LATER, lambda now: 2) == 10
    assert resumed.received_until == pytest.approx(8)


@pytest.mark.parametrize("period", [0.1, 1, 2, 3, 4, 7])
def test_senders_with_slow_clocks_are_not_a_backlog(resumed, period):
    def delay_at(now):
        return 40 if round(10 * now) % round(10 * period) == 0 else None

    assert run(resumed, 0, 10, lambda now: EMPTY, delay_at) <= 7
    assert resumed.age(7) == 0


def test_old_recordings_do_not_make_a_backlog_look_older():
    backlog = BrokerBacklog(0, 0)
    assert run(backlog, 1, 20, lambda now: FULL, lambda now: 86_400) is None
    assert backlog.age(20) == 20
