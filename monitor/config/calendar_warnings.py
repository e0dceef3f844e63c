"""Describe calendars that are valid, but probably give other figures than the user expects."""

from collections.abc import Iterator
from datetime import datetime

from monitor.config.model import Config
from monitor.config.sections.holidays import as_written, holiday_dates
from monitor.core.times import YEAR

_MOST_NUMBERS = 10


def maintenance_warnings(config: Config) -> Iterator[str]:
    numbers = [str(n) for n, e in enumerate(config.maintenance, 1) if e.days and not e.since]
    if not numbers:
        return
    listed = ", ".join(numbers[:_MOST_NUMBERS]) + " and more" * (len(numbers) > _MOST_NUMBERS)
    subject = f"entries {listed} have" if numbers[1:] else f"entry {listed} has"
    yield (
        f"the maintenance {subject} days but no `from`; such a window also recurs in all past "
        "time, and can change the verdicts of finished months; set `from` to its first day"
    )


def holiday_warnings(config: Config, now: int, first_event: int = 0) -> Iterator[str]:
    """Name the places that lack holidays in the kept history, or within a year from now."""
    entries = (config.defaults, *config.connections.values(), *config.services.values())
    places = {
        holiday
        for entry in entries
        for hours in entry.get("service_hours", ())
        for holiday in hours.get("holidays", ())
        if holiday != as_written(holiday)
    }
    since = min(now, max(first_event, now - config.store.retention))
    first, last = (datetime.fromtimestamp(each, config.zone).year for each in (since, now + YEAR))
    for place in sorted(places):
        known = {day.year for day in holiday_dates((place,))}
        if missing := [year for year in range(first, last + 1) if year not in known]:
            years = ", ".join(map(str, missing))
            if len(missing) > _MOST_NUMBERS:
                years = f"{len(missing)} years between {missing[0]} and {missing[-1]}"
            yield (
                f"no holidays of {as_written(place)} are known for {years}, so they count as "
                "service hours; list their dates under holidays, or update the holidays library"
            )
