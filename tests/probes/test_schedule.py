import asyncio
from collections import Counter

import pytest

from monitor.common.clock import Clock
from monitor.probes.resolver import Resolver
from monitor.probes.schedule import Schedule
from monitor.probes.throttled_log import ThrottledLog
from tests.probes.making import T0


class Sleepy(Clock):
    """Oversleeps a little each time. `upset` is the wall and the steady time that pass at 10 s."""

    def __init__(self, until, upset=None):
        self.wall, self.steady, self.until, self.upset = T0 + 0.995, 0, until, upset

    def time(self):
        return self.wall

    def monotonic(self):
        return self.steady

    async def sleep(self, seconds):
        wall = steady = seconds + 0.003
        if self.upset and self.steady > 10:
            wall, steady, self.upset = wall + self.upset[0], steady + self.upset[1], None
        self.wall, self.steady = self.wall + wall, self.steady + steady
        if self.steady > self.until:
            raise TimeoutError


class Visitor:
    def __init__(self, rate=0):
        self.rate, self.times, self.interruptions = rate, [], []

    def visit(self, awake):
        self.times.append(awake - T0)

    def interrupt(self, seconds, clock_leapt):
        self.interruptions.append((seconds, clock_leapt))


async def turn(clock, *visitors):
    schedule = Schedule(ThrottledLog(), clock)
    for visitor in visitors:
        schedule.add(visitor)
    with pytest.raises(TimeoutError):
        await schedule.run()


async def test_an_hour_without_drift():
    lone, frequent = Visitor(), Visitor(rate=7)
    await turn(Sleepy(3600), lone, frequent)
    assert [int(time) for time in lone.times] == list(range(1, 3601))
    assert set(Counter(map(int, frequent.times)).values()) == {7}
    assert lone.times[-1] % 1 == pytest.approx(lone.times[0] % 1, abs=0.005)
    assert not lone.interruptions


async def test_sends_are_spread_over_the_second():
    visitors = [Visitor() for _ in range(900)]
    await turn(Sleepy(1), *visitors)
    per_slot = Counter(visitor.times[0] for visitor in visitors)
    assert len(per_slot) == 90 and max(per_slot.values()) <= 12


@pytest.mark.parametrize(
    ("upset", "absent", "leapt", "logged"),
    [
        ((20, 20), 20, False, "the process stalled"),
        ((20, 0), 20, True, "a suspend"),
        ((-3600, 0), 0, True, "the clock went back by 3600 s"),
    ],
)
async def test_stalls_and_leaps_are_told_and_not_made_up_for(upset, absent, leapt, logged, caplog):
    visitor = Visitor()
    await turn(Sleepy(40, upset), visitor)
    assert visitor.interruptions == [(pytest.approx(absent, abs=0.1), leapt)]
    assert len(set(map(int, visitor.times))) == len(visitor.times) >= 38 - upset[1]
    assert logged in caplog.text


async def test_a_name_is_followed_and_keeps_its_address_through_failures(caplog):
    one, two, gone = ("127.0.0.1", 0), ("127.0.0.2", 0), OSError(-2, "Name not known")
    answers = iter([gone, gone, [one], [two, one], gone, [("0.0.0.0", 0)], [two]])
    moves, done = [], asyncio.Event()

    def look_up(host, port, family):
        answer = next(answers, [two])
        if answer is gone:
            raise answer
        return answer

    def moved(address):
        moves.append(address)
        if address == two:
            done.set()

    task = asyncio.create_task(Resolver(look_up, 0, 0).follow("far", 0, 0, moved, ThrottledLog()))
    await done.wait()
    task.cancel()
    assert moves == [one, two]
    assert [each.message for each in caplog.records if each.levelname == "WARNING"] == [
        "cannot resolve far (Name not known); its time is unknown",
        "cannot resolve far (Name not known); 127.0.0.1 stays in use",
    ]
