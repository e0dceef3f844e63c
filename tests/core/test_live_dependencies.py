"""With `depends_on`, live gauges, counters and announcements agree with reports."""

from collections import Counter
from dataclasses import asdict
from functools import partial

import msgspec
import pytest
from hypothesis import given, settings

from monitor.config import config_from
from monitor.core.events import Loopback, Status
from monitor.core.live import live_dependencies
from monitor.core.live.dependent_tracker import DependentTracker
from monitor.core.rules import LoopbackRules, Rules
from monitor.core.timeline import State
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.source import Source
from tests.core import naive, naive_dependencies
from tests.core import scenarios as some
from tests.core.rig import FIRST, Rig, disordered_script, play_and_explain
from tests.core.scenarios import T0, Sender, by_second, randoms
from tests.core.test_punctual import MAX_WAIT, assert_counted_exactly, run, transitions
from tests.core.test_restarts import StoredRig

NAMES = ("a", "b", "c")


class DependentRig(Rig):
    """The truth is what a report shows."""

    connections = NAMES

    def __init__(self, rules, depends_on, trees=None, grace=0):
        self.depends_on, self._built = depends_on, (None, None)
        super().__init__(rules, trees, grace)

    def _config(self):
        if self._built[0] != (self.rules, self.depends_on):
            self._built = (self.rules, self.depends_on), self._new_config()
        return self._built[1]

    def _new_config(self):
        lists = {name: {"depends_on": listed} for name, listed in self.depends_on.items()}
        return config_from(
            {
                "defaults": msgspec.to_builtins(asdict(self.rules), enc_hook=str),
                "connections": {name: {} for name in NAMES} | lists,
                "services": {name: dict([tree]) for name, tree in self.trees.items()},
            }
        )

    def maintain(self, maintenance):
        self.maintenance, config = maintenance, self._config()
        accounting = (config.service_trees, self.rules.forget, config.dependencies)
        list(self.live.set_accounting(some.core_exclusions(maintenance), *accounting))

    def depend(self, depends_on):
        self.depends_on = depends_on
        self.maintain(self.maintenance)

    def refresh(self, name):
        self.live.dependencies.expire()
        return super().refresh(name)

    def truth(self, name, *, with_exclusions=False):
        dataset = Dataset([Source(self.untracked, self.live.observation)], self._config(), self.now)
        dataset.exclusions = some.core_exclusions(self.maintenance if with_exclusions else [])
        span = range(FIRST, self.now + 5)
        return by_second(dataset.timeline(name, span.start, self.now), span)

    def check_state(self, tracker, timeline):
        if tracker.current_state(self.now):
            super().check_state(tracker, timeline)


class StoredDependentRig(DependentRig, StoredRig):
    maintain = StoredRig.maintain

    def depend(self, depends_on):
        self.depends_on = depends_on
        self.durable_state.run(self.durable_state.reconfigure(self._config()))


def some_setup(rng):
    """Return the dependencies, the services, and steps that remove and restore the dependencies."""
    depends_on, trees = naive_dependencies.some_dependencies(rng, NAMES)
    chance = rng.choice([0, 0.02])
    return depends_on, trees, [(chance, ("depend", {})), (chance, ("depend", depends_on))]


@settings(max_examples=30)
@given(randoms)
def test_gauges_agree_with_reports_in_any_interleaving(rng):
    depends_on, trees, steps = some_setup(rng)
    rig = partial(DependentRig, some.some_rules(rng), depends_on, trees, rng.choice([0, 2, 5]))
    play_and_explain(rig, disordered_script(rng, [*NAMES, *trees], steps, NAMES))


@settings(max_examples=12)
@given(randoms)
def test_gauges_agree_with_reports_after_any_restart(rng):
    depends_on, trees, steps = some_setup(rng)
    steps += [(0.05, ("checkpoint",)), *((0.01, ("crash", parts, 1)) for parts in (0, 1, None))]
    rig = partial(StoredDependentRig, some.some_rules(rng), depends_on, trees, 2)
    play_and_explain(rig, disordered_script(rng, [*NAMES, *trees], steps, NAMES))


def punctual_senders(rng):
    senders = [Sender(rng, name, no_overlaps=True) for name in NAMES]
    for sender in senders:
        sender.pause_chance, sender.enough_traffic, sender.is_good = 0, True, True
        sender.flip_chance = rng.choice([0.03, 0.1, 0.3])
    return senders


def warm_up(rig, senders):
    """A connection that is not yet known cannot be waited for, so all start as available."""
    chances = [sender.flip_chance for sender in senders]
    for sender in senders:
        sender.flip_chance = 0
    for second in range(T0 - 40, T0):
        rig.feed(some.some_events(senders, second, second + 1))
    for sender, chance in zip(senders, chances, strict=True):
        sender.flip_chance = chance


@settings(max_examples=30)
@given(randoms)
def test_counters_and_announcements_wait_for_the_dependencies(rng):
    depends_on, trees = naive_dependencies.some_dependencies(rng, NAMES)
    rig, senders = DependentRig(some.some_rules(rng), depends_on, trees, 2), punctual_senders(rng)
    rig.maintain([(name, FIRST, T0) for name in (*NAMES, *trees)])
    warm_up(rig, senders)
    seen = run(rng, rig, senders, rng.choice([(), (*NAMES, *trees)]))
    assert_counted_exactly(rig, seen[::4])
    for sender in senders:
        sender.flip_chance = 0
    for _ in range(90):
        rig.tick(1)
        rig.feed(some.some_events(senders, rig.now - 1, rig.now))
        rig.refresh_due()
    for name in NAMES:
        announced = [change[:2] for change in rig.announced[name] if change[0] >= T0]
        want = [change for change in transitions(rig.truth(name)) if change[0] >= T0]
        assert announced == want[: len(announced)]
        # A dependency that has become unknown stays unavailable until it is stale.
        assert all(since > rig.now - MAX_WAIT for since, _ in want[len(announced) :])


def play_pings(rig, seconds, outages, silent=()):
    """`outages` and `silent` give a range of seconds for some names."""
    for _ in range(seconds):
        at = rig.now - T0
        rig.tick(1)
        for name in outages:
            if name not in silent or at not in silent[name]:
                rig.feed([Loopback(connection=name, time=T0 + at, ok=at not in outages[name])])
        rig.refresh_due()


def outages_announced(rig, name):
    return [(since - T0, when - T0) for since, up, when in rig.announced[name] if not up]


def test_an_outage_behind_a_failed_gateway_is_never_announced_or_counted():
    rig = DependentRig(Rules(), {"b": ["a"]}, {"path": ("all", ["b", "c"])})
    outages = {"b": range(20, 52), "a": range(22, 50), "c": ()}
    play_pings(rig, 45, outages)
    for name in ("b", "path"):
        tracker = rig.refresh(name)
        assert (tracker.current_state(rig.now), tracker.cause) == (State.UNKNOWN, "a")
    play_pings(rig, 15, outages)
    assert outages_announced(rig, "a") == [(22, 32)]
    for name in ("b", "path"):
        assert outages_announced(rig, name) == []
        tracker = rig.refresh(name)
        assert (tracker.current_state(rig.now), tracker.counters) == (State.AVAILABLE, (28, 0, 0))


def test_an_own_outage_is_announced_as_promptly_as_without_a_dependency():
    rig = DependentRig(Rules(), {"b": ["a"]})
    play_pings(rig, 60, {"a": (), "b": range(20, 99), "c": range(20, 99)})
    assert outages_announced(rig, "b") == outages_announced(rig, "c") == [(20, 30)]


def test_an_outage_that_outlasts_the_dependency_is_announced():
    rig = DependentRig(Rules(), {"b": ["a"]})
    play_pings(rig, 80, {"a": range(20, 50), "b": range(20, 99)})
    assert outages_announced(rig, "b") == [(50, 60)]


def test_a_short_recovery_is_announced_when_a_slow_dependency_has_caught_up():
    rig = DependentRig(Rules(), {"b": ["a"]})
    outages = {"a": (), "b": [*range(10, 40), *range(42, 99)]}
    play_pings(rig, 70, outages, silent={"a": range(30, 60)})
    assert [(since - T0, up) for since, up, _ in rig.announced["b"]] == [
        (0, True),
        (10, False),
        (40, True),
        (42, False),
    ]


@pytest.mark.parametrize(("first_event", "announced"), [(3, []), (999, [(0, 11)])])
def test_the_first_event_of_a_dependency_is_waited_for_briefly(first_event, announced):
    rig = DependentRig(Rules(), {"b": ["a"]})
    rig.feed([Status(connection="b", time=T0, up=False)])
    for second in range(20):
        rig.tick(1)
        if second == first_event:
            rig.feed([Status(connection="a", time=T0, up=False)])
        rig.refresh_due()
    assert outages_announced(rig, "b") == announced


def test_a_dependency_that_has_stopped_reporting_is_waited_for_until_it_is_stale():
    rig = DependentRig(Rules(), {"b": ["a"]})
    play_pings(rig, 100, {"a": (), "b": range(20, 999)}, silent={"a": range(15, 999)})
    ((since, when),) = outages_announced(rig, "b")
    assert since == 20
    assert 75 <= when <= 92


def test_a_service_waits_for_a_dependency_that_is_slow_to_confirm():
    rig = DependentRig(Rules(), {"b": ["a"]}, {"path": ("all", ["b", "c"])})
    slow = Rules(loopback=LoopbackRules(enter=100))
    for engine in (rig.live.engine, rig.untracked):
        engine.change_rules(lambda name: slow if name == "a" else rig.rules, T0)
    play_pings(rig, 130, {"a": range(20, 999), "b": range(20, 999), "c": ()})
    assert outages_announced(rig, "a") == [(20, 120)]
    for name in ("b", "path"):
        assert (outages_announced(rig, name), rig.refresh(name).counters) == ([], (20, 0, 0))


@pytest.mark.parametrize("restarts", [False, True])
def test_no_second_is_counted_twice_when_the_key_comes_and_goes(restarts):
    rig = StoredDependentRig(Rules(), {"b": ["a"]})
    play_pings(rig, 60, {"a": range(20, 40), "b": range(20, 40)})
    for listed, unavailable in ((["a"], 0), (["a"], 0), ([], 20), (["a"], 20), ([], 20)):
        if restarts:
            rig.depends_on = {"b": listed}
            rig.crash(None)
        else:
            rig.depend({"b": listed})
        assert rig.refresh("b").counters == (40, unavailable, unavailable // 20)
        rig.check("b")
    rig.close()


def test_dependency_time_in_deleted_history_is_not_counted_after_a_restart():
    rig = StoredDependentRig(Rules(), {"b": ["a"]})
    play_pings(rig, 60, {"a": range(20, 40), "b": range(20, 40)})
    assert rig.refresh("b").counters == (40, 0, 0)
    rig.crash(None)
    rig.live.keep_from(T0 + 50)
    assert rig.refresh("b").counters == (40, 0, 0)
    rig.close()


def test_a_clock_that_is_set_back_drops_the_later_dependency_time():
    rig = DependentRig(Rules(), {"b": ["a"], "c": ["b"]})
    play_pings(rig, 60, dict.fromkeys(NAMES, range(20, 40)))
    rig.live.rewind(T0 + 10)
    for name in "bc":
        tracker = rig.live.figures_of(name)
        assert tracker.timeline.end == tracker.measured.timeline.end == T0 + 10
        assert tracker.counters == (40, 0, 0)


@pytest.mark.parametrize("is_chain", [False, True])
def test_a_long_outage_of_the_gateway_costs_little(monkeypatch, is_chain):
    count, calls = 200, Counter()
    for owner, function in ((DependentTracker, "confirm"), (live_dependencies, "root_cause")):
        real = getattr(owner, function)

        def counting(*arguments, function=function, real=real):
            calls[function] += 1
            return real(*arguments)

        monkeypatch.setattr(owner, function, counting)
    depends_on = {f"c{n}": [f"c{(n - 1) * is_chain}"] for n in range(count, 0, -1)}
    rig = DependentRig(Rules(), depends_on)
    outages = dict.fromkeys([*depends_on, "c0"], range(2, 999))
    play_pings(rig, 15, outages)
    assert [name for name in outages if outages_announced(rig, name)] == ["c0"]
    assert calls["root_cause"] <= 15 * (count if is_chain else 1)
    calls.clear()
    play_pings(rig, 5, outages)
    assert calls["confirm"] == 0
    assert rig.truth(f"c{count}")[T0 + 5] == naive.UNKNOWN
