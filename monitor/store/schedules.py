"""How the store writes the times of a maintenance window."""

import json
from datetime import time
from zoneinfo import ZoneInfo

from monitor.core.accounting.exclusions import Once, Weekly


def encode_schedule(when: Once | Weekly) -> str:
    if isinstance(when, Once):
        return json.dumps({"start": when.start, "end": when.end})
    start, end = when.start.isoformat(), when.end.isoformat()
    return json.dumps({"days": when.days, "start": start, "end": end, "timezone": str(when.zone)})


def decode_schedule(text: str) -> Once | Weekly:
    when = json.loads(text)
    if "days" not in when:
        return Once(when["start"], when["end"])
    start, end = time.fromisoformat(when["start"]), time.fromisoformat(when["end"])
    return Weekly(tuple(when["days"]), start, end, ZoneInfo(when["timezone"]))
