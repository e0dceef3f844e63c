"""Contracts, annotations and statements for the tests. Times count from T0, 1 April 2025."""

from dataclasses import replace

from monitor.config import config_from
from monitor.reports.query import Query
from monitor.reports.statements.building import StatementBuilder
from monitor.reports.statements.model import document
from monitor.reports.statements.reading import Selection, read_statements
from monitor.store.record import Decision
from tests.reports.making import DAY, HOUR, T0, monitor_of

MAY, JUNE, JULY = 30 * DAY, 61 * DAY, 91 * DAY
NOW = T0 + 100 * DAY
RULES = [
    {
        "by": "availability",
        "tiers": [{"below": "99.95%", "credit": "10%"}, {"below": "99%", "credit": "25%"}],
    },
    {"by": "outage", "tiers": [{"over": "1h", "credit": "5%"}, {"over": "4h", "credit": "15%"}]},
]


def gold(**changes):
    return {
        "connections": ["acme-*"],
        "objective": {"availability": "99.95%"},
        "min_outage": "60s",
        "charge": {"amount": 1200, "currency": "EUR"},
        "credits": {"cap": "50%", "rules": RULES},
        **changes,
    }


def with_gold(**changes):
    return {"contracts": {"gold": gold(**changes)}}


def ticket(name, start, end, opened=None, **fields):
    values = {"name": name, "start": T0 + start, "end": T0 + end, "ticket": "T-1"}
    values |= {"opened_at": None if opened is None else T0 + opened, "party": "provider", **fields}
    span = (T0 + start, T0 + end)
    return Decision("annotation", "", NOW, "noc", "", *span, details={"annotation": values})


def pings(name, end, rtts):
    """The same attempts every four hours. None is a lost one."""
    event = {
        "connection": name,
        "type": "loopback",
        "ok": True,
        "seconds": 4 * HOUR,
        "rtts_ms": rtts,
    }
    return [{**event, "time": T0 + second} for second in range(0, end, 4 * HOUR)]


def built(events, config, now=NOW, record=(), **period):
    dataset = monitor_of(events, config, now)._dataset()
    dataset = replace(dataset, sources=[replace(dataset.sources[0], record=record)])
    query = Query(**period or {"month": "2025-04"})
    return StatementBuilder(dataset, []).statements(*query.period(dataset))


def statements(*arguments, **options):
    return document(built(*arguments, **options))["statements"]


def line_of(*arguments, **options):
    (statement,) = statements(*arguments, **options)
    (line,) = statement["lines"]
    return line


def selected(store, month, config=None, contract=None):
    loaded = None if config is None else config_from(config)
    return Selection(store, Query(month=f"2025-{month:02}"), contract, loaded)


def stored(store, month, config=None, now=NOW, contract=None):
    return document(read_statements(selected(store, month, config, contract), now))["statements"]
