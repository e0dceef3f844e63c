"""Low-priority jobs leave time on the event loop for urgent work."""

import asyncio

from monitor.daemon import writer
from monitor.daemon.writer import Writer


async def test_housekeeping_slows_down_during_a_scrape_but_still_finishes(monkeypatch):
    pauses, sleep = [], asyncio.sleep

    async def record_pause(seconds):
        pauses.append(seconds)
        await sleep(0)

    monkeypatch.setattr(writer, "_SLICE", -1)
    monkeypatch.setattr(asyncio, "sleep", record_pause)
    jobs = Writer(durable_state=None)
    with jobs.high_priority():
        await jobs.run(iter([None, None]), low_priority=True)
        await jobs.run(iter([None]))
    await jobs.run(iter([None]), low_priority=True)
    assert [seconds > 0 for seconds in pauses] == [True, True, False, False]
