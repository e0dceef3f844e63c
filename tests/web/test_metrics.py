import gzip
import re
import subprocess
from pathlib import Path

from monitor.web.metrics import metrics_routes
from tests.support.events import T0, ses
from tests.support.in_process import running
from tests.support.tools import require

GOLDEN = Path(__file__).with_name("golden.prom")
AWKWARD = 'Москва "1"\\\n} 0'
CONFIG = {
    "metrics": {"windows": ["1m", "24h"]},
    "connections": {
        "mad-lis": {
            "labels": {"site": 'ma"drid'},
            "objective": {
                "availability": "99.9%",
                "outages_per_year": 12,
                "mtbso": "1d",
                "mttr": 60,
            },
        },
        "backup": {"objective": {"g827": {"element": "npe", "km": 450}, "min_outage": 30}},
        "pinged": {"objective": {"delay": "45ms"}},
        "spare": {"depends_on": ["backup"]},
    },
    "services": {"protected": {"any": ["mad-lis", "backup"]}},
}
EVENTS = [
    *ses("mad-lis", T0, "." * 30 + "x" * 20 + "." * 50),
    *ses("backup", T0, "." * 40 + "x" * 60),
    *ses(AWKWARD, T0 + 90, "." * 10),
    {"connection": "pinged", "type": "loopback", "time": T0 + 90, "ok": True, "rtts_ms": [40, 42]},
    {"connection": "sdh", "type": "ses", "time": T0 + 90, "blocks": 100, "errored_blocks": 1},
    {"type": "nonsense"},
]
VARYING = re.compile(r"^(availmon_(?:build_info|commit_duration|store_size)\w*).*$", re.MULTILINE)


async def scrape(directory):
    async with running(directory, T0 + 100, CONFIG) as live:
        await live.post(EVENTS)
        windows = live.daemon.window_quality.refresh(CONFIG["metrics"]["windows"])
        await live.until(lambda: all(each.as_of for each in windows.values()))
        return await live.scrape()


async def test_the_golden_scrape(tmp_path):
    lines = VARYING.sub(r"\1 ...", (await scrape(tmp_path)).text).splitlines(keepends=True)
    text = "".join(line for line in lines if "process_" not in line)
    (tmp_path / "found.prom").write_text(text)
    assert text == GOLDEN.read_text(), f"if the change is intended, copy {tmp_path}/found.prom"


async def test_promtool_finds_no_error_and_names_stay_text(tmp_path):
    found = await scrape(tmp_path)
    command = [require("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=found.text, capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    assert found.counters(AWKWARD) == (10, 0, 0)


async def test_a_remote_scraper_gets_gzip(tmp_path, monkeypatch):
    monkeypatch.setattr(metrics_routes, "_worth_compressing", lambda request: True)
    async with running(tmp_path, T0 + 100) as live:
        await live.post([event for n in range(2000) for event in ses(f"c{n}", T0, ".")])
        async with live.session.get(f"{live.url}/metrics", auto_decompress=False) as response:
            text = gzip.decompress(await response.read()).decode()
    assert text.count("availmon_outages_total{") == 2000
