"""Decides when measurements go into bins, where the bins are split, and which are joined later."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo
from itertools import chain, groupby, pairwise

from monitor.core.accounting.exclusions import NO_EXCLUSIONS, Calendar
from monitor.core.measures.bins import USUAL_GAP, Bin, in_order, joined, joined_times
from monitor.core.observation import Observation
from monitor.core.rule_history import MIN_STALE_AFTER
from monitor.core.streams.connection import Connection
from monitor.core.streams.hysteresis import IDLE
from monitor.core.streams.stream import Stream
from monitor.core.timeline import State
from monitor.core.times import DAY, FOREVER

# The longest time that a bin covers, as it ages. All time zones differ by multiples of the first.
FIVE_MINUTES, HOUR = 300, 3600
_HOURS_KEPT_FOR = 100 * DAY

# Making a bin takes time even for one measurement, so this many numbers must be waiting.
_MIN_WAITING = 256
# Measurements that come out of order wait longer, because their states may still change.
_MAX_WAITING = 16_384
# The seconds by which events may be late without being out of order, as from two senders.
_DELIVERY_SECONDS = 30
# Another stream's next event can report on this much of the past: a poll's gap and a window.
_LONGEST_REPORT = 900


def width_for(age: int, late_events_for: int) -> int:
    """Return the longest time that a bin of this age may cover."""
    if age <= late_events_for:
        return FIVE_MINUTES
    return HOUR if age <= _HOURS_KEPT_FOR else DAY


def next_slot(second: int, width: int, zone: tzinfo) -> int:
    """Return the start of the next five minutes, local hour or local day."""
    if width == FIVE_MINUTES:
        return second - second % width + width
    moment = datetime.fromtimestamp(second, zone)
    if width == HOUR:
        return second - moment.minute * 60 - moment.second + HOUR
    midnight = datetime.combine(moment.date() + timedelta(days=1), time(), zone)
    return max(second + 1, int(midnight.timestamp()))


@dataclass
class Binner:
    """`edges_for` gives further seconds at which a connection's bins in a period are split.

    `width_at` gives the longest time that a new bin may cover. Only bins of five minutes can tell
    a late event from a repeat, so use longer ones only for events that come in order.
    """

    calendar_for: Callable[[str], Calendar] = lambda name: NO_EXCLUSIONS
    zone: tzinfo = UTC
    width_at: Callable[[int], int] = lambda second: FIVE_MINUTES
    edges_for: Callable[[str, int, int], Iterable[int]] = lambda name, start, end: ()

    def next_slot(self, second: int) -> int:
        return next_slot(second, self.width_at(second), self.zone)

    def bin_confirmed(self, connection: Connection) -> None:
        """Move the measurements whose states are confirmed into bins, if there are enough."""
        for stream in connection.streams.values():
            log = stream.measurements
            if log is None or log.size < _MIN_WAITING:
                continue
            if log.sort() or log.size >= _MAX_WAITING:
                until = _confirmed_until(connection, stream)
                if log.size - log.between(until, FOREVER).size >= _MIN_WAITING // 2:
                    log.add_bins(self._waiting_as_bins(connection, stream, until))
                    log.remove_before(until)

    def _waiting_as_bins(
        self, connection: Connection, stream: Stream, until: int, splitting_at: int = 0
    ) -> list[Bin]:
        """Return bins for the measurements that wait, up to `until`. The log must be sorted."""
        log = stream.measurements
        if log is None or not (waiting := log.between(stream.quality_from, until)).size:
            return []
        start = int(waiting.first_time())
        end = int(max(waiting.last_time() + 1, *waiting.counts[1::4], 0))
        cuts = [splitting_at, *self._edges(connection.name, start, end)]
        recording = Observation.of_recording(connection.last_event)
        if len(connection.streams) > 1 or not stream.has_one_state_from(start):
            runs = connection.timeline(start, end, recording)
            cuts += [after.start for run, after in pairwise(runs) if run.state != after.state]
        if len(connection.streams) > 1:
            # While another stream gives the state, a gap in this one must stay visible.
            phases = stream.phases(start, end, recording)
            cuts += [low for low, high, phase in phases if phase == IDLE and high - low > USUAL_GAP]
        with_times = self.width_at(end) == FIVE_MINUTES
        return log.new_bins(waiting, stream.type, sorted(cuts), self.next_slot, with_times)

    def all_bins(self, connection: Connection, stream: Stream, start: int, end: int) -> list[Bin]:
        """Return the bins that overlap a period, with new ones for the measurements that wait."""
        if (log := stream.measurements) is None:
            return []
        log.sort()
        newest = self._waiting_as_bins(connection, stream, end, splitting_at=start)
        return in_order([*log.bins_within(start, end), *(b for b in newest if b.end > start)])

    def cut(self, connection: Connection, stream: Stream, second: int) -> list[Bin]:
        """Remove the measurements from `second` on, and return them. Cut the evidence later."""
        removed = self.all_bins(connection, stream, second, FOREVER)
        if stream.measurements:
            stream.measurements.cut(second)
        stream.quality_from = min(stream.quality_from, second)
        return removed

    def joined_by_day(
        self, connection: Connection, bins: Iterable[Bin], observation: Observation
    ) -> Iterator[tuple[int, list[Bin]]]:
        """Join bins that are in order, as far as their age allows. No figure changes.

        Yield for each local day the longest time that its bins may cover, and the bins.
        """
        for _, of_day in groupby(bins, lambda each: next_slot(each.start, DAY, self.zone)):
            own = list(of_day)
            width = self.width_at(max(each.end for each in own))
            yield width, list(self._joined(connection, own, width, observation))

    def _joined(
        self, connection: Connection, bins: Sequence[Bin], width: int, observation: Observation
    ) -> Iterator[Bin]:
        start, end = bins[0].start, max(each.end for each in bins)
        runs = connection.timeline(start, end, observation)
        edges = self._edges(connection.name, start, end)
        # The unknown time of a single stream has no measurements, and need not separate two bins.
        is_alone = len(connection.streams) == 1
        breaks = (run[:2] for run in runs if _separates_bins(run.state, is_alone))
        cuts = [*sorted({*chain(*breaks, edges), *self._midnights(start, end)}), FOREVER]
        changes = [after for run, after in pairwise(runs) if run.state != after.state]
        starts = [*(run.start for run in changes), FOREVER]
        states = [runs[0].state, *(run.state for run in changes)]

        def place(each: Bin) -> tuple[object, ...]:
            cut, change = bisect_right(cuts, each.start), bisect_right(starts, each.start)
            if each.end > min(cuts[cut], starts[change]):
                return (each.start,)  # it is in doubt, or already has a gap
            return cut, states[change], next_slot(each.start, width, self.zone)

        def hides_gap(before: Bin, after: Bin) -> bool:
            """Joining them would make time look measured that was not, and keep an import out."""
            if (before.delays and after.lacks_delays) or (after.delays and before.lacks_delays):
                return True
            return after.start - before.end > longest_gap

        longest_gap = max(USUAL_GAP, *(s.timing().stale_after for s in connection.streams.values()))
        groups: list[list[Bin]] = []
        last_place, reach = None, 0
        for each in bins:
            # Without their times, a bin within another could not tell a repeat from a new event.
            must_join = each.end <= reach and width > FIVE_MINUTES
            own = place(each)
            if not must_join and (own != last_place or hides_gap(groups[-1][-1], each)):
                groups.append([])
            groups[-1].append(each)
            last_place, reach = own, max(reach, each.end)
        for group in groups:
            unbroken = (
                bisect_right(starts, before.end - 1) == bisect_right(starts, after.start)
                for before, after in pairwise(group)
            )
            total = joined(group, unbroken)
            total.times = joined_times(group) if width == FIVE_MINUTES else b""
            yield total

    def _edges(self, name: str, start: int, end: int) -> Iterable[int]:
        return chain(
            self.edges_for(name, start, end), *self.calendar_for(name).intervals(start, end)
        )

    def _midnights(self, start: int, end: int) -> Iterable[int]:
        while (start := next_slot(start, DAY, self.zone)) < end:
            yield start


def _separates_bins(state: State, is_alone: bool) -> bool:
    return state is State.UNAVAILABLE or (state is State.UNKNOWN and not is_alone)


def _confirmed_until(connection: Connection, stream: Stream) -> int:
    """Return the second before which events that come in order change no state any more."""
    newest = min(stream.covered(), int(connection.last_event) + 1)
    until = newest
    for each in connection.streams.values():
        if each.covered() > newest - _LONGEST_REPORT:
            # An outage needs two failed samples, so the state of one depends on the next.
            stale_after = each.timing().stale_after
            slack = stale_after if stale_after > MIN_STALE_AFTER else 0
            until = min(until, each.covered() - slack, each.provisional_from(newest))
    lookback = max(connection.rule_history.lookback[key[0]] for key in connection.streams)
    # The counts of a single stream cannot be late: they are ignored if they are out of order.
    can_be_late = len(connection.streams) > 1 or not stream.has_windows
    return until - lookback - _DELIVERY_SECONDS * can_be_late
