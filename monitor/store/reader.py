"""Load a store into an engine: first the last checkpoint of each connection, then the journal.

Applying an event twice changes nothing. A checkpoint therefore need not save all connections at the
same moment. Each may have been saved at any point in the journal, and recovery applies the whole
journal again.

The saved connections and the journal fit the renamings and deletions up to one entry of the record.
Later entries are applied in memory, after the journal. `store.name_updates` saves their result.
"""

import sqlite3
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from monitor.config import Config, config_from
from monitor.core.events import AnyEvent
from monitor.core.name_changes import Rebuilt, change_names
from monitor.core.names import sent_name
from monitor.core.observation import Arrival, Observation
from monitor.core.rule_history import RuleHistory
from monitor.core.state import MonitorState
from monitor.core.streams.connection import Connection, Retirement
from monitor.core.streams.evidence import Evidence
from monitor.core.streams.stream import Stream
from monitor.core.times import FOREVER
from monitor.store import codec, decisions
from monitor.store.archive import Archive
from monitor.store.calls import StoredCalls
from monitor.store.database import explained, get_meta, has_daemon, open_for_reading
from monitor.store.imports import Part, next_part
from monitor.store.journal import apply_message
from monitor.store.measurements import StoredMeasurements
from monitor.store.names import NameHistory
from monitor.store.observation_record import load_record
from monitor.store.record import Decision
from monitor.store.reevaluations import apply_reevaluations
from monitor.store.renamed_imports import add_to_owners
from monitor.store.retention import Retention, load_retention
from monitor.store.set_aside import SetAside

# The daemon commits its progress every 5 s. A reader trusts it for this long while it runs.
_PROGRESS_SECONDS = 7
# The key in `meta` for the number of the last renaming or deletion that the saved connections fit.
NAMES_KEY = "names"


class StoredConfig(msgspec.Struct):
    """The configuration that applies to the whole journal, and when it took effect."""

    text: str = msgspec.field(default="", name="text")
    since: int = msgspec.field(default=0, name="since")
    # Events before this time are rejected. It is set while the retention reaches back further.
    deleted_until: int = msgspec.field(default=0, name="deleted_until")


class StoreReader:
    """Reads a store. The database must stay open, because old evidence is read on demand."""

    def __init__(self, database: sqlite3.Connection, now: int) -> None:
        self.database = database
        self.archive = Archive(database)
        self.measurements = StoredMeasurements(database)
        self.stored_config: StoredConfig = get_meta(
            database, "config", StoredConfig, StoredConfig()
        )
        text = self.stored_config.text
        self.config = Config.from_stored(text) if text else config_from({})
        self.calls = StoredCalls(database)
        self.state = MonitorState(self.config.policy, self.calls)
        self.engine = self.state.engine
        entries, saved = NameHistory.of(database).entries, get_meta(database, NAMES_KEY, int, 0)
        # The renamings and deletions that the connections fit, and the later ones.
        self.name_history = NameHistory(each for each in entries if each.number <= saved)
        self.new_name_entries = entries[len(self.name_history.entries) :]
        self.state.use_names(self.name_history.names)
        self.rule_histories: dict[int, RuleHistory] = {
            number: codec.decode_rule_history(rules)
            for number, rules in database.execute("SELECT * FROM eras")
        }
        self._retirements_revision = (0, 0)
        self._last_reevaluation = 0
        self.last_imported_part = 0

        last = database.execute("SELECT ifnull(max(sequence), 0) FROM journal").fetchone()
        self.sequence: int = last[0]
        record = load_record(database, now, self.config.ingest.grace)
        self.is_new = record is None
        self.kept_from = record.kept_from if record else 0
        self.set_aside = SetAside(database, self.state)
        self.observation = self.set_aside.returning(
            record.observation(now) if record else Observation(now, now, now, caught_up=now)
        )

    def load(
        self, wanted: Callable[[str], bool] | None = None
    ) -> Iterator[tuple[int, Connection, codec.TrackerHead]]:
        """Put each checkpointed connection in the engine."""
        for number, name, state in self.database.execute("SELECT * FROM connections ORDER BY id"):
            if wanted and not wanted(name):
                continue
            head, engine = codec.decode_head(state), self.state.engine_of(name)
            if head.rule_history not in self.rule_histories:
                raise sqlite3.DatabaseError(f"the rules of {name!r} are missing")
            connection = Connection(name, self.rule_histories[head.rule_history], head.first_event)
            connection.last_event, connection.unsaved = head.last_event, False
            for index, saved in enumerate(head.streams):
                loader = self.archive.loader_for(number, index) if saved.archived_until else None
                evidence = Evidence(saved.runs, saved.archived_until, loader)
                stream = connection.add_stream(engine.shared_key(saved.key), evidence)
                codec.restore_stream(stream, saved)
                if stream.measurements and stream.measurements.binned_until:
                    stream.measurements.loader = self.measurements.loader_for(number, index)
            engine.connections[name] = connection
            yield number, connection, head.tracker

    def replay(self, wanted: Callable[[str], bool] | None = None) -> None:
        self.state.configure(self.config.policy, self.stored_config.since)
        early = get_meta(self.database, "early_events", list[AnyEvent], [])
        self.state.apply(
            [each for each in early if not wanted or wanted(each.connection)], Arrival(received=1)
        )
        self.set_aside.put_back(wanted)
        self._replay_older_format(wanted)
        self._replay_journal(True, wanted)
        self.state.apply_early_events(self.observation.now)
        self.engine.ignored = 0
        deque(self.load_imports(wanted), maxlen=0)
        self.load_retirements()
        self.load_reevaluations()

    def _replay_older_format(self, wanted: Callable[[str], bool] | None) -> None:
        """Formats 1 and 2 kept no measurements, so their streams have quality only from here on."""

        def streams() -> Iterator[Stream]:
            return (s for each in self.state.all_connections() for s in each.streams.values())

        current = {stream for stream in streams() if stream.quality_from < FOREVER}
        self._replay_journal(False, wanted)
        for stream in streams():
            if stream not in current:
                stream.quality_from = (
                    stream.covered() if stream.has_windows else stream.evidence.end
                )

    def _replay_journal(self, has_quality: bool, wanted: Callable[[str], bool] | None) -> None:
        query = "SELECT messages FROM journal WHERE has_quality = ? ORDER BY sequence"
        for (messages,) in self.database.execute(query, (has_quality,)):
            for message in codec.decode_messages(messages):
                apply_message(self.state, message, self.stored_config.deleted_until, wanted)

    def read(self, wanted: Callable[[str], bool] | None = None) -> None:
        """Load and replay, for a reader that needs no trackers."""
        entries = [*self.name_history.entries, *self.new_name_entries]
        renamed = {name for each in entries for name in each.names}

        def is_needed(name: str) -> bool:
            return sent_name(name) in renamed or not wanted or wanted(name)

        needed = is_needed if wanted and renamed else wanted
        deque(self.load(needed), maxlen=0)
        self.replay(needed)
        while self.new_name_entries:
            self.apply_name_entry(self.new_name_entries.pop(0))
        for name in renamed:
            if wanted and name in self.engine.connections and not wanted(name):
                del self.engine.connections[name]

    def apply_name_entry(self, entry: Decision) -> dict[str, Rebuilt]:
        """Apply the next renaming or deletion, and return what it has replaced."""
        self.name_history = NameHistory([*self.name_history.entries, entry])
        deleted, until = entry.details.get("deleted"), entry.details.get("until", 0)
        names, time = self.name_history.names, entry.added_at or 0
        rebuilt = change_names(self.state, names, time, deleted, until)
        for name, each in rebuilt.items():
            self.calls.replace(name, each.calls)
        self._retirements_revision, self._last_reevaluation = (0, 0), 0
        self.load_retirements()
        self.load_reevaluations()
        return rebuilt

    def load_imports(self, wanted: Callable[[str], bool] | None = None) -> Iterator[None]:
        """Add the evidence that was imported since the last call, one part in each step."""
        while row := next_part(self.database, self.last_imported_part):
            number, name, part = row
            if not wanted or wanted(name):
                add_to_owners(self.state, msgspec.msgpack.decode(part, type=Part))
            self.last_imported_part = number
            yield

    def load_reevaluations(self) -> None:
        """Apply the re-evaluations that were entered since the last call."""
        if records := self.name_history.reevaluations(self.database, self._last_reevaluation):
            apply_reevaluations(self.engine, records)
            self._last_reevaluation = records[-1].id

    def retention(self) -> Retention:
        """Call this after the connections have been loaded."""
        seconds, first_event = self.config.store.retention, self.engine.first_event()
        caught_up = self.observation.caught_up
        return load_retention(self.database, seconds, self.kept_from, caught_up, first_event)

    def load_retirements(self) -> list[str]:
        """Apply changed retirements. Return the names of the connections that they affect."""
        revision = decisions.retirements_revision(self.database)
        if revision == self._retirements_revision:
            return []
        self._retirements_revision = revision
        in_force: dict[str, list[Retirement]] = {}
        for each in self.name_history.retirements(self.database):
            own = in_force.setdefault(each.name, [])
            own += [each.retirement] if each.undone_at is None else []
        # An original needs them too, so that it is condensed and expires as its owner does.
        for name, original in self.state.originals.connections.items():
            shares = self.state.names.shares_in(sent_name(name))
            original.set_retirements(e for share in shares for e in in_force.get(share.owner, ()))
        changed = []
        for name, retirements in in_force.items():
            connection = self.engine.connections.get(name)
            if connection and connection.set_retirements(retirements):
                self.engine.changed[name] = connection
                changed.append(name)
        return changed


@contextmanager
def snapshot(directory: Path, now: int) -> Iterator[StoreReader]:
    """Open a consistent view of a store, even while the daemon writes. Call `read` to load it.

    The daemon's WAL cannot shrink while the view is open. Close it before any long wait, such as
    for a program that reads the output.
    """
    with explained(directory), closing(open_for_reading(directory)) as database:
        database.execute("BEGIN")
        reader = StoreReader(database, now)
        observation = reader.observation
        is_recent = 0 < now - observation.caught_up <= _PROGRESS_SECONDS
        if is_recent and observation.is_listening and has_daemon(directory):
            reader.observation = observation._replace(caught_up=now)
        elif now < observation.caught_up:
            # The daemon's clock was ahead. It may have stopped at any time after the clock jumped.
            jumps = (start for start, end in observation.missed_changes if start <= now < end)
            reader.observation = observation._replace(caught_up=next(jumps, observation.caught_up))
        yield reader
