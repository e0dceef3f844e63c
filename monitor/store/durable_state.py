"""A live engine, and the transactions that keep it in a store."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from monitor.config import Config
from monitor.core.intervals import clip
from monitor.core.live.live_figures import Live
from monitor.core.live.tracker import Shown
from monitor.core.times import DAY, FOREVER
from monitor.inputs.payloads.native import Decoded
from monitor.store import codec, database, decisions
from monitor.store.checkpoint import Checkpointer, Job
from monitor.store.database import Statement, Transaction, get_meta, set_meta
from monitor.store.reader import Contents, StoredConfig, Watch


class Keeper:
    """Holds the store's lock from opening to `close`. It has no clock and starts no thread.

    It prepares transactions and leaves committing to its caller, who may do that on another thread:

        keeper = Keeper(directory, config, now)    # recovers, and is blind until told otherwise
        keeper.commit(keeper.regain_sight(now))
        sequence, transaction = keeper.journal([message])
        keeper.commit(transaction)                 # only now may the message be acknowledged
        keeper.take(message)
        keeper.taken = sequence
        keeper.run(keeper.checkpoint())            # or commit each step's transaction in turn

    Counters may be shown once `shown(counters)` is committed; they then never fall below that.
    """

    def __init__(self, directory: Path, config: Config, now: int) -> None:
        self.directory = directory
        with database.explained(directory), ExitStack() as resources:
            resources.enter_context(database.lock(directory))
            self._writer = resources.enter_context(closing(database.open_for_daemon(directory)))
            self._reader = resources.enter_context(closing(database.open_for_reading(directory)))
            self._recover(config, now)
            self._resources = resources.pop_all()

    def _recover(self, config: Config, now: int) -> None:
        contents = self._contents = Contents(self._reader, now)
        self.live = Live(contents.engine, contents.sight)
        self.live.kept_from = contents.kept_from
        self.calls = contents.calls
        self.taken = self._last_sequence = contents.sequence
        self.last_watched = contents.sight.horizon
        self.store_id: str = get_meta(self._reader, "id", str, None) or secrets.token_hex(6)
        self.on_retirement: Callable[[str], None] = lambda name: None
        self._maintenance_revision = -1
        self.run(self._take_maintenance())
        self._checkpointer = Checkpointer(contents, self.live)
        self._checkpointer.restore()
        contents.replay()
        self.live.floors = get_meta(self._reader, "shown", dict[str, Shown], {})
        self.commit([set_meta("id", self.store_id), *self.lose_sight()])
        self.run(self.reconfigure(config))

    @property
    def config(self) -> Config:
        return self._contents.config

    def close(self) -> None:
        self._resources.close()

    def size(self) -> int:
        with suppress(OSError):
            return sum(path.stat().st_size for path in self.directory.glob("availmon.db*"))
        return 0

    def commit(self, transaction: Transaction) -> None:
        """Durable on return. The one method that may be called from another thread."""
        database.commit(self._writer, transaction)

    def compact(self) -> None:
        """Give the space of the dropped journal back. Same thread as `commit`."""
        self._writer.executescript("PRAGMA incremental_vacuum")

    def run(self, job: Job) -> None:
        for transaction in job:
            if transaction:
                self.commit(transaction)

    def journal(self, messages: Sequence[codec.Message]) -> tuple[int, Transaction]:
        self._last_sequence += 1
        row = (self._last_sequence, self.live.sight.horizon, codec.encode_messages(messages))
        return self._last_sequence, [("REPLACE INTO journal VALUES (?, ?, ?)", row)]

    def take(self, message: codec.Message) -> Decoded:
        return self._contents.take(message)

    def shown(self, counters: Mapping[str, Shown]) -> Transaction:
        return [set_meta("shown", {**counters, **self.live.floors}), self._watch()]

    def recall(self, key: str) -> list[str]:
        """A list that `remember` stored."""
        return list(get_meta(self._reader, key, list[str], []))

    def remember(self, key: str, values: Sequence[str]) -> Transaction:
        return [set_meta(key, values)]

    def checkpoint(self) -> Job:
        taken = self.taken
        yield from self._checkpointer.save()
        yield from self.calls.save()
        yield [("DELETE FROM journal WHERE sequence <= ?", (taken,)), self._watch()]

    def expire(self) -> Job:
        """Drop what is older than the retention, and condense what is too old to change."""
        # Read once: the caller trusts the clock as it is now, and it may leap while this runs.
        live, now = self.live, self.live.sight.now
        live.kept_from = max(live.kept_from, now - self.config.store.retention)
        blind = tuple(clip(live.sight.blind, live.kept_from, FOREVER))
        live.sight = live.sight._replace(blind=blind)
        yield [self._watch()]
        yield from self._checkpointer.expire(live.kept_from)
        yield from self.calls.expire(live.kept_from)
        # The margin is for messages that were received long before they are judged.
        final = now - self.config.ingest.max_age - DAY
        condensed = get_meta(self._reader, "condensed", int, 0)
        if final > condensed:
            yield from self._checkpointer.condense(condensed, final)
        yield [set_meta("condensed", final)]

    def reconfigure(self, config: Config) -> Job:
        """No message may be taken while this runs: the journal has one configuration."""
        contents = self._contents
        text = config.to_stored()
        if text != contents.stored_config.text:
            yield from self.checkpoint()
            # A clock that has gone back must not let new rules reach into the past.
            now = max(self.live.sight.now, self.live.sight.horizon)
            contents.stored_config = StoredConfig(text, now)
            yield [set_meta("config", contents.stored_config)]
            self._maintenance_revision = -1
        contents.config = config
        contents.take_config()
        yield from self.take_decisions()

    def take_decisions(self) -> Job:
        """Take on the retirements and maintenance that were entered since the last look."""
        for name in self._contents.take_retirements():
            self.on_retirement(name)
        yield from self._take_maintenance()

    def _take_maintenance(self) -> Job:
        revision = decisions.maintenance_revision(self._reader)
        if revision != self._maintenance_revision:
            self._maintenance_revision = revision
            exclusions = self.config.exclusions(decisions.maintenance_in_force(self._reader))
            yield from self.live.set_accounting(exclusions, self.config.service_trees)

    @property
    def is_blind(self) -> bool:
        return self.live.sight.unbroken_since() == FOREVER

    def lose_sight(self) -> Transaction:
        """From the horizon on, silence says nothing: the daemon is stopped or has no broker."""
        if not self.is_blind:
            self.live.add_blind(self.live.sight.horizon, FOREVER)
        return [self._watch()]

    def regain_sight(self, now: int) -> Transaction:
        if self.is_blind:
            sight = self.live.sight
            *earlier, (lost, _) = sight.blind
            self.live.sight = sight._replace(blind=tuple(earlier))
            self.live.add_blind(min(lost, now), now)
        return [self._watch()]

    def rewind(self, second: int) -> Transaction:
        """What was watched after `second` was seen by a wrong clock."""
        sight = self.live.sight
        self.live.sight = sight._replace(
            horizon=min(sight.horizon, second),
            began=min(sight.began, second),
            blind=tuple(clip(sight.blind, 0, second)),
        )
        journal = "UPDATE journal SET horizon = ? WHERE horizon > ?"
        return [(journal, (second, second)), *self.lose_sight()]

    def _watch(self) -> Statement:
        sight = self.live.sight
        return set_meta(
            "watch", Watch(sight.began, sight.horizon, sight.blind, self.live.kept_from)
        )
