"""No second is added to a counter twice, and no new second is left out."""

import random
from datetime import time
from zoneinfo import ZoneInfo

import pytest

from monitor.core.accounting.exclusions import Maintenance, Once, Weekly
from monitor.core.times import DAY
from monitor.store import decisions
from tests.support.events import T0, stretch
from tests.support.in_process import running

CONFIG = {"connections": {"a": {}}, "services": {"s": {"all": ["a"]}}}
HISTORY = [stretch("a", T0, 600), stretch("a", T0 + 600, 60, bad=True), stretch("a", T0 + 660, 540)]
END = T0 + 1200


def add(store, when):
    return decisions.add_maintenance(store, Maintenance(("a", "s"), when), T0, "op")


def remove(store, number):
    decisions.remove_maintenance(store, number, T0, "op", "")


async def counters(live):
    await live.daemon.load_decisions()
    scrape = await live.scrape()
    assert scrape.counters("s") == scrape.counters("a")
    return scrape.counters("a")


async def test_maintenance_that_comes_and_goes_adds_nothing(tmp_path):
    async with running(tmp_path, END, CONFIG) as live:
        await live.post(HISTORY)
        assert await counters(live) == (1140, 60, 1)
        for new in (0, 10):
            number = add(tmp_path, Once(T0 + 500, T0 + 800))
            assert await counters(live) == (1140 + new, 60, 1)
            await live.advance(10)
            await live.post(stretch("a", END + new, 10))
            assert await counters(live) == (1150 + new, 60, 1)
            remove(tmp_path, number)
            assert await counters(live) == (1150 + new, 60, 1)


@pytest.mark.parametrize("crash", [False, True])
@pytest.mark.parametrize("while_stopped", [False, True])
async def test_it_adds_nothing_across_restarts_either(tmp_path, crash, while_stopped):
    numbers = []
    for change in (
        lambda: None,
        lambda: numbers.append(add(tmp_path, Once(T0 + 500, T0 + 800))),
        lambda: remove(tmp_path, numbers.pop()),
    ):
        if while_stopped:
            change()
        async with running(tmp_path, END, CONFIG, crash=crash) as live:
            await live.post(HISTORY)
            await counters(live)
            if not while_stopped:
                change()
            assert await counters(live) == (1140, 60, 1)


async def test_a_backlog_is_counted_while_weekly_maintenance_for_the_past_stands(tmp_path):
    nights = Weekly(tuple(range(7)), time(1), time(2), ZoneInfo("UTC"))
    async with running(tmp_path, T0 + 3 * DAY, CONFIG) as live:
        await live.post([stretch("a", T0, DAY + 7200), stretch("a", T0 + 2 * DAY, DAY)])
        assert await counters(live) == (2 * DAY + 7200, 0, 0)
        number = add(tmp_path, nights)
        await counters(live)
        await live.post(stretch("a", T0 + DAY + 7200, DAY - 7200))
        assert await counters(live) == (3 * DAY, 0, 0)
        remove(tmp_path, number)
        assert await counters(live) == (3 * DAY, 0, 0)


async def test_a_retirement_that_is_undone_adds_nothing(tmp_path):
    async with running(tmp_path, END, CONFIG) as live:
        await live.post(HISTORY)
        await counters(live)
        decisions.add_retirement(tmp_path, "a", None, T0 + 500, END)
        assert await counters(live) == (1140, 60, 1)
        decisions.undo_retirement(tmp_path, "a", END, "op", "")
        assert await counters(live) == (1140, 60, 1)


@pytest.mark.parametrize("seed", range(8))
async def test_counters_hold_each_second_that_was_ever_outside_maintenance(tmp_path, seed):
    rng = random.Random(seed)
    entries = {}

    def enter():
        start = rng.randrange(T0, END)
        end = start + rng.choice([20, 100, 400])
        entries[add(tmp_path, Once(start, end))] = set(range(start, end))

    async with running(tmp_path, END, CONFIG) as live:
        for _ in range(3):
            enter()
        await live.daemon.load_decisions()
        await live.post(HISTORY)
        never_counted = set(range(T0, END))
        for _ in range(20):
            never_counted &= set().union(*entries.values())
            down = len(set(range(T0 + 600, T0 + 660)) - never_counted)
            assert (await counters(live))[:2] == (1200 - len(never_counted) - down, down)
            if entries and rng.random() < 0.5:
                number = rng.choice(list(entries))
                remove(tmp_path, number)
                del entries[number]
            else:
                enter()
