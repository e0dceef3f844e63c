"""Batches, timestamps, replay speed and time shift, with a fake clock."""

import asyncio
import json
import os

import pytest
from aiohttp import web

from monitor.common.endpoint import Endpoint
from monitor.core.errors import AvailmonError
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES
from monitor.transport.http import HttpSender
from monitor.transport.publisher import MAX_BATCH_BYTES, PublishCounts, Publisher
from monitor.transport.sender import Retry
from tests.transport.peers import NOW, event, events_in, lines

OLD = 1_600_000_003


@pytest.fixture
def publish(inbox, clock, tmp_path, monkeypatch):
    """Publish `files`, named a, b and c. Return the counts and the messages for the user."""
    monkeypatch.chdir(tmp_path)
    inbox.clock = clock

    async def run(*files, batch=1000, **options):
        names = "abc"[: len(files)]
        for name, content in zip(names, files, strict=True):
            if content is not None:
                (tmp_path / name).write_bytes(content)
        messages = []
        async with HttpSender(Endpoint(inbox.url), Retry(clock=clock)) as sender:
            run.publisher = Publisher(sender, messages.append, batch=batch, clock=clock, **options)
            await run.publisher.publish(list(names))
        return run.publisher.counts, messages

    return run


async def test_batches_keep_the_order_and_the_original_text(publish, inbox):
    first = lines(event(n, time="2027-01-15T09:00:00+01:00", vendor={"x": 1}) for n in range(5))
    second = [event(n, time=NOW * 10**9 + n) for n in range(2)]
    assert await publish(first, json.dumps(second).encode(), batch=3) == (PublishCounts(7), [])
    assert b"".join(inbox.payloads) == first + lines(second)
    assert [payload.count(b"\n") for payload in inbox.payloads] == [3, 2, 2]


async def test_batches_stay_under_the_message_limit(publish, inbox):
    sizes = [400_000, 400_000, 400_000, 2 * MAX_BATCH_BYTES, 1, MAX_MESSAGE_BYTES - 60]
    counts, messages = await publish(lines(event(note="x" * size) for size in sizes))
    assert (counts, messages) == (
        PublishCounts(5, 1),
        ["a:6: an event must not be larger than 4 MiB"],
    )
    assert [payload.count(b"\n") for _, payload in inbox.requests] == [2, 1, 1, 1]


async def test_invalid_lines_are_reported_and_the_rest_is_sent(publish, inbox):
    not_utf8 = b'{"connection":"caf\xe9","type":"ses"}\n'
    data = lines([event(1), event(direction="up")]) + b"\n{oops\n" + not_utf8 + lines([event(2)])
    counts, messages = await publish(data, json.dumps([event(3), event(time="noon")]).encode())
    assert (counts, inbox.events) == (PublishCounts(3, 4), [event(1), event(2), event(3)])
    assert [line.split(": ")[0] for line in messages] == ["a:2", "a:4", "a:5", "b:1 (item 2)"]
    causes = ["`direction`", "not valid JSON", "UTF-8", "'noon' is not a time"]
    assert all(cause in line for cause, line in zip(causes, messages, strict=True))


async def test_what_the_monitor_rejects_is_traced_to_its_line(publish):
    counts, messages = await publish(b"\n\n" + lines([event(), *[event(time=OLD)] * 25]))
    assert counts == PublishCounts(1, 25)
    assert messages[0].startswith("a:4: warning:") and "--shift-to-now" in messages[0]
    assert messages[1].startswith("a:4: 2020-09-13T12:26:43Z is older than ingest.max_age")
    assert messages[21:] == ["a:3 to a:28: 5 more were rejected"]


async def test_events_without_a_time_get_increasing_timestamps_that_a_retry_keeps(
    publish, inbox, clock
):
    inbox.answer(503, headers={"Retry-After": "20"})
    await publish(lines([{"connection": "a", "type": "reply"}] * 500 + [event(time=None)]))
    (_, first), (_, second) = inbox.requests
    assert first == second
    times = [each["time"] for each in inbox.events]
    assert times == sorted(set(times)) and len(times) == 501
    assert NOW == times[0] < times[-1] < NOW + 0.001


async def test_piped_events_get_their_arrival_time_even_during_a_retry(publish, inbox, clock):
    os.mkfifo("a")
    task = asyncio.create_task(publish(None))
    pipe = await asyncio.to_thread(open, "a", "wb", buffering=0)

    async def busy(_):
        with pipe:
            clock.elapsed = 5
            pipe.write(lines([event(2, time=None)]))
        return web.Response(status=503, headers={"Retry-After": "20"})

    inbox.script.append(busy)
    pipe.write(lines([event(1, time=None)]))
    await task
    assert inbox.events == [event(1, time=NOW), event(2, time=NOW + 5)]


async def test_speed_follows_event_time_and_makes_up_for_delays(publish, inbox):
    inbox.answer(503, headers={"Retry-After": "3"})
    offsets = [0, 0, 20, 100, 50, 1000]
    _, messages = await publish(lines(event(time=NOW - 2000 + each) for each in offsets), speed=10)
    sent = [[each["time"] - NOW + 2000 for each in events_in([one])] for one in inbox.payloads]
    assert sent == [[0, 0], [20], [100, 50], [1000]]
    assert inbox.arrivals == [3, 3, 10, 100]
    assert messages == ["a:6: waiting 90 s until this event is due"]


@pytest.mark.parametrize("speed", [None, 0.5, 1, 60])
async def test_a_shifted_recording_is_accepted_whole_and_keeps_its_intervals(publish, inbox, speed):
    events = [event(time=OLD + 0.25 + 600 * step, seconds=600) for step in range(20)]
    counts, _ = await publish(lines(events[:7]), lines(events[7:]), shift_to_now=True, speed=speed)
    assert counts == PublishCounts(20)
    (shift,) = {new["time"] - old["time"] for new, old in zip(inbox.events, events, strict=True)}
    assert shift % 10 == 0
    lags = [
        NOW + arrival - each["time"] - 600
        for arrival, payload in zip(inbox.arrivals, inbox.payloads, strict=True)
        for each in events_in([payload])
    ]
    assert 0 <= min(lags) < 10


async def test_a_shift_may_be_negative_and_ignores_events_without_a_time(publish, inbox):
    events = [event(1, time="2030-01-01T00:00:00Z"), event(2, time=None)]
    await publish(lines(events), shift_to_now=True)
    assert inbox.events == [event(1), event(2)]


async def test_after_a_failure_the_counts_show_where_to_resume(publish, inbox):
    inbox.answer(200, text='{"accepted": 2, "rejected": 0}')
    inbox.answer(401)
    with pytest.raises(AvailmonError, match="401"):
        await publish(lines([event()] * 5), batch=2)
    assert publish.publisher.counts == PublishCounts(2, 0, 3, ("a", 3, 0))


async def test_nothing_is_sent_if_a_file_is_missing(publish, inbox):
    with pytest.raises(AvailmonError, match="cannot read b: No such file"):
        await publish(lines([event()]), None)
    assert inbox.requests == []
