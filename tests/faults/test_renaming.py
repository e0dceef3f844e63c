"""Random events, renamings, undos, deletions, checkpoints and crashes, against a simple model.

The model keeps every event, and passes each one through all the decisions that stand.
"""

import json
import random
import sqlite3
from contextlib import closing, suppress
from itertools import islice

import pytest

from monitor.config import config_from
from monitor.core.errors import UsageError
from monitor.core.measures.calls import DIRECTIONS
from monitor.core.names import sent_name
from monitor.core.state import MonitorState
from monitor.core.timeline import State
from monitor.inputs.payloads.native import event_from
from monitor.reports import renaming
from monitor.reports.annotating import Signature
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.from_stores import open_stores
from monitor.reports.datasets.source import Source
from monitor.store.codec import Message
from monitor.store.deleting import finish_deletions
from monitor.store.durable_state import DurableState
from tests.faults.trial import SOAK
from tests.support.events import T0

NAMES = ("a", "b", "c", "port[1]")
GROUP = {
    "connections": {name: {"glob": False} for name in NAMES},
    "groups": {"trunks": {"calls": list(NAMES)}},
}
BURST = 60
# A window has the bursts of two senders, so joining their histories can change its verdict.
LOSS_RULE = {"defaults": {"loopback": {"max_loss": "10%", "window": "2m"}}}


def burst(generator, name, start):
    """One minute of one type of event, all good or all bad. Good pings may have some loss."""
    kind = generator.choice(("ses", "loopback", "loopback", "frames", "calls", "status"))
    bad, lost_of_20 = generator.random() < 0.3, generator.choice((0, 1, 3))
    for time in range(start, start + (1 if kind == "status" else BURST)):
        ok = not bad and time % 20 >= lost_of_20
        fields = {
            "ses": {"ses": bad or time % 7 == 0},
            "loopback": {"ok": ok, "rtt_ms": 10 + time % 13 if ok else None},
            "frames": {"sent": 50, "received": 0 if bad else 50},
            "calls": {"attempts": 4, "setup_failures": 4 * bad},
            "status": {"up": not bad},
        }[kind]
        yield {"connection": name, "type": kind, "time": time, **fields}


def owner_of(event, decisions):
    sent, time = event["connection"], event["time"]
    owner = sent
    for details in (each.details for each in decisions):
        if owner == details.get("old"):
            owner = details["new"]
        elif sent == details.get("reused") and time >= details["since"]:
            owner = sent
        elif owner == details.get("deleted"):
            if time < details["until"]:
                return None
            owner = sent
    return owner


class Trial:
    def __init__(self, directory, seed):
        self.directory, self.random, self.now = directory, random.Random(seed), T0
        self.config = config_from((GROUP if seed % 2 else {}) | (LOSS_RULE if seed % 4 > 1 else {}))
        self.bursts, self.decisions, self.counters = [], [], {}
        self.done = set()
        self.start()

    def start(self):
        self.state = DurableState(self.directory, self.config, self.now)
        self.state.end_downtime(self.now)
        self.deliver([])

    def deliver(self, events):
        self.state.advance(self.now, self.now)
        message = Message(json.dumps(events).encode(), self.now)
        sequence, transaction = self.state.journal([message])
        self.state.commit(transaction)
        self.state.apply(message)
        self.state.applied_sequence = sequence

    def send(self):
        for _ in range(self.random.randint(1, 4)):
            self.bursts.append(list(burst(self.random, self.random.choice(NAMES), self.now)))
            self.now += BURST
            self.deliver(self.bursts[-1])

    def repeat(self):
        self.deliver(self.random.choice(self.bursts or [[]]))

    def decide(self):
        first, second = self.random.sample(NAMES, 2)
        by, kind = Signature(self.now, "noc"), self.random.choice("rrrruuffd")
        with suppress(UsageError):
            if kind == "r":
                entry = renaming.rename(self.directory, first, second, by).entry
            elif kind == "u":
                entry = renaming.undo(self.directory, [first], by).entry
            elif kind == "f":
                entry = renaming.reuse(self.directory, first, None, by).entry
            else:
                entry = renaming.delete(self.directory, first, by).entry
            self.done.add(kind)
            self.decisions = [each for each in self.decisions if each.id != entry.withdraws]
            self.decisions += [] if entry.withdraws else [entry]
            for name in entry.names if kind == "d" else ():
                self.counters.pop(name, None)

    def checkpoint(self):
        self.state.run(self.state.checkpoint())

    def crash(self):
        """Stop after some of the transactions of a job."""
        job = self.random.choice((self.state.checkpoint, self.state.load_names))()
        self.state.run(islice(filter(None, job), self.random.randint(0, 4)))
        self.state.close()
        self.check_report()
        if self.random.random() < 0.3:
            assert finish_deletions(self.directory, self.now)
        self.start()

    def expected(self, observation):
        model = MonitorState(self.config.policy)
        for event in (event for events in self.bursts for event in events):
            if owner := owner_of(event, self.decisions):
                model.apply([event_from(event | {"connection": owner})])
        return Dataset(
            [Source(model.engine, observation, calls=model.calls)], self.config, self.now
        )

    def check_report(self):
        period = T0, self.now + 1
        with open_stores([self.directory], None, self.now) as found:
            (source,) = found.sources
            expected = self.expected(source.observation)
            assert set(source.engine.connections) == set(expected.sources[0].engine.connections)
            for name in NAMES:
                assert found.timeline(name, *period) == expected.timeline(name, *period)
                (samples, mean, in_doubt), exact = (
                    delay(e, name, period) for e in (found, expected)
                )
                # One sender's events can change the state within a bin of the other sender.
                assert samples <= exact[0] <= samples + in_doubt
                assert in_doubt or mean == exact[1]
                calls = [failed_seconds(each, name, period) for each in (found, expected)]
                assert calls[0] == calls[1]

    def scrape(self):
        state, live = self.state, self.state.live
        state.run(state.load_names())
        state.run(live.refresh_due())
        expected, shown = self.expected(live.observation), {}
        assert set(live.engine.connections) == set(expected.sources[0].engine.connections)
        for name in live.engine.connections:
            tracker = live.refresh_named(name)
            runs = expected.timeline(name, T0, self.now)
            assert known(tracker.timeline.runs(T0, self.now)) == known(runs)
            assert all(map(int.__ge__, tracker.counters, self.counters.get(name, (0, 0, 0))))
            self.counters[name], shown[name] = tracker.counters, tracker.counter_snapshot()
        state.commit(state.save_counters(shown))


def known(runs):
    return {s: run.state for run in runs if run.state != State.UNKNOWN for s in range(*run[:2])}


def delay(dataset, name, period):
    found = dataset.figures(name, *period).quality
    return (
        (found.delay_samples or 0, found.delay_mean_ms, found.samples_in_doubt)
        if found
        else (0, None, 0)
    )


def failed_seconds(dataset, name, period):
    runs = (r for way in DIRECTIONS for r in dataset.sources[0].call_runs(name, way, *period))
    return {second for run in runs if run.failed for second in range(run.start, run.end)}


@pytest.mark.parametrize("seed", range(300 if SOAK else 4))
def test_any_sequence_gives_the_figures_of_the_model(tmp_path, seed):
    trial = Trial(tmp_path, seed)
    steps = (trial.send, trial.decide, trial.repeat, trial.checkpoint, trial.crash, trial.scrape)
    try:
        trial.send()
        for step in trial.random.choices(steps, (4, 7, 1, 1, 2, 2), k=60):
            step()
        trial.send()
        trial.scrape()
        trial.check_report()
        assert trial.done

        for name in list(trial.state.live.engine.connections):
            renaming.delete(tmp_path, name, Signature(trial.now, "noc"))
    finally:
        trial.state.close()
    finish_deletions(tmp_path, trial.now)
    with closing(sqlite3.connect(tmp_path / "availmon.db")) as database:
        assert [sent_name(n) for (n,) in database.execute("SELECT name FROM connections")] == []
        for table in ("evidence", "ledgers", "quality", "calls", "journal"):
            assert database.execute(f"SELECT count(*) FROM {table}").fetchone() == (0,), table
