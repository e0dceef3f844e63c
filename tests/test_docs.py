"""The manual's links lead somewhere, and it names what the program has."""

import re
from pathlib import Path

import pytest

from monitor.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert {page.name for page in PAGES[1:]} <= set(re.findall(r"docs/([\w.-]+)", prose(PAGES[0])))


def test_every_command_and_series_is_described():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in COMMANDS if f"availmon {name}" not in manual] == []
    scrape = (ROOT / "tests/web/golden.prom").read_text(encoding="utf-8")
    series = re.findall(r"^# TYPE availmon_(\w+)", scrape, re.MULTILINE)
    described = (ROOT / "docs/metrics.md").read_text(encoding="utf-8")
    assert len(series) > 30
    assert [name for name in series if f"`{name}" not in described] == []
