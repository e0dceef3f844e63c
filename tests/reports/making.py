"""Events, stores and reports for the tests, with an injected clock."""

import json
from datetime import datetime

from monitor import Monitor
from monitor.config import config_from
from monitor.reports.datasets.from_stores import open_stores
from monitor.reports.query import Query
from monitor.reports.render import as_json
from monitor.reports.sections.building import build_report
from tests.support.stores import driven_store

HOUR, DAY = 3600, 86400


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


T0 = at("2025-04-01T00:00Z")
LATER = T0 + 400 * DAY


def ses(name, start, end, bad=False, **fields):
    """Return `ses` events, with times counted from T0. Where good and bad overlap, bad applies."""
    common = {"connection": name, "type": "ses", "ses": bad, **fields}
    return [
        {**common, "time": T0 + second, "seconds": min(DAY, end - second)}
        for second in range(start, end, DAY)
    ]


def link(name, end, *outages, start=0):
    bad = [event for low, length in outages for event in ses(name, low, low + length, True)]
    return ses(name, start, end) + bad


def status(name, second, up):
    return [{"connection": name, "type": "status", "time": T0 + second, "up": up}]


def period(start, end):
    return {"start": str(T0 + start), "end": str(T0 + end)}


def window(names, start, end, reason=""):
    return {"connections": names, "start": T0 + start, "end": T0 + end, "reason": reason}


def monitor_of(events, config=None, now=LATER):
    monitor = Monitor(config or {}, clock=lambda: now)
    assert monitor.feed(events) == []
    return monitor


def report_of(events, config=None, now=LATER, **query):
    return build_report(monitor_of(events, config, now)._dataset(), Query(**query))


def json_of(*arguments, **options):
    return json.loads(as_json.render(report_of(*arguments, **options)))


def row(document, name):
    return next(e for e in document["connections"] + document["services"] if e["name"] == name)


def make_store(directory, events, config=None, checkpoint=True, until=None):
    """Write the store of a daemon that received all the events just after the last one ended."""
    now = max((event["time"] + event.get("seconds", 1) for event in events), default=T0)
    with driven_store(directory, now, {"ingest": {"max_age": "10y"}, **(config or {})}) as store:
        for first in range(0, len(events), 10_000):
            store.feed(events[first : first + 10_000])
        store.at(until or now)
        if checkpoint:
            store.checkpoint()
    return directory


def stores_json(*stores, config=None, now=LATER, **query):
    query = Query(**query)
    with open_stores(stores, config and config_from(config), now, query.needed) as dataset:
        return json.loads(as_json.render(build_report(dataset, query)))
