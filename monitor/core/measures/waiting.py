"""The measurements that are in no bin yet, and how they become bins."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, repeat
from operator import gt, itemgetter, lt, mul, sub

from monitor.core.events import Frames, Loopback, PacketEvent
from monitor.core.measures.bins import NO_DELAY, Bin, encode_times, joined
from monitor.core.measures.sketch import MAX_DELAY, sketch_of

# The result of an attempt is its round-trip time in milliseconds, or one of these.
LOST = -math.inf
ANSWERED = -1.0
# In place of the lost blocks of a severely errored second. It wins over another report of it.
SEVERE = math.inf
# Events have no limit on some counts, but the tables do.
MAX_COUNT = 2**64

_NANOSECONDS = 1e6  # in a millisecond
_MAX_MILLISECONDS = MAX_DELAY / _NANOSECONDS
# The columns of each table. The first is always the time.
_ATTEMPT = ("time", "result")
_COUNT = ("time", "end", "lost", "sent")
_AVERAGE = ("time", "mean", "lowest", "highest", "jitter", "pairs")
WIDTHS = (len(_ATTEMPT), len(_COUNT), len(_AVERAGE))


class Waiting:
    """Three tables of numbers, each in one flat array, which needs little memory and time.

    `attempts` has single packets. `counts` has the packets, frames or blocks of an interval.
    `averages` has round-trip times that stand for several packets.
    """

    __slots__ = ("attempts", "averages", "counts")

    def __init__(self, tables: Sequence["array[float]"] = ()) -> None:
        self.attempts, self.counts, self.averages = tables or (array("d"), array("d"), array("d"))

    @property
    def tables(self) -> tuple["array[float]", ...]:
        return self.attempts, self.counts, self.averages

    @property
    def size(self) -> int:
        return len(self.attempts) + len(self.counts) + len(self.averages)

    def add_loopback(self, event: Loopback) -> None:
        time: float = event.time  # type: ignore[assignment]
        sent, rtt = event.packets_sent, event.rtt_ms
        if not event.rtts_ms and (sent is None or sent == 1):
            self.attempts.fromlist([time, (ANSWERED if rtt is None else rtt) if event.ok else LOST])
            return
        sent, received = min(sent or 0, MAX_COUNT), event.packets_received
        if sent and not event.rtts_ms and (received is not None or not event.ok):
            self.counts.fromlist([time, int(time) + 1, max(0, sent - (received or 0)), sent])
        if event.ok or event.rtts_ms:
            self._add_round_trips(event, time, int(time) + (event.seconds or 1), received or 0)

    def add_frames(self, event: Frames, start: float, end: int, sent: int, received: int) -> None:
        self.counts.fromlist([start, end, sent - received, sent])
        if event.rtt_ms is None and event.rtts_ms is None:
            if sent == 1 and self.attempts:  # it separates the replies before and after it
                self.attempts.fromlist([start, LOST])
        elif sent == 1 and event.rtt_ms is not None:
            self.attempts.fromlist([start, event.rtt_ms if received else LOST])
        elif received or event.rtts_ms:
            self._add_round_trips(event, start, end, received)

    def _add_round_trips(self, event: PacketEvent, start: float, end: int, replies: int) -> None:
        """Add the times of an event that stands for several packets, from `start` up to `end`."""
        if event.rtts_ms:
            step = (end - start) / len(event.rtts_ms)
            for index, rtt in enumerate(event.rtts_ms):
                self.attempts.fromlist([start + index * step, LOST if rtt is None else rtt])
        elif (mean := event.rtt_ms) is not None and _is_delay(mean):
            lowest, highest, jitter = (
                each if each is not None and _is_delay(each) else default
                for each, default in (
                    (event.rtt_min_ms, mean),
                    (event.rtt_max_ms, mean),
                    (event.jitter_ms, -1),
                )
            )
            pairs = 0 if jitter < 0 else min(max(1, replies - 1), MAX_COUNT)
            row = [start, mean, min(mean, lowest), max(mean, highest), jitter, pairs]
            self.averages.fromlist(row)

    def sort(self) -> bool:
        """Put the rows in time order, without repeats. Return whether they came in that order."""
        was_in_order = True
        for table, width in zip(self.tables, WIDTHS, strict=True):
            times = table[::width]
            if all(map(lt, times, times[1:])):
                continue
            was_in_order &= not any(map(gt, times, times[1:]))
            rows = _rows(table, width)
            if table is self.attempts:
                # Attempts may share a timestamp. A reply's time may come in an event of its own.
                timed = {time for time, result in rows if result >= 0}
                rows = [row for row in rows if row[1] != ANSWERED or row[0] not in timed]
                rows = sorted(dict.fromkeys(rows), key=itemgetter(0))
            else:
                # Of several reports for one time, the worst counts, or the one with most detail.
                order = _detail if table is self.averages else None
                rows = list({row[0]: row for row in sorted(rows, key=order)}.values())
            table[:] = array("d", [number for row in rows for number in row])
        return was_in_order

    # The methods below need sorted rows.

    def first_time(self) -> float:
        return min(table[0] for table in self.tables if table)

    def last_time(self) -> float:
        return max(table[-n] for table, n in zip(self.tables, WIDTHS, strict=True) if table)

    def between(self, start: float, end: float) -> "Waiting":
        return Waiting(
            [
                table[_position(table, width, start) : _position(table, width, end)]
                for table, width in zip(self.tables, WIDTHS, strict=True)
            ]
        )

    def remove_before(self, second: float) -> None:
        for table, width in zip(self.tables, WIDTHS, strict=True):
            del table[: _position(table, width, second)]

    def remove_from(self, second: float) -> None:
        for table, width in zip(self.tables, WIDTHS, strict=True):
            del table[_position(table, width, second) :]

    def remove_repeats(self, known: Bin) -> None:
        """Remove the measurements that a bin already has."""
        until: float = known.end
        if self.counts and not known.times:
            # The intervals of polls may overlap a little. One that ends after the bin is not in it.
            counts = _rows(self.between(known.start, known.end).counts, len(_COUNT))
            until = next((time for time, end, _, _ in counts if end > known.end), until)
        for table, width in zip(self.tables, WIDTHS, strict=True):
            within = slice(_position(table, width, known.start), _position(table, width, until))
            if within.start == within.stop:
                continue
            is_repeat = known.has_time()
            new = (row for row in _rows(table[within], width) if not is_repeat(row[0]))
            table[within] = array("d", [number for row in new for number in row])

    def bins(
        self, kind: str, cuts: Sequence[int], next_slot: Callable[[int], int], with_times: bool
    ) -> Iterator[Bin]:
        """Yield bins for a stream of this type. None has a cut, or the start of a slot, within it.

        Only a count whose own interval has one cannot be split. It gets a bin of its own.
        """
        time = self.first_time() if self.size else math.inf
        while time < math.inf:
            start = int(time)
            index = bisect_right(cuts, start)
            end = min(next_slot(start), cuts[index]) if index < len(cuts) else next_slot(start)
            part = self.between(start, end)
            ends = part.counts[1 :: len(_COUNT)]
            if ends and max(ends) > end:
                crossing = next(row for row, each in enumerate(ends) if each > end)
                edge = part.counts[crossing * len(_COUNT)]
                parts = [part.between(start, edge), part.between(edge, end)]
            else:
                parts = [part]
            yield from (each._bin(kind, with_times) for each in parts if each.size)
            time = min(
                table[at] if (at := _position(table, width, end)) < len(table) else math.inf
                for table, width in zip(self.tables, WIDTHS, strict=True)
            )

    def _bin(self, kind: str, with_times: bool) -> Bin:
        found = Bin(int(self.first_time()), int(self.last_time()) + 1)
        if self.attempts:
            _add_attempts(found, self.attempts[1::2], count_loss=kind == "loopback")
        if self.counts:
            _add_counts(found, self.counts, are_blocks=kind == "ses")
        if self.averages:
            found = joined([found, _bin_of_averages(found, self.averages)])
        rows = [len(table) // width for table, width in zip(self.tables, WIDTHS, strict=True)]
        found.samples = max(rows[0] + rows[1] * (kind == "loopback"), *rows[1:])
        if with_times:
            times = self.attempts[::2] + self.counts[:: WIDTHS[1]] + self.averages[:: WIDTHS[2]]
            found.times = encode_times(times)
        return found


def _add_attempts(found: Bin, results: "array[float]", count_loss: bool) -> None:
    if count_loss:
        found.sent, found.lost = len(results), results.count(LOST)
    if max(results) < 0:
        return
    if min(results) >= 0 and sum(results) <= _MAX_MILLISECONDS:  # the usual case, which is faster
        sequence = delays = list(map(round, map(mul, results, repeat(_NANOSECONDS))))
        differences = list(map(sub, delays[1:], delays))
    else:
        sequence = [round(each * _NANOSECONDS) if _is_delay(each) else NO_DELAY for each in results]
        delays = [each for each in sequence if each != NO_DELAY]
        differences = [b - a for a, b in pairwise(sequence) if a != NO_DELAY != b]
    if delays:
        _set_delays(found, delays)
        found.pairs, found.pair_sum = len(differences), sum(map(abs, differences))
        found.first, found.last = sequence[0], sequence[-1]


def _add_counts(found: Bin, table: "array[float]", are_blocks: bool) -> None:
    times, ends, lost, sent = (table[column :: len(_COUNT)] for column in range(len(_COUNT)))
    found.end = max(found.end, int(max(ends)))
    if are_blocks:
        rows = [
            row for row in zip(map(sub, ends, times), lost, sent, strict=True) if row[1] != SEVERE
        ]
        found.sent = int(sum(row[2] for row in rows))
        found.lost = int(sum(row[1] for row in rows))
        found.seconds = int(sum(row[0] for row in rows))
        # An event for several seconds does not say which had the errors. Assume an even spread.
        found.errored_seconds = int(sum(min(row[:2]) for row in rows if row[1]))
    else:
        found.sent += int(sum(sent))
        found.lost += int(sum(lost))


def _bin_of_averages(around: Bin, table: "array[float]") -> Bin:
    found, rows = Bin(around.start, around.end), _rows(table, len(_AVERAGE))
    _set_delays(found, [round(row[1] * _NANOSECONDS) for row in rows])
    found.lowest = round(min(row[2] for row in rows) * _NANOSECONDS)
    found.highest = round(max(row[3] for row in rows) * _NANOSECONDS)
    found.averages = len(rows)
    found.pairs = sum(int(row[5]) for row in rows)
    found.pair_sum = sum(round(row[4] * _NANOSECONDS) * int(row[5]) for row in rows)
    return found


def _set_delays(found: Bin, delays: list[int]) -> None:
    found.delays, found.delay_sum, found.sketch = len(delays), sum(delays), sketch_of(delays)
    found.lowest, found.highest = min(delays), max(delays)


def _detail(row: tuple[float, ...]) -> tuple[float, ...]:
    time, mean, lowest, highest, *rest = row
    return time, mean, highest - lowest, highest, *rest


def _is_delay(milliseconds: float) -> bool:
    return 0 <= milliseconds <= _MAX_MILLISECONDS


def _rows(table: "array[float]", width: int) -> list[tuple[float, ...]]:
    return list(zip(*[iter(table)] * width, strict=True))


def _position(table: "array[float]", width: int, time: float) -> int:
    """Return the index of the first row at or after `time`."""
    if not table:
        return 0
    return width * bisect_left(range(0, len(table), width), time, key=table.__getitem__)
