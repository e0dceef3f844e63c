"""Read the round-trip times and the packet counts of a row into its event."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial

from monitor.core.events import Frames, Loopback
from monitor.inputs.files import values
from monitor.inputs.files.attempts import UPPER_LIMIT_NOTE, set_round_trips
from monitor.inputs.files.columns import Record
from monitor.inputs.files.diagnostics import Diagnostics

TIME_FIELDS = ("rtts_ms", "rtt_ms", "rtt_min_ms", "rtt_max_ms", "jitter_ms")
PACKET_FIELDS = (*TIME_FIELDS, "packets_sent", "packets_received")


class PacketReader:
    """A cell that cannot be read is left out, because the row's verdict is still valid."""

    def __init__(self, diagnostics: Diagnostics) -> None:
        # The columns of `sent`, `received`, `lost` and `loss`.
        self.counts: Mapping[str, str] = {}
        # The packets of each row, if no column gives them. 0 means that they are not known.
        self.sent: int | None = None
        # The value of `loss` if all packets were lost.
        self.loss_of_all: float | None = None
        self._diagnostics = diagnostics
        self._times: list[tuple[str, str, Callable[[str], float | None]]] = []
        self._single_times: tuple[str, float] | None = None

    def add_times(self, field: str, column: str, unit_ms: float) -> None:
        if field == "rtts_ms":
            self._single_times = column, unit_ms
        else:
            self._times.append((field, column, lru_cache(4096)(partial(self._time, unit_ms))))

    def fill(self, event: Loopback | Frames, record: Record) -> None:
        if isinstance(event, Frames):
            sent, received, is_answered = event.sent, event.received, event.received != 0
        else:
            if self.counts or self.sent is not None:
                event.packets_sent, event.packets_received = self._counts(record, event.ok)
            sent, received = event.packets_sent, event.packets_received
            is_answered = event.ok and received != 0
            if (sent, received) == (1, event.ok):
                event.packets_sent = event.packets_received = None
        rtts = self._rtts(record) if self._single_times else []
        if rtts and (not sent or (sent, received) == (len(rtts), len(rtts) - rtts.count(None))):
            if isinstance(event, Frames):
                event.rtts_ms = rtts
            else:
                event.packets_sent = event.packets_received = None
                set_round_trips(event, rtts)
            return
        # After a failure, the time is 0 or the time that the program waited.
        for field, column, read in self._times:
            setattr(event, field, read(str(record.get(column))) if is_answered else None)

    def _time(self, unit_ms: float, cell: str) -> float | None:
        try:
            time = values.round_trip(cell, unit_ms)
        except ValueError:
            return None
        if cell.startswith("<"):
            self._diagnostics.note(UPPER_LIMIT_NOTE)
        return time

    def _rtts(self, record: Record) -> list[float | None]:
        assert self._single_times
        column, unit_ms = self._single_times
        try:
            return [values.round_trip(each, unit_ms) for each in values.items(record.get(column))]
        except ValueError:
            return []

    def _counts(self, record: Record, ok: bool) -> tuple[int, int | None]:
        """Return the packets sent and received. 0 sent means that the row does not give them."""
        counts = {key: _count(str(record.get(column))) for key, column in self.counts.items()}
        sent = counts.get("sent") if self.sent is None else self.sent
        if not sent or sent != int(sent):
            return 0, None
        received = counts.get("received")
        if received is None and (lost := counts.get("lost")) is not None:
            received = sent - lost
        if received is None and (loss := counts.get("loss")) is not None and self.loss_of_all:
            received = sent - sent * loss / self.loss_of_all
        if received is None and (sent == 1 or (not ok and self.counts.keys() - {"sent"})):
            received = int(ok)
        if received is None or received < 0:
            return 0, None
        # Duplicates can make the replies more than the packets.
        return int(sent), round(min(received, sent))


@lru_cache(4096)
def _count(cell: str) -> float | None:
    try:
        count = values.ungrouped_number(cell, "%")
    except ValueError:
        return None
    return count if 0 <= count < 2**32 else None
