"""From a target's settled attempts, in the order of sending, to events. No I/O and no clock."""

from collections import Counter
from typing import Protocol

from monitor.core.events import Direction, Frames, Loopback
from monitor.probes.datagrams import ANSWERED, VOID, Attempt
from monitor.probes.interface import Emit

_LEAST_BREAK = 5
# A reflector's count that falls by less than this is packets that overtook each other.
_REORDERING = 16


class EventBuilder(Protocol):
    def take(self, attempt: Attempt) -> None: ...

    def close(self) -> None: ...


def stretch(second: int, interval: int, offset: int) -> int:
    """The seconds from this one until the target's next turn."""
    return interval - (second - offset) % interval


class EchoEventBuilder:
    """Each attempt is one `loopback` event, which speaks until the next is due."""

    __slots__ = ("_connection", "_emit", "_interval", "_offset")

    def __init__(self, connection: str, emit: Emit, interval: int = 1, offset: int = 0) -> None:
        self._connection, self._emit = connection, emit
        self._interval, self._offset = interval, offset

    def take(self, attempt: Attempt) -> None:
        if attempt.state != VOID:
            ok, interval = attempt.state == ANSWERED, self._interval
            self._emit(
                Loopback(
                    connection=self._connection,
                    time=int(attempt.time * 1000) / 1000,
                    seconds=stretch(int(attempt.time), interval, self._offset),
                    ok=ok,
                    rtt_ms=int(attempt.rtt * 1e6) / 1000 if ok else None,
                )
            )

    def close(self) -> None:
        pass


class LossEventBuilder:
    """Each second's attempts are one `frames` event."""

    def __init__(self, connection: str, emit: Emit) -> None:
        self._connection, self._emit = connection, emit
        self._second = self._sent = self._received = 0

    def take(self, attempt: Attempt) -> None:
        if int(attempt.time) != self._second:
            self.close()
            self._second = int(attempt.time)
        self._sent += attempt.state != VOID
        self._received += attempt.state == ANSWERED

    def close(self) -> None:
        sent, received = self._sent, self._received
        self._sent = self._received = 0
        if sent:
            name = self._connection
            self._emit(Frames(connection=name, time=self._second, sent=sent, received=received))


class StampEventBuilder:
    """Each second gives a `loopback` event, and `frames` for each direction or the round trip.

    A run of losses is held until the next reply, whose count tells how many of them reached the
    reflector. But a run that lasts a second is a break: nobody knows yet which way it is cut, and
    the connection is down now. A break is the `loopback` events' to report, to the second, and is
    left out of the frames, whose windows would round it up.
    """

    def __init__(self, connection: str, emit: Emit, rate: int) -> None:
        self._connection, self._emit = connection, emit
        self._break = max(rate, _LEAST_BREAK)
        # Of all packets since the start, breaks included.
        self.sent = 0
        self.lost = Counter(forward=0, reverse=0, round_trip=0)
        self._held: list[float] = []
        self._run = 0
        self._is_stateful = False
        # The reflector's highest count; None if it may have counted packets that we do not.
        self._highest: int | None = -1
        self._second = 0
        self._fates: Counter[str] = Counter()
        self._rtt = 0.0

    def take(self, attempt: Attempt) -> None:
        if attempt.state == VOID:
            self._abandon_run()
            return
        self.sent += 1
        if attempt.state == ANSWERED:
            self._end_run(attempt.count)
            self._note(attempt.time, "answered")
            self._rtt = attempt.rtt
            return
        self._run += 1
        self._held.append(attempt.time)
        if self._run >= self._break:
            self._release("break")

    def close(self) -> None:
        self._abandon_run()
        self._close_second()

    def _abandon_run(self) -> None:
        self.lost["round_trip"] += self._run
        self._release("untold")
        self._run, self._highest = 0, None

    def _end_run(self, count: int | None) -> None:
        run, highest = self._run, self._highest
        # A first count beyond what we have sent carries on from an earlier session.
        if count is None or highest is None or (highest < 0 and count > run):
            self.lost["round_trip"] += run
            self._release("round_trip" if count is None else "untold")
            self._highest = count
        else:
            step = (count - highest + 2**31) % 2**32 - 2**31
            restarted = step <= 0 and (run >= self._break or step < -_REORDERING or not count)
            reflected = min(max(count if restarted else step - 1, 0), run)
            self.lost.update(forward=run - reflected, reverse=reflected)
            for index, time in enumerate(self._held):
                self._note(time, "reverse" if index < reflected else "forward")
            self._held.clear()
            self._highest = count if restarted or step > 0 else highest
        self._run = 0
        self._is_stateful = count is not None

    def _release(self, fate: str) -> None:
        for time in self._held:
            self._note(time, fate)
        self._held.clear()

    def _note(self, time: float, fate: str) -> None:
        if int(time) != self._second:
            self._close_second()
            self._second = int(time)
        self._fates[fate] += 1

    def _close_second(self) -> None:
        fates, self._fates = self._fates, Counter()
        if not fates:
            return
        answered, name, second = fates["answered"], self._connection, self._second
        ok = answered > 0 and 2 * fates["break"] <= fates.total()
        rtt = round(self._rtt * 1000, 3) if ok else None
        self._emit(Loopback(connection=name, time=second, seconds=1, ok=ok, rtt_ms=rtt))
        reflected = answered + fates["reverse"]
        sent = reflected + fates["forward"] + fates["round_trip"]
        counts: list[tuple[Direction | None, int, int]] = [(None, sent, answered)]
        if not fates["round_trip"] and (self._is_stateful or sent > answered):
            counts = [("forward", sent, reflected), ("reverse", reflected, answered)]
        for way, left, came in counts:
            if left:
                self._emit(
                    Frames(connection=name, time=second, direction=way, sent=left, received=came)
                )
