"""Long jobs share the loop with what is more urgent."""

import asyncio

from monitor.daemon import writer
from monitor.daemon.writer import Writer


async def test_upkeep_rests_during_a_scrape_but_still_finishes(monkeypatch):
    rests, sleep = [], asyncio.sleep

    async def rest(seconds):
        rests.append(seconds)
        await sleep(0)

    monkeypatch.setattr(writer, "_SLICE", -1)
    monkeypatch.setattr(asyncio, "sleep", rest)
    jobs = Writer(durable_state=None)
    with jobs.high_priority():
        await jobs.run(iter([None, None]), low_priority=True)
        await jobs.run(iter([None]))
    await jobs.run(iter([None]), low_priority=True)
    assert [seconds > 0 for seconds in rests] == [True, True, False, False]
