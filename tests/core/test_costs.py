"""The work for one event does not grow with the history. Work is counted in lines executed."""

import sys

import pytest

from monitor.core.events import Frames, Reply, Ses, Status
from monitor.core.live.connection_tracker import ConnectionTracker
from monitor.core.live.timeline_index import TimelineIndex
from monitor.core.rules import Rules
from monitor.core.timeline import Run, State
from tests.core.rig import Rig
from tests.core.scenarios import T0


def ses(at, bad=False, **fields):
    return Ses(connection="a", time=T0 + at, ses=bad, **fields)


def reply(at):
    return Reply(connection="a", time=T0 + at)


def frames(at, lost=0):
    return Frames(connection="a", time=T0 + at, sent=20, received=20 - lost)


def status(at, up=True):
    return Status(connection="a", time=T0 + at, up=up)


SENDERS = {
    "nine good, one bad, while unavailable": lambda at: [ses(at, at < 10 or at % 10 == 9)],
    "nine bad, one good, while available": lambda at: [ses(at, at % 10 != 9)],
    "every other second": lambda at: [ses(at)] * (at % 2 == 0),
    "every other second, while unavailable": lambda at: [ses(at, True)] * (at % 2 == 0),
    "every other second, with a bad one now and then": lambda at: (
        [ses(at, at % 50 == 0)] * (at % 2 == 0)
    ),
    "every other second, with a flapping direction": lambda at: (
        [ses(at, direction="forward")] * (at % 2 == 0)
        + [ses(at, at % 25 < 12, direction="reverse")]
    ),
    "every fifth second": lambda at: (
        [ses(at, at < 10, seconds=10 if at == 0 else 1)] * (at % 5 == 0)
    ),
    "every other reply": lambda at: [reply(at)] * (at % 2 == 0),
    "flapping, with a reply stream that stopped": lambda at: [ses(at, at % 25 < 12), reply(0)],
    "flapping, with a stream that stopped in an unconfirmed run": lambda at: [
        frames(at, 20 * (at % 50 < 20)),
        ses(0, True),
    ],
    "a polled status": lambda at: [status(at)] * (at % 5 == 0),
    "a polled status, with a flapping stream": lambda at: [status(at), ses(at, at % 25 < 12)],
}


def lines_executed(action):
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        action()
    finally:
        sys.settrace(before)
    return count


def play(rig, sender, seconds):
    for _ in range(seconds):
        rig.live.engine.apply(sender(rig.now - T0))
        rig.tick(1)
        rig.refresh_due()
        if rig.now % 10 == 0:
            for name in ("a", *rig.trees):
                timeline = rig.refresh(name).timeline
                timeline.window(rig.now - 86400, rig.now, timeline.sums_at(rig.now))


@pytest.mark.parametrize("sender", SENDERS)
def test_an_event_costs_no_more_after_a_long_history(sender):
    rig = Rig(Rules(), {"service": ("any", ["a", "b"])}, grace=5)
    rig.feed([Ses(connection="b", time=T0, ses=True, seconds=20)])

    def work_after(seconds):
        play(rig, SENDERS[sender], seconds)
        return lines_executed(lambda: play(rig, SENDERS[sender], 50))

    early, late = work_after(200), work_after(1000)
    assert late < 1.2 * early


@pytest.mark.parametrize(
    "sender",
    [
        lambda at: [ses(at, direction="forward"), ses(at - 1, direction="reverse")],
        lambda at: [frames(at)],
        lambda at: [status(at)] * (at % 30 == 0),
    ],
)
def test_refresh_due_skips_a_healthy_connection(sender):
    rig = Rig(Rules(), grace=5)
    play(rig, sender, 100)
    steps = 0
    for at in range(100, 300):
        rig.feed(sender(at))
        rig.tick(1)
        steps += len(list(rig.live.refresh_due()))
    assert steps == 0


def test_no_timer_runs_while_the_monitor_is_down():
    rig = Rig(Rules(), grace=5)
    play(rig, lambda at: [reply(at)], 20)
    rig.downtime(rig.live.observation.watermark, 10**11)
    steps = 0
    for _ in range(100):
        rig.tick(1, catching_up=True)
        steps += len(list(rig.live.refresh_due()))
    assert steps <= 2


@pytest.mark.parametrize("other_stream", ["a lagging direction", "an inactive stream"])
def test_a_healthy_connection_uses_only_the_fast_path(other_stream, monkeypatch):
    rig = Rig(Rules(forget=20))
    if other_stream.startswith("an inactive"):
        rig.feed([ses(0, True, direction="reverse")])
    for at in range(130):
        if at == 100:
            monkeypatch.setattr(ConnectionTracker, "recompute", None)
        rig.tick(1, False)
        rig.feed([ses(at, direction="forward")])
        if other_stream.startswith("a lagging") and at:
            rig.feed([ses(at - 1, direction="reverse")])
        rig.check("a")
    monkeypatch.undo()
    rig.feed([ses(110, True, seconds=15, direction="reverse")])
    rig.check("a")
    assert rig.refresh("a").counters[1] >= 15


def test_a_scrape_reads_an_available_connection_as_cheaply_after_outages_as_without():
    def work(states, now):
        timeline, numbers = TimelineIndex(3600), []
        runs = (Run(T0 + 100 * n, T0 + 100 * n + 100, State[s]) for n, s in enumerate(states))
        timeline.replace(0, runs)
        lines = lines_executed(lambda: timeline.windows([T0 + 50, T0 + 250], T0 + now, numbers))
        return lines, numbers

    clean, _ = work(["AVAILABLE"] * 5, 500)
    with_outages = ["AVAILABLE", "UNAVAILABLE"] * 2 + ["AVAILABLE"]
    assert work(with_outages, 500) == (clean, [250, 200, 2, 0, 150, 100, 1, 0])
    # The timeline has grown since the scrape began.
    assert work(with_outages, 490) == (clean, [240, 200, 2, 0, 140, 100, 1, 0])
