"""A connection: its streams, and the timeline that is computed from them."""

from collections.abc import Iterable
from typing import TypeAlias

from monitor.core.events import UAS, StreamKey
from monitor.core.intervals import Interval, union
from monitor.core.observation import Observation
from monitor.core.rule_history import RuleHistory
from monitor.core.streams.combine import combine
from monitor.core.streams.count_streams import CallsStream, FramesStream
from monitor.core.streams.evidence import Evidence
from monitor.core.streams.failure_reasons import Failure
from monitor.core.streams.sample_stream import SampleStream
from monitor.core.streams.status_stream import StatusStream
from monitor.core.streams.stream import Stream
from monitor.core.streams.uas_stream import UasStream
from monitor.core.streams.verdict_streams import LoopbackStream, ReplyStream, SesStream
from monitor.core.timeline import Run, State
from monitor.core.times import FOREVER

# The stream type to retire (None for all), the start of the retirement, and the time from which
# events restart those streams.
Retirement: TypeAlias = tuple[str | None, int, int]

_STREAM_TYPES: dict[str, type[Stream]] = {
    stream.type: stream
    for stream in (SesStream, LoopbackStream, ReplyStream, FramesStream, CallsStream, StatusStream)
}


def _stream_type(key: StreamKey) -> type[Stream]:
    kind, _, detail = key
    if kind == "loopback" and detail:
        return SampleStream
    return UasStream if (kind, detail) == ("ses", UAS) else _STREAM_TYPES[kind]


class Connection:
    __slots__ = (
        "_retirements",
        "changed_from",
        "first_event",
        "first_key",
        "first_stream",
        "last_event",
        "name",
        "rule_history",
        "streams",
        "unsaved",
    )

    def __init__(self, name: str, rule_history: RuleHistory, first_event: int = FOREVER) -> None:
        self.name = name
        self.rule_history = rule_history
        self.streams: dict[StreamKey, Stream] = {}
        # Most connections have one stream. These two fields avoid a look-up in `streams`, which
        # costs two cache misses when there are many connections.
        self.first_key: StreamKey | None = None
        self.first_stream: Stream | None = None
        self.first_event = first_event
        self.last_event: float = 0
        # The first second whose verdicts have changed since the live tracker's last update.
        self.changed_from = FOREVER
        self.unsaved = True
        # Retirements also apply to streams created later, so the order of arrival does not matter.
        self._retirements: tuple[Retirement, ...] = ()

    def add_stream(self, key: StreamKey, evidence: Evidence | None = None) -> Stream:
        stream = self.streams[key] = _stream_type(key)(self.rule_history, evidence)
        if self.first_key is None:
            self.first_key, self.first_stream = key, stream
        if isinstance(stream, FramesStream):
            stream.is_eir = key[2] == "eir"
        if self._retirements:
            self._apply_retirements(stream)
        return stream

    def note_change(self, second: int) -> None:
        if second < FOREVER:
            self.changed_from = min(self.changed_from, second)
            self.unsaved = True

    def flush(self) -> None:
        for stream in self.streams.values():
            self.note_change(stream.flush())

    def adopt(self, rule_history: RuleHistory) -> None:
        if rule_history is not self.rule_history:
            self.flush()
            self.rule_history = rule_history
            for stream in self.streams.values():
                stream.adopt(rule_history)
            self.note_change(rule_history.versions[-1][0])

    def retire(self, stream_type: str | None, since: int, until: int) -> None:
        self.set_retirements([*self._retirements, (stream_type, since, until)])

    def set_retirements(self, retirements: Iterable[Retirement]) -> bool:
        """Replace the retirements, and return whether any stream changed."""
        self._retirements = tuple(retirements)
        changed = min(map(self._apply_retirements, self.streams.values()), default=FOREVER)
        self.note_change(changed)
        return changed < FOREVER

    def _apply_retirements(self, stream: Stream) -> int:
        ended = (each[1:] for each in self._retirements if each[0] in (None, stream.type))
        return stream.set_retired(tuple(union(ended)))

    def is_retired(self) -> bool:
        for stream in self.streams.values():
            if not stream.retired:  # the usual case; this runs for every connection in a scrape
                return False
        return all(stream.is_retired() for stream in self.streams.values())

    def has_deleted_history(self, start: int, end: int, kept_from: int) -> bool:
        """Return whether the period has time after the first event but before `kept_from`."""
        return max(start, self.first_event) < min(end, kept_from)

    def failures(self, keys: Iterable[StreamKey], start: int, end: int) -> list[Failure]:
        """Return what the sources of these streams said about their failures in the period."""
        known = (self.streams[key].failure_reasons for key in keys if key in self.streams)
        return sorted(each for own in known if own for each in own.within(start, end))

    def span(self) -> Interval:
        """Return the interval that the connection's events cover."""
        return self.first_event, max((s.covered() for s in self.streams.values()), default=0)

    def timeline(self, start: int, end: int, observation: Observation) -> list[Run]:
        """Return runs that cover the whole period without gaps, before exclusions."""
        self.flush()
        seen = min(end, observation.now)
        tracks = [stream.phases(start, seen, observation) for stream in self.streams.values()]
        runs = combine(tuple(self.streams), tracks, self.rule_history.bidirectional, start, seen)
        if seen < end:
            unknown_from = runs.pop().start if runs and not runs[-1].state else max(start, seen)
            runs.append(Run(unknown_from, end, State.UNKNOWN))
        return runs
