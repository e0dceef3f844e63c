"""When the daemon was listening and when it was not, and the statements that save this."""

from monitor.core.live.live_figures import LiveFigures
from monitor.core.observation import Observation
from monitor.core.streams.status_stream import StatusStream
from monitor.core.times import EARLIEST_VALID_TIME, FOREVER
from monitor.store.database import Statement, Transaction, get_meta, set_meta
from monitor.store.observation_record import ObservationRecord
from monitor.store.reader import StoreReader

# A first start that takes no longer than this leaves no monitor downtime in the store.
_STARTING_SECONDS = 10


class Downtime:
    """Begins and ends monitor downtime. `DurableState` commits the changes."""

    def __init__(self, reader: StoreReader, live: LiveFigures) -> None:
        self._reader, self._live = reader, live
        self.is_first_start = reader.is_new
        self._messages_were_lost: bool = get_meta(reader.database, "messages_lost", bool, False)
        self._unsaved: Transaction = []
        self._observation_is_saved = False

    def begin_run(self) -> None:
        self.begin()
        observation = self._live.observation
        self.observe(observation, observation.watermark)
        if self._messages_were_lost or self._reader.set_aside.has_returned:
            self.note_lost_messages()

    def begin(self) -> None:
        observation = self._live.observation
        if observation.is_listening:
            self.observe(observation.in_downtime(), observation.watermark)
        elif self._messages_were_lost or not self._reader.config.mqtt.lossless:
            self._split_after_backlog()

    def note_lost_messages(self) -> None:
        self._set_messages_lost(True)
        self.begin()

    def note_undated_backlog(self) -> None:
        """Call this before a checkpoint, which deletes that backlog from the journal."""
        self._set_messages_lost(self._messages_were_lost or self._reader.state.has_undated_backlog)

    def end(self, now: int, lossless: bool) -> None:
        observation, state = self._live.observation, self._reader.state
        first_started, (since, _) = observation.first_started, observation.monitor_downtime[-1]
        is_start = self.is_first_start and now - first_started <= _STARTING_SECONDS
        if is_start or observation.caught_up < EARLIEST_VALID_TIME:
            observation = Observation(now, now, now, caught_up=now)
        else:
            # A backlog that is older than `max_age` is rejected, whatever the broker has kept.
            lossless &= now - since <= self._reader.config.ingest.max_age
            lossless &= not (self._messages_were_lost or state.has_undated_backlog)
            observation = observation.after_downtime(now, lossless)
        self.is_first_start = state.has_undated_backlog = False
        self._set_messages_lost(False)
        self.observe(observation, min(since, now))

    def observe(self, observation: Observation, changed_from: int = FOREVER) -> None:
        self._live.observe(observation, changed_from)
        self._observation_is_saved = False

    @property
    def has_unsaved_changes(self) -> bool:
        return bool(self._unsaved) or not self._observation_is_saved

    def take_unsaved(self) -> Transaction:
        unsaved, self._unsaved = self._unsaved, []
        if not self._observation_is_saved:
            unsaved.append(self.save())
            self._observation_is_saved = True
        return unsaved

    def save(self) -> Statement:
        return set_meta("watch", ObservationRecord.of(self._live.observation, self._live.kept_from))

    def _set_messages_lost(self, were_lost: bool) -> None:
        if were_lost != self._messages_were_lost:
            self._messages_were_lost = were_lost
            self._unsaved.append(set_meta("messages_lost", were_lost))

    def _split_after_backlog(self) -> None:
        """The part of a backlog that has arrived says nothing about the time after it."""
        observation = self._live.observation
        since, _ = observation.missed_changes[-1]
        ends = (
            stream.evidence.end
            for connection in self._live.engine.connections.values()
            for stream in connection.streams.values()
            if type(stream) is StatusStream and stream.is_backlog_from(since)
        )
        if (second := max(ends, default=0)) > since:
            self.observe(observation.split_at(second), since)
