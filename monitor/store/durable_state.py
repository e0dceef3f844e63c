"""The daemon's state, and the transactions that save it in a store."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import chain
from pathlib import Path

from monitor.config import Config
from monitor.core.accounting.exclusions import Exclusions
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.tracker import CounterSnapshot
from monitor.core.measures.binner import Binner
from monitor.core.names import sent_name
from monitor.inputs.payloads.native import MAX_AHEAD
from monitor.store import codec, database, decisions
from monitor.store.checkpoint import Checkpointer, Job
from monitor.store.condensing import condense
from monitor.store.config_changes import configuration_entry
from monitor.store.database import Transaction, get_meta, set_meta
from monitor.store.downtime import Downtime
from monitor.store.journal import Outcome, apply_message
from monitor.store.name_updates import update_names
from monitor.store.names import NameHistory, last_entry_number
from monitor.store.reader import StoredConfig, StoreReader
from monitor.store.record import Decision, recording
from monitor.store.retention import Retention, load_confirmation


class DurableState:
    """Holds the store's lock from opening to `close`. It has no clock and starts no thread.

    It only prepares transactions. The caller commits them, and may do so on another thread:

        state = DurableState(directory, config, now)  # recovers, and is in monitor downtime
        state.end_downtime(now)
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
        self._downtime = Downtime(reader, self.live)
        self.journalled_until = 0
        self.needs_checkpoint = False
        # The entry that the last start or reload has added to the record.
        self.last_reconfiguration: Decision | None = None
        # Statements for the next commit of the journal or of a checkpoint.
        self._unsaved: Transaction = []
        stored_id: str | None = get_meta(self._read_connection, "id", str, None)
        self.store_id = stored_id or secrets.token_hex(6)
        self.on_retirement: Callable[[str], None] = lambda name: None
        self.on_new_names: Callable[[Decision], None] = lambda entry: None
        self._maintenance_revision = -1
        self.run(self._load_maintenance())
        self._checkpointer = Checkpointer(reader, self.live)
        self._checkpointer.restore()
        reader.replay()
        self.live.exported_counters = get_meta(
            self._read_connection, "shown", dict[str, CounterSnapshot], {}
        )
        self.retention = Retention(config.store.retention) if self.is_new else reader.retention()
        self.awaits_confirmation = False
        self._downtime.begin_run()
        self._unsaved += [self.retention.save(), reader.set_aside.save()]
        self.commit([set_meta("id", self.store_id), *self._take_unsaved()])
        self.run(self.load_names())
        connections = list(self.live.engine.connections.values())
        histories = [each.rule_history for each in connections]
        self.run(self.reconfigure(config))
        # The connections whose rules are not those of the last run.
        self.with_new_rules = [
            each.name
            for each, history in zip(connections, histories, strict=True)
            if each.rule_history is not history
        ]

    @property
    def config(self) -> Config:
        return self._store_reader.config

    @property
    def is_new(self) -> bool:
        return self._downtime.is_first_start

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
        """Shrink the database file after rows were deleted. Use the thread of `commit`."""
        database.compact(self._write_connection)

    def run(self, job: Job) -> None:
        for transaction in job:
            if transaction:
                self.commit(transaction)

    def journal(self, messages: Sequence[codec.Message]) -> tuple[int, Transaction]:
        self._last_sequence += 1
        observation = self.live.observation
        self.journalled_until = observation.caught_up
        encoded = codec.encode_messages(messages)
        row = (self._last_sequence, observation.watermark, encoded, observation.caught_up)
        statement = ("REPLACE INTO journal VALUES (?, ?, ?, ?, 1)", row)
        return self._last_sequence, [*self._take_unsaved(), statement]

    def apply(self, message: codec.Message) -> Outcome:
        return apply_message(self.state, message, self._store_reader.stored_config.deleted_until)

    def save_counters(self, counters: Mapping[str, CounterSnapshot]) -> Transaction:
        return [
            set_meta("shown", {**counters, **self.live.exported_counters}),
            self._downtime.save(),
        ]

    def load_list(self, key: str) -> list[str]:
        """Return the list that `save_list` stored under `key`."""
        return list(get_meta(self._read_connection, key, list[str], []))

    def save_list(self, key: str, values: Sequence[str]) -> Transaction:
        return [set_meta(key, values)]

    def checkpoint(self) -> Job:
        set_aside = self._store_reader.set_aside
        applied, early = self.applied_sequence, self.state.early_events()
        imported = self._store_reader.last_imported_part
        settled = set_aside.settled(self.live.observation.caught_up)
        self.needs_checkpoint = False
        self._downtime.note_undated_backlog()
        for transaction in chain(self._checkpointer.save(), self.calls.save()):
            yield transaction and [*self._take_unsaved(), *transaction]
        yield [
            *self._take_unsaved(),
            *set_aside.delete(settled),
            set_meta("early_events", early),
            ("DELETE FROM journal WHERE sequence <= ?", (applied,)),
            ("DELETE FROM imported WHERE id <= ?", (imported,)),
            self._downtime.save(),
        ]

    @property
    def measuring_streams(self) -> int:
        return self._checkpointer.measuring_streams

    def has_new_confirmation(self) -> bool:
        return load_confirmation(self._read_connection) != self.retention.last_confirmation

    def expire(self, run_seconds: int) -> Job:
        """Delete history older than the retention. Condense evidence that can no longer change.

        `run_seconds` is how long the daemon has run since the last call.
        """
        live, retention, configured = self.live, self.retention, self.config.store.retention
        # Read the time once, because the clock may jump during this job.
        now, first_event = live.observation.now, live.engine.first_event()
        confirmation = load_confirmation(self._read_connection)
        if confirmation and confirmation != retention.last_confirmation:
            retention.confirm(confirmation, now)
        retention.seconds = max(retention.seconds, configured)
        retention.advance(now, run_seconds, first_event)
        self.awaits_confirmation = retention.awaits_confirmation(configured, now, first_event)
        cutoff = retention.deleted_until
        live.keep_from(retention.cutoff)
        live.observe(live.observation.without_history_before(cutoff))
        yield [retention.save(), self._downtime.save()]
        yield from self._checkpointer.expire(cutoff)
        yield from self.calls.expire(cutoff)
        yield from condense(self._store_reader, self._checkpointer, live, now, run_seconds)

    def reconfigure(self, config: Config) -> Job:
        """Change the configuration. No message may be applied while this job runs.

        The reason is that recovery applies the whole journal with one configuration.
        """
        yield from self.load_names()
        reader = self._store_reader
        text, self.last_reconfiguration = config.to_stored(), None
        if text != reader.stored_config.text:
            yield from self.checkpoint()
            # If the clock has been set back, the new rules must still not apply to the past.
            now = max(self.live.observation.now, self.live.observation.watermark)
            retention = self.retention
            retention.seconds = max(retention.seconds, config.store.retention)
            self.live.keep_from(min(self.live.kept_from, retention.cutoff))
            was_raised = retention.deleted_until > retention.as_of - retention.seconds
            old = reader.config if reader.stored_config.text else None
            reader.stored_config = StoredConfig(text, now, retention.deleted_until * was_raised)
            entry = self.last_reconfiguration = configuration_entry(old, config, now)
            yield [
                *([recording(entry)] if entry else []),
                set_meta("config", reader.stored_config),
                retention.save(),
                self._downtime.save(),
            ]
            self._maintenance_revision = -1
        reader.config = config
        self.state.configure(config.policy, reader.stored_config.since)
        yield from self.load_decisions()

    def renamed_names(self) -> set[str]:
        return self._store_reader.name_history.mentioned

    def has_new_names(self) -> bool:
        known = self._store_reader.name_history.entries
        return last_entry_number(self._read_connection) > (known[-1].number if known else 0)

    def load_names(self) -> Job:
        """Apply new renamings and deletions. No message may be applied while this job runs."""
        if not self.has_new_names():
            return
        reader = self._store_reader
        entries = NameHistory.of(self._read_connection).entries
        yield from reader.load_imports()
        yield from self.checkpoint()
        for entry in entries[len(reader.name_history.entries) :]:
            yield from update_names(entry, reader, self.live, self._checkpointer, self._exclusions)
            self.on_new_names(entry)
        self._maintenance_revision = -1
        yield from self._load_maintenance()
        # Messages that arrived meanwhile are in the journal, and may have deleted events.
        self.needs_checkpoint = True

    def load_decisions(self) -> Job:
        """Load the decisions that operators have entered since the last call."""
        imported = self._store_reader.last_imported_part
        yield from self._store_reader.load_imports()
        self.needs_checkpoint |= self._store_reader.last_imported_part > imported
        for name in self._store_reader.load_retirements():
            self.on_retirement(name)
        self._store_reader.load_reevaluations()
        yield from self._load_maintenance()

    def _load_maintenance(self) -> Job:
        revision = decisions.maintenance_revision(self._read_connection)
        if revision != self._maintenance_revision:
            self._maintenance_revision = revision
            config = self.config
            exclusions, owner = self._exclusions(), self.state.names.owner
            self.state.binner = Binner(
                lambda name: exclusions.calendar_for(owner(sent_name(name))), config.zone
            )
            yield from self.live.set_accounting(
                exclusions, config.service_trees, config.service_forget, config.dependencies
            )

    def _exclusions(self) -> Exclusions:
        entries = self._store_reader.name_history.maintenance(self._read_connection)
        return self.config.exclusions(entries)

    @property
    def has_unsaved_changes(self) -> bool:
        """Return whether the next commit of the journal has more to save than its messages."""
        return bool(self._unsaved) or self._downtime.has_unsaved_changes

    def latest_time(self) -> int:
        """Return the latest time that the clock must have shown while this store was written."""
        live = self.live
        return max(
            live.observation.caught_up,
            int(live.engine.last_event()) - MAX_AHEAD,
            *(each.confirmed_until for each in live.trackers.values()),
            *(each.confirmed_until for each in live.exported_counters.values()),
        )

    def advance(self, now: int, caught_up: int) -> None:
        live = self.live
        live.observe(live.observation.advanced(now, caught_up, self.config.ingest.grace))
        self.state.apply_early_events(min(now, live.observation.caught_up))

    def begin_downtime(self) -> None:
        """Call this for every interruption, even if monitor downtime has already begun."""
        self._downtime.begin()

    def note_lost_messages(self) -> None:
        """Begin monitor downtime that not even a lossless broker makes up for."""
        self._downtime.note_lost_messages()

    def end_downtime(self, now: int, lossless: bool = False) -> None:
        self._downtime.end(now, lossless)

    def rewind(self, second: int, latest: int) -> None:
        """Continue from `second`, because the clock was wrong when it reached `latest`."""
        live, reader = self.live, self._store_reader
        live.rewind(second)
        self._unsaved += reader.set_aside.cut(second, latest, live.observation)
        self._downtime.observe(live.observation.rewound(second))
        self.note_lost_messages()
        self._downtime.is_first_start = live.observation.first_started == second
        self.retention.rewind(second)
        live.keep_from(min(live.kept_from, self.retention.cutoff))
        reader.stored_config.since = min(reader.stored_config.since, second)
        trackers = live.all_figures()
        self._unsaved += [
            self.retention.save(),
            set_meta("config", reader.stored_config),
            ("UPDATE journal SET horizon = 0, caught_up = 0", ()),
            *self.save_counters({each.name: each.counter_snapshot() for each in trackers}),
        ]
        self.journalled_until, self.needs_checkpoint = 0, True

    def follow_clock_forward(self, now: int) -> None:
        """Bring back what `rewind` set aside, if the clock has returned to that time."""
        set_aside, observation = self._store_reader.set_aside, self.live.observation
        returned = set_aside.returning(observation._replace(now=now))
        set_aside.follow_step(now)
        if set_aside.has_returned:
            set_aside.put_back()
            self._downtime.observe(returned, observation.watermark)
            self._unsaved.append(set_aside.save())
            self.needs_checkpoint = True

    def _take_unsaved(self) -> Transaction:
        unsaved, self._unsaved = self._unsaved, []
        return [*unsaved, *self._downtime.take_unsaved()]
