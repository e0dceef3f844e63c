from collections import Counter

import pytest

from monitor.common.clock import Clock
from monitor.probes.schedule import Schedule
from monitor.probes.throttled_log import ThrottledLog
from tests.probes.making import T0


class SimulatedClock(Clock):
    """Sleeps 3 ms too long. At 10 s, it adds `extra` seconds to (wall clock, monotonic clock)."""

    def __init__(self, until, extra=None):
        self.wall, self.steady, self.until, self.extra = T0 + 0.995, 0, until, extra

    def time(self):
        return self.wall

    def monotonic(self):
        return self.steady

    async def sleep(self, seconds):
        wall = steady = seconds + 0.003
        if self.extra and self.steady > 10:
            wall, steady, self.extra = wall + self.extra[0], steady + self.extra[1], None
        self.wall, self.steady = self.wall + wall, self.steady + steady
        if self.steady > self.until:
            raise TimeoutError


class RecordingTarget:
    def __init__(self, rate=0):
        self.rate, self.times, self.interruptions = rate, [], []

    def on_slot(self, woke_at):
        self.times.append(woke_at - T0)

    def on_interruption(self, seconds, clock_jumped):
        self.interruptions.append((seconds, clock_jumped))


async def run_schedule(clock, *targets):
    schedule = Schedule(ThrottledLog(), clock)
    for target in targets:
        schedule.add(target)
    with pytest.raises(TimeoutError):
        await schedule.run()


async def test_an_hour_without_drift():
    single, frequent = RecordingTarget(), RecordingTarget(rate=7)
    await run_schedule(SimulatedClock(3600), single, frequent)
    assert [int(time) for time in single.times] == list(range(1, 3601))
    assert set(Counter(map(int, frequent.times)).values()) == {7}
    assert single.times[-1] % 1 == pytest.approx(single.times[0] % 1, abs=0.005)
    assert not single.interruptions


async def test_sends_are_spread_over_the_second():
    targets = [RecordingTarget() for _ in range(900)]
    await run_schedule(SimulatedClock(1), *targets)
    per_slot = Counter(target.times[0] for target in targets)
    assert len(per_slot) == 90 and max(per_slot.values()) <= 12


@pytest.mark.parametrize(
    ("extra", "paused", "jumped", "logged"),
    [
        ((20, 20), 20, False, "the process stalled"),
        ((20, 0), 20, True, "the host was suspended"),
        ((-3600, 0), 0, True, "the clock went back by 3600 s"),
    ],
)
async def test_stalls_and_jumps_are_reported_and_their_slots_skipped(
    extra, paused, jumped, logged, caplog
):
    target = RecordingTarget()
    await run_schedule(SimulatedClock(40, extra), target)
    assert target.interruptions == [(pytest.approx(paused, abs=0.1), jumped)]
    assert len(set(map(int, target.times))) == len(target.times) >= 38 - extra[1]
    assert logged in caplog.text
