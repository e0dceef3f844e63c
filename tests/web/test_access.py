"""Tokens, passwords, TLS, web pages, and slow clients."""

import asyncio
import base64
import ssl

import aiohttp
import pytest

from monitor.core.errors import UsageError
from monitor.web import server
from monitor.web.api import event_routes
from tests.support.certificates import Authority
from tests.support.events import T0, ses
from tests.support.in_process import running

TOKEN = "s3cret-token"
EVENTS = "/api/v1/events"


def basic(pair):
    return f"Basic {base64.b64encode(pair.encode()).decode()}"


async def status(live, method, path, authorization=None, **headers):
    if authorization:
        headers["Authorization"] = authorization
    body = ses("a", T0, ".") if method == "POST" else None
    async with live.session.request(method, live.url + path, json=body, headers=headers) as answer:
        return answer.status


@pytest.fixture
def credentials(tmp_path, monkeypatch):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    monkeypatch.setenv("TEST_PASSWORD", "contraseña")
    return {"token_file": tmp_path / "token", "username": "noc", "password_env": "TEST_PASSWORD"}


async def test_with_secrets_only_the_health_routes_are_open(tmp_path, credentials):
    async with running(tmp_path / "store", T0, {"http": credentials}) as live:
        assert await status(live, "GET", "/-/ready") == 200
        for method, path in (("GET", "/metrics"), ("POST", EVENTS)):
            for wrong in (
                None,
                "Bearer",
                "Bearer x",
                "Basic !",
                basic("noc:"),
                basic("x:contraseña"),
            ):
                assert await status(live, method, path, wrong) == 401
            for right in (f"Bearer {TOKEN}", basic("noc:contraseña"), basic(f"anyone:{TOKEN}")):
                assert await status(live, method, path, right) == 200
        assert await status(live, "DELETE", "/api/v1/maintenance/1") == 401


async def test_reads_can_be_left_public(tmp_path, credentials):
    async with running(
        tmp_path / "store", T0, {"http": {**credentials, "public_reads": True}}
    ) as live:
        assert await status(live, "GET", "/metrics") == 200
        assert await status(live, "POST", EVENTS) == 401


async def test_writes_need_a_token_on_a_non_loopback_address(tmp_path, monkeypatch):
    # The server still listens on loopback. Only the check of its address is replaced.
    monkeypatch.setattr(server, "_is_loopback", lambda address: False)
    async with running(tmp_path, T0) as live:
        assert await status(live, "GET", "/metrics") == 200
        assert await status(live, "POST", EVENTS) == 403


def test_only_loopback_counts_as_loopback():
    found = [server._is_loopback((host, 1)) for host in ("127.0.0.2", "::1", "0.0.0.0", "::")]
    assert found == [True, True, False, False]


@pytest.mark.parametrize("origin", ["https://example.org", "null", "own"])
async def test_a_web_page_cannot_write(tmp_path, origin):
    async with running(tmp_path, T0) as live:
        origin = live.url if origin == "own" else origin
        for method, path in (
            ("POST", EVENTS),
            ("OPTIONS", EVENTS),
            ("POST", "/api/v1/maintenance"),
        ):
            assert await status(live, method, path, Origin=origin) == 403
        assert (await live.scrape())("events_total") == 0


async def test_a_missing_secret_stops_the_start(tmp_path):
    with pytest.raises(UsageError, match="NOT_SET_ANYWHERE is not set"):
        async with running(tmp_path, T0, {"http": {"token_env": "NOT_SET_ANYWHERE"}}):
            pass


async def test_tls_and_a_certificate_renewed_by_reload(tmp_path):
    old, new = Authority(tmp_path, "old"), Authority(tmp_path, "new")
    certificate, key = old.issue("monitor")

    async def trusted_by(authority):
        context = ssl.create_default_context(cafile=authority.certificate)
        try:
            async with live.session.get(f"{live.url}/-/healthy", ssl=context) as answer:
                return answer.status == 200
        except aiohttp.ClientConnectorCertificateError:
            return False

    config = {"http": {"cert_file": certificate, "key_file": key}}
    async with running(tmp_path / "store", T0, config) as live:
        assert (await trusted_by(old), await trusted_by(new)) == (True, False)
        new.issue("monitor")
        await live.reload(config)
        assert (await trusted_by(old), await trusted_by(new)) == (False, True)


@pytest.mark.parametrize(
    ("sent", "answer"),
    [
        (b"", b""),
        (b"GET /metrics HTTP/1.1\r\nHost:", b""),
        (b"\x16\x03\x01 not HTTP\r\n\r\n", b" 400 "),
        (b"GET / HTTP/1.1\r\nAuthorization: Bearer hush\x00\r\n\r\n", b" 400 "),
        (b"GET /" + b"x" * 20_000 + b" HTTP/1.1\r\n\r\n", b" 400 "),
        (
            b"POST /api/v1/events HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\n"
            b"Content-Length: 99\r\n\r\n{",
            b" 408 ",
        ),
        (
            b"POST /api/v1/events HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\n"
            b"Content-Length: 999999999999\r\n\r\n{",
            b" 413 ",
        ),
    ],
    ids=["silent", "slow headers", "not HTTP", "bad header", "long line", "slow body", "huge body"],
)
async def test_slow_and_broken_requests_are_cut_off(tmp_path, monkeypatch, caplog, sent, answer):
    monkeypatch.setattr(server, "IDLE_SECONDS", 0.3)
    monkeypatch.setattr(server, "LINGER_SECONDS", 0.1)
    monkeypatch.setattr(event_routes, "BODY_SECONDS", 0.1)
    async with running(tmp_path, T0) as live:
        reader, writer = await asyncio.open_connection(*live.url[7:].split(":"))
        writer.write(sent)
        assert answer in await asyncio.wait_for(reader.read(), 30)
        writer.close()
    assert "Traceback" not in caplog.text
    assert "hush" not in caplog.text
