import csv
import io
import json
import re
import subprocess
import sys
from html.parser import HTMLParser
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from rich.cells import cell_len

from monitor import AvailmonError
from monitor.config import config_from
from monitor.core.timeline import Run, State
from monitor.reports import report_from_files, report_from_monitor, report_from_stores
from monitor.reports.datasets.from_stores import open_stores
from monitor.reports.formats import Format, Rows
from monitor.reports.periods import Unit
from monitor.reports.query import Query
from monitor.reports.reevaluating import reevaluate
from monitor.reports.render import as_html, drawing, render, wording
from monitor.reports.sections.building import build_report
from monitor.store.retiring import retire
from tests.reports.making import (
    DAY,
    HOUR,
    LATER,
    T0,
    at,
    link,
    make_store,
    monitor_of,
    report_of,
    window,
)

NAMES = [
    "<script>alert(1)</script>",
    '"><img src=x>',
    "=1+1",
    " @SUM(A1)",
    "a;-2+3",
    "\x1b[2J\nforged\u202e",
    "[bold]{{ 7 * 7 }}",
    "東京" * 100,
    "x" * 200,
]


@pytest.fixture(scope="module")
def unusual_report(tmp_path_factory):
    objective = {"availability": "99.99999%", "outages_per_year": 1, "mtbso": "400d", "mttr": 61}
    objective["hli"] = 0
    config = {
        "defaults": {"objective": objective, "labels": {"note": NAMES[0]}},
        "connections": {name: {"cost": {"per_hour": 1e9, "currency": "=<img>"}} for name in NAMES},
        "services": {"+<svg onload=x>": {"all": NAMES}},
        "groups": {"=1+1 <script>": {"shares": NAMES}},
        "maintenance": [window("*", 0, 120, "=<b>\x1b" + "why " * 40)],
    }
    config["connections"][NAMES[2]]["depends_on"] = NAMES[0]
    outages = dict.fromkeys(NAMES, (100, 111 * DAY + 12 * HOUR + 671)) | {NAMES[0]: (200, HOUR)}
    events = [e for name in NAMES for e in link(name, 360 * DAY, outages[name])]
    store = make_store(tmp_path_factory.mktemp("store"), events, config)
    who = {"author": NAMES[2], "reason": "".join(NAMES[:6])}
    reevaluate(store, config_from({"defaults": {"bridge": 3}}), (), Query(), LATER, **who)
    for name in NAMES:
        retire(store, name, None, T0 + 360 * DAY - 5, LATER, **who)
    with open_stores([store], None, LATER) as dataset:
        return build_report(dataset, Query(by=Unit.month))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data.strip())

    def count(self, css_class):
        return sum(css_class in own.get("class", "").split() for _, own in self.tags)


def test_the_table_fits_80_columns_and_has_no_control_characters(unusual_report):
    lines = render(unusual_report, Format.table).split("\n")
    assert max(map(cell_len, lines)) <= 80
    assert all(line.isprintable() for line in lines)
    assert all(name in "".join(lines) for name in NAMES if name.isprintable())


def test_json_keeps_names_exactly(unusual_report):
    text = render(unusual_report, Format.json)
    assert text.replace("\n", "").isprintable()
    assert [entry["name"] for entry in json.loads(text)["connections"]] == sorted(NAMES)


@pytest.mark.parametrize("rows", list(Rows))
@pytest.mark.parametrize("delimiter", ",;")
def test_no_cell_of_a_csv_file_is_a_formula(unusual_report, rows, delimiter):
    table = list(
        csv.reader(io.StringIO(render(unusual_report, Format.csv, rows)), delimiter=delimiter)
    )
    cells = [cell.strip() for line in table for cell in line]
    assert any(cell.startswith("'=1+1") for cell in cells)
    assert [cell for cell in cells if re.match(r"[=+@]|-(?!\d+$)", cell)] == []


def test_csv_holds_plain_numbers_and_utc_times():
    report = report_of(link("a", 1000, (100, 50)), {"defaults": {"objective": {"availability": 1}}})
    (summary,) = csv.DictReader(io.StringIO(render(report, Format.csv)))
    assert (summary["availability_ratio"], summary["budget_left_seconds"]) == ("0.95", "-50")
    assert render(report, Format.csv, Rows.outages).splitlines()[1:] == [
        "a,connection,2025-04-01T00:01:40Z,2025-04-01T00:02:30Z,50,ses,False,False,,,,,,,"
    ]


def test_the_page_is_self_contained_and_names_stay_text(unusual_report):
    text = render(unusual_report, Format.html)
    page = Page(text)
    assert not {tag for tag, _ in page.tags} & {"script", "img", "link", "iframe"}
    assert not any("onload" in own or "src" in own for _, own in page.tags)
    targets = {f"#{own['id']}" for _, own in page.tags if "id" in own}
    assert {own["href"] for _, own in page.tags if "href" in own} <= targets
    assert set(re.findall(r"url\((.*?)\)", text)) <= targets
    assert {name.strip() for name in NAMES if name.isprintable()} <= set(page.texts)
    assert text.replace("\n", "").isprintable()


def test_the_calendar_shows_the_state_of_each_day_as_text():
    events = link("a", 4 * DAY + HOUR, (DAY + 5, 125))
    config = {"maintenance": [window("a", 2 * DAY, 3 * DAY)]}
    text = render(report_of(events, config, T0 + 6 * DAY, month="2025-04"), Format.html)
    days = re.findall(r">(\d+) <b>(.*?)</b>", text)
    assert [text for _, text in days[:7]] == ["✓", "2m", "excl", "✓", "✓?", "?", ""]
    assert len(days) == 30
    assert "<h1>April 2025</h1>" in text
    assert "still running" in text


def test_a_large_page_keeps_the_worst_and_says_what_it_leaves_out(monkeypatch):
    monkeypatch.setattr(as_html, "MAX_DETAILS", 2)
    monkeypatch.setattr(as_html, "MAX_ROWS", 3)
    events = [event for n in range(6) for event in link(f"c{n}", 1000, (100, 10 + n))]
    text = render(report_of(events), Format.html)
    assert re.findall(r"<h3><bdi>(.*?)<", text) == ["c4", "c5"]
    assert Page(text).count("timeline") == 3 + 2
    assert "shows 3 of 6 outages: the longest ones" in text


def test_a_timeline_shows_one_second_of_a_year_and_is_bounded():
    year = 365 * DAY
    runs = [Run(0, year - 1, State.AVAILABLE), Run(year - 1, year, State.UNAVAILABLE)]
    assert 'class="mark" x="99.8%" width="0.2%"' in drawing.timeline(runs, 0, year, year, "")
    flapping = [Run(n, n + 1, State(1 + n % 2)) for n in range(20_000)]
    assert drawing.timeline(flapping, 0, 20_000, year, "").count("<rect") <= 1500


@pytest.mark.parametrize("form", list(Format))
@pytest.mark.parametrize("config", [{}, {"connections": {"idle": {"objective": {"mttr": 5}}}}])
def test_a_report_without_events_is_written_in_every_format(form, config):
    text = render(report_of([], config), form)
    assert "availab" in text.lower()
    assert ("idle" in text.split("thresholds")[0]) == bool(config)


def test_repeating_windows_share_a_line_and_a_repeated_hour_has_its_offset():
    zone = ZoneInfo("Europe/Madrid")
    nights = [(T0 + n * 7 * DAY + 21 * HOUR, T0 + n * 7 * DAY + 23 * HOUR) for n in range(4)]
    change = (at("2025-10-26T00:30Z"), at("2025-10-26T01:30Z"))
    assert wording.windows([*nights, change], zone) == [
        "tue 23:00 to 01:00 the next day, 4 times from 2025-04-01 to 2025-04-22",
        "2025-10-26 02:30:00+02:00 to 2025-10-26 02:30:00+01:00",
    ]


def test_every_type_of_event_has_its_method_stated():
    kinds = {
        "ses": {"ses": False},
        "loopback": {"ok": True},
        "reply": {},
        "frames": {"sent": 10, "received": 10},
        "calls": {"attempts": 5},
        "status": {"up": True},
    }
    events = [{"connection": "a", "time": T0, "type": kind, **own} for kind, own in kinds.items()]
    report = report_of(events, {"defaults": {"frames": {"flr": "3%"}}})
    for form in (Format.table, Format.html):
        text = " ".join(render(report, form).split())
        assert all(re.search(rf"{kind} \([GX]\.", text) for kind in kinds)
        assert "over 3% of frames are lost" in text
        assert "more than one premature disconnection, and their number per call second" in text


def test_the_python_api_gives_the_same_frames_from_every_source(tmp_path):
    events = link("a", 2 * DAY, (100, 50)) + link("b", DAY)
    config = {
        "connections": {"a": {"labels": {"site": "x"}}},
        "services": {"s": {"all": ["a"]}},
        "maintenance": [window("a", 0, 110, "swap")],
    }
    (tmp_path / "events.json").write_text(json.dumps(events))
    asked = {"start": pd.Timestamp("2025-04-01", tz="UTC"), "end": T0 + 2 * DAY, "by": "day"}
    tables = report_from_monitor(monitor_of(events, config), **asked)
    assert tables.connections.loc["a", "unavailable_seconds"] == 40
    assert tables.connections.loc["a", "label_site"] == "x"
    assert pd.isna(tables.connections.loc["b", "mttr_seconds"])
    assert list(tables.services.index) == ["s"]
    assert tables.outages["start"][0] == pd.Timestamp("2025-04-01 00:01:50Z")
    assert list(tables.exclusions["reason"]) == ["swap"]
    assert len(tables.periods) == 6
    for other in (
        report_from_files(tmp_path / "events.json", config=config, **asked),
        report_from_stores(make_store(tmp_path / "store", events, config), **asked),
    ):
        assert other.to_dict() == tables.to_dict()
    quiet = report_from_monitor(monitor_of(events), names="b")
    assert quiet.outages.empty
    assert quiet.outages.dtypes.equals(tables.outages.dtypes)


def test_the_python_api_reads_tables_with_mapped_columns_and_counts_skipped_rows(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("when,fine\n2025-04-01 02:00:00,yes\nnonsense,yes\n2025-04-01 02:00:01,yes\n")
    tables = report_from_files(
        path,
        columns={"time": "when", "ok": "fine"},
        constants={"connection": "a", "type": "loopback"},
        timezone="Europe/Madrid",
    )
    assert (tables.start.timestamp(), tables.skipped_rows) == (T0, 1)
    assert "1 row of the input could not be read" in str(tables)
    assert "1 row of the input could not be read" in tables.to_html()
    with pytest.raises(AvailmonError, match="by: write one of"):
        report_from_files(path, by="year")
    with pytest.raises(TypeError, match="mnoth"):
        report_from_files(path, mnoth="2025-04")


def test_only_frames_and_csv_need_pandas():
    modules = ["render.as_json", "render.as_table", "render.as_html", "render.drawing"]
    modules += ["sections.building", "datasets.from_stores", "maintenance"]
    imports = ", ".join(f"monitor.reports.{module}" for module in modules)
    code = f"import sys, {imports}; sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
