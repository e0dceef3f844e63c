"""Tokens with roles, and senders that are limited to some names."""

import base64
import json

import pytest
from aiohttp import web

from monitor.config import config_from
from monitor.config.parsing.problems import ConfigError
from monitor.core.errors import UsageError
from monitor.web import server
from tests.support.events import T0, json_lines, stretch
from tests.support.in_process import running

EVENTS = "/api/v1/events"
ACME = {"labels": {"customer": "acme"}}


@pytest.fixture
def tokens(tmp_path):
    def settings(public_reads=False, **keys_by_name):
        for name in keys_by_name:
            (tmp_path / name).write_text(f"{name}-secret\n")
        listed = [{"name": n, "token_file": tmp_path / n, **k} for n, k in keys_by_name.items()]
        http = {"tokens": listed, "public_reads": public_reads}
        return {"http": http, "connections": {"acme-*": ACME}}

    return settings


async def ask(live, name, method, path, body=None):
    headers = {"Content-Type": "application/json"}
    if name:
        headers["Authorization"] = name if " " in name else f"Bearer {name}-secret"
    data = body if body is None or isinstance(body, bytes) else json.dumps(body)
    async with live.session.request(method, live.url + path, data=data, headers=headers) as answer:
        return answer.status, await answer.text()


async def test_each_role_has_its_own_routes_and_a_reload_applies_changes(tmp_path, tokens):
    config = tokens(noc={"role": "admin"}, wall={"role": "read"}, probe={"role": "send"})
    entry = {"connections": ["a"], "start": "now", "duration": "1h", "reason": "card swap"}
    requests = (
        ("GET", "/metrics"),
        ("POST", EVENTS, stretch("a", T0 - 1, 1)),
        ("POST", "/api/v1/maintenance", entry),
        ("GET", "/maintenance"),
        ("GET", "/sign-in"),
        ("GET", "/-/healthy"),
    )

    async def statuses(name):
        return [(await ask(live, name, *each))[0] for each in requests]

    async with running(tmp_path / "store", T0, config) as live:
        assert await statuses("noc") == [200, 200, 201, 200, 200, 200]
        assert await statuses("wall") == [200, 403, 403, 403, 401, 200]
        assert await statuses("probe") == [403, 200, 403, 403, 401, 200]
        assert await statuses("wrong") == await statuses(None) == [401] * 5 + [200]
        in_browser = f"Basic {base64.b64encode(b'anyone:wall-secret').decode()}"
        assert await statuses(in_browser) == await statuses("wall")
        (added,) = json.loads((await ask(live, "wall", "GET", "/api/v1/history"))[1])["entries"]
        assert added["added_by"] == "token noc, http 127.0.0.1"

        await live.reload(tokens(public_reads=True, wall={"role": "admin"}))
        assert await statuses("wall") == [200, 200, 201, 200, 200, 200]
        assert await statuses("noc") == await statuses(None) == [200, 401, 401, 401, 401, 200]
        page = (await ask(live, None, "GET", "/"))[1]
        assert 'href="sign-in"' in page and 'href="maintenance"' not in page


async def test_a_new_route_is_closed_to_limited_tokens(tmp_path, tokens, monkeypatch):
    class Added:
        routes = web.RouteTableDef()

        @routes.route("*", "/new")
        async def handle(request):
            return web.Response()

    monkeypatch.setattr(server, "_ROUTES", (*server._ROUTES, Added))
    config = tokens(noc={"role": "admin"}, acme={"role": "admin", **ACME}, probe={"role": "send"})
    async with running(tmp_path / "store", T0, config) as live:
        for method in ("GET", "POST"):
            found = [
                (await ask(live, name, method, "/new"))[0] for name in ("noc", "acme", "probe")
            ]
            assert found == [200, 403, 403]


@pytest.mark.parametrize("limit", [{"names": ["acme-*", "h/own"]}, ACME])
async def test_other_names_are_rejected_alone_and_not_recovered(tmp_path, tokens, limit):
    config = tokens(noc={"role": "admin"}, probe={"role": "send", **limit})
    config["connections"]["h/own"] = ACME
    events = [
        stretch("acme-1", T0 - 60, 60),
        stretch("other", T0 - 60, 60),
        {"connection": "acme-2", "type": "status", "up": True},
        {"connection": "acme-3", "type": "wrong"},
        stretch("acme-4", T0 + 999, 1),
        stretch("other", T0 + 999, 1),
    ]
    ping = "ping,host=h,url={} packets_transmitted=1i,packets_received=1i\n"
    async with running(tmp_path / "store", T0, config, crash=True) as live:
        for body in (events, json_lines(events)):
            answer = json.loads((await ask(live, "probe", "POST", EVENTS, body))[1])
            reasons = sorted(each["reason"] for each in answer["errors"])
            assert answer["accepted"] == 2
            assert reasons == ["future", "invalid", "not_allowed", "not_allowed"]
        lines = (ping.format("own") + ping.format("other")).encode()
        status, text = await ask(live, "probe", "POST", "/write", lines)
        assert status == 400 and "may not send events for 'h/other'" in text
        assert live.daemon.ingest.rejections.counts["not_allowed"] == 5
    async with running(tmp_path / "store", T0 + 1) as live:
        assert set(live.daemon.durable_state.live.engine.connections) == {
            *("acme-1", "acme-2", "h/own")
        }


@pytest.mark.parametrize(
    ("http", "message"),
    [
        ({"tokens": [{"name": "a", "role": "read"}]}, "either token_file or token_env"),
        ({"tokens": [{"name": "a", "role": "root", "token_env": "A"}]}, "admin"),
        ({"tokens": [{"name": "a", "role": "read", "token_env": "A"}] * 2}, "two tokens named"),
        ({"tokens": [{"name": "a", "role": "read", "token_env": "A", "labels": None}]}, "empty"),
        ({"tokens": [{"name": "a", "role": "read", "token_env": "A", "names": ["x"]}]}, "only"),
        (
            {
                "public_reads": True,
                "tokens": [{"name": "a", "role": "read", "token_env": "A"} | ACME],
            },
            "would hide nothing",
        ),
    ],
)
def test_a_token_that_would_mislead_is_refused(http, message):
    with pytest.raises(ConfigError, match=message):
        config_from({"http": http})


async def test_two_tokens_cannot_share_a_secret(tmp_path, tokens):
    config = tokens(acme={"role": "read", **ACME})
    config["http"]["token_file"] = tmp_path / "acme"
    with pytest.raises(UsageError, match="same secret"):
        async with running(tmp_path / "store", T0, config):
            pass
