"""Import Upptime's summary.json, which has only each site's minutes of downtime per day."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, tzinfo

from monitor.core.events import MAX_NAME_LENGTH, AnyEvent
from monitor.core.intervals import Interval
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.importers import json_files
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.values import is_valid_unicode, number, quoted

_DAYS = "dailyMinutesDown"


def detect(file: InputFile) -> bool:
    # The first site may list so many days that it does not fit in `file.head`.
    return _DAYS in json_files.first_object(file)


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    """Add the downtime to `context.outages`. A summary has no other events."""
    context.warn_of_ping_options(file)
    _add_outages(file, context)
    return iter(())


def _add_outages(file: InputFile, context: ImportContext) -> None:
    zone, diagnostics, outages = context.options.zone, context.diagnostics, context.outages
    down: dict[str, list[Interval]] = {}
    days: list[Interval] = []
    for line, site in json_files.scan(file):
        if not isinstance(site, dict):
            diagnostics.skip(file.name, line, str(site))
            continue
        name, minutes_by_day = site.get("name"), site.get(_DAYS)
        if not (isinstance(name, str) and _is_name(name) and isinstance(minutes_by_day, dict)):
            diagnostics.skip(file.name, line, f"a site needs a `name` and its `{_DAYS}`")
            continue
        down.setdefault(name, [])
        for text, minutes in minutes_by_day.items():
            try:
                start, end = _day(text, zone)
                if (length := number(minutes, ".")) < 0:
                    raise ValueError("minutes cannot be negative")
            except (ValueError, OverflowError) as error:
                diagnostics.skip(file.name, line, f"{quoted(text)} of {quoted(name)}: {error}")
                continue
            days.append((start, end))
            down[name].append((start, min(end, start + round(min(length, 1500) * 60))))
    if not days:
        diagnostics.tell(
            f"{file.name}: this Upptime summary lists no days, so its period is unknown"
        )
        return
    for name, site_outages in down.items():
        outages.cover((name, None), (min(days)[0], max(days)[1]), site_outages)
    outages.rows += len(days)
    diagnostics.note(
        "An Upptime summary holds only the minutes of downtime per day. Each day's minutes count "
        f"as one outage from midnight ({zone}), and all other time counts as available. "
        "Availability over whole days is accurate to one minute. The times and the number of "
        "outages, MTBSO, MTTR and the effect of exclusions are not measured."
    )


def _is_name(name: str) -> bool:
    return 0 < len(name) <= MAX_NAME_LENGTH and is_valid_unicode(name)


def _day(text: str, zone: tzinfo) -> Interval:
    day = date.fromisoformat(text)
    if not 1970 < day.year < 5000:
        raise ValueError("the year is out of range")
    start, end = (datetime.combine(day + timedelta(days), time(), zone) for days in (0, 1))
    return int(start.timestamp()), int(end.timestamp())
