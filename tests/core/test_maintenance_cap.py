"""A cap on excluded maintenance, against a model that looks at each hour."""

from datetime import date, time
from zoneinfo import ZoneInfo

from hypothesis import given, settings

from monitor.core.accounting.exclusions import Calendar, Maintenance
from monitor.core.accounting.windows import Once, Recurring
from monitor.core.intervals import subtract
from monitor.core.times import DAY
from tests.core.scenarios import randoms

HOUR = 3600
START = 1_767_225_600  # 2026-01-01, a Thursday
END = START + 12 * DAY
UTC = ZoneInfo("UTC")
OFFICE = Recurring((0, 1, 2, 3, 4), time(8), time(20), UTC, holidays=frozenset({date(2026, 1, 6)}))


def hours_of(intervals):
    return {hour for start, end, *_ in intervals for hour in range(start, end, HOUR)}


def test_only_the_first_hours_of_each_period_are_excluded():
    nightly = Maintenance(("a",), Recurring(tuple(range(7)), time(1), time(3), UTC), "software")
    whole = Calendar([nightly])
    periods = [(START, START + 2 * DAY), (START + 2 * DAY, START + 4 * DAY)]
    capped = whole.with_maintenance_cap(3 * HOUR, periods)
    assert [capped.seconds(*each) for each in periods] == [3 * HOUR, 3 * HOUR]
    assert capped.over_cap(*periods[0]) == [(START + DAY + 2 * HOUR, START + DAY + 3 * HOUR)]
    assert capped.fingerprint != whole.fingerprint
    assert whole.with_maintenance_cap(4 * HOUR, periods) is whole


@settings(max_examples=100)
@given(randoms)
def test_a_capped_calendar_agrees_with_counting_hours(rng):
    entries = []
    for number in range(rng.randint(0, 8)):
        start = rng.randrange(START, END, HOUR)
        when = Once(start, start + rng.choice([1, 5, 40]) * HOUR)
        entries.append(Maintenance(("a",), when, f"work {number}", is_planned=rng.random() < 0.7))
    office, split = rng.choice([(), (OFFICE,)]), rng.randint(0, len(entries))
    whole = Calendar(entries[:split], shared=Calendar(entries[split:], office))
    edges = sorted(rng.sample(range(START, END, HOUR), 3))
    periods, cap = [(edges[0], edges[1]), (edges[1], edges[2])], rng.choice([0, 1, 4, 30])
    capped = whole.with_maintenance_cap(cap * HOUR, periods)

    start, end = sorted(rng.sample(range(START, END, HOUR), 2))
    asked = hours_of([(start, end)])
    closed = hours_of(Calendar((), office).intervals(START, END))
    own = {entry: hours_of([(entry.when.start, entry.when.end)]) for entry in entries}
    planned = {hour for entry in entries if entry.is_planned for hour in own[entry]}
    unplanned = {hour for entry in entries if not entry.is_planned for hour in own[entry]}
    over = {h for period in periods for h in sorted((planned - closed) & hours_of([period]))[cap:]}
    excluded = (closed | unplanned | (planned - over)) & asked

    assert hours_of(capped.intervals(start, end)) == excluded
    assert capped.seconds(start, end) == len(excluded) * HOUR
    assert hours_of(capped.over_cap(start, end)) == (over - unplanned) & asked
    reasons = capped.with_reasons(start, end)
    assert hours_of(reasons) == excluded
    for entry in entries:
        listed = hours_of(each for each in reasons if each[2] == entry.reason)
        assert listed == (own[entry] - over if entry.is_planned else own[entry]) & asked
    for one, other in ((whole, capped), (capped, whole)):
        parts, _ = one.changed_parts(other, start, end)
        assert subtract(one.intervals(start, end), parts) == subtract(
            other.intervals(start, end), parts
        )
