"""Notices about downtime budgets, breaches and quality."""

import pytest

from monitor.daemon import notifications
from monitor.daemon.objective_findings import find
from tests.notify.watching import NOW, command, told, watching
from tests.support.events import T0, json_lines, stretch

# 99.99% of January allows 267 s.
OBJECTIVE = {"availability": "99.99%"}
PLAIN = {"defaults": {"objective": OBJECTIVE}}
CONTRACT = {"connections": "a", "objective": OBJECTIVE, "charge": {"amount": 1, "currency": "EUR"}}


async def notices(w):
    """Do the work of the child process, and return the new notices."""
    w.notifications.notifier.note_findings(find(w.store, w.now))
    await w.wait()
    return [kind for _, kind in told(w.hook) if "available" not in kind]


async def outage(w, seconds):
    await w.report(seconds, "a", bad="a")
    await w.report(20, "a")


@pytest.mark.parametrize("contract", [None, "gold"])
async def test_a_low_budget_and_a_breach_are_each_told_once(tmp_path, hook, contract):
    config = PLAIN | ({"contracts": {"gold": CONTRACT}} if contract else {})
    async with watching(tmp_path, hook, config) as w:
        await outage(w, 200)
        assert await notices(w) == []
        await outage(w, 67)
        assert await notices(w) == ["budget_low"]
        assert await notices(w) == []
        await w.request("POST", "mutes", json={"connection": "a", "duration": 60})
        await outage(w, 10)
        assert await notices(w) == []
        await w.wait(30)
        assert told(hook) == [("a", "breached")]
        notice = hook.bodies[-1]["notices"][0]
        assert (notice["budget_seconds"], notice["budget_left_seconds"]) == (267, -10)
        assert (notice["contract"], notice["to"]) == (contract, "2026-02-01T00:00:00Z")
        assert "The downtime is 4m 37s, and the budget is 4m 27s." in notice["text"]
    async with watching(tmp_path, hook, config, now=T0 + 31 * 86400 + 600) as w:
        assert await notices(w) == []
        await outage(w, 300)
        assert await notices(w) == ["breached"]


async def test_the_terms_of_the_contract_decide(tmp_path, hook):
    terms = CONTRACT | {"min_outage": "5m", "period": {"start_day": 5}}
    async with watching(tmp_path, hook, {"contracts": {"gold": terms}}) as w:
        await outage(w, 290)
        assert await notices(w) == []
        await outage(w, 310)
        assert await notices(w) == ["breached"]
        assert hook.bodies[-1]["notices"][0]["from"] == "2026-01-05T00:00:00Z"


@pytest.mark.parametrize("has_contract", [False, True])
async def test_quality_is_at_risk_first_and_breached_at_the_end(tmp_path, hook, has_contract):
    objective = {"delay": "45ms", "min_coverage": "1%"}
    config = {"defaults": {"loopback": {"interval": "1h"}}}
    if has_contract:
        config["contracts"] = {"gold": CONTRACT | {"objective": objective}}
    else:
        config["defaults"]["objective"] = objective
    async with watching(tmp_path, hook, config) as w:
        attempt = {"connection": "a", "type": "loopback", "ok": True, "rtt_ms": 80}
        await w.post([attempt | {"time": NOW - 3600 * hours} for hours in range(24, 0, -1)])
        assert await notices(w) == ["at_risk"]
        assert "80" in hook.bodies[-1]["notices"][0]["text"]
    async with watching(tmp_path, hook, config, now=T0 + 31 * 86400 + 600) as w:
        assert await notices(w) == ["breached"]


async def test_the_daemon_checks_by_itself(tmp_path, hook, monkeypatch):
    monkeypatch.setattr(notifications, "POLL_SECONDS", 0.01)
    async with watching(tmp_path, hook, {"notify": []} | PLAIN) as w:
        await w.post([stretch("a", NOW - 9000, 300, bad=True), stretch("a", NOW - 8700, 8700)])
        await w.monitor.reload(
            PLAIN | {"notify": [{"webhook": hook.url}], "notify_timing": {"group_wait": 0}}
        )
        await w.monitor.until(lambda: hook.bodies)
    assert told(hook) == [("a", "breached")]


async def test_imported_downtime_alone_is_not_told(tmp_path, hook, monkeypatch):
    (tmp_path / "old.jsonl").write_bytes(json_lines([stretch("a", NOW - 9000, 300, bad=True)]))
    async with watching(tmp_path / "store", hook, PLAIN) as w:
        command(monkeypatch, w, "import", tmp_path / "old.jsonl")
        await w.daemon.load_decisions()
        await w.report(20, "a")
        assert await notices(w) == []
        await outage(w, 10)
        assert await notices(w) == ["breached"]
