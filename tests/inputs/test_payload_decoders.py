"""A new payload format needs only its module and a line in the table. This module is one."""

import sys

import pytest

from monitor.core.errors import InvalidEventError
from monitor.inputs import payloads
from monitor.inputs.payloads.native import Decoded, Rejection, event_from
from tests.support.events import T0
from tests.support.in_process import running, stored_figures


def decode(payload, receipt):
    """Lines of `NAME TIME up|down`, each for one minute."""
    decoded = Decoded([], [])
    for number, line in enumerate(payload.decode().splitlines(), 1):
        name, time, state = line.split()
        fields = {"connection": name, "time": time, "seconds": 60, "ok": state == "up"}
        try:
            decoded.events.append(event_from({"type": "loopback", **fields}, receipt))
        except InvalidEventError as error:
            decoded.rejections.append(Rejection(number, error.reason, str(error)))
    return decoded


@pytest.mark.parametrize(
    ("text", "status", "counted"),
    [(f"a {T0} up\na never up\na {T0 + 60} down", 200, 60), ("a never up", 400, 0)],
)
async def test_another_format_is_stored_as_native_events(
    tmp_path, monkeypatch, text, status, counted
):
    monkeypatch.setitem(sys.modules, "line_format", sys.modules[__name__])
    monkeypatch.setitem(payloads.DECODERS, "text/plain", "line_format")
    async with running(tmp_path, T0 + 120, crash=True) as live:
        async with live.session.post(f"{live.url}/api/v1/events", data=text) as response:
            answer = await response.json()
        assert (response.status, answer["rejected"]) == (status, 1)
        assert (await live.scrape())("events_rejected_total", reason="invalid") == 1
    monkeypatch.undo()
    figures = stored_figures(tmp_path, "a", T0, T0 + 120)
    assert (figures.available_seconds, figures.unavailable_seconds) == (counted, counted)
