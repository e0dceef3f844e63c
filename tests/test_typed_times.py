"""A time that a person types has one meaning everywhere, or is refused everywhere."""

import json
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from monitor import Monitor
from monitor.cli.main import main
from monitor.config import Config, config_from
from monitor.config.plans import ForecastFile
from monitor.core.errors import UsageError
from monitor.core.times import parse_time
from monitor.reports import report_from_files, report_from_stores
from tests.reports.making import T0, at, link, make_store, monitor_of, report_of
from tests.support.in_process import running

NOON = at("2026-09-01T12:00Z")
AMBIGUOUS = [
    *("2026", "202609", "260901", "20260901", "01092026", "1092026", "20260931", "1200", "0800"),
    *("2026090112", "2609011200", "202609011200", "260901120000", "20260901120000"),
    *("20260901120000123", "20260901.5", "2026.09", "2026-09", "2026-09-01+02:00"),
    *("01/09/2026", "1/9/26", "01.09.2026", "01-09-2026", "2026-09-01T12.5"),
]


@pytest.mark.parametrize("text", AMBIGUOUS)
def test_a_time_with_two_meanings_is_refused_with_an_example(text):
    with pytest.raises(ValueError, match=r"write .*2026-0[139]-01"):
        parse_time(text, UTC, NOON)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *((f"{NOON}{zeros}", NOON) for zeros in ("", ".0", "000", "000000", "000000000")),
        ("999999999", 999_999_999),
        ("1801011200", 1_801_011_200),
        ("0", 0),
        ("@20260901", 20_260_901),
        (" now ", NOON),
        ("2026-09-01t12:00:00z", NOON),
        ("20260901T120000Z", NOON),
        ("2026-09-01 14:00", NOON),
        ("2026-09-01", NOON - 14 * 3600),
        ("2016-12-31T23:59:60Z", at("2016-12-31T23:59:59Z")),
    ],
)
def test_a_time_with_one_meaning_is_read(text, seconds):
    assert parse_time(text, ZoneInfo("Europe/Madrid"), NOON) == seconds


def test_the_refusal_shows_the_date_that_was_probably_meant():
    with pytest.raises(ValueError, match="2026-09-01T12:00, or as @202609011200"):
        parse_time("202609011200", UTC, NOON)


def test_epoch_seconds_that_look_like_a_date_work_when_their_time_has_come():
    assert parse_time("2026090112", UTC, 2_026_000_000) == 2_026_090_112


def test_small_numbers_are_epoch_seconds_only_for_events_that_count_from_zero():
    events = [{"connection": "a", "type": "ses", "time": 0, "seconds": 5000, "ses": False}]
    assert report_of(events, start="1200", end="2026").network.available_seconds == 826
    assert monitor_of(events).figures("a", "1200", "2026").available_seconds == 826


def test_a_stored_configuration_keeps_the_meaning_that_it_had():
    entry = {"connections": ["a"], "start": "2026090112", "end": "2026090114"}
    stored = Config.from_stored(json.dumps({"format": 1, "config": {"maintenance": [entry]}}))
    assert stored.maintenance[0].maintenance("UTC").when.start == 2_026_090_112


@pytest.mark.parametrize("text", ["2026", "202609", "20260901", "20260901120000", "01/09/2026"])
async def test_every_place_refuses_it(tmp_path, capsys, text):
    store, file = make_store(tmp_path / "store", link("a", 100)), tmp_path / "events.json"
    file.write_text(json.dumps(link("a", 100)))
    entry = {"connections": ["a"], "start": text, "end": "2030-01-01T00:00Z", "reason": "x"}
    for arguments in (
        ["report", "--store", store, "--from"],
        ["report", "--store", store, "--to"],
        ["analyze", file, "--from"],
        ["analyze", file, "--start"],
        ["reevaluate", "--store", store, "--from"],
        ["retire", "a", "--store", store, "--since"],
        ["maintenance", "add", "a", "--store", store, "--reason=x", "--duration=1h", "--start"],
    ):
        with pytest.raises(SystemExit, match="2"):
            main([*map(str, arguments), text])
        assert text in capsys.readouterr().err
    for call in (
        lambda: config_from({"maintenance": [entry]}),
        lambda: report_from_stores(store, start=text),
        lambda: report_from_files(file, log_start=text),
        lambda: monitor_of(link("a", 100)).figures("a", text),
    ):
        with pytest.raises(UsageError, match=f"'{text}' (could be a date|is not a time)"):
            call()
    with pytest.raises(ValueError, match=f"'{text}' (could be a date|is not a time)"):
        ForecastFile.model_validate({"ports": {text: 5}})
    async with running(store, T0 + 200) as live:
        status, answer = await live.get(f"/api/v1/report?from={text}")
        assert (status, text in answer) == (400, True)
        async with live.session.post(f"{live.url}/api/v1/maintenance", json=entry) as response:
            assert (response.status, text in await response.text()) == (400, True)


def test_the_time_of_an_event_is_always_an_epoch_time():
    monitor = Monitor()
    assert monitor.feed({"connection": "a", "type": "ses", "time": "20260901", "ses": False}) == []
    assert monitor.figures("a", 20_260_901, 20_260_902).available_seconds == 1
