"""Checks that the outage example in the docstring of `monitor.core.live` matches the code."""

import re

import monitor.core.live
from monitor.core.events import Ses
from monitor.core.live.connection_tracker import ConnectionTracker
from monitor.core.rules import Rules
from tests.core.rig import Rig
from tests.core.scenarios import T0


def test_each_row_of_the_example(monkeypatch):
    rows = re.findall(r"^ +(\d+  (?:good|SES) .*)", monitor.core.live.__doc__, re.MULTILINE)
    expected = {int(row.split()[0]): row.split()[1:] for row in rows}
    recompute, recomputed = ConnectionTracker.recompute, set()

    def record_recompute(self, observation, kept_from):
        recomputed.add(observation.now)
        return recompute(self, observation, kept_from)

    monkeypatch.setattr(ConnectionTracker, "recompute", record_recompute)
    rig, found = Rig(Rules()), {}
    for second in range(126):
        is_bad = 100 <= second <= 114
        rig.tick(1)
        rig.feed([Ses(connection="a", time=T0 + second, ses=is_bad)])
        tracker = rig.refresh("a")
        found[second] = [
            "SES" if is_bad else "good",
            "full" if rig.now in recomputed else "fast",
            str(tracker.confirmed_until - T0),
            tracker.state.name.lower(),
            *map(str, tracker.counters),
        ]
    assert len(expected) == 9
    assert {second: found[second] for second in expected} == expected
