"""Describe the times of a maintenance entry for people."""

from datetime import tzinfo

from monitor.core.accounting.windows import LAST, ORDINALS, MonthDay, Once, Window
from monitor.core.times import FOREVER
from monitor.reports.render.wording import DAY_NAMES, local_time, time_of_day, weekdays


def schedule(when: Window, zone: tzinfo) -> str:
    if isinstance(when, Once):
        return f"{local_time(when.start, zone)} to {local_time(when.end, zone)} {zone}"
    days = [weekdays(when.days)] if when.days else []
    if when.month_days:
        days.append(f"{', '.join(map(month_day, when.month_days))} of the month")
    text = f"{' and '.join(days)} {time_of_day(when.start)} to {time_of_day(when.end)} {when.zone}"
    if when.since != -FOREVER:
        text += f", from {local_time(when.since, when.zone)}"
    if when.until != FOREVER:
        text += f", until {local_time(when.until, when.zone)}"
    return text


def month_day(day: MonthDay) -> str:
    """Return the day as `days` accepts it."""
    if day.weekday is not None:
        return f"{ORDINALS[day.number]} {DAY_NAMES[day.weekday]}"
    return "last day" if day.number == LAST else f"day {day.number}"
