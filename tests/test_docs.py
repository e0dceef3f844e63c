"""The manual's links and examples work, and it names every command, route and series."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml

from monitor import Monitor
from monitor.cli.main import COMMANDS
from tests.compatibility.public_names import read_snapshot
from tests.support.in_process import running
from tests.support.tools import require

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
START = 1_767_225_600


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def code_blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(name), re.DOTALL)


def public_names(kind):
    """Return the names of one kind from the list that tests/compatibility keeps complete."""
    names = (name.partition(" ") for group in read_snapshot().values() for name in group)
    return {name for its_kind, _, name in names if its_kind == kind}


def promtool(*arguments):
    done = subprocess.run(
        [require("promtool"), *arguments], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr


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


def test_the_reference_lists_exactly_the_commands():
    listed = set(re.findall(r"`(availmon(?: [a-z][a-z-]*)+)`", text_of("commands.md")))
    assert listed == public_names("command") - {
        "availmon",
        "availmon maintenance",
        "availmon notify",
    }


def test_the_reference_lists_exactly_the_routes():
    listed = set(re.findall(r"`([A-Z]+ /\S*)`", text_of("commands.md")))
    assert listed == {
        re.sub(r"\{(id|number):.*?\}\}", "ID", route) for route in public_names("route")
    }


def test_prometheus_accepts_the_scrape_jobs(tmp_path):
    shipped = yaml.safe_load((ROOT / "deploy/prometheus/prometheus.yml").read_text())
    (tmp_path / "availmon.token").write_text("token")
    local, remote = code_blocks("prometheus.md", "yaml")
    for block in (local, remote):
        (tmp_path / "prometheus.yml").write_text(block.replace("/etc/prometheus", str(tmp_path)))
        promtool("check", "config", tmp_path / "prometheus.yml")
        (job,) = yaml.safe_load(block)["scrape_configs"]
        assert job["job_name"] == shipped["scrape_configs"][0]["job_name"]


def test_the_example_queries_are_valid_and_use_existing_series(tmp_path):
    (block,) = code_blocks("prometheus.md", "promql")
    rules = [{"record": "example", "expr": query} for query in block.split("\n\n")]
    (tmp_path / "rules.yml").write_text(yaml.dump({"groups": [{"name": "docs", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "rules.yml")
    scrape = (ROOT / "tests/web/golden.prom").read_text(encoding="utf-8")
    assert set(re.findall(r"availmon_\w+", block)) <= set(re.findall(r"# TYPE (\w+)", scrape))


def ten_second_rule():
    """Return the rows of the timeline in the model, and the events that it shows."""
    (block,) = code_blocks("model.md", "text")
    rows = dict(line.split(maxsplit=1) for line in block.splitlines())
    events = [
        {"connection": "link", "type": "ses", "time": START + second, "ses": mark == "x"}
        for second, mark in enumerate(rows["evidence"])
    ]
    return rows, events


def test_the_ten_second_timeline_shows_the_states_and_figures_of_the_engine():
    rows, events = ten_second_rule()
    monitor = Monitor(clock=lambda: START + len(events))
    assert monitor.feed(events) == []
    seconds = (monitor.figures("link", event["time"], event["time"] + 1) for event in events)
    states = ("A" * each.available_seconds + "U" * each.unavailable_seconds for each in seconds)
    assert "".join(states) == rows["state"]
    figures = monitor.figures("link")
    assert (
        f"| {figures.available_seconds} s | {figures.unavailable_seconds} s "
        f"| {figures.degraded_seconds} s | {figures.outage_count} "
        f"| {int(figures.availability_ratio * 10_000) / 100}% "
        f"| {figures.mtbso_seconds:g} s | {figures.mttr_seconds:g} s |"
    ) in text_of("model.md")


async def test_the_ten_second_timeline_shows_the_gauge_of_the_daemon(tmp_path):
    rows, events = ten_second_rule()
    gauge = ""
    async with running(tmp_path, START) as daemon:
        for event in events:
            await daemon.advance(1)
            await daemon.post(event)
            gauge += f"{(await daemon.scrape())('available', 'link'):g}"
    assert gauge == rows["gauge"]
