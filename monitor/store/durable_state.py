"""The daemon's state, and the transactions that save it in a store."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from monitor.config import Config
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.tracker import CounterSnapshot
from monitor.core.times import DAY
from monitor.store import codec, database, decisions
from monitor.store.checkpoint import Checkpointer, Job
from monitor.store.database import Statement, Transaction, get_meta, set_meta
from monitor.store.journal import Outcome, apply_message
from monitor.store.reader import ObservationRecord, StoredConfig, StoreReader


class DurableState:
    """Holds the store's lock from opening to `close`. It has no clock and starts no thread.

    It only prepares transactions. The caller commits them, and may do so on another thread:

        state = DurableState(directory, config, now)  # recovers, and is in monitor downtime
        state.commit(state.end_downtime(now))
        sequence, transaction = state.journal([message])
        state.commit(transaction)                     # now the message may be acknowledged
        state.apply(message)
        state.applied_sequence = sequence
        state.run(state.checkpoint())                 # or commit each step's transaction in turn

    Counters may be exported once `save_counters` is committed. They never fall below those values.
    """

    def __init__(self, directory: Path, config: Config, now: int) -> None:
        self.directory = directory
        with database.explained(directory), ExitStack() as resources:
            resources.enter_context(database.lock(directory))
            self._write_connection = resources.enter_context(
                closing(database.open_for_daemon(directory))
            )
            self._read_connection = resources.enter_context(
                closing(database.open_for_reading(directory))
            )
            self._recover(config, now)
            self._resources = resources.pop_all()

    def _recover(self, config: Config, now: int) -> None:
        reader = self._store_reader = StoreReader(self._read_connection, now)
        self.live = LiveFigures(reader.engine, reader.observation)
        self.live.kept_from = reader.kept_from
        self.state, self.calls = reader.state, reader.calls
        self.applied_sequence = self._last_sequence = reader.sequence
        self.stored_watermark = reader.observation.watermark
        stored_id: str | None = get_meta(self._read_connection, "id", str, None)
        self.store_id = stored_id or secrets.token_hex(6)
        self.on_retirement: Callable[[str], None] = lambda name: None
        self._maintenance_revision = -1
        self.run(self._load_maintenance())
        self._checkpointer = Checkpointer(reader, self.live)
        self._checkpointer.restore()
        reader.replay()
        self.live.exported_counters = get_meta(
            self._read_connection, "shown", dict[str, CounterSnapshot], {}
        )
        self.commit([set_meta("id", self.store_id), *self.begin_downtime()])
        self.run(self.reconfigure(config))

    @property
    def config(self) -> Config:
        return self._store_reader.config

    def close(self) -> None:
        self._resources.close()

    def size(self) -> int:
        with suppress(OSError):
            return sum(path.stat().st_size for path in self.directory.glob("availmon.db*"))
        return 0

    def commit(self, transaction: Transaction) -> None:
        """Return when the transaction is on disk.

        Only this method and `compact` may be called from another thread.
        """
        database.commit(self._write_connection, transaction)

    def compact(self) -> None:
        """Shrink the database file after journal rows were deleted. Use the thread of `commit`."""
        self._write_connection.executescript("PRAGMA incremental_vacuum")

    def run(self, job: Job) -> None:
        for transaction in job:
            if transaction:
                self.commit(transaction)

    def journal(self, messages: Sequence[codec.Message]) -> tuple[int, Transaction]:
        self._last_sequence += 1
        row = (
            self._last_sequence,
            self.live.observation.watermark,
            codec.encode_messages(messages),
        )
        return self._last_sequence, [("REPLACE INTO journal VALUES (?, ?, ?)", row)]

    def apply(self, message: codec.Message) -> Outcome:
        return apply_message(self.state, message)

    def save_counters(self, counters: Mapping[str, CounterSnapshot]) -> Transaction:
        return [
            set_meta("shown", {**counters, **self.live.exported_counters}),
            self._save_observation(),
        ]

    def load_list(self, key: str) -> list[str]:
        """Return the list that `save_list` stored under `key`."""
        return list(get_meta(self._read_connection, key, list[str], []))

    def save_list(self, key: str, values: Sequence[str]) -> Transaction:
        return [set_meta(key, values)]

    def checkpoint(self) -> Job:
        applied = self.applied_sequence
        yield from self._checkpointer.save()
        yield from self.calls.save()
        yield [("DELETE FROM journal WHERE sequence <= ?", (applied,)), self._save_observation()]

    def expire(self) -> Job:
        """Delete history older than the retention. Condense evidence that can no longer change."""
        # Read the time once. The caller trusts the clock now, but it may jump during this job.
        live, now = self.live, self.live.observation.now
        live.expire(now - self.config.store.retention)
        yield [self._save_observation()]
        yield from self._checkpointer.expire(live.kept_from)
        yield from self.calls.expire(live.kept_from)
        # The extra day allows for messages that are applied long after they were received.
        final = now - self.config.ingest.max_age - DAY
        condensed = get_meta(self._read_connection, "condensed", int, 0)
        if final > condensed:
            yield from self._checkpointer.condense(condensed, final)
        yield [set_meta("condensed", final)]

    def reconfigure(self, config: Config) -> Job:
        """Change the configuration. No message may be applied while this job runs.

        The reason is that recovery applies the whole journal with one configuration.
        """
        reader = self._store_reader
        text = config.to_stored()
        if text != reader.stored_config.text:
            yield from self.checkpoint()
            # If the clock has been set back, the new rules must still not apply to the past.
            now = max(self.live.observation.now, self.live.observation.watermark)
            reader.stored_config = StoredConfig(text, now)
            yield [set_meta("config", reader.stored_config)]
            self._maintenance_revision = -1
        reader.config = config
        self.state.configure(config.policy, reader.stored_config.since)
        yield from self.load_decisions()

    def load_decisions(self) -> Job:
        """Load the decisions that operators have entered since the last call."""
        for name in self._store_reader.load_retirements():
            self.on_retirement(name)
        self._store_reader.load_reevaluations()
        yield from self._load_maintenance()

    def _load_maintenance(self) -> Job:
        revision = decisions.maintenance_revision(self._read_connection)
        if revision != self._maintenance_revision:
            self._maintenance_revision = revision
            exclusions = self.config.exclusions(
                decisions.maintenance_in_force(self._read_connection)
            )
            yield from self.live.set_accounting(
                exclusions, self.config.service_trees, self.config.service_forget
            )

    def begin_downtime(self) -> Transaction:
        self.live.begin_downtime()
        return [self._save_observation()]

    def end_downtime(self, now: int) -> Transaction:
        self.live.end_downtime(now)
        return [self._save_observation()]

    def rewind(self, second: int) -> Transaction:
        """Delete the record that the monitor was listening after `second`: the clock was wrong."""
        self.live.rewind(second)
        journal = "UPDATE journal SET horizon = ? WHERE horizon > ?"
        return [(journal, (second, second)), *self.begin_downtime()]

    def _save_observation(self) -> Statement:
        observation = self.live.observation
        return set_meta(
            "watch",
            ObservationRecord(
                observation.first_started,
                observation.watermark,
                observation.monitor_downtime,
                self.live.kept_from,
            ),
        )
