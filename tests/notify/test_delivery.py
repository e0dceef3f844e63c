"""Routing, retries, limits, secrets and the heartbeat."""

import asyncio
import json
import logging
from datetime import UTC

import pytest

from monitor.daemon import notifications
from monitor.notify import outbox
from monitor.notify.messages import Item, compose
from monitor.notify.news import Kind, News
from tests.notify.watching import NOW, told, watching
from tests.support.processes import free_port
from tests.support.receivers import Webhook


async def outage(w, name):
    await w.set(False, name)
    await w.wait(delivered=False)


async def test_routing_by_label_and_topic(tmp_path, hook):
    def config(site):
        return {
            "connections": {"a": {"labels": {"site": site}}, "b": {"labels": {"site": "lis"}}},
            "services": {"s": {"all": ["b"], "labels": {"site": "opo"}}},
            "notify": [
                {"webhook": hook.url, "labels": {"site": "mad"}},
                {"webhook": hook.url, "labels": {"site": ["mad", "opo"]}},
                {"webhook": other.url, "about": "data"},
            ],
        }

    with Webhook() as other:
        async with watching(tmp_path, hook, config("mad")) as w:
            await w.set(False, "a", "b")
            await w.wait()
            assert told(hook) == [("a", "unavailable"), ("s", "unavailable")]
            assert '"member b"' not in json.dumps(hook.bodies)
            await w.monitor.reload(config("lis"))
            for up in (True, False):
                await w.set(up)
                await w.wait()
            assert (told(hook), other.bodies) == ([("a", "available")], [])


async def test_retries_keep_the_order_over_a_restart(tmp_path, hook, caplog):
    hook.status = 503
    async with watching(tmp_path, hook, crash=True) as w:
        await w.set(False)
        await w.wait(delivered=False)
        queue = next(iter(w.notifications.outbox.queues.values()))
        for failures, pause in enumerate((1, 2, 4), 1):
            await w.monitor.until(lambda n=failures: queue.failed == n)
            await w.monitor.advance(pause - 1)
            await asyncio.sleep(0.02)
            assert hook.attempts == failures
            await w.monitor.advance(1)
        await w.monitor.until(lambda: queue.failed == 4)
        await w.set(True)
        await w.wait(delivered=False)
        await w.monitor.until(lambda: queue.failed == 5)  # the new message ended the pause of 8 s
        scrape = await w.monitor.scrape()
        names = ("failed_total", "waiting", "delay_seconds", "sent_total")
        assert [scrape(f"notifications_{n}", receiver="notify[0]") for n in names] == [5, 2, 13, 0]
    assert caplog.text.count("could not notify notify[0]: the answer has the HTTP status 503") == 1
    hook.status = 200
    async with watching(tmp_path, hook, now=NOW + 3600) as w:
        await w.wait()
    assert told(hook) == [("a", "unavailable"), ("a", "available")]


async def test_a_receiver_that_hangs_delays_neither_another_nor_ingest(tmp_path, hook):
    with Webhook() as stuck:
        stuck.answers.clear()
        config = {"notify": [{"webhook": stuck.url}, {"webhook": hook.url}]}
        async with watching(tmp_path, hook, config) as w:
            await outage(w, "a")
            await outage(w, "b")
            await w.monitor.until(lambda: len(hook.bodies) == 2)
            assert (stuck.attempts, stuck.bodies) == (1, [])
            stuck.answers.set()
            await w.wait()
        assert told(stuck) == told(hook) == [("a", "unavailable"), ("b", "unavailable")]


async def test_a_queue_is_bounded_and_follows_a_named_receiver(tmp_path, hook, monkeypatch, caplog):
    monkeypatch.setattr(outbox, "MAX_WAITING", 2)
    dead = f"http://noc:hunter2@127.0.0.1:{free_port()}/s3cretpath?key=t0ken"
    caplog.set_level(logging.DEBUG)
    config = {"notify": [{"webhook": dead, "name": "noc"}, {"webhook": dead + "2"}]}
    async with watching(tmp_path, hook, config) as w:
        for name in "abc":
            await outage(w, name)
        scrape = await w.monitor.scrape()
        assert scrape("notifications_dropped_total", receiver="noc") == 1
        shown = scrape.text + repr(w.daemon.config)
        await w.monitor.reload({"notify": [{"webhook": hook.url, "name": "noc"}]})
        await w.wait()
        stored = b"".join(path.read_bytes() for path in tmp_path.glob("availmon.db*"))
    assert told(hook) == [("b", "unavailable"), ("c", "unavailable")]
    assert "could not notify noc: Connection refused" in caplog.text
    assert "dropped 2 notifications whose receiver is no longer configured" in caplog.text
    for secret in ("hunter2", "s3cretpath", "t0ken"):
        assert secret not in caplog.text + shown + stored.decode("latin-1")


async def test_a_message_that_is_refused_does_not_block_the_next(tmp_path, hook, caplog):
    hook.status = 400
    async with watching(tmp_path, hook) as w:
        await outage(w, "a")
        queue = next(iter(w.notifications.outbox.queues.values()))
        while queue.waiting:
            await w.monitor.advance(2)
            await asyncio.sleep(0.003)
        await w.monitor.until(lambda: not w.notifications.outbox.failing_seconds(), timeout=5)
        assert "400; if this is a chat service, use `apprise`" in caplog.text
        hook.status = 200
        await w.set(False, "b")
        await w.wait()
    assert (told(hook), hook.attempts, queue.dropped) == ([("b", "unavailable")], 6, 1)


async def test_mail(tmp_path, hook, mail):
    secret = tmp_path / "url"
    secret.write_text(f"{mail.url}\n")
    config = {"timezone": "Europe/Madrid", "notify": [{"apprise": {"file": str(secret)}}]}
    name = "a\u2028Bcc: x@example.org <b>"
    async with watching(tmp_path / "store", hook, config) as w:
        await w.set(False, name)
        await w.wait(90, step=10)
        await w.set(True, name)
        await w.wait()
    shown = r"a\u2028Bcc: x@example.org <b>"
    assert [each["Subject"] for each in mail.messages] == [
        f"availmon: {shown} is unavailable",
        f"availmon: {shown} is available again after 1m 30s",
    ]
    assert mail.messages[1].get_content().strip() == (
        f"{shown} is available again since 2026-01-11 01:01:30 CET. The outage lasted 1m 30s."
    )
    assert [each.recipients for each in mail.messages] == [["noc@example.net"]] * 2


@pytest.mark.parametrize("wrong", [",nobody@example.net", "&cc=nobody@example.net"])
@pytest.mark.parametrize("answer", ["550 no such user", "450 domain not found"])
async def test_one_wrong_address_does_not_repeat_the_mail_to_the_others(
    tmp_path, hook, mail, wrong, answer
):
    async def handle_recipient(*arguments, usual=mail.handle_RCPT):
        return (await usual(*arguments)).replace("550 no such user", answer)

    mail.handle_RCPT = handle_recipient
    config = {"notify": [{"apprise": mail.url + wrong}]}
    async with watching(tmp_path, hook, config) as w:
        await w.set(False)
        await w.wait()
        assert (await w.monitor.scrape())("notifications_dropped_total", receiver="notify[0]") == 1
    assert [each.recipients for each in mail.messages] == [["noc@example.net"]]


def test_messages_about_many_names_are_bounded():
    kinds = (Kind.NO_DATA, Kind.UNAVAILABLE)
    items = [Item(News(f"n{n}", kind, NOW), False, {}) for kind in kinds for n in range(2500)]
    ((subject, body),) = map(json.loads, compose("apprise", items, NOW, UTC))
    assert subject == "availmon: 2,500 unavailable, 2,500 without data"
    assert len(body) < 2000 and body.endswith("And 4,980 more. See the status page.")
    parts = [json.loads(each) for each in compose("webhook", items, NOW, UTC)]
    sizes = [(len(p["changes"]), len(p["notices"]), p["omitted_notices"]) for p in parts]
    assert sizes == [(1000, 1000, 1500), (1000, 0, 0), (500, 0, 0)]


@pytest.mark.parametrize("fault", ["not listening", "no receiver answers"])
async def test_the_heartbeat_stops_while_the_monitor_does_not_work(
    tmp_path, hook, monkeypatch, fault
):
    monkeypatch.setattr(notifications, "POLL_SECONDS", 0.002)
    with Webhook() as beats:
        config = {"notify": [{"webhook": hook.url}, {"heartbeat": beats.url}]}
        async with watching(tmp_path, hook, config) as w:
            await w.monitor.until(lambda: beats.attempts == 1)
            await w.monitor.advance(60)
            await w.monitor.until(lambda: beats.attempts == 2)
            calls = 2
            if fault == "not listening":
                w.monitor.clock.now -= 1000
                w.daemon.tick()
            else:
                hook.status = 503
                await w.set(False)
                while not w.notifications.outbox.failing_seconds():
                    await w.monitor.advance(1)
                    await asyncio.sleep(0.005)
                await asyncio.sleep(0.05)
                calls = beats.attempts
                for _ in range(350):
                    w.monitor.clock.now += 2
                    w.daemon.tick()
            await asyncio.sleep(0.05)
            assert beats.attempts == calls
            hook.status = 200
            w.monitor.clock.now = max(w.now, NOW + 60)
            await w.monitor.advance(130)
            await w.monitor.until(lambda: beats.attempts > calls)
