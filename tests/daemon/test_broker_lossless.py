"""With `mqtt.lossless`, a status holds only while the broker has queued the monitor's messages."""

import asyncio

import pytest

from monitor.daemon.mqtt_link import MqttLink
from tests.support.events import T0
from tests.support.in_process import running, stored_figures

BACK = T0 + 100


async def listen(live):
    await live.until(lambda: live.daemon.durable_state.live.observation.is_listening)
    await live.advance(4)


def unknown_seconds(store, start, end):
    return stored_figures(store, "a", start, end, now=BACK + 100).unknown_seconds


@pytest.fixture
async def config(tmp_path, broker):
    """The configuration of a monitor that has received a status, and has stopped."""
    config = {"mqtt": {"url": broker.url, "topics": ["north/#"], "lossless": True}}
    async with running(tmp_path / "store", T0, config) as live:
        await listen(live)
        await live.post({"connection": "a", "type": "status", "time": T0, "up": True})
    return config


@pytest.mark.parametrize(
    ("change", "unknown"), [("none", 0), ("lost session", 80), ("added topic", 80), ("no time", 80)]
)
async def test_a_status_holds_through_a_stop_only_with_the_same_subscriptions(
    tmp_path, broker, config, change, unknown
):
    if change == "lost session":
        broker.restart(forget=True)
    elif change == "added topic":
        config["mqtt"]["topics"].append("south/#")
    elif change == "no time":
        broker.publish("north/a", [b'{"connection": "a", "type": "status", "up": false}'])
    async with running(tmp_path / "store", BACK, config) as live:
        await listen(live)
    assert unknown_seconds(tmp_path / "store", T0 + 10, T0 + 90) == unknown


async def test_a_new_session_queues_nothing_until_it_is_subscribed(
    tmp_path, broker, config, monkeypatch
):
    asked, allowed, subscribe = asyncio.Event(), asyncio.Event(), MqttLink.subscribe

    async def subscribe_later(link, topic):
        asked.set()
        await allowed.wait()
        return await subscribe(link, topic)

    monkeypatch.setattr(MqttLink, "subscribe", subscribe_later)
    broker.restart(forget=True)
    async with running(tmp_path / "store", BACK, config) as live:
        await live.until(asked.is_set)
        await live.advance(40)
        allowed.set()
        await listen(live)
    assert unknown_seconds(tmp_path / "store", BACK + 5, BACK + 35) == 30
