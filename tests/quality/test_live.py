"""Quality in the metrics and on the status page."""

import subprocess

import pytest

from monitor.core.measures import summary
from monitor.daemon import window_quality
from tests.quality.test_figures import events, replies
from tests.reports.making import T0, link
from tests.support.in_process import running
from tests.support.tools import require

NAME = 'slow "1"'
FIGURES = window_quality.QualityRow._fields[:-1]
CONFIG = {
    "metrics": {"windows": ["24h"]},
    "connections": {
        NAME: {"objective": {"delay": "45ms", "loss": "30%", "bber": "1e-6"}},
        "watched": {"objective": {"sesr": "0.1%"}},
    },
}
EVENTS = [
    *replies([40, 60, None, 50] * 25, NAME),
    *events("ses", lambda at: {"blocks": 100, "errored_blocks": int(at == 7)}, 100, "sdh"),
    *link("watched", 100, (20, 2)),
    *link("plain", 100, (20, 2)),
]


def series(text, name):
    prefix = f"availmon_{name}{{"
    pairs = (
        line[len(prefix) :].rsplit("} ") for line in text.splitlines() if line.startswith(prefix)
    )
    return {labels.replace(',window="24h"', ""): float(value) for labels, value in pairs}


async def test_metrics_and_pages_have_the_figures(tmp_path):
    slow = r'connection="slow \"1\""'
    async with running(tmp_path, T0 + 100, CONFIG) as live:
        await live.post(EVENTS)
        await live.scrape()
        await live.until(lambda: live.daemon.window_quality.windows["24h"].as_of)
        text = (await live.scrape()).text
        pages = [(await live.get(path))[1] for path in ("/", '/connection?name=slow "1"')]
    assert series(text, "delay_mean_seconds") == {slow: 0.05}
    assert series(text, "delay_p95_seconds") == {slow: pytest.approx(0.06, 0.013)}
    assert series(text, "loss_ratio") == {slow: 0.25}
    assert series(text, "errored_second_ratio") == {'connection="sdh"': 0.01}
    assert series(text, "severely_errored_second_ratio") == {
        'connection="sdh"': 0,
        'connection="watched"': 0.02,
    }
    assert series(text, "objective_quality_exceeded") == {
        f'{slow},target="delay"': 1,
        f'{slow},target="loss"': 0,
        'connection="watched",target="sesr"': 1,
    }
    assert series(text, "objective_quality_limit")[f'{slow},target="delay"'] == 0.045
    assert all(">25%<" in page and ">50 ms<" in page for page in pages)
    command = [require("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=text, capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


async def test_long_work_continues_after_the_scrape_and_is_not_repeated_at_once(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(window_quality, "_QUICK_SECONDS", -1)
    monkeypatch.setattr(window_quality, "_SHARE_OF_A_CORE", 1e-9)
    async with running(tmp_path, T0 + 200, CONFIG) as live:
        await live.post(EVENTS)
        await live.scrape()
        assert live.daemon.window_quality.windows["24h"].task
        await live.until(lambda: live.daemon.window_quality.windows["24h"].as_of)
        await live.post(replies([1] * 200, NAME)[100:])
        assert list(series((await live.scrape()).text, "loss_ratio").values()) == [0.25]


async def test_many_outages_are_added_up_in_short_steps_with_the_same_result(tmp_path, monkeypatch):
    rtts = [None if at % 40 > 25 else 10 + at % 7 for at in range(2000)]
    blocks = events(
        "ses", lambda at: {"blocks": 100, "errored_blocks": 90 if at % 97 == 0 else at % 2}, 2000
    )
    async with running(tmp_path, T0 + 2000) as live:
        await live.post([*replies(rtts), *blocks])
        figures = live.daemon.durable_state.live
        connection, found, steps = figures.engine.connections["a"], [], []
        for size in (1000, 2):
            for module in (summary, window_quality):
                monkeypatch.setattr(module, "STEP_SIZE", size)
            reading = window_quality.read_quality(connection, T0, T0 + 2000, figures, found)
            steps.append(len(list(reading)))
    at_once, in_steps = ([getattr(each, name) for name in FIGURES] for each in found)
    assert None not in at_once and in_steps == at_once
    assert [found[1].coverage(part) for part in ("delay", "loss", "esr")] == [1, 1, 1]
    assert steps[0] < 10 and steps[1] > 75
