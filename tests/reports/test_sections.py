"""A new section is one module and one line in `SECTIONS`."""

import json
import subprocess
import sys

import pytest

from monitor.reports import report_from_monitor, sections
from monitor.reports.formats import Format
from monitor.reports.render import as_html, render
from tests.reports.making import link, monitor_of, report_of

MODULE = """
from monitor.reports.content import TEXT, DataTable, Paragraph, Table, Text
from monitor.reports.sections import Section


class Streams(Section):
    def collect(self, report, dataset):
        return {
            entry.name: sum(len(each.streams) for _, each in dataset.measured(entry.name))
            for entry in report.connections
        }

    def report_fields(self, report):
        return {"stream_total": sum(report.collected[Streams].values())}

    def entry_fields(self, report, entry):
        return {"streams": report.collected[Streams].get(entry.name)}

    def blocks(self, report):
        rows = [(name, str(count), "<remark>") for name, count in report.collected[Streams].items()]
        yield Table("Streams", ["Count"], ">", rows, [Paragraph("Retired streams count too.")])
        yield Table("Empty table", ["Count"], ">", [], [Paragraph("Empty note")])
        yield Text("About streams", [Paragraph("Each is evaluated alone.")])

    def data_table(self, report, name):
        return DataTable({"name": TEXT, "streams": "int64"}, report.collected[Streams].items())
"""
LINE = ("streams:Streams", ("stream-counts",))
EVENTS = link("<a>", 100) + link("b", 100)


@pytest.fixture
def directory(tmp_path):
    (tmp_path / "streams.py").write_text(MODULE)
    (tmp_path / "events.json").write_text(json.dumps(EVENTS))
    return tmp_path


@pytest.fixture
def report(directory, monkeypatch):
    monkeypatch.setattr(sections, "__path__", [*sections.__path__, str(directory)])
    monkeypatch.setitem(sections.SECTIONS, *LINE)
    return report_of(EVENTS)


def test_a_new_section_is_in_the_json(report):
    document = json.loads(render(report, Format.json))
    assert document["stream_total"] == 2
    assert [entry["streams"] for entry in document["connections"]] == [1, 1]


def test_a_new_section_is_in_the_terminal_table(report):
    assert render(report, Format.table).split("\n\n")[-2:] == [
        "Streams  Count\n"
        "<a>          1  <remark>\n"
        "b            1  <remark>\n"
        "Retired streams count too.",
        "About streams\nEach is evaluated alone.\n",
    ]


def test_a_new_section_is_on_the_page_escaped_and_limited(report, monkeypatch):
    monkeypatch.setattr(as_html, "MAX_ROWS", 1)
    page = render(report, Format.html).partition("<h2>Streams</h2>")[2]
    assert '<th>Name</th><th class="number">Count</th><th></th>' in page
    assert '&lt;a&gt;</bdi></th><td class="number">1</td><td class="text">&lt;remark&gt;' in page
    assert "<bdi>b</bdi>" not in page
    assert "shows 1 of 2 rows: those of the names with the worst results." in page
    assert "Retired streams count too." in page
    assert '<h2>About streams</h2>\n<p class="text">Each is evaluated alone.</p>' in page
    assert "Empty" not in page


def test_a_new_section_is_a_dataframe_and_a_value_of_rows(directory):
    # A new process, because the values of `--rows` are fixed when the command line is imported.
    events = str(directory / "events.json")
    code = f"""
from monitor.reports import sections
sections.__path__.append({str(directory)!r})
sections.SECTIONS.update([{LINE!r}])
from monitor.cli.main import main
from monitor.reports import report_from_files
print(report_from_files({events!r}).stream_counts["streams"].sum(), flush=True)
main(["analyze", {events!r}, "--format", "csv", "--rows", "stream-counts"])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "2\nname,streams\n<a>,1\nb,1\n"


def test_tables_keeps_each_dataframe_and_refuses_other_names():
    tables = report_from_monitor(monitor_of(EVENTS))
    assert tables.outages is tables.outages
    with pytest.raises(AttributeError, match="outgaes"):
        _ = tables.outgaes
