"""The forms: in headless Chromium without script, and their protection."""

import io
import json
import re
from contextlib import redirect_stdout

import pytest
from aiohttp import web
from playwright.async_api import async_playwright, expect

from monitor.core.times import format_time
from monitor.reports import maintenance_preview
from monitor.reports.maintenance import listing
from monitor.store.current_annotations import read_annotations
from monitor.store.decisions import MaintenanceRecord
from monitor.web.api import maintenance_previews
from tests.support.events import T0, history
from tests.support.in_process import running, stored_seconds
from tests.support.tools import require

NOW = T0 + 1200
HOSTILE = "<img src=x>&\"'#?</textarea>"
FLAGS = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
PLANNED = {"connections": "a", "duration": "1h", "reason": "card swap"}


@pytest.fixture
async def live(tmp_path, monkeypatch):
    async def preview_in_process(request):
        """A process for each preview would take most of the time of these tests."""
        with monkeypatch.context() as patch, redirect_stdout(io.StringIO()) as output:
            patch.setattr("sys.stdin", io.BytesIO(request))
            maintenance_preview.main()
        return json.loads(output.getvalue())

    monkeypatch.setattr(maintenance_previews, "_run", preview_in_process)
    config = {"http": {"allowed_hosts": ["listed.example"]}}
    async with running(tmp_path, NOW, config) as live:
        await live.post([*history("a", T0), *history(HOSTILE, T0)])
        yield live


def records(live) -> list[MaintenanceRecord]:
    return listing(
        live.daemon.durable_state.directory, live.daemon.config, with_removed=False
    ).records


def hidden_fields(page):
    return dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page))


async def send(live, path, fields, **headers):
    options = {"data": fields, "headers": headers, "allow_redirects": False}
    async with live.session.post(live.url + path, **options) as answer:
        return answer.status, await answer.text()


async def test_an_operator_acts_in_a_browser_without_script(live, tmp_path):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=require("chromium"), args=FLAGS)
        page = await browser.new_page(java_script_enabled=False)
        expect.set_options(timeout=30_000)

        async def press(name):
            await page.get_by_role("button", name=name).click()

        async def follow(name):
            await page.goto(live.url)
            await page.get_by_role("link", name=HOSTILE).first.click()
            await page.get_by_role("link", name=name).first.click()

        def downtime():
            return stored_seconds(tmp_path, HOSTILE, T0, NOW)[1]

        await follow("Enter maintenance")
        await page.get_by_label("Start", exact=True).fill("2026-01-01T00:10")
        await page.get_by_label("Reason").fill(HOSTILE)
        await page.get_by_label("Duration").fill("soon")
        await page.keyboard.press("Enter")
        await expect(page.get_by_label("Duration")).to_have_attribute("aria-invalid", "true")
        await expect(page.get_by_label("Connections")).to_have_value(HOSTILE)
        await page.get_by_label("Duration").fill("1h")
        await press("Show the effect")
        await expect(page.locator("#effect")).to_contain_text(f"{HOSTILE}−1m")
        assert downtime() == 60
        await press("Enter maintenance")
        await expect(page.get_by_role("status")).to_contain_text("was entered")
        assert downtime() == 0 and await page.locator("img").count() == 0
        for verb in ("End", "Withdraw"):
            await page.get_by_role("link", name=f"{verb} maintenance").click()
            await press("Show the effect")
            await press(f"{verb} maintenance")
            await expect(page.get_by_role("status")).to_be_visible()
        assert downtime() == 60

        await page.goto(live.url)
        await page.get_by_role("link", name=HOSTILE).first.click()
        await page.goto(f"{page.url.replace('/connection', '/annotate')}&at={T0 + 600}")
        await page.get_by_label("Note").fill(f"{HOSTILE}\nsecond line")
        await page.get_by_label("Responsible").select_option("customer")
        await press("Save")
        await press("Confirm and save")
        await page.get_by_role("link", name="Change annotation").click()
        await page.get_by_label("Ticket", exact=True).fill("T-1")
        await press("Save")
        await expect(page.get_by_role("status")).to_contain_text("saved")
        (stored,) = read_annotations(tmp_path)
        assert (stored.ticket, stored.note, downtime()) == ("T-1", f"{HOSTILE}\nsecond line", 0)
        await page.get_by_role("link", name="Withdraw annotation").click()
        await press("Withdraw")
        await press("Confirm and withdraw")
        await expect(page.get_by_role("status")).to_contain_text("withdrawn")
        assert downtime() == 60

        await follow("Mute")
        await press("Mute")
        await press("End the mute")
        await expect(page.get_by_text("Nothing is muted")).to_be_visible()

        await follow("Get a report")
        await page.get_by_text("Another period").click()
        await page.get_by_label("From").fill("2026-01-01T00:00")
        await page.get_by_label("Format").select_option("csv:outages")
        await page.get_by_label("Long lists").select_option("true")
        async with page.expect_download() as started:
            await press("Get the report")
        download = await started.value
        assert download.suggested_filename == "availmon-report-outages-2026-01-01T00-00.csv"
        assert format_time(T0 + 600) in (await download.path()).read_text()

        await check_another_origin(live, page)
        await browser.close()


async def check_another_origin(live, page):
    """Even with the right CSRF token, a page on another port can neither send nor frame a form."""
    fields = hidden_fields((await live.get("/mute"))[1]) | {"name": "a", "duration": "1h"}
    inputs = "".join(f'<input name="{key}" value="{value}">' for key, value in fields.items())
    text = (
        f'<form method="post" action="{live.url}/mute">{inputs}<button>Send</button></form>'
        f'<iframe src="{live.url}/mute"></iframe>'
    )

    async def other_page(request):
        return web.Response(text=text, content_type="text/html")

    runner = web.ServerRunner(web.Server(other_page), shutdown_timeout=0.1)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        await page.goto(f"http://127.0.0.1:{runner.addresses[0][1]}/")
        assert page.frames[1].url.startswith("chrome-error:")
        await page.get_by_role("button", name="Send").click()
        await expect(page.get_by_text("sent from another site")).to_be_visible()
    finally:
        await runner.cleanup()
    assert (await live.get("/api/v1/mutes"))[1] == '{"mutes": []}'


async def test_a_form_needs_its_own_origin_and_its_token(live):
    fields = hidden_fields((await live.get("/mute"))[1]) | {"name": "a", "duration": "1h"}
    for expected, headers in (
        (303, {"Origin": live.url}),
        (303, {"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"}),
        (303, {"Origin": "http://proxy.example", "X-Forwarded-Host": "proxy.example"}),
        (303, {"Origin": "http://listed.example"}),
        (403, {"Origin": "http://listed.example:81"}),
        (403, {"Origin": "http://127.0.0.1:1"}),
        (403, {"Origin": "null"}),
        (403, {"Origin": "http://["}),
        (403, {"Origin": live.url, "Sec-Fetch-Site": "same-site"}),
    ):
        assert (await send(live, "/mute", fields, **headers))[0] == expected, headers
    for token in ("", "wrong", "é"):
        status, page = await send(live, "/maintenance", PLANNED | {"csrf": token}, Origin=live.url)
        assert status == 403 and "out of date" in page and 'value="card swap"' in page


async def test_forms_work_under_a_path_prefix(live):
    for path in ("/maintenance", "/annotate?name=a", "/mute", "/download"):
        addresses = re.findall(r'(?:href|action)="([^"]*)', (await live.get(path))[1])
        assert addresses and not [each for each in addresses if each.startswith(("/", "http"))]
    async with live.session.get(f"{live.url}/sign-in", allow_redirects=False) as answer:
        assert answer.headers["Location"] == "./"


async def test_only_the_values_whose_effect_was_shown_are_stored_and_only_once(live):
    fields = PLANNED | hidden_fields((await live.get("/maintenance"))[1])
    fields |= hidden_fields((await send(live, "/maintenance", fields))[1])
    fields |= {"days": "sun", "start": "2026-01-04T23:30"}
    status, page = await send(live, "/maintenance", fields)
    assert status == 200 and "new effect" in page and not records(live)
    for _ in range(2):
        assert (await send(live, "/maintenance", fields | hidden_fields(page)))[0] == 303
    (record,) = records(live)
    second = T0 + 10 * 86400 + 23 * 3600 + 1800
    assert record.maintenance.when.within(second - 86400, second + 86400) == [
        (second, second + 3600)
    ]
