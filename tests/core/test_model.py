"""Compares the core with the reference model, on complete histories."""

from hypothesis import given, settings

from monitor.core.accounting.figures import measure
from monitor.core.accounting.service_timelines import ServiceTimelines
from monitor.core.accounting.services import ServiceGraph
from monitor.core.engine import Engine
from monitor.core.intervals import union
from monitor.core.observation import Observation
from monitor.core.rules import DEFAULT_FORGET
from monitor.core.timeline import exclude
from tests.core import naive
from tests.core import scenarios as some
from tests.core.scenarios import T0, by_second, randoms

LENGTH = 120
SPAN = range(T0 - 5, T0 + LENGTH + 40)


def engine_with(events, rules):
    engine = Engine(lambda name: rules)
    assert engine.apply(events) == []
    return engine


def some_observation(rng):
    now = rng.choice([SPAN.stop, rng.randint(T0 + LENGTH - 20, SPAN.stop)])
    watermark = now - rng.choice([0, 5, 30])
    if rng.random() < 0.3:
        return Observation(now, watermark, recording=True)
    monitor_downtime = union(some.some_interval(rng, T0, now) for _ in range(rng.randint(0, 2)))
    first_started, downtime = rng.choice([0, rng.randint(T0, now)]), tuple(monitor_downtime)
    caught_up = rng.choice([now, watermark])
    return Observation(now, watermark, first_started, downtime, False, caught_up, downtime)


def expected(events, rules, observation, retired=None):
    monitor_downtime = some.seconds_in(observation.monitor_downtime)
    world = naive.World(
        T0,
        observation.now,
        observation.watermark,
        observation.first_started,
        monitor_downtime,
        observation.missed_changes,
        observation.caught_up,
        recording=observation.recording,
    )
    streams = naive.streams(events, rules, world, retired)
    return naive.connection(streams, rules.bidirectional, SPAN)


def some_periods(rng):
    return [SPAN] + [range(*sorted(rng.sample(SPAN, 2))) for _ in range(6)]


def assert_same(runs, timeline, degraded, period, forget):
    assert [run.start for run in runs] + [period.stop] == [period.start] + [r.end for r in runs]
    assert naive.runs(by_second(runs, period)) == naive.runs({s: timeline[s] for s in period})
    want, figures = naive.figures(timeline, degraded, period, forget), measure(runs, forget)
    got = {name: getattr(figures, name) for name in want}
    got["outages"] = [(each.start, each.end, each.unavailable_seconds) for each in figures.outages]
    assert got == want


def assert_agrees(rng, engine, events, rules, retired=None):
    if events:
        observation = some_observation(rng)
        timeline, degraded = expected(events, rules, observation, retired)
        for period in some_periods(rng):
            runs = engine.connections["a"].timeline(period.start, period.stop, observation)
            assert_same(runs, timeline, degraded, period, rules.forget)


@settings(max_examples=400)
@given(randoms)
def test_any_period_of_any_history(rng):
    rules = some.some_rules(rng)
    events = some.some_events(some.some_senders(rng, "a"), T0, T0 + LENGTH)
    assert_agrees(rng, engine_with(events, rules), events, rules)


@settings(max_examples=200)
@given(randoms)
def test_shuffled_and_duplicate_events_of_any_type(rng):
    """The model decides which events count. A late `frames` or `calls` event does not."""
    rules = some.some_rules(rng)
    events = some.some_events(some.some_senders(rng, "a"), T0, T0 + LENGTH)
    events += rng.sample(events, len(events) // 3)
    disorder = rng.choice([2, 20, 1000])
    events.sort(key=lambda event: event.time + rng.random() * disorder)
    assert_agrees(rng, engine_with(events, rules), events, rules)


@settings(max_examples=100)
@given(randoms)
def test_order_and_repeats_change_nothing(rng):
    rules, observation = some.some_rules(rng), some_observation(rng)
    events = some.some_events(some.some_senders(rng, "a", some.ANY_ORDER), T0, T0 + LENGTH)
    # Of two `status` events at the same instant, the later arrival wins.
    events = list(
        {
            (e.stream_key(), e.time) if e.type == "status" else n: e for n, e in enumerate(events)
        }.values()
    )
    mixed = rng.sample(events * 2, 2 * len(events))
    ordered, shuffled = (
        [
            c.timeline(SPAN.start, SPAN.stop, observation)
            for c in engine_with(each, rules).connections.values()
        ]
        for each in (events, mixed)
    )
    assert shuffled == ordered


@settings(max_examples=250)
@given(randoms)
def test_retired_streams_end_and_can_restart(rng):
    rules = some.some_rules(rng)
    events = some.some_events(some.some_senders(rng, "a"), T0, T0 + LENGTH)
    engine, retired = engine_with(events, rules), {}
    for _ in range(rng.randint(1, 2) if events else 0):
        kind = rng.choice([None, rng.choice(events).type])
        since, until = some.some_interval(rng, T0, T0 + LENGTH)
        engine.connections["a"].retire(kind, since, until)
        for key in {event.stream_key() for event in events if kind in (None, event.type)}:
            retired.setdefault(key, set()).update(range(since, until))
    assert_agrees(rng, engine, events, rules, retired)


@settings(max_examples=100)
@given(randoms)
def test_exclusions_and_nested_services(rng):
    names, rules, observation = ["a", "b", "c"], some.some_rules(rng), some_observation(rng)
    events = {n: some.some_events([some.Sender(rng, n)], T0, T0 + LENGTH) for n in names}
    connections = engine_with(
        [event for name in names for event in events[name]], rules
    ).connections
    trees = some.some_trees(rng, names)
    maintenance = [
        entry for _ in "12" for entry in some.some_maintenance(rng, [*names, *trees], T0, SPAN.stop)
    ]
    calendar_for = some.core_exclusions(maintenance).calendar_for
    excluded = some.excluded_seconds(maintenance)
    truth = {name: expected(events[name], rules, observation) for name in names}
    period = rng.choice(some_periods(rng)[:2])
    start, end = period.start, period.stop
    raw = {name: connections[name].timeline(start, end, observation) for name in connections}

    for name in connections:
        runs = exclude(raw[name], calendar_for(name).intervals(start, end))
        timeline = naive.excluding(truth[name][0], excluded.get(name, ()))
        assert_same(runs, timeline, truth[name][1], period, rules.forget)
    graph = ServiceGraph.of(some.core_trees(trees))
    services = ServiceTimelines(graph, lambda n: raw.get(n, []), calendar_for, start, end)
    for name in trees:
        runs = services.counted(name)
        timeline = naive.service(name, trees, {n: truth[n][0] for n in names}, excluded, period)
        assert_same(runs, timeline, set(), period, DEFAULT_FORGET)


@settings(max_examples=200)
@given(randoms)
def test_changed_rules_do_not_rewrite_history(rng):
    old, new, change = some.some_rules(rng), some.some_rules(rng), T0 + 60
    senders = some.some_senders(rng, "a")
    before = some.some_events(senders, T0, change)
    if not before:
        return
    engine, observation = engine_with(before, old), Observation(change, change)
    connection = engine.connections["a"]
    history = connection.timeline(T0, change, observation)
    engine.change_rules(lambda name: new, change)
    assert connection.timeline(T0, change, observation) == history

    # Later events still finish the runs, windows and silences that were open at the change.
    engine.apply(some.some_events(senders, change, T0 + LENGTH))
    observation = Observation(SPAN.stop, SPAN.stop)
    whole = by_second(connection.timeline(SPAN.start, SPAN.stop, observation), SPAN)
    for period in some_periods(rng):
        part = by_second(connection.timeline(period.start, period.stop, observation), period)
        assert naive.runs(part) == naive.runs({second: whole[second] for second in period})


@settings(max_examples=100)
@given(randoms)
def test_changed_rules_apply_to_later_events(rng):
    old, new = some.some_rules(rng), some.some_rules(rng)
    senders = some.some_senders(rng, "a", ["ses", "loopback", "frames", "calls"])
    # Long enough ago for any stream to be forgotten.
    engine = engine_with(some.some_events(senders, T0 - 8000, T0 - 7950), old)
    engine.change_rules(lambda name: new, T0 - 7900)
    events = some.some_events(senders, T0, T0 + LENGTH)
    engine.apply(events)
    assert_agrees(rng, engine, events, new)
