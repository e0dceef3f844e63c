"""`--format html`. The pictures are read back through the labels of their own axes."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
from playwright.async_api import async_playwright

from tests.planning.logs import BOTH, EDGE, G827, ONE
from tests.support.tools import require
from tests.web.test_status import FLAGS

EXAMPLES = Path(__file__).parents[2] / "config" / "examples"
HOSTILE = "<img src=x onerror=alert(1)> \"é'"
COST = {
    "link": {"failures_per_year": 1, "down_time": "10h"},
    "cost": {"per_hour": 100},
    "discount_factor": 10,
    "actions": {HOSTILE: {"investment": 2000, "down_time": "5h"}, "dear": {"investment": 9000}},
}


def page_of(plan, *arguments):
    status, out, err = plan.run(*arguments, "--format", "html")
    assert status == 0, err
    return out


def height_of(page):
    """Return the value at the top of the vertical axis."""
    return float(re.search(r'bottom: 100.0%">([\d,.]+)<', page)[1].replace(",", ""))


def shapes(page, style):
    """Return the values of each shape of a series."""
    outline = re.search(f'<path class="{style}" d="([^"]*)"', page)[1]
    return [
        [(100 - float(point.split()[1])) * height_of(page) / 100 for point in shape.split("L")]
        for shape in outline.split("M")[1:]
    ]


def test_each_action_is_at_its_investment_and_its_present_value(plan):
    page = page_of(plan, "cost", COST)
    dots = re.findall(r'class="dot (\w*)" style="left: ([\d.]+)%; bottom: ([\d.]+)%"', page)
    found = [(style, float(x) * 100, float(y) * height_of(page) / 100) for style, x, y in dots]
    assert found == [("pays", 2000, 7000), ("", 0, 10_000), ("", 9000, 19_000)]
    assert shapes(page, "line limit") == [[10_000, 10_000]]
    assert f"{HOSTILE}: 7,000, which is 3,000 less." in html.unescape(page)


def test_the_bands_of_a_forecast_agree_with_a_simulation_of_their_own(plan):
    stated = ("--beta", "12", "--repair-time", "2h", "--availability", "99.5%")
    page = page_of(plan, "forecast", *stated)
    random = np.random.default_rng(1)
    years = random.gamma(random.poisson(12, 100_000), 2)
    for style, levels in {"wide": (0.025, 0.975), "narrow": (0.25, 0.75)}.items():
        (band,) = shapes(page, style)
        at_the_end = band[len(band) // 2 - 1 : len(band) // 2 + 1]
        assert at_the_end == pytest.approx(np.quantile(years, levels), abs=0.8)
    assert shapes(page, "line limit")[0][-1] == pytest.approx(43.8, abs=0.01)


def test_a_forecast_goes_on_from_the_measured_downtime_until_that_leaves_the_window(plan, measured):
    page = page_of(
        plan, "forecast", *measured(EDGE, G827, ("--from", "2024-02-01", "--to", "2025-02-01"))
    )
    (past,), (band,) = shapes(page, "line"), shapes(page, "wide")
    lowest = band[: len(band) // 2]
    assert (past[0], past[-1], lowest[0], lowest[-1]) == pytest.approx((0, 30, 30, 0), abs=0.02)


def test_a_forecast_says_why_it_has_no_picture(plan):
    page = page_of(plan, "forecast", "--beta", "1000000", "--repair-time", "1s")
    assert "<figure>" not in page
    assert "There is no picture, because the forecast has too many" in page


def test_a_measured_failure_is_in_the_bar_of_its_hour(plan, measured):
    file = {"modes": [{"connection": "*", "lost": "50%"}]}
    later = ("a", "2025-05-01 22:00", "2025-05-01 23:00")
    page = page_of(plan, "inaccessibility", file, *measured([*BOTH, later]))
    for style, expected in {"total": {10: 0.75}, "partial": {22: 0.5}}.items():
        bars = {hour: bar[1] - bar[0] for hour, bar in enumerate(shapes(page, style))}
        assert {hour: size for hour, size in bars.items() if size} == pytest.approx(expected)


def test_every_other_command_has_a_page_with_its_figures_and_warnings(plan, measured):
    route = page_of(
        plan, "second-route", "a", "--investment", "9", "--cost-per-hour", "1", *measured(ONE)
    )
    assert "Cost against investment" in route
    for command in ("redundancy", "routes", "test-time", "crews", "sample"):
        arguments = command, EXAMPLES / f"{command}.yaml"
        page, fields = html.unescape(page_of(plan, *arguments)), plan(*arguments)
        assert "<td" in page
        assert all(text in page for text in fields["warnings"] + fields["notes"])


@pytest.mark.parametrize("width", [360, 1200])
async def test_chromium_draws_a_path_as_it_is_wired_and_keeps_names_as_text(plan, width):
    def part(name, unavailability):
        return {"name": name, "unavailability": unavailability}

    pair = {"parallel": [part("east", "1%"), part("west", "1%")]}
    path = page_of(plan, "path", {"path": {"series": [part(HOSTILE, "0.03%"), pair]}})
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=require("chromium"), args=FLAGS)
        page = await browser.new_page(viewport={"width": width, "height": 900})
        for content in (page_of(plan, "cost", COST), path):
            await page.set_content(content)
            assert HOSTILE in await page.inner_text("figure")
            assert await page.evaluate("document.images.length") == 0
            assert await page.evaluate("document.documentElement.scrollWidth") == width
        parts = await page.locator(".part").all()
        access, east, west = [await each.bounding_box() for each in parts]
        shares = [(await each.inner_text()).splitlines()[-1] for each in parts]
        await browser.close()
    assert access["x"] + access["width"] < east["x"] == west["x"]
    assert east["y"] + east["height"] < west["y"]
    assert shares == ["75% of downtime", "25% of downtime", "25% of downtime"]
