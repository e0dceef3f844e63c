"""What each fate of a packet counts as."""

import errno
from collections import Counter

import pytest

from monitor.probes.event_builders import EchoEventBuilder, LossEventBuilder
from monitor.probes.target import Target
from monitor.probes.throttled_log import ThrottledLog
from tests.probes.making import HOST, T0, Wire


class Bench:
    def __init__(self, address=(HOST, 0), rate=0, interval=1):
        self.now, self.events, self.wire, self.unknown = T0, [], Wire(), Counter()
        emit = self.events.append
        self.target = Target(
            "link",
            LossEventBuilder("link", emit) if rate else EchoEventBuilder("link", emit, interval),
            lambda address: self.wire,
            ThrottledLog(),
            self.unknown,
            timeout=2,
            rate=rate,
            interval=interval,
            clock=lambda: self.now,
        )
        if address:
            self.target.move(address)

    def visit(self, *times, answered=False):
        for time in times:
            self.now, sent = T0 + time, len(self.wire.sent)
            self.target.visit(self.now)
            if answered and len(self.wire.sent) > sent:
                self.reply(sent, time + 0.01)

    def reply(self, number, time, host=HOST):
        self.wire.take(b"%d" % number, host, T0 + time)

    @property
    def verdicts(self):
        return [(event.time - T0, event.ok) for event in self.events]


def test_events_carry_the_time_of_sending_and_wait_for_earlier_time_outs():
    bench = Bench()
    bench.visit(0.5, 1.5)
    bench.reply(1, 1.75)
    assert bench.events == []
    bench.visit(2.5, 3.5)
    assert bench.verdicts == [(0.5, False), (1.5, True)]
    assert (bench.events[1].rtt_ms, bench.target.rtt, bench.target.loss_ratio) == (250, 0.25, 0.5)


def test_late_doubled_and_foreign_replies_count_for_nothing():
    bench = Bench()
    bench.visit(0, 1, 2)
    bench.reply(0, 2.1)
    bench.reply(1, 1.1, host="127.0.0.2")
    bench.reply(2, 2.25)
    bench.reply(2, 2.5)
    bench.reply(99, 2.5)
    bench.visit(3.5)
    bench.reply(1, 3.6)
    assert bench.verdicts == [(0, False), (1, False), (2, True)]
    assert bench.target.rtt == 0.25
    assert list(bench.wire.waiting) == [b"3"]


def test_a_reply_that_came_in_time_counts_however_late_it_is_read():
    bench = Bench()
    bench.visit(0)
    bench.wire.unread.append((b"0", HOST, T0 + 0.125))
    bench.visit(9)
    assert (bench.verdicts, bench.events[0].rtt_ms) == ([(0, True)], 125)


def test_what_was_in_flight_during_a_stall_is_unknown_but_a_hiccup_excuses_nothing():
    bench = Bench()
    bench.visit(0, 1)
    bench.target.interrupt(30, clock_leapt=False)
    bench.visit(31)
    bench.target.interrupt(0.4, clock_leapt=False)
    bench.visit(34)
    assert bench.verdicts == [(31, False)]
    assert bench.unknown["stall"] == 2


def test_after_a_suspend_the_hosts_own_interfaces_get_time_to_wake():
    bench = Bench()
    bench.now = T0 + 600
    bench.target.interrupt(600, clock_leapt=True)
    bench.wire.error = errno.ENETUNREACH
    bench.visit(*range(600, 632))
    assert bench.verdicts == [(630, False)]


@pytest.mark.parametrize(
    ("error", "verdicts"),
    [
        *((number, [(0, False)]) for number in (errno.ENETUNREACH, errno.ENETDOWN, errno.EPERM)),
        *((number, []) for number in (errno.ENOBUFS, errno.EAGAIN, errno.ENOMEM)),
    ],
)
def test_errors_in_sending(error, verdicts, caplog):
    bench = Bench()
    bench.wire.error = error
    bench.visit(0, 1)
    assert bench.verdicts == verdicts
    assert len(caplog.records) == 1
    assert ("wmem_max" in caplog.text) == (error in (errno.ENOBUFS, errno.EAGAIN))


def test_without_an_address_the_time_is_unknown():
    bench = Bench(address=None)
    bench.visit(*range(20))
    assert (bench.events, bench.unknown["unresolved"]) == ([], 20)


@pytest.mark.parametrize("interval", [5, 300])
def test_long_intervals_tile_time_and_never_end_too_far_ahead(interval):
    bench = Bench(interval=interval)
    for time in range(2, 900):
        bench.visit(time, answered=True)
        assert all(event.time + event.seconds <= bench.now + 30 for event in bench.events[-1:])
    ends = [event.time + event.seconds for event in bench.events]
    assert [event.time for event in bench.events] == [T0 + 2, *ends[:-1]]
    assert ends[-1] == T0 + 900


def test_judged_on_loss_each_second_is_counted_and_a_stop_loses_no_packet():
    bench = Bench(rate=4)
    for number in range(12):
        bench.visit(number / 4, answered=number not in (1, 2, 11))
    bench.target.close()
    counts = [(event.time - T0, event.sent, event.received) for event in bench.events]
    assert counts == [(0, 4, 2), (1, 4, 4), (2, 3, 3)]
    assert not bench.wire.waiting
