"""The daemon says when a configuration reaches into finished months, or lacks holidays."""

import json
from datetime import date

import pytest

from monitor.cli.main import main
from monitor.config import config_from
from monitor.config.calendar_warnings import holiday_warnings, maintenance_warnings
from monitor.config.sections.holidays import _pack
from tests.reports.making import DAY, HOUR, T0, link, make_store
from tests.support.in_process import running

# T0 is 2025-04-01, so April is finished.
NOW = T0 + 40 * DAY
WEEKLY = {"connections": ["*"], "days": ["sat"], "start": "01:00", "end": "05:00"}
OBJECTIVE = {"objective": {"availability": "99%"}}
WARNING = "also applies to finished months"


@pytest.fixture
def store(tmp_path):
    return make_store(tmp_path, link("a", 40 * DAY, (DAY, HOUR)))


@pytest.mark.parametrize(
    ("config", "warns"),
    [
        ({"maintenance": [WEEKLY]}, True),
        ({"maintenance": [WEEKLY | {"from": "2025-04-30"}]}, True),
        ({"maintenance": [WEEKLY | {"from": "2025-05-01"}]}, False),
        ({"connections": {"a": OBJECTIVE}}, True),
        ({"connections": {"without-history": OBJECTIVE}}, False),
        ({"defaults": {"ses": {"enter": 5}}}, False),
    ],
)
async def test_a_reload_warns_once_if_finished_months_may_change(store, caplog, config, warns):
    async with running(store, NOW) as live:
        await live.reload(config)
        await live.reload(config)
    assert caplog.text.count(WARNING) == warns


async def test_a_start_warns_too_and_says_how_to_keep_the_past(store, caplog):
    async with running(store, NOW, {"maintenance": [WEEKLY]}) as live:
        await live.until(lambda: WARNING in caplog.text)
    assert "give a new recurring entry a `from`" in caplog.text


def test_recurring_entries_without_a_first_day_are_named():
    limited = WEEKLY | {"from": "2025-01-01"}
    (warning,) = maintenance_warnings(config_from({"maintenance": [WEEKLY, limited, WEEKLY]}))
    assert warning.startswith("the maintenance entries 1, 3 have days but no `from`")
    assert not [*maintenance_warnings(config_from({"maintenance": [limited]}))]


async def test_years_without_known_holidays_are_named(store, caplog):
    holidays = [f"XX={_pack([date(2025, 1, 1)])}", "2026-12-24"]
    hours = [{"days": "mon-fri", "start": "08:00", "end": "18:00", "holidays": holidays}]
    config = {"connections": {"a": {"service_hours": hours}, "b": {"service_hours": None}}}
    (warning,) = holiday_warnings(config_from(config), NOW)
    assert warning.startswith("no holidays of XX are known for 2024, 2026, so they count")
    async with running(store, NOW) as live:
        await live.reload(config)
    assert "no holidays of XX are known for 2026, so" in caplog.text


def test_check_warns_of_a_recurring_entry_without_a_first_day(tmp_path, capsys):
    (tmp_path / "config.json").write_text(json.dumps({"maintenance": [WEEKLY]}))
    with pytest.raises(SystemExit) as stop:
        main(["check", str(tmp_path / "config.json")])
    assert stop.value.code == 0
    assert "warning: the maintenance entry 1 has days but no `from`" in capsys.readouterr().err
