"""Build one connection from periods of other connections, as if their events had had one name."""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from typing import NamedTuple

from monitor.core.intervals import Interval, clip, intersect, length, union
from monitor.core.measures.bins import Bin
from monitor.core.measures.calls import DIRECTIONS, CallLog, CallRun
from monitor.core.rule_history import RuleHistory
from monitor.core.streams.connection import Connection
from monitor.core.streams.count_streams import CountStream, FramesStream
from monitor.core.streams.stream import VERDICT, Stream
from monitor.core.streams.verdict_streams import ReplyStream
from monitor.core.times import FOREVER


class Piece(NamedTuple):
    """What a connection has from `since` up to `until`."""

    connection: Connection
    since: int
    until: int

    @property
    def start(self) -> int:
        return max(self.since, self.connection.first_event)

    @property
    def end(self) -> int:
        return min(self.until, self.connection.span()[1])


def joined_connection(name: str, pieces: Iterable[Piece]) -> Connection | None:
    """Return a copy that is wholly in memory, without retirements. Return None if it is empty."""
    ordered = sorted(filter(_has_events, pieces), key=lambda each: (each.start, each.end))
    if not ordered:
        return None
    joined = Connection(name, _joined_rules(ordered), FOREVER)
    for piece in ordered:
        source, since, until = piece
        source.flush()
        first = FOREVER if source.first_event < since else source.first_event
        for key, stream in source.streams.items():
            runs = [
                (max(start, since), min(end, until), value)
                for start, end, value in stream.evidence.around(since, until)
                if start < until and since < end
            ]
            # A stream that has no evidence yet may hold the first reading of a counter.
            if runs or (until == FOREVER and since <= stream.covered()):
                target = joined.streams.get(key) or joined.add_stream(key)
                _add_measurements(target, stream, since, until)
                if stream.failure_reasons:
                    target.add_failures(stream.failure_reasons, since, until)
                for run in runs:
                    _merge(target, *run)
                _continue_stream(target, stream, until)
                first = min(first, runs[0][0] if runs else stream.covered())
        joined.first_event = min(joined.first_event, first)
        joined.last_event = max(joined.last_event, min(source.last_event, until - 1))
    joined.note_change(joined.first_event)
    return joined if joined.streams else None


def joined_calls(calls: CallLog, pieces: Sequence[Piece]) -> dict[str, list[CallRun]]:
    """Return the runs of each direction. Where two overlap, the earlier one counts."""
    found: dict[str, list[CallRun]] = {}
    for direction in DIRECTIONS:
        runs = found[direction] = []
        parts = (calls.within(each.name, direction, since, until) for each, since, until in pieces)
        for run in sorted(run for part in parts for run in part):
            start = max(run.start, runs[-1].end if runs else 0)
            if start < run.end:
                runs.append(run._replace(start=start))
    return found


def _has_events(piece: Piece) -> bool:
    connection = piece.connection
    return connection.first_event < piece.until and piece.since <= connection.last_event


def _joined_rules(pieces: Sequence[Piece]) -> RuleHistory:
    """The rules of a piece apply until its evidence ends, or else until the next piece starts."""
    history, end = pieces[0].connection.rule_history, pieces[0].end
    for piece in pieces[1:]:
        if piece.end > end:
            since = max(end, piece.start)
            for start, rules in piece.connection.rule_history.within(since, FOREVER):
                if rules != history.current or start <= history.versions[-1][0]:
                    history = history.followed_by(rules, start)
            end = piece.end
    return history


def _merge(stream: Stream, start: int, end: int, value: int) -> None:
    # The mark of a misdated event has no verdict, and must not replace one.
    choose = stream.choose if value & VERDICT or stream.is_sampled else lambda old, new: old or new
    stream.evidence.merge(start, end, value, choose)


def _continue_stream(target: Stream, source: Stream, until: int) -> None:
    """Let the next event find the stream as the newest event of any piece has left it."""
    target.quality_from = max(target.quality_from, source.quality_from)
    if isinstance(target, ReplyStream) and isinstance(source, ReplyStream):
        target.received = max(target.received, min(source.received, until))
    elif isinstance(target, CountStream) and isinstance(source, CountStream):
        if target.last_time < source.last_time < until:
            target.windows = deepcopy(source.windows)
            if isinstance(target, FramesStream) and isinstance(source, FramesStream):
                target.totals, target.totals_time = source.totals, source.totals_time
        target.last_time = max(target.last_time, min(source.last_time, until - 1))
        target.covered_until = max(target.covered_until, min(source.covered_until, until))


def _add_measurements(target: Stream, source: Stream, since: int, until: int) -> None:
    """Call this before the evidence is merged, which shows the time that both have measured."""
    if (measured := source.measurements) is None:
        return
    log = target.measurement_log()
    taken = list(log.unsaved)
    for page in measured.pages(since, until):
        start, end = page.total.start, page.total.end
        bins = [each for each in page.bins() if since <= each.start < until]
        others = [each for each in taken if each.total.start < end and start < each.total.end]
        if others:
            binned = union((each.start, each.end) for other in others for each in other.bins())
            known = intersect(_reported(target, start, end), binned)
            bins = [each for each in bins if not _mostly_repeats(each, source, known)]
        log.add_bins(bins)
    measured.sort()
    for table, rows in zip(log.tables, measured.between(since, until).tables, strict=True):
        table += rows
    log.sort()


def _mostly_repeats(new: Bin, source: Stream, known: Sequence[Interval]) -> bool:
    """Two senders may have reported the same packets. A bin is kept or left out as a whole."""
    own = _reported(source, new.start, new.end)
    return 2 * length(intersect(own, known)) > length(own)


def _reported(stream: Stream, start: int, end: int) -> list[Interval]:
    return clip(union(run[:2] for run in stream.evidence.around(start, end)), start, end)
