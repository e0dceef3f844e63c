import asyncio
import ssl
from email.utils import formatdate

import pytest

from monitor.common.endpoint import Endpoint
from monitor.transport.http import HttpSender
from monitor.transport.sender import Delivery, DeliveryError, Retry, TemporaryError
from tests.support.processes import free_port
from tests.transport.peers import NOW, Inbox, event, lines

ONE = lines([event()])


async def send(url, clock, payload=ONE, retry_for=30, timeout=30, **credentials):
    retry = Retry(retry_for, timeout, clock=clock)
    async with HttpSender(Endpoint(url, **credentials), retry) as sender:
        return await sender.send(payload)


@pytest.mark.parametrize(
    ("given", "prefix"), [("", ""), ("/", ""), ("/api/v1/events", ""), ("/noc/", "/noc")]
)
async def test_events_are_posted_to_the_route(inbox, clock, given, prefix):
    assert await send(inbox.url + given, clock) == Delivery(1)
    ((request, payload),) = inbox.requests
    assert (request.path, payload) == (f"{prefix}/api/v1/events", ONE)
    assert request.content_type == "application/x-ndjson"


async def test_a_message_without_a_valid_event_is_counted_and_not_retried(inbox, clock):
    delivery = await send(inbox.url, clock, lines([event(type="x")]))
    assert (delivery.accepted, delivery.rejected, len(inbox.requests)) == (0, 1, 1)


async def test_a_busy_monitor_gets_the_pause_that_it_asks_for(inbox, clock):
    inbox.answer(429, headers={"Retry-After": "7"})
    inbox.answer(503, headers={"Retry-After": formatdate(NOW + 10, usegmt=True)})
    inbox.answer(502, headers={"Retry-After": "soon"})
    assert await send(inbox.url, clock) == Delivery(1)
    assert (clock.sleeps, inbox.payloads) == ([7, 3, 1], [ONE])


async def test_a_retry_after_beyond_the_retry_limit_fails_at_once(inbox, clock):
    inbox.answer(429, headers={"Retry-After": "3600"})
    with pytest.raises(TemporaryError, match=r"429 Too Many Requests.*pause of 3600 s"):
        await send(inbox.url, clock)
    assert clock.sleeps == []


async def test_retries_back_off_and_end(clock):
    messages = []
    endpoint = Endpoint(f"http://127.0.0.1:{free_port()}")
    async with HttpSender(endpoint, Retry(20, notify=messages.append, clock=clock)) as sender:
        with pytest.raises(TemporaryError, match=r"Connection refused.*tried for 20 s"):
            await sender.send(ONE)
    assert clock.sleeps == [0.25, 0.5, 1, 2, 4, 5, 5, 2.25]
    assert len(messages) == 1


async def test_the_same_bytes_are_sent_again_if_the_response_is_lost(inbox, clock):
    async def hang_up(request):
        request.transport.abort()
        await asyncio.Event().wait()

    inbox.script.append(hang_up)
    assert await send(inbox.url, clock) == Delivery(1)
    assert [payload for _, payload in inbox.requests] == [ONE, ONE]


async def test_a_request_without_a_response_times_out(inbox, clock):
    inbox.script.append(lambda _: asyncio.Event().wait())
    with pytest.raises(TemporaryError, match="no answer in time"):
        await send(inbox.url, clock, retry_for=0, timeout=0.05)


async def test_an_oversized_message_is_split_in_order_and_rejections_keep_their_line(inbox, clock):
    events = [event(number) for number in range(40)]
    events[9]["note"] = "x" * 500
    events[33]["type"] = "x"
    inbox.limit = 400
    delivery = await send(inbox.url, clock, lines(events))
    assert inbox.events == events[:9] + events[10:]
    assert (delivery.accepted, delivery.rejected) == (38, 2)
    assert [each[:2] for each in delivery.rejections] == [(10, "too_large"), (34, "invalid")]


@pytest.mark.parametrize(
    ("status", "fix"),
    [(401, "check the token"), (404, "is availmon"), (200, "is availmon"), (307, "redirects")],
)
async def test_any_other_answer_fails_at_once(inbox, clock, status, fix):
    inbox.answer(status, text="Bearer s3cret", headers={"Location": "/other/api/v1/events"})
    with pytest.raises(DeliveryError, match=f"{status}.*{fix}") as caught:
        await send(inbox.url, clock, token="s3cret")
    assert "s3cret" not in str(caught.value)
    assert len(inbox.requests) == 1


async def test_basic_authentication_is_utf8(inbox, clock):
    await send(inbox.url, clock, username="test", password="123£")
    assert inbox.requests[0][0].headers["Authorization"] == "Basic dGVzdDoxMjPCow=="


async def test_tls_with_a_client_certificate(certificates, clock):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certificates / "ca.pem")
    tls.load_cert_chain(certificates / "server.pem", certificates / "server.key")
    tls.verify_mode = ssl.CERT_REQUIRED
    trust = {"ca_file": certificates / "ca.pem"}
    identity = {"cert_file": certificates / "client.pem", "key_file": certificates / "client.key"}
    async with Inbox(tls) as inbox:
        assert await send(inbox.url, clock, **trust, **identity) == Delivery(1)
        with pytest.raises(DeliveryError, match="not trusted"):
            await send(inbox.url, clock, **identity)
        assert clock.sleeps == []
        with pytest.raises(DeliveryError, match="client certificate"):
            await send(inbox.url, clock, retry_for=0, **trust)
        assert inbox.payloads == [ONE]
