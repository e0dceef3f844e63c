"""Which host names a browser may use for a loopback listener."""

import pytest
from playwright.async_api import async_playwright

from monitor.common.hosts import host_refusal
from monitor.config import config_from
from monitor.core.errors import UsageError
from monitor.web import server
from tests.support.events import T0
from tests.support.in_process import running
from tests.support.tools import require
from tests.web.test_access import EVENTS, TOKEN, status
from tests.web.test_status import FLAGS

BROWSER = {"Host": "shop.example", "Accept-Language": "en"}
ALLOWED = ["NOC.example.", "[2001:db8:0::1]", "proxy.example:8443"]


@pytest.mark.parametrize(
    "host",
    [
        *("localhost", "LocalHost.:1", "127.0.0.1:9827", "127.8.9.10", "127.0.0.1."),
        *("[::1]", "[0:0:0:0:0:0:0:1]:80", "[::ffff:7f00:1]"),
        *("noc.example", "noc.EXAMPLE.:443", "[2001:DB8::1]:80", "proxy.example"),
    ],
)
def test_loopback_and_allowed_hosts_are_answered(host):
    assert host_refusal({**BROWSER, "Host": host}, ALLOWED) is None


@pytest.mark.parametrize(
    "host",
    [
        *("localhost.shop.example", "shop.localhost", "127.0.0.1.shop.example", "localhost.."),
        *("a.noc.example", "noc.example.org", "localhost:80@shop.example", "localhost:x"),
        *("0.0.0.0", "[::]", "::1", "[::1", "[127.0.0.1]", "192.0.2.1", "", ".", "localhöst"),
    ],
)
def test_any_other_host_is_refused_and_the_key_is_named(host):
    assert "http.allowed_hosts" in host_refusal({**BROWSER, "Host": host}, ALLOWED)


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({}, 200),
        ({"User-Agent": "Mozilla/5.0 (Windows NT 10.0) PowerShell/7.4"}, 200),
        ({"accept-language": "*", "sec-fetch-mode": "cors"}, 200),
        ({"accept-language": "*", "sec-fetch-mode": "cors", "sec-fetch-site": "none"}, 403),
        ({"Accept-Language": "*"}, 403),
        ({"Accept-Language": ""}, 403),
        ({"Sec-Fetch-Mode": "navigate"}, 403),
        ({"Origin": "http://shop.example"}, 403),
        ({"Accept-Language": "en", "X-Forwarded-Host": "localhost"}, 403),
    ],
)
async def test_only_browsers_are_refused(tmp_path, headers, expected):
    async with running(tmp_path, T0) as live:
        for path in ("/", "/metrics", "/api/v1/maintenance", "/-/healthy"):
            assert await status(live, "GET", path, Host="shop.example", **headers) == expected
        assert await status(live, "POST", EVENTS, Host="shop.example", **headers) == expected


async def test_with_a_secret_any_host_is_answered(tmp_path, monkeypatch):
    monkeypatch.setenv("TEST_TOKEN", TOKEN)
    async with running(tmp_path, T0, {"http": {"token_env": "TEST_TOKEN"}}) as live:
        assert await status(live, "GET", "/", **BROWSER) == 401
        assert await status(live, "GET", "/", f"Bearer {TOKEN}", **BROWSER) == 200


async def test_on_a_non_loopback_address_any_host_is_answered(tmp_path, monkeypatch):
    # The server still listens on loopback. Only the check of its address is replaced.
    monkeypatch.setattr(server, "_is_loopback", lambda address: False)
    async with running(tmp_path, T0) as live:
        assert await status(live, "GET", "/", **BROWSER) == 200


@pytest.mark.parametrize("host", ["*", "*.example.net", "https://noc.example", "noc.example/a"])
def test_an_allowed_host_must_be_one_whole_name(host):
    with pytest.raises(UsageError, match="is not a host name"):
        config_from({"http": {"allowed_hosts": [host]}})


READ_WITHOUT_HEADERS = """async () => {
    const names = ["Accept-Language", "Sec-Fetch-Mode", "Sec-Fetch-Site", "User-Agent", "Origin"];
    const all = value => Object.fromEntries(names.map(name => [name, value]));
    const attempts = [
        {},
        {headers: all("")},
        {headers: all(" ")},
        {headers: all(""), mode: "no-cors", referrerPolicy: "no-referrer"},
        {headers: {"Accept-Language": "*", "Sec-Fetch-Mode": "cors", "Host": "localhost"}},
    ];
    const statuses = [];
    for (const options of attempts) statuses.push((await fetch("/metrics", options)).status);
    const request = new XMLHttpRequest();
    request.open("GET", "/metrics", false);
    request.setRequestHeader("Accept-Language", "");
    request.send();
    return [...statuses, request.status];
}"""


async def test_chromium_reads_only_under_a_loopback_or_allowed_name(tmp_path):
    flags = [each for each in FLAGS if not each.startswith("--host-resolver-rules")]
    rules = "MAP *.example 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    async with running(tmp_path, T0) as live, async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=require("chromium"), args=[*flags, f"--host-resolver-rules={rules}"]
        )
        page = await browser.new_page()

        async def read_as(host):
            answer = await page.goto(live.url.replace("127.0.0.1", host) + "/-/healthy")
            return {answer.status, *await page.evaluate(READ_WITHOUT_HEADERS)}

        assert await read_as("127.0.0.1") == await read_as("localhost") == {200}
        assert await read_as("noc.example") == {403}
        assert "http.allowed_hosts" in await page.content()
        await live.reload({"http": {"allowed_hosts": ["noc.example"]}})
        assert await read_as("noc.example") == {200}
        assert await read_as("shop.example") == {403}
        await browser.close()
