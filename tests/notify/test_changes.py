"""Which changes of state are told, and which are not."""

from contextlib import closing
from itertools import groupby

import pytest

from monitor.core.times import format_time
from monitor.store.database import open_for_reading
from monitor.store.notifications import read_deliveries, read_notified
from tests.notify.watching import NOW, command, told, watching
from tests.support.events import json_lines, mixed_network, replies, status, stretch
from tests.support.in_process import stored_figures

DOWN, UP = ("a", "unavailable"), ("a", "available")


async def test_an_outage_and_its_recovery(tmp_path, hook):
    config = {"connections": {"a": {"labels": {"site": "mad"}}}}
    async with watching(tmp_path, hook, config) as w:
        await w.report(30, "a")
        await w.wait()
        await w.post([stretch("a", w.now - 6, 6)])
        await w.report(9, "a", bad="a")
        await w.report(11, "a")
        assert not hook.bodies
        start = w.now
        await w.report(40, "a", bad="a")
        await w.report(4, "a")
        assert told(hook) == [DOWN]
        await w.report(6, "a")
        await w.wait(4)
    common = {"connection": "a", "kind": "connection", "labels": {"site": "mad"}}
    assert [body["changes"] for body in hook.bodies] == [
        [{**common, "state": "unavailable", "since": format_time(start), "causes": ["ses"]}],
        [
            {
                **common,
                "state": "available",
                "since": format_time(start + 40),
                "outage_start": format_time(start),
                "outage_seconds": 40,
                "excluded_seconds": 0,
            }
        ],
    ]
    assert hook.headers[0]["Content-Type"] == "application/json"


async def test_what_happens_together_is_one_message(tmp_path, hook):
    config = {"connections": {"a": {}, "b": {}}, "services": {"s": {"any": ["a", "b"]}}}
    async with watching(tmp_path, hook, config) as w:
        for name in "abc":  # the first evidence of each is an outage
            await w.set(False, name)
            await w.wait(2)
        await w.wait()
        assert sorted(told(hook)) == [(name, "unavailable") for name in "abcs"]
        assert len(hook.bodies) == 1
        await w.set(True, "a")
        await w.wait()
        assert sorted(told(hook)) == [UP, ("s", "available")]


async def test_each_outage_in_a_message_has_its_own_causes(tmp_path, hook):
    config = {"connections": {"a": {}, "b": {}}, "services": {"s": {"all": ["a", "b"]}}}
    async with watching(tmp_path, hook, config) as w:
        for name, signal, ago in (("a", "AIS", 50), ("a", "LOS", 30), ("b", "LOS", 10)):
            changes = ((60, True), (ago, False), (ago - 5, True))
            await w.post([status(name, w.now - at, up) | {"signal": signal} for at, up in changes])
        await w.wait()
    causes = {}
    for change in hook.bodies[0]["changes"]:
        causes.setdefault(change["connection"], []).extend(change.get("causes", ()))
    assert causes == {
        "a": ["status AIS", "status LOS"],
        "b": ["status LOS"],
        "s": ["member a", "member a", "member b"],
    }


async def test_steady_news_does_not_put_off_the_message(tmp_path, hook):
    async with watching(tmp_path, hook) as w:
        for number in range(8):
            await w.set(False, f"n{number}")
            await w.wait(2)
        assert ("n0", "unavailable") in told(hook)


async def test_a_late_short_outage_is_told_but_history_is_not(tmp_path, hook):
    async with watching(tmp_path, hook) as w:
        await w.set(True, ago=9000)
        for ago in (7200, 3600):  # a backlog that arrives in parts
            await w.set(False, ago=ago)
            await w.wait()
            await w.set(True, ago=ago - 60)
        await w.post([stretch("b", w.now - 4000, 100, bad=True)])
        await w.wait(200, step=10)
        assert not hook.bodies
        await w.post([status("a", w.now - 30, False), status("a", w.now - 10, True)])
        await w.wait()
        assert told(hook) == [DOWN, UP]
        # The backlog reaches the present, and the outage is not over.
        await w.post([stretch("b", NOW - 3888, w.now - NOW + 3888, bad=True)])
        await w.wait(20)
        assert told(hook) == [("b", "unavailable")]
        assert hook.bodies[-1]["changes"][0]["since"] == format_time(NOW - 3988)


async def test_nothing_is_told_of_an_import(tmp_path, hook, monkeypatch):
    file = tmp_path / "old.jsonl"
    async with watching(tmp_path / "store", hook) as w:
        events = [stretch("a", NOW - 20 * n, 20, bad=n % 2 == 1) for n in range(1, 9)]
        file.write_bytes(json_lines([*events, status("b", NOW - 50, False)]))
        command(monkeypatch, w, "import", file)
        await w.daemon.load_decisions()
        await w.wait(200, step=10)
        assert w.daemon.durable_state.live.trackers["a"].counters[2] == 4
        assert not hook.bodies
        await w.report(20, "a", bad="a")
        await w.wait()
        assert told(hook) == [DOWN]


async def test_turning_notifications_on_tells_only_what_is_going_on(tmp_path, hook):
    async with watching(tmp_path, hook, {"notify": []}) as w:
        await w.post([status("b", NOW - 40, False), status("b", NOW - 20, True)])
        await w.set(False, ago=30)
        assert w.notifications.notifier is None
        await w.monitor.reload({"notify": [{"webhook": hook.url}]})
        await w.wait()
        assert told(hook) == [DOWN]


@pytest.mark.parametrize("crash", [False, True])
async def test_a_restart_neither_repeats_nor_loses_a_change(tmp_path, hook, crash):
    async with watching(tmp_path, hook, crash=crash) as w:
        await w.set(False, "a", "b")
        await w.set(True, "c", "d")
        await w.wait()
        await w.set(True, "b")
        await w.set(False, "c", "d")
        await w.monitor.advance(2)
        await w.set(True, "d")
        assert told(hook) == [DOWN, ("b", "unavailable")]
    async with watching(tmp_path, hook, now=NOW + 100, crash=crash) as w:
        await w.wait()
        assert sorted(told(hook), key=lambda each: each[0]) == [
            ("b", "available"),
            ("c", "unavailable"),
            ("d", "unavailable"),
            ("d", "available"),
        ]
    async with watching(tmp_path, hook, now=NOW + 120) as w:
        await w.wait()
        await w.monitor.reload({"notify": [{"webhook": hook.url}], "defaults": {"forget": "2h"}})
        await w.wait()
        assert told(hook) == []


async def test_a_crash_invents_no_recovery_of_a_silent_link(tmp_path, hook):
    async with watching(tmp_path, hook, crash=True) as w:
        await w.post(replies("a", NOW - 20, NOW))
        await w.wait(30)
        assert told(hook) == [DOWN]
    async with watching(tmp_path, hook, now=NOW + 300) as w:
        await w.wait(30)
        assert told(hook) == []


async def test_a_renaming_repeats_nothing_and_keeps_the_recovery(tmp_path, hook, monkeypatch):
    async with watching(tmp_path, hook) as w:
        await w.set(False, "a", "gone")
        await w.wait()
        told(hook)
        command(monkeypatch, w, "rename", "a", "new")
        command(monkeypatch, w, "retire", "gone")
        await w.wait()
        await w.daemon.load_decisions()
        await w.wait()
        assert told(hook) == [("gone", "retired")]
        await w.set(True)
        await w.wait()
        assert told(hook) == [("new", "available")]
        change = hook.bodies[-1]["changes"][0]
        assert (change["former_name"], change["outage_seconds"]) == ("a", 18)


async def test_a_reevaluation_tells_of_no_past_outage(tmp_path, hook, monkeypatch):
    async with watching(tmp_path, hook) as w:
        for seconds, bad in ((20, ""), (5, "a"), (20, "")):
            await w.report(seconds, "a", bad=bad)
        config = {"notify": [{"webhook": hook.url}], "defaults": {"ses": {"enter": 3}}}
        await w.monitor.reload(config)
        command(monkeypatch, w, "reevaluate", "a", "--from", format_time(NOW), "--reason", "fix")
        await w.daemon.load_decisions()
        await w.wait()
        assert w.daemon.durable_state.live.trackers["a"].counters[2] == 1
        assert not hook.bodies


@pytest.mark.parametrize("how", ["maintenance", "mute"])
async def test_quiet_times(tmp_path, hook, how):
    async with watching(tmp_path, hook) as w:
        await w.set(False, "early")
        await w.set(True, "short", "long")
        await w.wait()
        if how == "mute":
            await w.request("POST", "mutes", json={"connection": "*", "duration": "1m"})
        else:
            await w.maintain("*", 60)
        await w.set(False, "short", "long")
        await w.set(True, "early")
        await w.wait(56)
        await w.set(True, "short")
        assert told(hook) == [("early", "unavailable"), ("early", "available")]
        await w.wait(12)
        assert told(hook) == [("long", "unavailable")]
        await w.set(True, "long")
        await w.wait()
        change = hook.bodies[-1]["changes"][0]
        assert change["outage_seconds"] == 68
        assert change["excluded_seconds"] == (60 if how == "maintenance" else 0)


async def test_a_service_is_quiet_in_the_maintenance_of_its_member(tmp_path, hook):
    config = {"connections": {"a": {}}, "services": {"s": {"all": ["a"]}}}
    async with watching(tmp_path, hook, config) as w:
        await w.maintain("a", 30)
        await w.set(False)
        await w.wait(28)
        assert told(hook) == []
        await w.wait(12)
        assert sorted(told(hook)) == [DOWN, ("s", "unavailable")]
        assert {each["since"] for each in hook.bodies[0]["changes"]} == {format_time(NOW)}


async def test_only_the_failed_dependency_is_told(tmp_path, hook):
    config = {"connections": {"gw": {}, **{name: {"depends_on": "gw"} for name in "ab"}}}
    async with watching(tmp_path, hook, config) as w:
        await w.report(20, "gw", "a", "b")
        await w.report(20, "gw", "a", "b", bad=("gw", "a", "b"))
        for _ in range(10):  # the data of `b` stops too
            await w.report(20, "gw", "a", bad=("gw", "a"))
        assert told(hook) == [("gw", "unavailable")]
        await w.report(20, "gw", "a", "b", bad="a")
        await w.wait()
        assert sorted(told(hook)) == [DOWN, ("gw", "available")]


async def flap(w, times):
    for _ in range(times):
        for up in (False, True):
            await w.set(up)
            await w.wait()


async def test_damping_starts_after_several_outages_and_ends_with_the_true_state(tmp_path, hook):
    async with watching(tmp_path, hook) as w:
        await flap(w, 4)
        assert told(hook) == [DOWN, UP] * 4
        await flap(w, 3)
        assert told(hook) == [("a", "flapping")]
        await w.set(False)
        await w.wait(70, step=10)
        assert told(hook) == [DOWN]
        await w.set(True)
        await w.wait(620, step=10)
        assert told(hook) == [UP, ("a", "stable")]
        notice = hook.bodies[-1]["notices"][0]
        assert (notice["last_state"], notice["damped_outages"]) == ("available", 3)
        await flap(w, 1)
        assert told(hook) == [DOWN, UP]


async def test_data_that_stops_is_one_message(tmp_path, hook):
    async with watching(tmp_path, hook) as w:
        await w.report(20, "a", "b", "c")
        await w.report(30, "b", "c")
        for _ in range(6):
            await w.report(20, "c")
        assert told(hook) == [("a", "no_data"), ("b", "no_data")]
        assert [body["changes"] for body in hook.bodies] == [[]]
        assert hook.bodies[0]["notices"][0]["since"] == format_time(NOW + 20)
        await w.report(10, "a", "c")
        await w.wait()
        assert told(hook) == [("a", "data_resumed")]
        for _ in range(10):  # a sender that delivers every few minutes is not told each time
            await w.report(20, "c")
        assert told(hook) == []


async def test_the_monitors_own_downtime_is_no_missing_data(tmp_path, hook):
    async with watching(tmp_path, hook) as w:
        await w.report(20, "a", "b")
    async with watching(tmp_path, hook, now=NOW + 86400) as w:
        for _ in range(100):  # the monitor refuses events, and so is not listening
            w.daemon.expect_retry()
            w.monitor.clock.now += 2
            w.daemon.tick()
            await w.notifications.notifier.step()
        await w.wait(50, step=10)
        assert told(hook) == []
        for _ in range(5):
            await w.report(20, "a")
        assert told(hook) == [("b", "no_data")]


async def test_nothing_stays_in_the_store_for_a_healthy_link(tmp_path, hook):
    async with watching(tmp_path, hook) as w:
        await flap(w, 1)
        await w.wait(700, step=20)
        with closing(open_for_reading(tmp_path)) as database:
            assert (read_notified(database), read_deliveries(database)) == ([], [])


async def test_the_changes_of_a_mixed_network_are_its_outages(tmp_path, hook):
    config = {"notify_timing": {"flap_outages": 0}}
    events = groupby(mixed_network(3, NOW, 600), lambda each: each["time"] // 20)
    async with watching(tmp_path, hook, config) as w:
        for _, part in events:
            await w.monitor.advance(20)
            await w.post(list(part))
            await w.wait(0)
        await w.wait()
        end = w.now
    changes = [each for body in hook.bodies for each in body["changes"]]
    assert len(changes) > 40
    for name in {each["connection"] for each in changes}:
        own = [each for each in changes if each["connection"] == name]
        assert all(each["state"] == (DOWN, UP)[n % 2][1] for n, each in enumerate(own))
        recoveries = [(each["outage_start"], each["outage_seconds"]) for each in own[1::2]]
        outages = stored_figures(tmp_path, name, NOW, end).outages
        true = [(format_time(each.start), each.unavailable_seconds) for each in outages]
        assert recoveries in (true, true[:-1]), name


async def test_thousands_of_changes_are_one_mail_and_all_reach_a_webhook(tmp_path, hook, mail):
    names = [f"n{number}" for number in range(2500)]
    config = {"notify": [{"webhook": hook.url}, {"apprise": mail.url}]}
    async with watching(tmp_path, hook, config) as w:
        await w.set(False, *names)
        await w.wait()
    assert [each["Subject"] for each in mail.messages] == ["availmon: 2,500 unavailable"]
    assert sorted(told(hook)) == [(name, "unavailable") for name in sorted(names)]
    assert len(hook.bodies) == 3


async def test_an_outage_that_a_correction_removes_gets_its_recovery(tmp_path, hook):
    def attempts(seconds, ok):
        return [{"connection": "a", "type": "loopback", "time": at, "ok": ok} for at in seconds]

    async with watching(tmp_path, hook) as w:
        await w.post(attempts(range(NOW - 20, NOW), False))
        await w.wait()
        await w.post(attempts(range(NOW - 20, w.now), True))
        await w.wait()
        assert told(hook) == [DOWN, UP]
        assert hook.bodies[-1]["changes"][0]["outage_seconds"] == 0


async def test_a_deletion_ends_the_outage(tmp_path, hook, monkeypatch):
    async with watching(tmp_path, hook) as w:
        await w.set(False)
        await w.wait()
        command(monkeypatch, w, "delete", "a", "--yes", "--reason", "test")
        await w.daemon.load_decisions()
        await w.wait()
        assert told(hook) == [DOWN, ("a", "retired")]
