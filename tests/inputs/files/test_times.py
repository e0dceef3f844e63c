from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from monitor.core.errors import UsageError
from monitor.inputs.files.diagnostics import Diagnostics
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.timestamps import TimestampParser

MADRID = ZoneInfo("Europe/Madrid")


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def read(cells, **options):
    options = ReadOptions(zone=MADRID, **options)
    parser = TimestampParser(
        "f", options, Diagnostics(lambda message: None), lambda: cells, spreadsheet=True
    )
    return [parser.read(cell) for cell in cells]


@pytest.mark.parametrize(
    "spelling",
    [
        *("2026-03-14T14:05:09Z", "2026-03-14t14:05:09z", "2026-03-14T19:35:09+0530"),
        *("2026-03-14 15:05:09", "2026/3/14 15:05:09", "2026.03.14. 15:05:09", "20260314150509"),
        *("14/03/2026 15:05:09", "3/14/2026 3:05:09 PM", "3/14/26, 3:05:09\u202fp.m."),
        *("14.03.2026 15:05:09", "14-03-2026 15.05.09", "15:05:09 14/03/2026"),
        *("14 Mar 2026 15:05:09", "14-Mar-26 15:05:09", "March 14, 2026 3:05:09 PM"),
        *("14. März 2026 15:05:09", "14 de marzo de 2026 15:05:09", "14/Mar/2026:14:05:09 +0000"),
        *("Sat, 14 Mar 2026 14:05:09 GMT", "Sat Mar 14 15:05:09 CET 2026"),
        *("2026-03-14 14:05:09 UTC", "2026-03-14 15:05:09 GMT+1", "2026-03-14 09:05:09 -05:00"),
        *("2026年3月14日 15:05:09", "2026/3/14 下午3:05:09", "２０２６-03-14 15:05:09"),
        *("1773497109", "1773497109000", "1,773,497,109", "1773497109,0", "1.773497109e9"),
        *("46095.62857639", "46095,628576388889"),
    ],
)
def test_spellings_of_one_time(spelling):
    assert read([spelling]) == [utc("2026-03-14 14:05:09")]


@pytest.mark.parametrize(
    "text",
    [
        *("15:05:09", "March 14 15:05", "March 2026", "31/02/2026", "2026-03-14 25:00", "-5"),
        *("1969-12-31T00:00:00Z", "2026-03-14 15:05:09 EST", "2026-03-14 15:05:09 CEST"),
        "14 Mar 2026 15:05:09 BRST",
    ],
)
def test_an_incomplete_or_invalid_time_is_refused(text):
    with pytest.raises(ValueError):
        read([text])


def test_any_row_of_the_file_decides_the_order_of_day_and_month():
    assert read(["01/02/2026 01:00", "13/02/2026"])[0] == utc("2026-02-01")
    assert read(["01/02/2026 01:00", "01/13/2026"])[0] == utc("2026-01-02")


@pytest.mark.parametrize("cells", [["01/02/2026", "02/02/2026"], ["13/02/2026", "02/13/2026"]])
def test_the_error_for_an_ambiguous_date_names_the_options(cells):
    with pytest.raises(UsageError, match="--day-first or --month-first"):
        read(cells)


def test_the_option_decides_the_order_of_day_and_month():
    assert read(["01/02/2026 01:00"], day_first=True) == [utc("2026-02-01")]
    assert read(["01.02.2026 01:00"], day_first=False) == [utc("2026-01-02")]


@pytest.mark.parametrize("step", [1, 600, 1800, 3600])
@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_hour_is_placed_by_the_order_of_the_rows(step, order):
    first = int(utc("2026-10-24 22:00"))
    times = list(range(first, first + 6 * 3600, step))[::order]
    cells = [f"{datetime.fromtimestamp(time, MADRID):%Y-%m-%d %H:%M:%S}" for time in times]
    assert read(cells) == times


def test_jitter_is_not_read_as_a_clock_change():
    cells = [
        "2026-10-25 01:59:00",
        "2026-10-25 02:30:01",
        "2026-10-25 02:30:00",
        "2026-10-25 02:31",
    ]
    assert max(read(cells)) == utc("2026-10-25 00:31")


def test_a_skipped_time_keeps_the_offset_before_the_change():
    assert read(["2026-03-29 02:30"]) == [utc("2026-03-29 01:30")]


def test_the_zone_comes_from_the_configuration_unless_the_flag_is_given(analyze):
    text, config = "time,up\n2026-01-01 01:00:00,1\n", {"timezone": "Europe/Madrid"}
    assert analyze(text, config=config).span == (0, 1)
    assert analyze(text, config=config, timezone="UTC").span == (3600, 3601)


def test_the_repeated_hour_is_resolved_for_each_connection_separately(analyze):
    clocks = [("01:50", 1), ("02:40", 0), ("02:10", 1), ("03:10", 1)]
    rows = [f"{name},2026-10-25 {parser},{up}\n" for name in "ab" for parser, up in clocks]
    result = analyze("connection,time,up\n" + "".join(rows), timezone="Europe/Madrid")
    assert [result.figures(name).unavailable_seconds for name in "ab"] == [1800, 1800]
    assert result.mentions("repeated hour")
