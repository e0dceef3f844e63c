"""The live figures while recurring maintenance is added, ended and removed."""

import random
from datetime import time
from zoneinfo import ZoneInfo

import pytest

from monitor.core.accounting.exclusions import Maintenance
from monitor.core.accounting.windows import LAST, MonthDay, Recurring
from monitor.core.times import DAY
from monitor.store import decisions
from monitor.store.maintenance_endings import end_maintenance
from tests.support.events import T0, stretch
from tests.support.in_process import running, stored_figures

HOUR, DAYS = 3600, 40
END = T0 + DAYS * DAY
CONFIG = {"connections": {"a": {}}, "services": {"s": {"all": ["a"]}}, "ingest": {"max_age": "60d"}}
HISTORY = [
    stretch("a", T0 + day * DAY + offset, seconds, bad=bad)
    for day in range(DAYS)
    for offset, seconds, bad in ((0, HOUR, False), (HOUR, 60, True), (HOUR + 60, 82_740, False))
]


@pytest.mark.parametrize("seed", range(4))
async def test_gauges_follow_the_report_and_counters_end_with_each_second_once(tmp_path, seed):
    rng, ends = random.Random(seed), {}

    def add():
        days, month_days = rng.choice(
            [(tuple(range(7)), ()), ((5,), ()), ((), (MonthDay(2, 1), MonthDay(LAST)))]
        )
        since = T0 + rng.randrange(20) * DAY
        when = Recurring(days, time(0, 30), time(3), ZoneInfo("UTC"), month_days, since=since)
        number = decisions.add_maintenance(tmp_path, Maintenance(("a", "s"), when), END, "noc")
        ends[number] = END + DAY

    async def counters():
        await live.daemon.load_decisions()
        scrape = await live.scrape()
        expected = stored_figures(tmp_path, "a", END - 30 * DAY, END).availability_ratio
        for name in ("a", "s"):
            assert scrape("availability_ratio", name, window="30d") == pytest.approx(expected, 1e-9)
        assert scrape.counters("s") == scrape.counters("a")
        return scrape.counters("a")

    async with running(tmp_path, END, CONFIG) as live:
        add()
        await live.daemon.load_decisions()
        await live.post(HISTORY)
        for _ in range(8):
            await counters()
            number = rng.choice([0, *ends])
            if not number:
                add()
            elif rng.random() < 0.3 or ends[number] < T0 + 30 * DAY:
                decisions.remove_maintenance(tmp_path, number, END, "noc", "")
                del ends[number]
            else:
                ends[number] -= rng.randrange(1, 9 * DAY)
                end_maintenance(tmp_path, number, ends[number], END, "noc", "")
        for number in ends:
            await counters()
            decisions.remove_maintenance(tmp_path, number, END, "noc", "")
        assert (await counters())[:2] == (DAYS * (DAY - 60), DAYS * 60)
