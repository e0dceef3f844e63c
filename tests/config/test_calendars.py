"""Monthly days, limits and holidays, from the configuration to the excluded seconds."""

import sys
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import holidays
import pytest
from dateutil import rrule
from hypothesis import given, settings

from monitor.config import Config, ConfigError, config_from
from monitor.config.sections import holidays as holiday_keys
from monitor.config.sections.cost import daily_service_hours
from monitor.core.intervals import subtract
from monitor.core.times import DAY, format_time, parse_time
from monitor.store.schedules import decode_schedule, encode_schedule
from tests.core.scenarios import randoms

STEP = 1800
OFFICE = {"days": "mon-fri", "start": "08:00", "end": "20:00"}
NIGHT = {"connections": "a", "start": "23:00", "end": "01:00"}
# Each form of `days`, as a recurrence rule of RFC 5545.
DAYS = {
    "daily": {},
    "fri-mon": {"byweekday": (4, 5, 6, 0)},
    "sun": {"byweekday": 6},
    "second tue": {"byweekday": rrule.TU(2)},
    "1st Sunday": {"byweekday": rrule.SU(1)},
    "fifth-sat": {"byweekday": rrule.SA(5)},
    "last sun": {"byweekday": rrule.SU(-1)},
    "day 1": {"bymonthday": 1},
    "day 29": {"bymonthday": 29},
    "day 31": {"bymonthday": 31},
    "last day": {"bymonthday": -1},
}
# Lord Howe changes its clocks by half an hour, and Havana changes them at midnight.
ZONES = ("UTC", "Europe/Madrid", "America/Havana", "Australia/Lord_Howe", "Pacific/Kiritimati")


def reasons(config, start, end):
    period = (int(parse_time(each, config.zone)) for each in (start, end))
    found = config.exclusions().calendar_for("a").with_reasons(*period)
    return [(format_time(low)[5:16], format_time(high)[5:16], why) for low, high, why in found]


def with_hours(*entries, **keys):
    return config_from({"defaults": {"service_hours": list(entries), **keys}})


def steps(intervals):
    return {second for start, end, *_ in intervals for second in range(start, end, STEP)}


def some_entry(rng, dates, forms):
    start, end = (rng.choice(["00:00", "00:30", "02:00", "02:30", "09:00", "23:00"]) for _ in "ab")
    entry = {"days": rng.sample(forms, rng.randint(1, 2)), "start": start, "end": end}
    for key, day in zip(("from", "until"), sorted(rng.sample(dates, 2)), strict=True):
        if rng.random() < 0.5:
            entry[key] = f"{day}{rng.choice(['', ' 12:30'])}"
    return entry | {"timezone": rng.choice(ZONES)}


def naive(entry, dates, asked, skipped=()):
    """Return the half hours in which the entry is in force, and those in its windows."""

    def second(text):
        moment = datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(entry["timezone"]))
        return int(moment.timestamp())

    since, until = second(entry.get("from", "2000-01-01")), second(entry.get("until", "2100-01-01"))
    in_force = {each for each in asked if since <= each < until}
    first, last = (datetime.combine(day, time(), UTC) for day in (dates[0], dates[-1]))
    found = set()
    for form in entry["days"]:
        frequency = rrule.MONTHLY if DAYS[form] else rrule.DAILY
        for moment in rrule.rrule(frequency, first, until=last, **DAYS[form]):
            day = moment.date()
            if str(day) not in skipped:
                ends_on = day + timedelta(days=entry["end"] <= entry["start"])
                window = second(f"{day} {entry['start']}"), second(f"{ends_on} {entry['end']}")
                found |= steps([window])
    return in_force, found & in_force


@settings(max_examples=80, deadline=None)
@given(randoms)
def test_a_calendar_agrees_with_a_model_that_walks_through_the_days(rng):
    first = rng.choice([date(2026, 3, 1), date(2026, 9, 28), date(2027, 12, 20), date(2028, 2, 15)])
    dates = [first + timedelta(days=number) for number in range(45)]
    start = int(parse_time(str(dates[3]), UTC)) + rng.randrange(48) * STEP
    end = start + 36 * DAY
    asked = steps([(start, end)])
    work = [some_entry(rng, dates, list(DAYS)) for _ in range(rng.randint(0, 3))]
    hours = [
        some_entry(rng, dates, list(DAYS)[:3])
        | {"holidays": [str(day) for day in rng.sample(dates, rng.choice([0, 6]))]}
        for _ in range(rng.randint(0, 2))
    ]

    def configured(work, hours):
        maintenance = [each | {"connections": "a", "reason": "work"} for each in work]
        return config_from({"defaults": {"service_hours": hours}, "maintenance": maintenance})

    config = Config.from_stored(configured(work, hours).to_stored())
    calendar = config.exclusions().calendar_for("a")
    in_force = {step for each in hours for step in naive(each, dates, asked)[0]}
    usual = {step for each in hours for step in naive(each, dates, asked)[1]}
    actual = {step for each in hours for step in naive(each, dates, asked, each["holidays"])[1]}
    expected = {
        "work": {step for each in work for step in naive(each, dates, asked)[1]},
        "public holiday": usual - actual,
        "outside service hours": in_force - usual,
    }
    found = calendar.with_reasons(start, end)
    assert {why: steps(each for each in found if each[2] == why) for why in expected} == expected
    excluded = set().union(*expected.values())
    assert steps(calendar.intervals(start, end)) == excluded
    assert calendar.seconds(start, end) == len(excluded) * STEP
    for entry in config.maintenance:
        when = entry.maintenance("UTC").when
        assert decode_schedule(encode_schedule(when)) == when

    # The daemon recomputes only the changed parts, and nothing if the fingerprints are equal.
    key, value = rng.choice([("until", "2099-01-01"), ("from", str(first)), ("days", "sun")])
    edited = configured(
        [each | {key: value} for each in work[:1]] + work[1:],
        [each | {"holidays": each["holidays"][rng.randint(0, 1) :]} for each in hours],
    )
    other = edited.exclusions().calendar_for("a")
    parts, _ = calendar.changed_parts(other, start, end)
    old, new = (subtract(each.intervals(start, end), parts) for each in (calendar, other))
    assert old == new


def test_an_entry_can_begin_where_another_ends():
    old = NIGHT | {"days": "sat", "until": "2026-03-01", "reason": "old"}
    new = NIGHT | {"days": "sat", "from": "2026-03-01", "reason": "new"}
    config = config_from({"timezone": "Europe/Madrid", "maintenance": [old, new]})
    assert reasons(config, "2026-02-27", "2026-03-03") == [
        ("02-28T22:00", "02-28T23:00", "old"),
        ("02-28T23:00", "03-01T00:00", "new"),
    ]


def test_a_limit_in_the_future_changes_no_part_of_the_past():
    def calendar(**limit):
        hours = {"defaults": {"service_hours": [OFFICE | limit]}}
        config = config_from(hours | {"maintenance": [NIGHT | {"days": "daily"} | limit]})
        return config.exclusions().calendar_for("a")

    now = int(parse_time("2026-06-01", UTC))
    old, new = calendar(), calendar(until="2026-06-01")
    assert old.fingerprint != new.fingerprint
    assert old.changed_parts(new, now - 400 * DAY, now) == ([], False)
    assert new.seconds(now, now + 7 * DAY) == 0


def test_the_holidays_of_a_region_are_read_from_a_store_without_the_library(monkeypatch):
    entry = OFFICE | {"holidays": ["es-md", date(2026, 4, 1)]}
    config = with_hours(entry)
    expected = {date(2026, 4, 1), *holidays.country_holidays("ES", "MD", range(2000, 2051))}
    assert config.service_hours_for("a")[0].holidays == expected
    assert len(config.to_stored()) - len(with_hours(OFFICE).to_stored()) < 500

    monkeypatch.setitem(sys.modules, "holidays", None)
    holiday_keys._look_up.cache_clear()
    holiday_keys.holiday_dates.cache_clear()
    stored = Config.from_stored(config.to_stored())
    assert stored.to_stored() == config.to_stored()
    # The Thursday before Easter is a holiday in Madrid, but not in all of Spain.
    assert reasons(stored, "2026-04-01 08:00", "2026-04-02 20:00") == [
        ("04-01T08:00", "04-01T20:00", "public holiday"),
        ("04-01T20:00", "04-02T08:00", "outside service hours"),
        ("04-02T08:00", "04-02T20:00", "public holiday"),
    ]
    with pytest.raises(ConfigError, match=r"list the dates instead.*\.\[holidays\]"):
        with_hours(entry)
    assert with_hours(OFFICE | {"holidays": "2026-04-01"}).service_hours_for("a")[0].holidays


def test_the_stored_forms_keep_their_meaning():
    """Stores contain these texts. Never regenerate them."""
    config = with_hours(OFFICE | {"holidays": "XX=eJwzN7Y0MzRXMAUAB2cBlw=="})
    assert config.service_hours_for("a")[0].holidays == {date(2026, 1, 1), date(2026, 1, 6)}
    plain = config_from({"maintenance": [NIGHT | {"days": "sat"}]}).to_stored()
    assert '"days":["sat"],"end":"01:00","reason":"","start":"23:00","timezone":null}]' in plain


def test_costs_use_a_week_of_the_latest_service_hours_without_holidays():
    demand = [
        {"start": "08:00", "hours": 4, "share": 1},
        {"start": "12:00", "hours": 20, "share": 0.2},
    ]
    cost = {"packets": {"packets_per_hour": 1000, "per_packet": 1, "demand": demand}}
    longer = [OFFICE, {"days": "sat", "start": "08:00", "end": "10:00"}]
    plain = with_hours(*longer, cost=cost)
    dated = with_hours(
        {"days": "daily", "start": "06:00", "end": "22:00", "until": "2026-01-01"},
        *(each | {"from": "2026-01-01", "holidays": ["ES", "2025-01-07"]} for each in longer),
        cost=cost,
    )
    assert dated.tariff_for("a") == plain.tariff_for("a") != with_hours(cost=cost).tariff_for("a")
    assert daily_service_hours(dated.service_hours_for("a")) * 6 == 62


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"days": "1"}, "write it like second tue, last fri, day 1 or last day"),
        ({"days": "day 32"}, "'day 32' is not a day"),
        ({"days": "sixth mon"}, "'sixth mon' is not a day"),
        ({"from": "2026-03-01", "until": "2026-03-01"}, "the day of until is not included"),
        ({"from": "23:00"}, r"\.from: '23:00' has no date"),
        ({"until": "01/03/2026"}, r"\.until: '01/03/2026' is not a time"),
        ({"until": "now"}, "'now' is not a time"),
        ({"form": "2026-03-01"}, r"did you mean from\?"),
        (
            {"days": None, "start": "2026-03-01 01:00", "end": "2026-03-01 02:00"}
            | {"until": "2027-01-01"},
            "from and until limit a window that recurs",
        ),
    ],
)
def test_bad_maintenance_is_explained(keys, message):
    with pytest.raises(ConfigError, match=message):
        config_from({"maintenance": [NIGHT | {"days": "sat"} | keys]})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"days": "last fri"}, "'last fri' is not a day of the week"),
        ({"from": "2026-03-02", "until": "2026-03-01"}, "is not after from"),
        ({"holidays": "Spain"}, "a country such as ES"),
        ({"holidays": "XX"}, "no holidays are known for the country XX"),
        ({"holidays": "ES-Madird"}, "write one of ES-AN, .* ES-MD"),
        ({"holidays": "SE-AB"}, "write only SE"),
        ({"holidays": ["2026-02-30"]}, r"holidays\[0\]: '2026-02-30' is not a holiday"),
        ({"holidays": "ES=abcd"}, "is not a holiday"),
        ({"holidays": [{"country": "ES"}]}, "a mapping is not a holiday"),
        ({"holiday": "ES"}, r"did you mean holidays\?"),
    ],
)
def test_bad_service_hours_are_explained(keys, message):
    with pytest.raises(ConfigError, match=message):
        with_hours(OFFICE | keys)
