"""History is deleted only on purpose."""

import time

import pytest

from monitor.core.times import DAY, YEAR
from tests.support.events import T0, history
from tests.support.in_process import running, stored_seconds
from tests.support.processes import availmon

WHOLE, GONE = (1140, 60, 0), (0, 0, 1200)
TWO_YEARS = {"store": {"retention": "2y"}, "ingest": {"max_age": "2y"}}


async def run_once(store, now, config=None, events=()):
    """Start, apply the retention and stop. Return whether a deletion waits for confirmation."""
    async with running(store, now, config) as live:
        if events:
            assert (await live.post(events))["rejected"] == 0
        await live.advance(2)
        await live.daemon.housekeeping.expire()
        return (await live.scrape())("deletion_pending")


@pytest.mark.parametrize(
    ("usual", "mistaken", "age"),
    [({}, {"store": {"retention": "18m"}}, DAY), (TWO_YEARS, {}, 450 * DAY)],
    ids=["minutes for months", "no configuration file"],
)
async def test_a_shorter_retention_deletes_nothing(tmp_path, caplog, usual, mistaken, age):
    start = T0 - age
    assert await run_once(tmp_path, T0, usual, history("a", start)) == 0
    for now in (T0 + 10, T0 + 20):
        assert await run_once(tmp_path, now, mistaken) == 1
    assert "availmon prune" in caplog.text
    assert await run_once(tmp_path, T0 + 30, usual) == 0
    assert stored_seconds(tmp_path, "a", start, start + 1200, T0 + 40) == WHOLE


async def test_prune_confirms_a_shorter_retention(tmp_path):
    now = int(time.time()) - 10
    old, recent, shorter = now - 5 * DAY, now - DAY, {"store": {"retention": "2d"}}
    await run_once(tmp_path, now, {}, history("a", old) + history("a", recent))
    async with running(tmp_path, now + 4) as live:
        await live.reload(shorter)
        assert "will be deleted" in availmon("prune", "--store", tmp_path, "--dry-run").stderr
        assert "add --yes" in availmon("prune", "--store", tmp_path).stderr
        await live.daemon.housekeeping.expire()
        assert stored_seconds(tmp_path, "a", old, old + 1200, now) == WHOLE
        assert availmon("prune", "--store", tmp_path, "--yes").returncode == 0
        await live.until(lambda: not live.daemon.durable_state.awaits_confirmation)
    assert stored_seconds(tmp_path, "a", old, old + 1200, now) == GONE
    assert stored_seconds(tmp_path, "a", recent, recent + 1200, now) == WHOLE

    # A longer retention does not bring the history back, and accepts nothing that it cannot show.
    async with running(tmp_path, now + 8) as live:
        answer = await live.post(history("a", old), expect=400)
    assert {each["reason"] for each in answer["errors"]} == {"too_old"}


async def test_a_raised_retention_shows_the_events_that_it_accepts(tmp_path):
    start = T0 - 5 * DAY
    await run_once(tmp_path, T0, {"store": {"retention": "2d"}}, history("b", T0 - DAY))
    await run_once(tmp_path, T0 + 10, {"store": {"retention": "90d"}}, history("a", start))
    assert stored_seconds(tmp_path, "a", start, start + 1200, T0 + 20) == WHOLE


@pytest.mark.parametrize("is_new", [True, False])
async def test_a_clock_that_was_years_ahead_deletes_and_hides_nothing(tmp_path, is_new):
    events = history("a", T0 - DAY)
    if not is_new:
        await run_once(tmp_path, T0, events=events)
    for now in (T0 + 4 * YEAR, T0 + 4 * YEAR + 7200):
        assert await run_once(tmp_path, now) == (not is_new)
    assert await run_once(tmp_path, T0 + 8000, events=events * is_new) == 0
    assert stored_seconds(tmp_path, "a", T0 - DAY, T0 - DAY + 1200, T0 + 9000) == WHOLE
