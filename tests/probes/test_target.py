"""When a test packet counts as answered, lost or unknown."""

import errno
from collections import Counter

import pytest

from monitor.probes.event_builders import EchoEventBuilder, LossEventBuilder
from monitor.probes.target import Target
from monitor.probes.throttled_log import ThrottledLog
from tests.probes.making import HOST, T0, FakeChannel, attempt


class TargetDriver:
    def __init__(self, address=(HOST, 0), rate=0, interval=1):
        self.now, self.events, self.channel, self.unknown = T0, [], FakeChannel(), Counter()
        emit = self.events.append
        self.target = Target(
            "link",
            LossEventBuilder("link", emit) if rate else EchoEventBuilder("link", emit, interval),
            self.channel,
            ThrottledLog(),
            self.unknown,
            timeout=2,
            silent_after=3 if interval == 1 else 1,
            rate=rate,
            interval=interval,
            clock=lambda: self.now,
        )
        if address:
            self.target.set_address(address)

    def run_at(self, *times, answered=False):
        for time in times:
            self.now, sent = T0 + time, len(self.channel.sent)
            self.target.on_slot(self.now)
            if answered and len(self.channel.sent) > sent:
                self.reply(sent, time + 0.01)

    def reply(self, number, time, host=HOST):
        self.channel.receive(b"%d" % number, host, T0 + time)

    @property
    def verdicts(self):
        return [(event.time - T0, event.ok) for event in self.events]


def test_events_carry_the_time_of_sending_and_wait_for_earlier_time_outs():
    driver = TargetDriver()
    driver.run_at(0.5, 1.5)
    driver.reply(1, 1.75)
    assert driver.events == []
    driver.run_at(2.5, 3.5)
    assert driver.verdicts == [(0.5, False), (1.5, True)]
    assert (driver.events[1].rtt_ms, driver.target.rtt, driver.target.loss_ratio) == (
        250,
        0.25,
        0.5,
    )


def test_late_and_duplicate_replies_and_those_from_other_hosts_are_ignored():
    driver = TargetDriver()
    driver.run_at(0, 1, 2)
    driver.reply(0, 2.1)
    driver.reply(1, 1.1, host="127.0.0.2")
    driver.reply(2, 2.25)
    driver.reply(2, 2.5)
    driver.reply(99, 2.5)
    driver.run_at(3.5)
    driver.reply(1, 3.6)
    assert driver.verdicts == [(0, False), (1, False), (2, True)]
    assert driver.target.rtt == 0.25
    assert list(driver.channel.waiting) == [b"3"]


def test_a_reply_that_came_in_time_counts_however_late_it_is_read():
    driver = TargetDriver()
    driver.run_at(0)
    driver.channel.unread.append((b"0", HOST, T0 + 0.125))
    driver.run_at(9)
    assert (driver.verdicts, driver.events[0].rtt_ms) == ([(0, True)], 125)


def test_packets_in_flight_are_unknown_after_a_long_stall_but_not_after_a_short_one():
    driver = TargetDriver()
    driver.run_at(0, 1)
    driver.target.on_interruption(30, clock_jumped=False)
    driver.run_at(31)
    driver.target.on_interruption(0.4, clock_jumped=False)
    driver.run_at(34)
    assert driver.verdicts == [(31, False)]
    assert driver.unknown["stall"] == 2


def test_after_a_suspend_the_hosts_own_interfaces_get_time_to_wake():
    driver = TargetDriver()
    driver.now = T0 + 600
    driver.target.on_interruption(600, clock_jumped=True)
    driver.channel.error = errno.ENETUNREACH
    driver.run_at(*range(600, 632))
    assert driver.verdicts == [(630, False)]


@pytest.mark.parametrize(
    ("error", "verdicts"),
    [
        *(
            (number, [(0, False)])
            for number in (errno.ENETUNREACH, errno.ENETDOWN, errno.EPERM, errno.ENOBUFS)
        ),
        *((number, []) for number in (errno.EAGAIN, errno.ENOMEM)),
    ],
)
def test_errors_in_sending(error, verdicts, caplog):
    driver = TargetDriver()
    driver.channel.error = error
    driver.run_at(0, 1)
    assert driver.verdicts == verdicts
    assert len(caplog.records) == 1
    assert ("wmem_max" in caplog.text) == (error == errno.EAGAIN)


def test_the_flow_is_renewed_only_while_the_target_is_silent():
    driver = TargetDriver()
    for time in range(12):
        driver.run_at(time, answered=time in (0, 3, 9, 10, 11))
        assert (driver.target.silence.seconds is not None) == (time in (7, 8))
    assert driver.channel.renewals == [7, 8, 9]


def test_with_a_long_interval_the_flow_is_renewed_once_before_the_next_packet():
    driver = TargetDriver(interval=60)
    driver.run_at(0, 1)
    assert driver.target.silence.seconds is None
    driver.run_at(*range(2, 60))
    assert driver.target.silence.seconds is not None
    assert driver.channel.renewals == [1]


def test_without_an_address_the_time_is_unknown():
    driver = TargetDriver(address=None)
    driver.run_at(*range(20))
    assert (driver.events, driver.unknown["unresolved"]) == ([], 20)


@pytest.mark.parametrize("interval", [5, 300])
def test_long_intervals_leave_no_gaps_and_never_end_too_far_ahead(interval):
    driver = TargetDriver(interval=interval)
    for time in range(2, 900):
        driver.run_at(time, answered=True)
        assert all(event.time + event.seconds <= driver.now + 30 for event in driver.events[-1:])
    ends = [event.time + event.seconds for event in driver.events]
    assert [event.time for event in driver.events] == [T0 + 2, *ends[:-1]]
    assert ends[-1] == T0 + 900


def test_with_a_rate_each_second_is_counted_and_a_stop_loses_no_packet():
    driver = TargetDriver(rate=4)
    for number in range(12):
        driver.run_at(number / 4, answered=number not in (1, 2, 11))
    driver.target.close()
    counts = [(event.time - T0, event.sent, event.received) for event in driver.events]
    assert counts == [(0, 4, 2), (1, 4, 4), (2, 3, 3)]
    assert not driver.channel.waiting


def test_pings_with_a_rate_list_their_round_trip_times():
    events = []
    builder = LossEventBuilder("link", events.append)
    for number, kind in enumerate(("ok", "lost", "unknown", "ok")):
        each = attempt(T0 + number / 4, kind)
        each.rtt = 0.02 + number / 1000
        builder.add(each)
    builder.close()
    assert [(e.sent, e.received, e.rtts_ms) for e in events] == [(3, 2, [20, None, 23])]
