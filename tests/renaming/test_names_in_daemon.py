"""Renaming and deleting over HTTP, and what a running daemon shows afterwards."""

import asyncio
import json

from paho.mqtt import subscribe

from monitor.reports import renaming
from monitor.reports.annotating import Signature
from tests.support.events import T0, history, stretch
from tests.support.in_process import running, stored_seconds

NOW = T0 + 1200
RENAME, DELETE = "/api/v1/connections/rename", "/api/v1/connections/delete"
CONFIG = {"metrics": {"windows": ["24h"]}}


async def ask(live, route, expect=200, **body):
    async with live.session.post(live.url + route, json=body) as response:
        assert response.status == expect, await response.text()
        return await response.json()


def window(scrape, name):
    """Return the available and the unavailable seconds of the last day."""
    observed = scrape("coverage_ratio", name, window="24h") * 86400
    available = round(scrape("availability_ratio", name, window="24h") * observed)
    return available, round(observed) - available


async def test_the_operator_renames_first_and_the_sender_follows_after_a_crash(tmp_path):
    config = CONFIG | {"connections": {"a/1": {}}}
    async with running(tmp_path, NOW, config, crash=True) as live:
        await live.post(history("a/1", T0))
        await live.scrape()
        answer = await ask(live, RENAME, old="a/1", new="b", author="noc")
        assert answer["history"]["unavailable_seconds"] == 60
        assert "connections.a/1" in answer["warnings"][0]
        await live.advance(100)
        await live.post([stretch("a/1", NOW, 100)])
        scrape = await live.scrape()
        assert "a/1" not in scrape.text
        assert scrape.counters("b") == (1240, 60, 1)
        assert "a/1" not in (await live.get("/"))[1]
    async with running(tmp_path, NOW + 200, config) as live:
        await live.post([stretch("b", NOW + 100, 100)])
        scrape = await live.scrape()
        assert window(scrape, "b") == stored_seconds(tmp_path, "b", T0, NOW + 200)[:2] == (1340, 60)
        assert scrape.counters("b") == (1340, 60, 1)


async def test_counters_neither_fall_nor_jump_when_histories_are_joined_and_separated(tmp_path):
    config = CONFIG | {"connections": {"b": {}}, "services": {"path": {"all": ["b"]}}}
    async with running(tmp_path, NOW + 100, config) as live:
        await live.post([*history("a", T0), stretch("b", NOW, 100)])
        before = await live.scrape()
        renaming.rename(tmp_path, "a", "b", Signature(NOW + 100, "noc"))
        await live.until(lambda: "a" not in live.daemon.durable_state.live.engine.connections)
        scrape = await live.scrape()
        assert window(scrape, "b") == (1240, 60)
        assert window(scrape, "path") == (1240, 60)
        assert scrape.counters("b") == before.counters("b") == (100, 0, 0)
        await ask(live, RENAME, old="a", new="b", undo=True)
        scrape = await live.scrape()
        assert (window(scrape, "a"), window(scrape, "b")) == ((1140, 60), (100, 0))
        assert [scrape.counters(name) for name in "ab"] == [before.counters(name) for name in "ab"]


async def test_a_dependency_has_the_outages_of_its_former_name(tmp_path):
    config = CONFIG | {"connections": {"behind": {"depends_on": ["uplink"]}, "uplink": {}}}
    async with running(tmp_path, NOW, config) as live:
        await live.post(history("a", T0) + history("behind", T0))
        assert window(await live.scrape(), "behind") == (1140, 60)
        await ask(live, RENAME, old="a", new="uplink")
        assert window(await live.scrape(), "behind") == (1140, 0)
        await ask(live, DELETE, name="uplink", confirm="uplink")
        assert window(await live.scrape(), "behind") == (1140, 60)


async def test_only_a_new_event_starts_a_history_after_a_deletion(tmp_path):
    async with running(tmp_path, NOW, CONFIG, crash=True) as live:
        await live.post([*history("a", T0), *history("kept", T0)])
        await live.scrape()
        assert (await ask(live, DELETE, name="a", dry_run=True))["number"] is None
        await ask(live, DELETE, 400, name="a", confirm="yes")
        assert (await live.scrape()).counters("a") == (1140, 60, 1)
        await ask(live, DELETE, name="a", confirm="a")
        answer = await live.post(history("a", T0), expect=400)
        assert "was deleted" in json.dumps(answer)
        assert (await live.scrape()).counters("a") == (None, None, None)
    async with running(tmp_path, NOW + 20, CONFIG) as live:
        assert (await live.scrape()).counters("a") == (None, None, None)
        await live.post([stretch("a", NOW, 20)])
        scrape = await live.scrape()
        assert (scrape.counters("a"), scrape.counters("kept")) == ((20, 0, 0), (1140, 60, 1))


async def test_the_retained_state_moves_to_the_new_name(tmp_path, broker):
    def retained():
        broker.publish("net/last", "x", retain=True)
        topics, found = ["net/state/#", "net/last"], []

        def note(client, _, message):
            found.append(message.topic)
            if message.topic == "net/last":
                client.disconnect()

        subscribe.callback(note, topics, hostname="127.0.0.1", port=broker.port)
        return found[:-1]

    async def until_retained(*names):
        async with asyncio.timeout(30):
            while await asyncio.to_thread(retained) != [f"net/state/{each}" for each in names]:
                await asyncio.sleep(0.05)

    config = {"mqtt": {"url": broker.url, "state_topic": "net/state"}}
    async with running(tmp_path, NOW, config) as live:
        await live.post(history("a", T0))
        await until_retained("a")
        await ask(live, RENAME, old="a", new="b")
        await until_retained("b")
    renaming.delete(tmp_path, "b", Signature(NOW, "noc"))
    async with running(tmp_path, NOW, config):
        await until_retained()


async def test_bad_requests_are_explained(tmp_path):
    async with running(tmp_path, NOW) as live:
        await live.post(history("a", T0))
        for route, status, body, text in (
            (RENAME, 404, {"old": "x", "new": "b"}, "no connection 'x'"),
            (RENAME, 404, {"old": "\ud800", "new": "b"}, "no connection"),
            (RENAME, 400, {"old": "a", "new": 5}, "new: give the name"),
            (RENAME, 400, {"old": "a", "new": "b", "dryrun": True}, "'dryrun' is not a key"),
            (RENAME, 400, {"old": "a", "new": "b", "dry_run": "no"}, "true or false"),
            (RENAME, 400, {"old": "a", "reuse": True, "since": "soon"}, "since"),
            (DELETE + "?dry_run=true", 400, {"name": "a", "confirm": "a"}, "in the body"),
            (DELETE, 400, {"name": "a"}, "repeat the name as confirm"),
        ):
            assert text in (await ask(live, route, status, **body))["error"]
        assert (await live.scrape()).counters("a") == (1140, 60, 1)
