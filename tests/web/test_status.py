"""The status pages, in headless Chromium."""

import asyncio
import re

import pytest
from playwright.async_api import async_playwright, expect

from monitor.core.times import format_time
from tests.support.events import T0, ses, stretch
from tests.support.in_process import running
from tests.support.tools import require
from tests.web.test_pages import listed, page_of, text_of

HOSTILE = "<script>document.title='x'</script>&\"'#?/../" + "W" * 150
CONFIG = {
    "connections": {
        "flaky": {"labels": {"site": "Madrid"}, "objective": {"availability": "99.99%"}},
        "down": {},
        "silent": {},
    },
    "services": {"both": {"all": ["flaky", "ok-001"]}},
    "maintenance": [
        {
            "connections": ["flaky"],
            "start": format_time(T0),
            "end": format_time(T0 + 10),
            "reason": "<b>card</b> swap",
        }
    ],
}
CONFIG["connections"]["ok-001"] = {}
EVENTS = [
    *ses("flaky", T0, "." * 30 + "x" * 20 + "." * 50, direction="reverse"),
    *ses("down", T0, "." * 85 + "x" * 15),
    *ses(HOSTILE, T0, "." * 40 + "x" * 10 + "." * 50),
    *(stretch(f"ok-{number:03}", T0, 100) for number in range(120)),
    {"connection": "typo", "type": "loopback", "ok": True, "time": "<i>noon</i>"},
]
# Nothing but the page under test can be reached.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture
async def live(tmp_path):
    async with running(tmp_path, T0 + 100, CONFIG) as live:
        await live.post(EVENTS)
        yield live


@pytest.fixture
async def page(live):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=require("chromium"), args=FLAGS)
        page = await browser.new_page()
        expect.set_options(timeout=30_000)
        page_errors, requests = [], []
        page.on("pageerror", lambda error: page_errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        await page.goto(live.url)
        yield page
        await browser.close()
    assert page_errors == []
    assert all(url.startswith("http://127.0.0.1:") for url in requests)


def names(page):
    return page.locator("#fleet a.name")


async def test_an_operator_finds_a_connection_and_its_outage(page):
    assert (await names(page).all_inner_texts())[:5] == ["down", "silent", "flaky", "both", HOSTILE]
    states = await page.locator("#fleet .badge").all_inner_texts()
    assert states[:3] == ["✕ Unavailable", "? No data", "✓ Available"]
    await expect(page.get_by_text("'<i>noon</i>' is not a time")).to_be_visible()
    await page.get_by_role("link", name="Better").click()
    await page.get_by_role("link", name="Better").click()
    await expect(names(page)).to_have_count(25)

    await page.get_by_label("Search").fill("site=madrid")
    await page.keyboard.press("Enter")
    await expect(names(page)).to_have_text(["flaky"])
    await names(page).click()
    outage = ["2026-01-01 00:00:30", "2026-01-01 00:00:50", "20s", "ses reverse"]
    await expect(page.locator("#outages td")).to_have_text(outage)
    await expect(page.locator("#budget b")).to_have_text("4m 7s")
    await expect(page.locator("#streams tbody")).to_contain_text("available")
    await expect(page.locator("#exclusions")).to_contain_text("<b>card</b> swap")
    await expect(page.locator(".timeline .mark")).to_have_count(1)
    await page.get_by_role("link", name="Report on this window").click()
    await expect(page.locator("body")).to_contain_text("77.7777%")


async def test_every_page_fits_a_phone_and_keeps_names_as_text(page, live):
    await page.emulate_media(color_scheme="dark")
    await page.set_viewport_size({"width": 360, "height": 640})
    for link in (None, HOSTILE, "both", "silent", "Rejected events"):
        await page.goto(live.url)
        if link:
            await page.get_by_role("link", name=link, exact=True).click()
            await expect(page.locator("h1")).to_contain_text(link)
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360
        assert (await page.title()).endswith("availmon")


async def test_the_page_refreshes_keeps_the_search_text_and_warns_when_the_monitor_stops(
    page, live
):
    await page.goto(f"{live.url}/connection?name=flaky&from=noon")
    await page.evaluate("refresh()")
    assert await page.locator("#lost").is_hidden()
    await page.clock.install()
    await page.goto(live.url)
    await page.get_by_label("Search").fill("half-ty")
    await live.advance(10)
    await live.post(ses("ok-007", T0 + 100, "x" * 10))
    await page.clock.fast_forward(5000)
    await expect(page.locator("#counts a").first).to_have_text("2 ✕ Unavailable")
    await expect(page.get_by_label("Search")).to_have_value("half-ty")
    await expect(page.get_by_role("alert")).to_be_hidden()
    await page.route("**/", lambda route: route.abort())
    await page.clock.fast_forward(5000)
    await expect(page.get_by_role("alert")).to_be_visible()


async def test_a_keyboard_and_a_mouse_zoom_and_explain_an_outage(page, live):
    await page.goto(f"{live.url}/connection?name=flaky&window=5m")
    box = await page.locator(".plot.states").bounding_box()
    await page.mouse.move(box["x"] + 0.701 * box["width"], box["y"] + 25)
    await page.mouse.down()
    await page.mouse.move(box["x"] + 0.899 * box["width"], box["y"] + 25)
    await page.mouse.up()
    await page.wait_for_url("**&from=2026-01-01T00:00:10Z&to=2026-01-01T00:01:10Z")
    await press(page, "Zoom in")
    await page.wait_for_url(lambda url: "from=2026-01-01T00:00:32Z&to=2026-01-01T00:00:47Z" in url)
    await press(page, "2026-01-01 00:00:30")
    await expect(page.locator("#outage h2")).to_have_text("Outage of 20s")
    await page.get_by_label("From").fill("2026-01-01 00:00:01")
    await page.keyboard.press("Enter")
    await expect(page.locator("#detail h2").first).to_contain_text("from 2026-01-01 00:00:01")


async def press(page, text):
    """Reach a link with the Tab key alone, and follow it."""
    for _ in range(40):
        await page.keyboard.press("Tab")
        if await page.evaluate("document.activeElement.textContent") == text:
            return await page.keyboard.press("Enter")
    raise AssertionError(f"{text} cannot be reached")


async def test_invalid_query_parameters_still_give_a_page(live):
    paths = ["/?page=-1&state=x&window=x", "/?page=" + "9" * 5000, "/?q=%00%ff", "/?state=excluded"]
    answers = await asyncio.gather(*map(live.get, paths))
    assert [status for status, _ in answers] == [200] * 4
    assert (await live.get("/connection?name=nobody"))[0] == 404


async def test_an_empty_monitor_says_how_to_begin(tmp_path):
    async with running(tmp_path, T0, {"metrics": {"windows": []}}) as live:
        assert f"{live.url}/api/v1/events" in (await live.get("/"))[1]
        await live.post(ses("a", T0 - 1, "."))
        assert 'window="' not in (await live.scrape()).text


async def test_unconfirmed_states_are_marked_until_the_next_event(tmp_path):
    config = {
        "connections": {"door": {}, "pinged": {}},
        "services": {"series": {"all": ["door", "pinged"]}, "spare": {"any": ["door", "pinged"]}},
    }
    up = {"type": "status", "up": True}
    async with running(tmp_path, T0, config) as live:
        await live.post([{"connection": name, **up} for name in config["connections"]])
        await live.advance(20)
    async with running(tmp_path, T0 + 200, config) as live:
        await live.advance(20)
        await live.post(ses("pinged", T0 + 200, "." * 18))
        overview = await page_of(live, "/")
        assert "The state of 2 of" in text_of(overview)
        only = re.search(r'href="\./([^"]*)">Show only these', overview)[1].replace("&amp;", "&")
        assert listed(chosen := await page_of(live, f"/{only}")) == ["door", "series"]
        assert chosen.count('class="badge unconfirmed"') == 2
        series = text_of(await page_of(live, "/connection?name=series"))
        assert "door ✓ Available Unconfirmed" in series
        assert "pinged ✓ Available Unconfirmed" not in series
        door = text_of(await page_of(live, "/connection?name=door"))
        assert "door ✓ Available Unconfirmed" in door
        assert "since 2026-01-01 00:03:20" in door and "not listening for 3m" in door
        await live.post({"connection": "door", **up})
        await live.advance(2)
        assert "nconfirmed" not in text_of(await page_of(live, "/connection?name=door"))


async def test_banners_show_monitor_downtime_and_a_pending_deletion(live):
    async def banners():
        page = await page_of(live, "/")
        return text_of(re.search(r'id="errors"[^>]*>(.*?)</div>', page, re.DOTALL)[1])

    assert not await banners()
    await live.reload(CONFIG | {"store": {"retention": "18m"}})
    await live.until(lambda: live.daemon.durable_state.awaits_confirmation)
    await live.advance(10)
    live.clock.now -= 30
    assert "because the clock is behind" in await banners()
    assert "store.retention is 18m" in await banners()
    await live.reload(CONFIG)
    await live.until(lambda: not live.daemon.durable_state.awaits_confirmation)
    await live.advance(40)
    assert not await banners()
