"""The stored format: how the core's objects are encoded in the rows of the store.

A connection's *head* is a small JSON value that is rewritten at each checkpoint. Its older evidence
and its timeline are kept in compressed pages, which are rewritten only when they change.
"""

import sys
import threading
from array import array
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from operator import sub
from typing import Any, Literal, NamedTuple, TypeVar, cast

import msgspec
import zstandard

from monitor.core.events import Direction
from monitor.core.live.connection_tracker import ConnectionTracker
from monitor.core.live.timeline_index import ROW, TimelineIndex
from monitor.core.live.tracker import Tracker
from monitor.core.live.withdrawals import Withdrawals
from monitor.core.measures.bins import Bin, Page
from monitor.core.measures.waiting import Waiting
from monitor.core.rule_history import RuleHistory
from monitor.core.rules import Rules
from monitor.core.streams.count_streams import CountStream, FramesStream, Window
from monitor.core.streams.failure_reasons import FailureReasons
from monitor.core.streams.stream import Stream
from monitor.core.streams.verdict_streams import ReplyStream
from monitor.core.times import FOREVER

# A head holds up to HEAD_RUNS runs per stream. If there are more, all but KEPT_RUNS move to pages.
HEAD_RUNS = 16
KEPT_RUNS = 3
EVIDENCE_PAGE_RUNS = 512
TIMELINE_PAGE_RUNS = 128

_Number = TypeVar("_Number", int, float)
_EventType = Literal["ses", "loopback", "reply", "frames", "calls", "status"]


class Message(msgspec.Struct, array_like=True, gc=False):
    """A message as it was received. The journal stores it, and recovery decodes it again."""

    payload: bytes
    received: float
    retained: bool = False
    # Format 1 has none of these.
    listening_since: int = FOREVER
    clock_is_wrong: bool = False
    # If true, the events are not evidence. Each only ends a status that says the opposite.
    only_doubts: bool = False


class StreamHead(msgspec.Struct, array_like=True, gc=False):
    key: tuple[_EventType, Direction | None, str]
    archived_until: int
    runs: list[int]
    retired: Any
    counts: Any
    # Formats 1 and 2 have none of these.
    quality_from: int = FOREVER
    measurements: "MeasurementsHead | None" = None
    failure_reasons: FailureReasons | None = None


class MeasurementsHead(msgspec.Struct, array_like=True, gc=False):
    binned_until: int
    # The tables of `Waiting`, as little-endian doubles.
    tables: list[bytes]


class TrackerHead(msgspec.Struct, array_like=True, gc=False):
    confirmed_until: int
    counters: tuple[int, int, int]
    counter_baseline: tuple[int, int, int]
    degraded: int
    dirty_from: int
    state: int
    timeline_end: int
    timeline_runs: int
    calendar: bytes
    withdrawals: Withdrawals = ()


class Head(msgspec.Struct, array_like=True, gc=False):
    rule_history: int
    first_event: int
    last_event: float
    streams: list[StreamHead]
    tracker: TrackerHead


class TimelinePage(NamedTuple):
    starts: "array[int]"
    rows: "array[int]"


# Compression uses less CPU time than the writes that it saves, and its checksum detects damage.
_compress = zstandard.ZstdCompressor(level=1, write_checksum=True).compress
_LARGEST_FRAME = 2**30
_threads = threading.local()
_decode_messages = msgspec.msgpack.Decoder(list[Message]).decode
decode_head = msgspec.json.Decoder(Head).decode
_encode_json = msgspec.json.Encoder(enc_hook=str).encode
_decode_rule_history = msgspec.json.Decoder(
    list[tuple[int, Rules]], dec_hook=lambda _, text: Fraction(text)
).decode
_decode_bin = msgspec.msgpack.Decoder(Bin).decode
_decode_numbers = msgspec.msgpack.Decoder(list[int]).decode


def _decompress(data: bytes) -> bytes:
    # Zstandard allocates the size in the frame header before it verifies the checksum.
    if not 0 <= zstandard.frame_content_size(data) <= _LARGEST_FRAME:
        raise zstandard.ZstdError("a compressed block has an invalid size in its header")
    # Threads cannot share a decompressor, and a reader may run on any thread.
    if not hasattr(_threads, "decompress"):
        _threads.decompress = zstandard.ZstdDecompressor().decompress
    return cast(bytes, _threads.decompress(data))


def encode_messages(messages: Sequence[Message]) -> bytes:
    return _compress(msgspec.msgpack.encode(messages))


def decode_messages(data: bytes) -> list[Message]:
    return _decode_messages(_decompress(data))


def encode_rule_history(rule_history: RuleHistory) -> bytes:
    return _encode_json(rule_history.versions)


def decode_rule_history(data: bytes) -> RuleHistory:
    return RuleHistory(_decode_rule_history(data))


def stream_head(key: Any, stream: Stream, runs: list[int]) -> StreamHead:
    """The stream must have been flushed."""
    counts: list[object] | None = None
    if stream.has_windows and isinstance(stream, CountStream):  # the first test is much faster
        windows = [(window.end, window.sums, window.cover) for window in stream.windows.values()]
        counts = [stream.last_time, stream.covered_until, windows]
        if isinstance(stream, FramesStream):
            counts += (stream.totals, stream.totals_time)
    elif type(stream) is ReplyStream and stream.received > stream.evidence.end:
        counts = [int(stream.received)]
    head = StreamHead(
        key, stream.evidence.archived_until, runs, stream.retired, counts, stream.quality_from
    )
    head.failure_reasons = stream.failure_reasons
    if log := stream.measurements:
        head.measurements = MeasurementsHead(log.binned_until, encode_tables(log))
    return head


def encode_tables(waiting: Waiting) -> list[bytes]:
    return [_little_endian(table).tobytes() for table in waiting.tables]


def restore_stream(stream: Stream, head: StreamHead) -> None:
    stream.quality_from, stream.failure_reasons = head.quality_from, head.failure_reasons
    if saved := head.measurements:
        log = stream.measurement_log()
        log.binned_until = saved.binned_until
        for table, data in zip(log.tables, saved.tables, strict=True):
            table += _little_endian(array("d", data))
    if head.retired:
        stream.retired = tuple((since, until) for since, until in head.retired)
    if type(stream) is ReplyStream and head.counts:
        (stream.received,) = head.counts
    elif isinstance(stream, CountStream):
        stream.last_time, stream.covered_until, windows = head.counts[:3]
        for end, sums, cover in windows:
            window = Window(end, sums)
            for start, until in cover:
                window.add_cover(start, until)
            window.evaluated = True
            stream.windows[end] = window
        if isinstance(stream, FramesStream):
            totals, stream.totals_time = head.counts[3:]
            stream.totals = totals and tuple(totals)


def encode_head(
    history_id: int, streams: list[StreamHead], tracker: ConnectionTracker, figures: Tracker
) -> bytes:
    """The timeline is stored as measured. The counters are those of `figures`."""
    connection, timeline = tracker.connection, tracker.timeline
    tracked = TrackerHead(
        figures.confirmed_until,
        figures.counters,
        figures.counter_baseline,
        figures.degraded,
        tracker.outdated_from(),
        figures.state,
        timeline.end,
        len(timeline.starts),
        timeline.calendar.fingerprint,
        figures.withdrawals,
    )
    head = Head(history_id, connection.first_event, connection.last_event, streams, tracked)
    return _encode_json(head)


def encode_evidence(runs: Sequence[int]) -> bytes:
    """Store each run as its difference from the previous run, so regular events compress well."""
    steps = [*runs[:3], *map(sub, runs[3:], runs)]
    return _compress(msgspec.msgpack.encode(steps))


def decode_evidence(data: bytes) -> list[int]:
    runs = _decode_numbers(_decompress(data))
    for column in range(3):
        runs[column::3] = accumulate(runs[column::3])
    return runs


def encode_timeline_page(timeline: TimelineIndex, page: int) -> bytes:
    first, last = page * TIMELINE_PAGE_RUNS, (page + 1) * TIMELINE_PAGE_RUNS
    numbers = timeline.starts[first:last] + timeline.rows[ROW * first : ROW * last]
    return _compress(_little_endian(numbers).tobytes())


def decode_timeline_page(data: bytes) -> TimelinePage:
    numbers = _little_endian(array("I", _decompress(data)))
    runs = len(numbers) // (ROW + 1)
    return TimelinePage(numbers[:runs], numbers[runs:])


def encode_page(page: Page) -> tuple[bytes, bytes]:
    return _compress(msgspec.msgpack.encode(page.total)), _compress(page.encoded)


def decode_page(total: bytes, bins: bytes) -> Page:
    return Page(_decode_bin(_decompress(total)), bins, _decompress)


def _little_endian(numbers: "array[_Number]") -> "array[_Number]":
    if sys.byteorder == "big":
        numbers = numbers[:]
        numbers.byteswap()
    return numbers
