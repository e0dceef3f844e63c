"""Services, maintenance and days cost in proportion to their size. Work is counted in lines."""

import pytest

from monitor import Monitor
from monitor.config import config_from
from monitor.core.accounting.exclusions import NO_EXCLUSIONS, Maintenance, Once
from monitor.core.accounting.service_timelines import ServiceTimelines
from monitor.core.accounting.services import ServiceGraph, Tree
from monitor.core.engine import Engine
from monitor.core.events import Ses
from monitor.core.live import live_services, service_tracker
from monitor.core.live.live_figures import LiveFigures
from monitor.core.observation import Observation
from monitor.core.timeline import Run, State
from monitor.daemon.snapshot import FleetSnapshot, WindowFigures, read
from monitor.reports.periods import Unit
from monitor.reports.query import Query
from monitor.reports.sections.building import build_report
from tests.core.test_costs import lines_executed
from tests.reports.making import DAY, T0, link, monitor_of, period, window
from tests.support.in_process import running

END = 100_000


def names(count):
    return [f"c{number:04}" for number in range(count)]


def chain(length, copies=1):
    members = ["c0000", *(f"s{number}" for number in range(length))]
    return {members[n + 1]: {"all": [members[n]] * copies} for n in range(length)}


def shared(size):
    core = {"core": {"all": [{"any": [name, "c0000"]} for name in names(size)]}}
    return core | {f"s{n}": {"all": [name, "core"]} for n, name in enumerate(names(size))}


def entries(patterns):
    return [window(pattern, 30 * n, 30 * n + 5) for n, pattern in enumerate(patterns)]


SHAPES = {
    "one large service": lambda size: {"services": {"s": {"all": names(size)}}},
    "shared parts": lambda size: {"services": shared(size)},
    "a chain": lambda size: {"services": chain(size)},
    "a doubling chain": lambda size: {"services": chain(size, 2)},
    "a chain in maintenance": lambda size: {
        "services": chain(size),
        "maintenance": [window("*", 0, 105)],
    },
    "a large service with maintenance for each member": lambda size: {
        "services": {"s": {"all": names(size)}},
        "maintenance": [
            window(name, 100 + 20 * n, 105 + 20 * n) for n, name in enumerate(names(size))
        ],
    },
    "globs with a prefix": lambda size: {"maintenance": entries(f"{n}*" for n in names(size))},
    "globs with a suffix": lambda size: {"maintenance": entries(f"*{n[1:]}" for n in names(size))},
    "globs of classes": lambda size: {
        "maintenance": entries("".join(f"[{c}_]" for c in name) for name in names(size))
    },
}


def config_of(shape, size):
    return {"connections": {name: {} for name in names(size)}, **SHAPES[shape](size)}


def events(size):
    return [e for n, name in enumerate(names(size)) for e in link(name, END, (100 + 20 * n, 15))]


class Fleet:
    """Live figures in which every connection has `outages` outages at times of its own."""

    def __init__(self, config, outages=1):
        self.config, now = config_from(config), T0 + END
        self.live = LiveFigures(Engine(self.config.rules_for), Observation(now, now))
        size = len(self.config.connections)
        for number, name in enumerate(self.config.connections):
            starts = (T0 + 100 + 30 * (number + size * n) for n in range(outages))
            self.live.engine.apply(
                [Ses(connection=name, time=T0, seconds=END)]
                + [Ses(connection=name, time=start, seconds=15, ses=True) for start in starts]
            )

    def account(self, *extra):
        exclusions = self.config.exclusions(extra)
        return self.live.set_accounting(exclusions, self.config.service_trees, 3600)

    def scrape(self):
        snapshot = FleetSnapshot(T0 + END, self.config, [WindowFigures("all", END)])
        return read(self.live, self.config, snapshot)

    def everything(self):
        yield from self.account()
        yield from self.scrape()
        yield from self.account(Maintenance(("*",), Once(T0 + 101, T0 + 103)))
        yield from self.live.refresh_due()


def report_work(config, size):
    def work():
        build_report(monitor_of(events(size), config)._dataset(), Query())

    return lines_executed(work)


def api_work(config, size):
    monitor = monitor_of(events(size), config)
    return lines_executed(lambda: [monitor.figures(name) for name in monitor.names()])


def live_work(config, size):
    fleet = Fleet(config)
    return lines_executed(lambda: list(fleet.everything()))


@pytest.mark.parametrize("work", [report_work, api_work, live_work])
@pytest.mark.parametrize("shape", SHAPES)
def test_four_times_the_size_costs_about_four_times_as_much(shape, work):
    work(config_of(shape, 2), 2)  # modules are imported on first use
    small, large = (work(config_of(shape, size), size) for size in (80, 320))
    assert large < 5 * small


def test_entries_for_all_connections_are_expanded_once_in_the_daemon():
    def work(size):
        patterns = (pattern for name in names(size) for pattern in (name, "*"))
        connections = {name: {} for name in names(size)}
        fleet = Fleet({"connections": connections, "maintenance": entries(patterns)})
        # The connections have timelines already, so the new entries are compared with none.
        list(fleet.live.refresh_due())
        return lines_executed(lambda: list(fleet.everything()))

    assert work(320) < 5 * work(80)


def longest_step(job):
    unfinished, longest = [True], 0

    def step():
        unfinished[0] = next(job, False) is None

    while unfinished[0]:
        longest = max(longest, lines_executed(step))
    return longest


def test_no_step_of_a_service_grows_with_its_members_or_their_history(monkeypatch):
    monkeypatch.setattr(live_services, "_CHANGES_PER_STEP", 160)
    monkeypatch.setattr(service_tracker, "_CHANGES_PER_STEP", 40)

    def longest(size, outages):
        fleet = Fleet(config_of("one large service", size), outages)
        list(fleet.live.refresh_due())
        list(fleet.account())
        return longest_step(fleet.live.refresh_due())

    assert longest(160, 20) < 2 * longest(32, 5)


def test_a_change_in_one_member_does_not_read_the_history_of_the_others():
    def work(outages):
        # The service is always available, so it has no history of its own.
        fleet = Fleet(
            {"connections": dict.fromkeys(names(320)), "services": {"s": {"any": names(320)}}},
            outages,
        )
        list(fleet.everything())
        fleet.live.engine.apply([Ses(connection="c0007", time=T0 + 20, seconds=15, ses=True)])
        return lines_executed(lambda: list(fleet.live.refresh_due()))

    assert work(10) < 1.3 * work(1)


@pytest.mark.parametrize("objective", [{"availability": "99%"}, {"outages_per_year": 12}])
def test_a_day_does_not_cost_the_outages_of_other_days(objective):
    def work_of_days(outages):
        history = link("a", 100 * DAY, *((100 * n, 20) for n in range(1, outages)))
        monitor = monitor_of(history, {"defaults": {"objective": objective}})
        queries = [Query(**period(10 * DAY, 100 * DAY), by=by) for by in (None, None, Unit.day)]
        _, whole, by_day = (
            lines_executed(lambda query=query: build_report(monitor._dataset(), query))
            for query in queries
        )
        return by_day - whole

    assert work_of_days(500) < 1.1 * work_of_days(5)


def test_groups_may_be_nested_to_any_depth():
    tree = "a"
    for level in range(5000):
        tree = Tree("all" if level % 2 else "any", (tree, "a"))
    runs = [Run(0, 10, State.UNAVAILABLE)]
    graph = ServiceGraph.of({"s": tree})
    services = ServiceTimelines(graph, lambda name: runs, lambda name: NO_EXCLUSIONS, 0, 10)
    assert services.counted("s") == runs


async def test_a_long_doubling_chain_works_everywhere(tmp_path):
    config = {"connections": {"c0000": {}}, "services": chain(1500, 2)}
    history = link("c0000", 100, (20, 30))
    monitor = Monitor(config)
    monitor.feed(history)
    (outage,) = monitor.figures("s1499").outages
    assert [cause.detail for cause in outage.causes] == ["c0000"]
    async with running(tmp_path, T0 + 100, config) as live:
        await live.post(history)
        assert 'availmon_outages_total{connection="s1499"} 1' in (await live.get("/metrics"))[1]
        status, page = await live.get("/connection?name=s1499")
        assert (status, page.count("<bdi>c0000</bdi>")) == (200, 2)
        status, text = await live.get("/api/v1/report?connection=s1499")
        assert (status, '"detail": "c0000"' in text) == (200, True)
