"""POST /api/v1/events."""

import gzip
import json

import pytest

from monitor.daemon import ingest
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES
from tests.support.events import T0, json_lines, ses
from tests.support.in_process import running

YEARS = 5 * 365 * 86400


@pytest.fixture
async def live(tmp_path):
    config = {"ingest": {"max_connections": 3, "max_streams": 2}}
    async with running(tmp_path, T0 + 100, config) as live:
        yield live


async def send(live, body, content_type="application/x-ndjson", **headers):
    headers["Content-Type"] = content_type
    async with live.session.post(f"{live.url}/api/v1/events", data=body, headers=headers) as answer:
        return answer.status, await answer.json()


async def test_an_invalid_event_is_rejected_alone(live):
    good = ses("a", T0, "..")
    events = [
        good[0],
        *ses("a", T0 + YEARS, "."),
        *ses("a", T0 - YEARS, "."),
        {"type": "x"},
        good[1],
    ]
    answer = await live.post(events)
    assert (answer["accepted"], answer["rejected"]) == (2, 3)
    assert [(e["position"], e["reason"]) for e in answer["errors"]] == [
        (2, "future"),
        (3, "too_old"),
        (4, "invalid"),
    ]
    scrape = await live.scrape()
    assert (scrape("events_total"), scrape("events_rejected_total", reason="future")) == (2, 1)
    assert scrape("last_event_timestamp_seconds", "a") == T0 + 1


async def test_duplicate_events_are_accepted_and_change_nothing(live):
    events = ses("a", T0, "." * 20 + "x" * 5 + "." * 20)
    assert (await live.post(events + events))["accepted"] == 90
    assert (await live.scrape()).counters("a") == (45, 0, 0)


async def test_an_event_without_a_time_gets_the_time_of_receipt(live):
    await live.post({"connection": "a", "type": "ses"})
    assert (await live.scrape())("last_event_timestamp_seconds", "a") == T0 + 100


@pytest.mark.parametrize("body", [b"", b"[]", b"nonsense", b"\xff\xfe", b"[" * 100_000, b"[1]"])
async def test_a_message_without_a_valid_event_is_a_bad_request(live, body):
    status, answer = await send(live, body)
    assert (status, answer["accepted"]) == (400, 0)


async def test_json_lines_may_come_gzipped(live):
    body = gzip.compress(json_lines(ses("a", T0, "...")))
    status, answer = await send(live, body, **{"Content-Encoding": "gzip"})
    assert (status, answer["accepted"]) == (200, 3)


async def test_the_size_limit_applies_to_chunked_and_gzipped_bodies(live):
    async def chunks():
        for _ in range(5):
            yield b" " * 2**20

    too_large = b" " * (MAX_MESSAGE_BYTES + 1)
    assert (await send(live, chunks()))[0] == 413
    assert (await send(live, gzip.compress(too_large), **{"Content-Encoding": "gzip"}))[0] == 413
    assert (await live.scrape())("events_rejected_total", reason="too_large") == 2
    event = json.dumps(ses("a", T0, ".")).encode()
    assert (await send(live, event.ljust(2**20)))[0] == 200


async def test_the_error_for_a_wrong_content_type_lists_the_right_ones(live):
    status, answer = await send(live, json_lines(ses("a", T0, ".")), "text/plain")
    assert status == 415
    assert "application/x-ndjson" in answer["error"]


async def test_only_connections_and_streams_over_the_limits_are_rejected(live):
    alarm = {"connection": "a", "type": "status", "up": True}
    answer = await live.post(
        [{**alarm, "signal": signal} for signal in "123"]
        + [{**alarm, "connection": name} for name in "bcd"]
    )
    assert answer["accepted"] == 4
    assert [e["reason"] for e in answer["errors"]] == ["too_many_streams", "too_many_connections"]


async def test_a_full_backlog_slows_the_sender(live, monkeypatch):
    monkeypatch.setattr(ingest, "MAX_BACKLOG_BYTES", 1)
    async with live.daemon.ingest.applying:
        live.daemon.ingest.submit(json_lines(ses("a", T0, ".")), "test")
        await live.post(ses("a", T0 + 1, "."), expect=429)
    await live.until(lambda: not live.daemon.ingest.is_full)
    assert (await live.post(ses("a", T0 + 1, ".")))["accepted"] == 1


async def test_rejections_are_logged_at_a_limited_rate(live, caplog):
    await live.post([{"type": "x"}] * 1000, expect=400)
    assert len(caplog.records) == 5
    assert "from http 127.0.0.1: `type` must be one of" in caplog.text
    await live.advance(60)
    await live.until(lambda: "rejected 995 more with the reason 'invalid'" in caplog.text)
