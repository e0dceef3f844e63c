"""The importer table, and what a new importer gets from `read_records`."""

import gzip
import json
import re
import sys
from datetime import date, timedelta
from types import SimpleNamespace

import pytest

from monitor.cli.input_options import PingsAs
from monitor.core.errors import AvailmonError
from monitor.inputs.files import importers
from monitor.inputs.files.records import read_records

LINE = re.compile(r"(?P<time>.+) LINK (?P<connection>\S+) is (?P<up>\w+)")
LOG = (
    "2026-01-01 00:00:00 LINK Málaga is up\n"
    "2026-01-01 00:01:00 LINK Málaga is down\n"
    "2026-01-01 00:03:00 LINK Málaga is up\n"
)


@pytest.fixture
def link_log_importer(monkeypatch):
    def scan(file):
        for number, line in enumerate(file.lines(), 1):
            match = LINE.fullmatch(line.strip())
            yield number, match.groupdict() if match else "expected TIME LINK NAME is STATE"

    module = SimpleNamespace(
        detect=lambda file: LINE.match(file.head) is not None,
        read=lambda file, context: read_records(file, context, scan),
    )
    monkeypatch.setitem(sys.modules, f"{importers.__name__}.link_log", module)
    monkeypatch.setattr(importers, "IMPORTERS", {"link_log": "a link log", **importers.IMPORTERS})


def test_the_importer_that_accepts_every_file_is_last():
    assert list(importers.IMPORTERS)[-1] == "tables"


@pytest.mark.parametrize("content", [LOG, gzip.compress(LOG.encode("utf-16"))], ids=["text", "gz"])
def test_a_new_importer_gets_decoded_text(analyze, link_log_importer, content):
    assert analyze(content, strict=True).outages("Málaga") == [(60, 180)]


def test_a_new_importer_is_named_when_a_format_is_not_recognised(analyze, link_log_importer):
    with pytest.raises(AvailmonError, match=r"one of: a link log; .*ping or fping"):
        analyze("Dear diary\n")


def test_a_new_importer_gets_the_options(analyze, link_log_importer):
    result = analyze(LOG, constants=["connection=uplink"], timezone="Atlantic/Cape_Verde")
    assert result.outages("uplink") == [(3660, 3780)]
    assert analyze(LOG, pings_as=PingsAs.frames).mentions("--as does not apply")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2026-01-01 00:0", "expected TIME LINK"),
        ("noon LINK Málaga is down", "`time`: 'noon' is not a date"),
        ("2026-01-01 00:04:00 LINK Málaga is slow", "`up`: 'slow' is neither up nor down"),
    ],
)
def test_a_new_importer_gets_skipped_lines_reported(analyze, link_log_importer, line, cause):
    result = analyze(LOG + line)
    assert result.mentions(f"link.txt, line 4: skipped: {cause}")
    assert (result.dataset.skipped_rows, result.outages()) == (1, [(60, 180)])
    with pytest.raises(AvailmonError, match=r"line 4.*\n.*--strict"):
        analyze(LOG + line, strict=True)


def test_upptime_is_detected_when_its_first_site_is_longer_than_the_head(analyze):
    days = {str(date(2026, 1, 1) - timedelta(n)): 1 for n in range(4000)}
    text = json.dumps([{"name": "api", "dailyMinutesDown": days}], indent=2)
    assert len(text) > 2**16
    assert analyze(text).figures("api").unavailable_seconds == 4000 * 60
