"""The loss rule and `max_delay` against the reference model, in any order and over restarts."""

import os
import random
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain

import pytest

from monitor.core.events import Loopback
from monitor.core.observation import Observation
from monitor.core.streams.attempts import WITHOUT_COUNTS
from monitor.core.streams.evidence import Evidence
from tests.core import naive, test_punctual
from tests.core import scenarios as some
from tests.core.rig import CONNECTIONS, Rig, disordered_script, play_and_explain
from tests.core.scenarios import T0
from tests.core.test_model import LENGTH, SPAN, assert_agrees, engine_with
from tests.core.test_restarts import StoredRig, shrink_pages

LATER = Observation(SPAN.stop, SPAN.stop)
plain_rules = some.some_rules
SCALE = 10 if os.environ.get("AVAILMON_SOAK") else 1


def rules_with_limits(rng):
    rules = plain_rules(rng)
    loopback = replace(
        rules.loopback,
        max_delay=rng.choice([None, 150.0]),
        max_loss=rng.choice([Fraction(1, 20), Fraction(3, 10), Fraction(3, 4), None]),
        window=rng.choice([1, 4, 15, 40]),
    )
    return replace(rules, loopback=loopback, standard=rng.choice([None, None, "Y.1540"]))


class PacketSender(some.Sender):
    """Sends single pings, several pings a second, counts or lists. No two share a timestamp."""

    def __init__(self, rng, connection, kind=None, **options):
        super().__init__(rng, connection, kind if rng.random() < 0.2 else "loopback", **options)
        self.form = rng.choice(["single", "several", "counts", "list"])
        self.times = set()
        # A list spreads its packets over the event's seconds, where other events could meet them.
        self.no_overlaps |= self.form == "list"

    def events(self, time, is_good, seconds):
        if self.kind != "loopback":
            return super().events(time, is_good, seconds)
        if time in self.times:
            return []
        self.times.add(time)
        rng, common = self.rng, {**self.common, "seconds": seconds}
        loss = 0.03 if is_good else rng.choice([0.6, 1])
        rtts = [
            None if rng.random() < loss else rng.choice([20, 150, 20, 30, 20, 20, 20, 400])
            for _ in range(1 if self.form == "single" else rng.randint(2, 4))
        ]
        received = len(rtts) - rtts.count(None)
        if self.form == "list":
            return [Loopback(**common, time=time, ok=received > 0, rtts_ms=rtts)]
        if self.form == "counts":
            counts = {"packets_sent": len(rtts), "packets_received": received}
            return [Loopback(**common, time=time, ok=received > 0, **counts)]
        return [
            Loopback(**common, time=time + index / 32, ok=rtt is not None, rtt_ms=rtt)
            for index, rtt in enumerate(rtts)
        ]


@pytest.fixture
def rng(seed, monkeypatch):
    monkeypatch.setattr(some, "some_rules", rules_with_limits)
    monkeypatch.setattr(some, "Sender", PacketSender)
    return random.Random(seed)


def seeds(count):
    return pytest.mark.parametrize("seed", range(count * SCALE))


@seeds(40)
def test_any_order_with_repeats_and_retirements(rng):
    rules = some.some_rules(rng)
    events = some.some_events(some.some_senders(rng, "a", ["loopback"]), T0, T0 + LENGTH)
    mixed, disorder = events + rng.sample(events, len(events) // 2), rng.choice([0, 2, 1000])
    mixed.sort(key=lambda event: event.time + rng.random() * disorder)
    engine, retired = engine_with(mixed, rules), {}
    if events and rng.random() < 0.3:
        since, until = some.some_interval(rng, T0, T0 + LENGTH)
        engine.connections["a"].retire(None, since, until)
        retired = {event.stream_key(): set(range(since, until)) for event in events}
    assert_agrees(rng, engine, events, rules, retired)


@seeds(15)
def test_live_figures_with_late_events_and_decisions(rng):
    trees = some.some_trees(rng, CONNECTIONS) if rng.random() < 0.4 else {}
    script = disordered_script(rng, [*CONNECTIONS, *trees])
    play_and_explain(partial(Rig, some.some_rules(rng), trees, grace=2), script)


@seeds(5)
def test_services_wait_for_the_windows_of_their_members(rng):
    rig = Rig(some.some_rules(rng), some.some_trees(rng, CONNECTIONS), grace=2)
    senders = [each for name in CONNECTIONS for each in test_punctual.steady_senders(rng, name)]
    names = [*CONNECTIONS, *rig.trees]
    # A stream that is not yet known cannot be waited for, so its first seconds are left out.
    rig.maintain([(name, T0 - 60, T0 + 25) for name in names])
    test_punctual.assert_counted_exactly(rig, test_punctual.run(rng, rig, senders, names)[::5])


@seeds(6)
def test_a_restart_at_any_point(rng, monkeypatch):
    shrink_pages(monkeypatch)
    monkeypatch.setattr("monitor.core.measures.binner._MIN_WAITING", 4)
    monkeypatch.setattr("monitor.core.measures.binner._confirmed_until", lambda _, s: s.covered())
    more_steps = [
        (0.1, ("checkpoint",)),
        (0.01, ("report", "a")),
        *((0.01, ("crash", parts, rng.choice([0, 3]))) for parts in (0, 1, None)),
    ]
    script = disordered_script(rng, CONNECTIONS, more_steps)
    play_and_explain(partial(StoredRig, some.some_rules(rng), grace=2), script)


@seeds(40)
def test_counters_and_announcements_wait_for_the_window(rng):
    rig = Rig(some.some_rules(rng), grace=2)
    sender = some.Sender(rng, "a", "loopback", no_overlaps=True)
    sender.pause_chance *= rng.random() < 0.5
    test_punctual.assert_counted_exactly(rig, test_punctual.run(rng, rig, [sender], ["a"]))
    states = [available for _, available in test_punctual.transitions(rig.truth("a"))]
    announced = [available for _, available, _ in rig.announced["a"]]
    # An outage that is certain can be announced before the first window is decided.
    assert announced in (states[: len(announced)], states[1 : len(announced) + 1])


def some_samples(rng, interval):
    sender = PacketSender(rng, "a", "loopback", no_overlaps=True)
    sender.form, sender.period, sender.pause_chance = rng.choice(["single", "counts"]), interval, 0
    events = some.some_events([sender], T0, T0 + LENGTH)
    for event in events:
        event.seconds, event.sample_series = None, "probe"
    return events


@seeds(30)
def test_samples_in_any_order(rng):
    rules, interval = some.some_rules(rng), rng.choice([1, 2, 5])
    events = some_samples(rng, interval)
    world = naive.World(T0, SPAN.stop, SPAN.stop)
    want = {
        second + offset: is_good
        for second, is_good in naive.loopback_seconds(events, rules, world, 1).items()
        for offset in range(interval)
    }
    (stream,) = (
        engine_with(rng.sample(events * 2, 2 * len(events)), rules)
        .connections["a"]
        .streams.values()
    )
    for start in (T0, rng.randint(T0, T0 + LENGTH - 1)):
        phases = stream.phases(start, SPAN.stop, LATER)
        got = {
            s: bool(phase & 1) for low, high, phase in phases if phase & 3 for s in range(low, high)
        }
        assert [got.get(s) for s in SPAN if s >= start] == [want.get(s) for s in SPAN if s >= start]


@seeds(15)
def test_live_counters_of_samples_are_exact(rng):
    rig, seen = Rig(some.some_rules(rng)), []
    for event in some_samples(rng, rng.choice([2, 5])):
        rig.tick(int(event.time) + 1 - rig.now)
        rig.feed([event])
        rig.refresh_due()
        if rng.random() < 0.4:
            tracker = rig.refresh("a")
            seen.append(("a", tracker.confirmed_until, tracker.counters))
    rig.rules_changed = True  # the model has no samples, so compare with an engine without caches
    rig.check("a")
    test_punctual.assert_counted_exactly(rig, seen)


@seeds(30)
def test_condensing_removes_counts_and_changes_no_state(rng):
    rules = some.some_rules(rng)
    sender = some.Sender(rng, "a", "loopback")
    events = (
        some_samples(rng, 1) if rng.random() < 0.4 else some.some_events([sender], T0, T0 + LENGTH)
    )
    if not events:
        return
    connection = engine_with(events, rules).connections["a"]
    (stream,) = connection.streams.values()
    before, runs = (
        connection.timeline(SPAN.start, SPAN.stop, LATER),
        stream.evidence.around(0, SPAN.stop),
    )
    split = rng.randint(0, len(runs))
    runs = stream.condensed(stream.condensed(runs[:split], LATER) + runs[split:], LATER)
    stream.evidence = Evidence(list(chain.from_iterable(runs)))
    stream.adopt(stream.rule_history)
    assert connection.timeline(SPAN.start, SPAN.stop, LATER) == before
    inner = range(runs[0][0] + rules.loopback.window, runs[-1][1] - rules.loopback.window)
    assert not any(value > WITHOUT_COUNTS for start, _, value in runs if start in inner)
