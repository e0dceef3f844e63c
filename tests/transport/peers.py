"""Servers and a clock for testing the senders."""

import json
import threading
from contextlib import contextmanager

from aiohttp import web
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from monitor.common.clock import Clock
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES, Receipt, decode

NOW = 1_800_000_000


def event(number=0, **fields):
    return {"connection": f"link-{number}", "type": "ses", "time": NOW, **fields}


def lines(events):
    return b"".join(json.dumps(each).encode() + b"\n" for each in events)


def events_in(payloads):
    return [json.loads(line) for payload in payloads for line in payload.splitlines()]


class FakeClock(Clock):
    """A clock that advances only in `sleep`."""

    def __init__(self):
        self.elapsed = 0
        self.sleeps = []

    def time(self):
        return NOW + self.elapsed

    def monotonic(self):
        return self.elapsed

    async def sleep(self, seconds):
        self.sleeps.append(seconds)
        self.elapsed += seconds


class Inbox:
    """A monitor's ingest route. Handlers in `script` answer first, one request each.

    With a `clock`, it applies the limits of live events, and notes when each payload came.
    """

    def __init__(self, tls=None):
        self._tls = tls
        self.script = []
        self.limit = MAX_MESSAGE_BYTES
        self.clock = None
        self.requests = []
        self.payloads = []
        self.arrivals = []

    async def __aenter__(self):
        app = web.Application(client_max_size=2 * MAX_MESSAGE_BYTES)
        app.router.add_post("/{prefix:.*}api/v1/events", self._post)
        self._runner = web.AppRunner(app, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0, ssl_context=self._tls).start()
        self.url = f"{'https' if self._tls else 'http'}://127.0.0.1:{self._runner.addresses[0][1]}"
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    @property
    def events(self):
        return events_in(self.payloads)

    def answer(self, status, times=1, **options):
        async def handler(_):
            return web.Response(status=status, **options)

        self.script += [handler] * times

    async def _post(self, request):
        payload = await request.read()
        self.requests.append((request, payload))
        if self.script:
            return await self.script.pop(0)(request)
        if len(payload) > self.limit:
            return web.Response(status=413)
        self.payloads.append(payload)
        self.arrivals.append(self.clock and self.clock.elapsed)
        events, rejections = decode(payload, self.clock and Receipt(self.clock.time(), 7 * 86400))
        errors = [each._asdict() for each in rejections[:20]]
        answer = {"accepted": len(events), "rejected": len(rejections), "errors": errors}
        return web.json_response(answer, status=200 if events else 400)


@contextmanager
def subscriber(broker, username=None, password=None):
    """The list of messages that arrive, which keeps growing."""
    messages, subscribed = [], threading.Event()
    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(username, password)
    client.on_connect = lambda *_: client.subscribe("#", qos=1)
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda _client, _data, message: messages.append(message)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        assert subscribed.wait(30)
        yield messages
    finally:
        client.disconnect()
        client.loop_stop()
