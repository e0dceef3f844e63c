"""Frame counters at the two ends of a link."""

import re
from itertools import product

import pytest

from monitor.probes.kinds.snmp.agent import Number
from monitor.probes.kinds.snmp.counters import increase
from monitor.probes.kinds.snmp.frame_balance import Counted, FrameBalance
from tests.probes.snmp.mibs import IF, IF_X, UPTIME, port

RATE = 1000
OUT_64, OUT_32, OUT_OCTETS = f"{IF_X}.11.3", f"{IF}.17.3", f"{IF}.16.3"
IN_64, IN_32, IN_OCTETS, IN_MULTICAST = f"{IF_X}.7.3", f"{IF}.11.3", f"{IF}.10.3", f"{IF_X}.8.3"


def frames(now, lossy=(0, 0)):
    """Return the frames up to `now`, of which half are lost in the interval `lossy`."""
    start, end = lossy
    return int(RATE * (1000 + now - max(0, min(now, end) - start) / 2))


def counters(values):
    return port(3, "ge-1") | {
        oid: ("counter64", count) if oid.startswith(IF_X) else ("counter", count % 2**32)
        for oid, count in values.items()
    }


@pytest.fixture
def measure(device, far_device, polling):
    async def run(sent, received, seconds=range(0, 241, 60), **keys):
        read = {"interface": "ge-1", **keys}
        ends = {"sent": device.read(**read), "received": far_device.read(**read)}
        polling.start(counters=ends, interval=seconds[1])
        await polling.run(seconds, {device: sent, far_device: received})
        return polling.summary(0, seconds[-1])

    return run


def sending(now):
    return counters({OUT_64: frames(now)})


async def test_multicast_that_only_the_receiver_counts_separately_is_no_loss(measure):
    def received(now):
        return counters({IN_64: frames(now) // 2, IN_MULTICAST: frames(now) // 2})

    assert await measure(sending, received) == ([], 0)


async def test_counters_with_32_bits_are_used_if_those_with_64_stay_at_zero(measure):
    def received(now):
        wrapping = 2**32 - frames(100) + frames(now, (60, 120))
        return counters({IN_64: 0, IN_32: wrapping, IN_OCTETS: 100 * frames(now)})

    assert await measure(sending, received) == ([(60, 120)], 0)


async def test_frame_counters_that_do_not_count_are_unknown_time(measure, caplog):
    def received(now):
        return counters({IN_64: 0, IN_32: 0, IN_OCTETS: 100 * frames(now)})

    assert await measure(sending, received) == ([], 240)
    assert "counts octets, but no frames" in caplog.text


async def test_a_link_that_loses_everything_is_an_outage(measure):
    silent = counters({IN_64: 5, IN_32: 5, IN_OCTETS: 500})
    assert await measure(sending, lambda now: silent, range(0, 181, 60)) == ([(0, 120)], 60)


@pytest.mark.parametrize(
    "reset",
    [
        lambda now: counters({IN_64: frames(now) - frames(90)}),
        lambda now: {UPTIME: ("timeticks", int(now - 90) * 100)},
        lambda now: {f"{IF_X}.19.3": ("timeticks", 77)},
    ],
)
async def test_a_reset_makes_one_interval_unknown(measure, reset):
    def received(now):
        return counters({IN_64: frames(now)}) | (reset(now) if now > 90 else {})

    assert await measure(sending, received) == ([], 60)


async def test_a_missed_poll_is_unknown_time(measure):
    seconds = [0, 60, 180, 240]
    assert await measure(sending, lambda now: counters({IN_64: frames(now)}), seconds) == ([], 120)


async def test_the_counters_of_a_circuit(measure):
    def circuit(column, lossy):
        oid = f"1.3.6.1.2.1.10.32.2.1.{column}.3.16"
        return lambda now: counters({oid: frames(now, lossy)})

    assert await measure(circuit(6, (0, 0)), circuit(8, (60, 120)), dlci=16) == ([(60, 120)], 0)


def refreshed(now, period, phase):
    return now - (now - phase) % period


async def test_agents_that_refresh_at_different_moments(measure):
    outages, unknown = await measure(
        lambda now: counters({OUT_64: frames(refreshed(now, 4, 0))}),
        lambda now: counters({IN_64: frames(refreshed(now, 4, 2), (60, 120))}),
        range(0, 181, 10),
    )
    ((start, end),) = outages
    assert 60 <= start <= 70 and 110 <= end <= 120 and unknown <= 40


def verdicts(interval, periods, phases, lossy):
    """Return a letter for each poll: X for an outage, ? for unknown time, and otherwise a dot."""

    def totals(now):
        times = [refreshed(now, *each) for each in zip(periods, phases, strict=True)]
        return frames(times[0]), frames(times[1], lossy)

    balance, ready = FrameBalance(interval), []
    for now in range(interval, 1201, interval):
        rises = (new - old for old, new in zip(totals(now - interval), totals(now), strict=True))
        ready += balance.add(Counted(now, *rises))
    return "".join(
        "?" if not each.is_certain else "X" if each.lost > 0.1 * each.sent else "."
        for each in ready
    )


PHASES = ((0, 0), (0, 1.5), (1.1, 0.1), (0.5, 2), (2.5, 0.2), (6.1, 3.3))


@pytest.mark.parametrize("periods", [(3, 3), (4, 4), (3, 4), (1, 5), (5, 5)])
def test_stale_counters_neither_split_an_outage_nor_turn_it_into_available_time(periods):
    for phases, start in product(PHASES, range(600, 660, 10)):
        seen = verdicts(10, periods, phases, (start, start + 60))
        # The loss reaches the receiver's counter up to one refresh later, so in a seventh poll.
        first = start // 10
        assert re.fullmatch(r"[.?]*X{4,7}[.?]*", seen), (phases, start)
        assert "X" not in seen[:first] + seen[first + 7 :], (phases, start)
        assert "." not in seen[first + 1 : first + 6], (phases, start)


@pytest.mark.parametrize("interval", [5, 10, 30, 60])
@pytest.mark.parametrize("periods", [(3, 3), (4, 4), (3, 4), (1, 5), (7, 3), (5, 5), (9, 1)])
def test_stale_counters_give_no_outage_and_do_not_hide_one(interval, periods):
    for phases in PHASES:
        assert "X" not in verdicts(interval, periods, phases, (0, 0)), phases
        outage = interval * verdicts(interval, periods, phases, (600, 660)).count("X")
        # If counters are refreshed less often than they are polled, more of the loss is unknown.
        assert (30 if max(periods) <= interval else 20) <= outage <= 60 + interval, phases


@pytest.mark.parametrize(
    ("before", "after", "rise"),
    [
        (Number(5, "Counter64"), Number(12, "Counter64"), 7),
        (Number(2**32 - 6, "Counter64"), Number(4, "Counter64"), None),
        (Number(2**32 - 6, "Counter32"), Number(4, "Counter32"), 10),
        (Number(5_000_000, "Counter32"), Number(12, "Counter32"), None),
        (Number(5, "Counter32"), Number(12, "Counter64"), None),
    ],
)
def test_wraps_and_resets(before, after, rise):
    assert increase(before, after, 60) == rise
