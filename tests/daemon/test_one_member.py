"""A service with one member equals that member, in reports, gauges and counters."""

import random
from contextlib import closing
from dataclasses import asdict, replace

import msgspec
import pytest

from monitor.config import config_from
from monitor.core.accounting.exclusions import Maintenance, Once
from monitor.daemon.snapshot import FleetSnapshot, WindowFigures, read
from monitor.reports.datasets.from_stores import open_stores
from monitor.reports.query import Query
from monitor.reports.render.as_json import document
from monitor.reports.sections.building import build_report
from monitor.store import decisions
from monitor.store.durable_state import DurableState
from tests.core import scenarios as some
from tests.core.scenarios import T0
from tests.support.events import stretch
from tests.support.in_process import running, stored_figures
from tests.support.stores import StoreDriver

SERVICES = {"s": {"any": ["a"]}, "outer": {"all": [{"any": ["s", "s"]}]}}
# These fields say what a name is made of, so they differ on purpose.
DESCRIPTIVE = {"name", "causes", "members", "degraded_seconds", "event_types", "rule_sets"}
DESCRIPTIVE |= {"resolution_seconds", "quality", "high_loss"}


def without_descriptions(value):
    if isinstance(value, dict):
        return {k: without_descriptions(v) for k, v in value.items() if k not in DESCRIPTIVE}
    return [*map(without_descriptions, value)] if isinstance(value, list) else value


class Monitor:
    def __init__(self, store, rules):
        self.store, self.rules, self.now = store, rules, T0
        self.start()

    def config(self):
        defaults = msgspec.to_builtins(asdict(self.rules), enc_hook=str)
        defaults["objective"] = {"availability": "90%", "outages_per_year": 3}
        return config_from({"defaults": defaults, "connections": {"a": {}}, "services": SERVICES})

    def start(self):
        self.state = DurableState(self.store, self.config(), self.now)
        self.state._write_connection.execute("PRAGMA synchronous = OFF")
        self.state.end_downtime(self.now)
        self.driver = StoreDriver(self.state)

    def close(self):
        self.state.close()

    def check_scrape(self):
        windows = [WindowFigures(str(seconds), seconds) for seconds in (7, 40, 1000)]
        snapshot = FleetSnapshot(self.now, self.state.config, windows)
        self.state.run(read(self.state.live, self.state.config, snapshot))
        rows = [
            (
                snapshot.states[row],
                snapshot.excluded[row],
                snapshot.last_events[row],
                [column[row] for window in windows for column in window.columns()],
                msgspec.structs.astuple(snapshot.counters[row])[:3],
            )
            for row in range(3)
        ]
        assert rows[1] == rows[2] == rows[0], (self.now - T0, rows)
        counters = dict(zip(snapshot.names, snapshot.counters, strict=True))
        self.state.commit(self.state.save_counters(counters))

    def check_report(self, start, end):
        with open_stores([self.store], None, self.now) as dataset:
            found = document(build_report(dataset, Query(str(start), str(end))))
        (member,) = without_descriptions(found["connections"])
        for service in without_descriptions(found["services"]):
            assert service == member


@pytest.mark.parametrize("seed", [*range(40), 72])
def test_any_history(tmp_path, seed):
    rng = random.Random(seed)
    senders, late = some.some_senders(rng, "a"), rng.choice([0, 0.1])
    delayed, entries = [], []
    with closing(Monitor(tmp_path, some.some_rules(rng))) as monitor:
        for now in range(T0 + 1, T0 + 200):
            monitor.now = now
            monitor.driver.at(now)
            for event in some.some_events(senders * (now < T0 + 130), now - 1, now):
                delayed.append((now + rng.choice([3, 30]) * (rng.random() < late), event))
            if due := [msgspec.to_builtins(event) for at, event in delayed if at == now]:
                monitor.driver.feed(due)
            step = rng.choices(["", "add", "remove", "retire", "forget"], [200, 4, 2, 1, 2])[0]
            if step == "add":
                when = Once(*some.some_interval(rng, T0, now + 20))
                entries.append(
                    decisions.add_maintenance(tmp_path, Maintenance(("*",), when), now, "")
                )
            elif step == "remove" and entries:
                decisions.remove_maintenance(tmp_path, entries.pop(), now, "", "")
            elif step == "retire":
                decisions.add_retirement(tmp_path, "a", None, now - rng.randint(0, 20), now + 1)
            elif step == "forget":
                monitor.rules = replace(monitor.rules, forget=rng.choice([1, 8, 3600]))
                if rng.random() < 0.7:
                    monitor.state.run(monitor.state.reconfigure(monitor.config()))
                else:
                    monitor.state.run(monitor.state.checkpoint())
                    monitor.close()
                    monitor.start()
            monitor.state.run(monitor.state.load_decisions())
            monitor.check_scrape()
        for end in (T0 + rng.randint(30, 130), T0 + 140, T0 + 300):
            monitor.check_report(T0 + rng.randint(0, 20), end)


async def test_a_service_follows_the_default_forget_through_a_reload(tmp_path):
    def config(forget):
        connections = {"a": {}, "b": {"forget": "1d"}}
        services = {"s": {"any": ["a"]}, "t": {"any": ["b"]}}
        return {"defaults": {"forget": forget}, "connections": connections, "services": services}

    def outages(end):
        return [stored_figures(tmp_path, name, T0, end, T0 + 2000).outage_count for name in "asbt"]

    async with running(tmp_path, T0 + 1000, config("5m")) as live:
        await live.post([stretch(name, T0 + at, 30, bad=True) for name in "ab" for at in (0, 630)])
        scrape = await live.scrape()
        assert [scrape.counters(name)[2] for name in "asbt"] == [2, 2, 1, 2]
        assert outages(T0 + 1000) == [2, 2, 1, 2]
        await live.reload(config("1h"))
        scrape = await live.scrape()
        assert [scrape("mttr_seconds", name, window="24h") for name in "asbt"] == [60, 60, 60, 60]
        assert [scrape.counters(name)[2] for name in "asbt"] == [2, 2, 1, 2]
    assert outages(T0 + 1000) == [1, 1, 1, 1]
    # A period that ended before the reload keeps its count.
    assert outages(T0 + 650)[:2] == [2, 2]
