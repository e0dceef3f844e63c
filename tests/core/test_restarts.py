"""After a restart at any point, with a real store, the timeline still equals the model's."""

from dataclasses import asdict
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import pytest
from hypothesis import given, settings

from monitor.config import config_from
from monitor.core.accounting.exclusions import Maintenance, Once
from monitor.store import checkpoint, codec, decisions
from monitor.store.durable_state import DurableState
from monitor.store.reader import snapshot
from tests.core import naive
from tests.core import scenarios as some
from tests.core.rig import CONNECTIONS, FIRST, Rig, disordered_script, play_and_explain
from tests.core.scenarios import by_second, randoms


@pytest.fixture(autouse=True, scope="module")
def tiny_pages():
    """Use small pages, so that short tests use the archive and checkpoints have several parts."""
    with pytest.MonkeyPatch.context() as patch:
        shrink_pages(patch)
        yield


def shrink_pages(patch):
    patch.setattr(codec, "HEAD_RUNS", 3)
    patch.setattr(codec, "KEPT_RUNS", 1)
    patch.setattr(codec, "EVIDENCE_PAGE_RUNS", 3)
    patch.setattr(codec, "TIMELINE_PAGE_RUNS", 4)
    patch.setattr(checkpoint, "_CONNECTIONS_PER_TRANSACTION", 1)


class StoredRig(Rig):
    def start(self):
        self._directory = TemporaryDirectory()
        self.store = Path(self._directory.name)
        self._entered = []
        self._open()

    def close(self):
        self.durable_state.close()
        self._directory.cleanup()

    def _config(self):
        def as_config(node):
            return node if isinstance(node, str) else {node[0]: [as_config(m) for m in node[1]]}

        defaults = msgspec.to_builtins(asdict(self.rules), enc_hook=str)
        if delay := self.rules.loopback.max_delay:
            defaults["loopback"]["max_delay"] = f"{delay}ms"
        return config_from(
            {
                "defaults": defaults,
                "connections": {name: {} for name in CONNECTIONS},
                "services": {name: as_config(tree) for name, tree in self.trees.items()},
            }
        )

    def _open(self):
        self.durable_state = DurableState(self.store, self._config(), self.now)
        self.durable_state._write_connection.execute(
            "PRAGMA synchronous = OFF"
        )  # no test here cuts the power
        self.live = self.durable_state.live
        self.live.listeners.append(self.on_change)
        self.durable_state.end_downtime(self.now)
        self.durable_state.commit(self.durable_state.journal([])[1])

    def _journal(self, events):
        arrival = self.arrival(events)
        payload = msgspec.json.encode(events)
        message = codec.Message(payload, arrival.received, False, arrival.listening_since)
        sequence, transaction = self.durable_state.journal([message])
        self.durable_state.commit(transaction)
        self.note(events)
        return sequence, message

    def feed(self, events):
        if events:
            sequence, message = self._journal(events)
            assert self.durable_state.apply(message).rejections == []
            self.durable_state.applied_sequence = sequence

    def feed_and_crash(self, events):
        """Crash after the commit, before the events are applied or acknowledged."""
        self._journal(events)
        self.crash()
        self.feed(events)

    def downtime(self, start, end):
        super().downtime(start, end)
        self.durable_state.commit(self.durable_state.save_counters(self.scraped))

    def maintain(self, maintenance):
        self.maintenance = maintenance
        for number in self._entered:
            decisions.remove_maintenance(self.store, number, self.now, "test", "")
        entries = [Maintenance((name,), Once(start, end)) for name, start, end in maintenance]
        self._entered = [decisions.add_maintenance(self.store, e, self.now, "") for e in entries]
        self.durable_state.run(self.durable_state.load_decisions())

    def retire_live(self, name, kind, since, until):
        decisions.add_retirement(self.store, name, kind, since, until)
        self.durable_state.run(self.durable_state.load_decisions())

    def change_live_rules(self, rules):
        self.durable_state.run(self.durable_state.reconfigure(self._config()))
        return self.durable_state._store_reader.stored_config.since, 0

    def checkpoint(self, transactions=None):
        self.durable_state.run(islice(filter(None, self.durable_state.checkpoint()), transactions))

    def crash(self, transactions=0, seconds=0):
        """Crash after this number of a checkpoint's transactions. None means a clean stop."""
        self.durable_state.commit(self.durable_state.save_counters(self.scraped))
        self.checkpoint(transactions)
        self.durable_state.close()
        self.now += seconds
        self.latest = max(self.latest, self.now)
        self._open()

    def report(self, name):
        """Check that a reader of the store gets the same timeline as the daemon."""
        if self.now == self.latest and name in self.untracked.connections:
            self.durable_state.commit(self.durable_state.save_counters(self.scraped))
            span = range(FIRST, self.now + 5)
            with snapshot(self.store, self.now) as reader:
                reader.read()
                connection = reader.engine.connections[name]
                # A reader assumes that a running daemon has caught up since its last commit.
                caught_up = min(reader.observation.caught_up, self.live.observation.caught_up)
                observation = reader.observation._replace(caught_up=caught_up)
                runs = connection.timeline(span.start, span.stop, observation)
            assert naive.runs(by_second(runs, span)) == naive.runs(self.truth(name))


@settings(max_examples=60)
@given(randoms)
def test_a_restart_at_any_point(rng):
    trees = some.some_trees(rng, CONNECTIONS) if rng.random() < 0.3 else {}
    more_steps = [
        (rng.choice([0.02, 0.2]), ("checkpoint",)),
        (0.01, ("report", "a")),
        *((0.008, ("crash", parts, rng.choice([0, 1, 3]))) for parts in (0, 1, 2, None)),
    ]
    script = [
        ("feed_and_crash", *step[1:]) if step[0] == "feed" and rng.random() < 0.004 else step
        for step in disordered_script(rng, [*CONNECTIONS, *trees], more_steps)
    ]
    rig = partial(StoredRig, some.some_rules(rng), trees, grace=rng.choice([0, 2, 5]))
    play_and_explain(rig, script)
