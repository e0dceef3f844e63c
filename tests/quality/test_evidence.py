"""Exported evidence gives the same figures as its store, and names no other connection."""

from dataclasses import replace

import msgspec

from monitor.core.measures.quality import FIELDS
from monitor.reports.datasets.evidence import Evidence, dataset_from_evidence, export_evidence
from monitor.reports.datasets.from_stores import open_stores
from tests.quality.naive import pings
from tests.quality.test_stored import END, START, record
from tests.reports.making import T0, link, status, window

CONFIG = {
    "ingest": {"max_age": "30d"},
    "connections": {
        "a": {
            "depends_on": ["gateway"],
            "service_hours": [{"days": "daily", "start": "18:00", "end": "23:00"}],
        },
        "spare[1]": {},
        "stranger": {},
    },
    "services": {"protected": {"any": ["a", "spare[1]"]}},
    "maintenance": [window(["a", "stranger"], START - T0 + 500, START - T0 + 1500, "card swap")],
}


def test_the_figures_are_the_same_also_under_a_cap_on_maintenance(tmp_path):
    others = [
        *status("spare[1]", -20 * 86400, False),
        *link("gateway", END - T0, (START - T0 + 2000, 900)),
        *link("stranger", END - T0),
    ]
    events = pings(2, START, END - START)
    record(tmp_path, events, CONFIG)
    record(tmp_path, [events[-1] | {"time": END}, *others, events[-1] | {"time": END}], CONFIG)
    period = (START + 50, END - 50)
    with open_stores([tmp_path], None, END + 5) as dataset:
        text = msgspec.json.encode(export_evidence(dataset, ["a", "protected"], *period))
        copy = dataset_from_evidence(msgspec.json.decode(text, type=Evidence))
        assert b"stranger" not in text
        for cap in (None, lambda _, calendar: calendar.with_maintenance_cap(300, [period])):
            for name in ("protected", "a"):
                ours, theirs = (
                    replace(each, adjust_calendar=cap).figures(name, *period)
                    for each in (dataset, copy)
                )
                assert ours == theirs
            assert ours.quality.delay_samples > 1000
            assert [getattr(ours.quality, each) for each in FIELDS] == [
                getattr(theirs.quality, each) for each in FIELDS
            ]
