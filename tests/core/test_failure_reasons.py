"""What sources say about failures is kept in bounded space, and changes no verdict."""

from copy import deepcopy

from monitor.core.engine import Engine
from monitor.core.events import Loopback, Status
from monitor.core.rules import Rules
from monitor.core.streams.failure_reasons import MAX_LONG, MAX_SHORT, MAX_TEXT_LENGTH, Failure
from monitor.core.times import FOREVER
from tests.support.events import T0


def lost(start, seconds, reason="timeout"):
    return [
        Loopback(connection="a", time=second, ok=False, failure_reason=reason)
        for second in range(T0 + start, T0 + start + seconds)
    ]


def failures(engine):
    connection = engine.connections["a"]
    return connection.failures(connection.streams, 0, FOREVER)


def test_scattered_loss_displaces_no_outage_and_a_replay_changes_nothing():
    engine = Engine(lambda name: Rules())
    events = [each for n in range(MAX_LONG + 5) for each in lost(100 * n, 15)]
    events += [each for n in range(200) for each in lost(10_000 + 20 * n, 1, f"text {n}")]
    engine.apply(events)
    kept = deepcopy(failures(engine))
    assert len(kept) == MAX_LONG + MAX_SHORT
    assert kept[0] == Failure(T0 + 500, T0 + 515, "timeout")
    for first in (0, 7, 400, len(events) - 20):
        engine.apply(events[first:])
        assert failures(engine) == kept


def test_late_events_join_and_good_events_keep_nothing():
    engine = Engine(lambda name: Rules())
    engine.apply([Loopback(connection="a", time=T0, ok=True, failure_reason="fine")])
    engine.apply([Status(connection="a", time=T0, up=True, failure_reason="fine")])
    assert not any(each.failure_reasons for each in engine.connections["a"].streams.values())
    engine.apply(lost(20, 10) + lost(1, 10) + lost(11, 9) + lost(30, 1, "\x1b" + "x" * 500))
    assert failures(engine) == [
        Failure(T0 + 1, T0 + 30, "timeout"),
        Failure(T0 + 30, T0 + 31, "\\x1b" + "x" * (MAX_TEXT_LENGTH - 1)),
    ]
