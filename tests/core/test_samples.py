"""Streams of samples: examples, and random series against a model that looks at each second."""

import random
from statistics import median_low

import msgspec
import pytest

from monitor.core.accounting.figures import measure
from monitor.core.engine import Engine
from monitor.core.events import Loopback
from monitor.core.observation import Observation
from monitor.core.rules import LoopbackRules, Rules
from monitor.core.streams.evidence import Evidence
from monitor.core.timeline import State
from monitor.store import codec
from monitor.store.reader import snapshot
from tests.support.events import T0
from tests.support.stores import driven_store

LATER = Observation(T0 + 10**6, T0 + 10**6)


def sample(second, mark, **more):
    """`.` is a reply, `x` is a failure, and `s` is a stale marker."""
    more = {"sample_series": "probe", "sample_stale": mark == "s", **more}
    return Loopback(connection="a", time=T0 + second + 0.76, ok=mark == ".", **more)


def series(pattern, interval=15, start=0, **more):
    return [sample(start + n * interval, m, **more) for n, m in enumerate(pattern) if m != " "]


def connection_of(events, rules=None):
    engine = Engine(lambda name: rules or Rules())
    engine.apply(events)
    return engine.connections["a"]


def seconds_of(events, observation=LATER):
    figures = measure(connection_of(events).timeline(T0, T0 + 10**5, observation), 3600)
    return figures.available_seconds, figures.unavailable_seconds, figures.degraded_seconds


def pair(first, second, offset):
    return series(first, sample_replica="a") + series(second, start=offset, sample_replica="b")


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        (series("...x..."), (105, 0, 15)),
        (series("...xx..."), (90, 30, 0)),
        (series("...x...", 60), (420, 0, 60)),
        (series("...xxxx...", 2), (20, 0, 8)),
        (series("...xx...", 5), (30, 10, 0)),
        (series("... ..."), (105, 0, 0)),
        (series("...  ..."), (90, 0, 0)),
        (series("...s..."), (90, 0, 0)),
        (series("...xsx..."), (120, 0, 30)),
        (series(".", sample_interval=60), (60, 0, 0)),
        (series("."), (1, 0, 0)),
        (series("..", 3600), (2, 0, 0)),
        (series("." * 30) + series("." * 30, 60, 450), (450 + 1800, 0, 0)),
        (pair("...x...", "...x...", 1), (106, 0, 15)),
        (pair("...xx...", "...xx...", 14), (104, 30, 0)),
        (pair("...s", "........", 7), (127, 0, 0)),
    ],
)
def test_available_unavailable_and_degraded_seconds(events, expected):
    assert seconds_of(events) == expected


def test_a_sample_never_speaks_past_now():
    assert seconds_of(series("...."), Observation(T0 + 50, T0 + 50)) == (50, 0, 0)


def model(events, end, enter=10, leave=1):
    """Return the state of each second. No replica's samples may be in consecutive seconds."""
    points = sorted(events, key=lambda event: event.time)
    stamps = [int(event.time) - T0 for event in points]

    def gap(n):
        own = [m for m in range(n + 1, min(n + 9, len(points))) if same_replica(n, m)]
        if points[n].sample_stale or not own or points[own[0]].sample_stale:
            return None
        return stamps[own[0]] - stamps[n]

    def same_replica(n, m):
        return points[n].sample_replica == points[m].sample_replica

    gaps = [gap(n) for n in range(len(points))]
    speaker = [None] * (end + 10**4)
    for n, point in enumerate(points):
        near = list(filter(None, gaps[max(0, n - 10) : n + 11]))
        interval = median_low(near) if near[1:] or (near and near[0] <= 300) else 1
        later = range(n + 1, len(points))
        following = (stamps[m] for m in later if same_replica(n, m) or not points[m].sample_stale)
        length = next(following, 10**9) - stamps[n]
        length = length if length <= 2.5 * (point.sample_interval or interval) else 0
        length = length or point.sample_interval or interval
        if not point.sample_stale:
            speaker[stamps[n] : stamps[n] + length] = [n] * length
    verdicts = [None if n is None else points[n].ok for n in speaker] + ["end"]
    states, state, start = [], State.AVAILABLE, 0
    for second, verdict in enumerate(verdicts):
        if verdict != (last := verdicts[start]):
            if last is False and second - start >= enter:
                replicas = [points[n].sample_replica for n in set(speaker[start:second])]
                state = State.UNAVAILABLE if len(set(replicas)) < len(replicas) else state
            elif last and second - start >= leave:
                state = State.AVAILABLE
            states += [State.UNKNOWN if last is None else state] * (second - start)
            start = second
    return states[:end]


def some_samples(rng):
    replicas = rng.choice([[""], [""], ["a", "b"]])
    interval, trouble = rng.choice([4, 6, 15]), rng.choice([0.005, 0.03, 0.3])
    stated = rng.choice([None, None, None, interval])
    found = {}
    for replica in replicas:
        second, mark, step = rng.randrange(interval), ".", interval
        for _ in range(rng.choice([3, 40, 150])):
            if rng.random() < trouble:
                mark = rng.choice("..xxs")
                second += rng.choice([0, 0, step, 2 * step, 100])
                step = rng.choice([step] * 9 + [4, 20])
            found[second] = sample(second, mark, sample_replica=replica, sample_interval=stated)
            second += step + rng.choice([0] * 8 + [-1, 1])
            mark = "." if mark == "s" else mark
    return [found[second] for second in sorted(found)], max(found) + 120


def by_second(runs, start, end):
    states = [State.UNKNOWN] * (end - start)
    for run in runs:
        low, high = max(run.start - T0, start), min(run.end - T0, end)
        states[low - start : max(low, high) - start] = [run.state] * (high - low)
    return states


def states_of(connection, start, end):
    return by_second(connection.timeline(T0 + start, T0 + end, LATER), start, end)


@pytest.mark.parametrize("seed", range(150))
def test_any_order_any_period_and_any_storage_give_the_states_of_the_model(seed):
    rng = random.Random(seed)
    events, end = some_samples(rng)
    enter, leave = rng.choice([(10, 1), (10, 1), (1, 1), (40, 25)])
    expected = model(events, end, enter, leave)
    mixed = events + rng.sample(events, len(events) // 3)
    rng.shuffle(mixed)
    connection = connection_of(mixed, Rules(loopback=LoopbackRules(enter, leave)))
    assert states_of(connection, 0, end) == expected
    for _ in range(5):
        low, high = sorted(rng.sample(range(end), 2))
        assert states_of(connection, low, high) == expected[low:high]

    stream, second = connection.first_stream, rng.randrange(end)
    removed = stream.cut(T0 + second)
    earlier = [event for event in events if event.time < T0 + second]
    assert states_of(connection, 0, end) == model(earlier, end, enter, leave)
    stream.put_back(removed)
    assert states_of(connection, 0, end) == expected

    for _ in range(2):
        runs = stream.evidence.around(0, T0 + end)
        low, high = sorted(rng.choice([(0, len(runs)), rng.choices(range(len(runs) + 1), k=2)]))
        runs[low:high] = stream.condensed(runs[low:high], LATER)
        stream.evidence = Evidence([number for run in runs for number in run])
        assert states_of(connection, 0, end) == expected


def test_old_regular_samples_take_few_runs():
    stream = connection_of(series("." * 2000)).first_stream
    assert len(stream.condensed(stream.evidence.around(0, T0 + 10**6), LATER)) < 50


@pytest.mark.parametrize("seed", range(25))
def test_live_figures_follow_the_model_through_checkpoints_and_crashes(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(codec, "EVIDENCE_PAGE_RUNS", 8)
    rng = random.Random(seed)
    events, end = some_samples(rng)
    late = rng.choice([0, 0.05])
    due = sorted((int(e.time) + 1 + 100 * (rng.random() < late), n) for n, e in enumerate(events))
    half, now, sent = len(due) // 2, T0, []
    for part in (due[:half], due[half:]):
        with driven_store(tmp_path, now) as store:
            for now, number in part:
                store.at(now)
                sent.append(events[number])
                store.feed(msgspec.to_builtins(sent[-1:]))
                tracker = store.live.refresh_named("a")
                if rng.random() < 0.05:
                    store.checkpoint()
                if rng.random() < 0.05 or number == part[-1][1]:
                    live = by_second(tracker.timeline.runs(T0, now), 0, now - T0)
                    assert live == model(sent, now - T0)
    with snapshot(tmp_path, T0 + end) as reader:
        reader.read()
        assert states_of(reader.engine.connections["a"], 0, end) == model(events, end)


def test_counters_wait_for_the_next_sample_and_a_regular_series_needs_no_recomputing(tmp_path):
    with driven_store(tmp_path, T0) as store:
        states, changes = "", 0
        events = sorted(pair("." * 30 + "xxx..", "." * 30 + "xxx..", 4), key=lambda e: e.time)
        for event in events:
            store.at(int(event.time) + 3)
            store.feed(msgspec.to_builtins([event]))
            changes += store.live.engine.changed.pop("a", None) is not None
            tracker = store.live.refresh_named("a")
            assert tracker.confirmed_until <= event.time + 1
            states += tracker.state.name[0]
        store.at(T0 + 600)
        assert store.live.refresh_named("a").counters == (484, 45, 1)
    assert states == "A" * 62 + "U" * 4 + "A" * 4
    assert changes < 30
