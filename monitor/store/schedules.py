"""How the store writes the times of a maintenance window."""

import json
from datetime import time
from zoneinfo import ZoneInfo

from monitor.core.accounting.windows import MonthDay, Once, Recurring, Window
from monitor.core.times import FOREVER


def encode_schedule(when: Window) -> str:
    if isinstance(when, Once):
        return json.dumps({"start": when.start, "end": when.end})
    start, end = when.start.isoformat(), when.end.isoformat()
    fields: dict[str, object] = {"days": when.days, "start": start, "end": end}
    fields["timezone"] = str(when.zone)
    if when.month_days:
        fields["month_days"] = when.month_days
    if when.since != -FOREVER:
        fields["from"] = when.since
    if when.until != FOREVER:
        fields["until"] = when.until
    return json.dumps(fields)


def decode_schedule(text: str) -> Window:
    when = json.loads(text)
    if "days" not in when:
        return Once(when["start"], when["end"])
    return Recurring(
        tuple(when["days"]),
        time.fromisoformat(when["start"]),
        time.fromisoformat(when["end"]),
        ZoneInfo(when["timezone"]),
        tuple(MonthDay(*day) for day in when.get("month_days", ())),
        since=when.get("from", -FOREVER),
        until=when.get("until", FOREVER),
    )
