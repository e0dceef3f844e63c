"""Outage logs for the year 2025, which the `measured` fixture offers as a file and as a store."""

from tests.reports.making import at

YEAR_2025 = ("--from", "2025-01-01", "--to", "2026-01-01")
ONE = [("a", "2025-03-04 10:00", "2025-03-04 12:00")]
TWO = [*ONE, ("b", "2025-06-03 10:00", "2025-06-03 12:00")]
BOTH = [(name, "2025-03-04 10:00", "2025-03-04 10:45") for name in "ab"]
EDGE = [("a", f"{day} 00:00", f"{day} 15:00") for day in ("2024-12-10", "2025-01-10")]
# 21.9 hours and 8 outages a year.
G827 = {"connections": {"a": {"objective": {"g827": {"element": "npe", "km": 450}}}}}
OFFICE_HOURS = [{"days": "mon-fri", "start": "09:00", "end": "17:00"}]
OFFICE = {"defaults": {"service_hours": OFFICE_HOURS, "cost": {"per_hour": 1000}}}


def utc(text):
    return at(f"{text}+00:00")


def as_csv(rows):
    return "connection,start,end\n" + "".join(f"{n},{low},{high or ''}\n" for n, low, high in rows)


def as_events(rows):
    """Return `status` events that say the same as the log, from 2023 on."""
    changes = [(name, "2023-01-01 00:00", True) for name in {row[0] for row in rows}]
    changes += [(name, start, False) for name, start, _ in rows]
    changes += [(name, end, True) for name, _, end in rows if end]
    return [
        {"connection": name, "type": "status", "time": utc(time), "up": up}
        for name, time, up in sorted(changes, key=lambda each: each[1])
    ]
