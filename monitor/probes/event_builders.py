"""Convert a target's finished attempts to events. They must be added in the order of sending."""

from collections import Counter
from typing import Protocol

from monitor.core.events import Direction, Frames, Loopback
from monitor.probes.channels import ANSWERED, LOST, TIMEOUT, UNKNOWN, Attempt, Channel
from monitor.probes.interface import Emit

_MIN_BREAK_PACKETS = 5
# If a reflector's count falls by at most this, packets were reordered. If by more, it restarted.
_MAX_REORDERING = 16


class EventBuilder(Protocol):
    def add(self, attempt: Attempt) -> None: ...

    def close(self) -> None: ...


def seconds_until_due(second: int, interval: int, offset: int) -> int:
    """Return the number of seconds from `second` until the target's next packet is due."""
    return interval - (second - offset) % interval


def _rtt_ms(attempt: Attempt) -> float | None:
    return round(attempt.rtt * 1000, 3) if attempt.state == ANSWERED else None


class EchoEventBuilder:
    """Each attempt is one `loopback` event, which covers the time until the next attempt."""

    __slots__ = ("_connection", "_emit", "_interval", "_offset")

    def __init__(self, connection: str, emit: Emit, interval: int = 1, offset: int = 0) -> None:
        self._connection, self._emit = connection, emit
        self._interval, self._offset = interval, offset

    def add(self, attempt: Attempt) -> None:
        if attempt.state != UNKNOWN:
            ok, interval = attempt.state == ANSWERED, self._interval
            self._emit(
                Loopback(
                    connection=self._connection,
                    time=int(attempt.time * 1000) / 1000,
                    seconds=seconds_until_due(int(attempt.time), interval, self._offset),
                    ok=ok,
                    rtt_ms=int(attempt.rtt * 1e6) / 1000 if ok else None,
                    failure_reason="" if ok else attempt.failure_reason,
                )
            )

    def close(self) -> None:
        pass


class LossEventBuilder:
    """Each second's attempts are one `frames` event."""

    def __init__(self, connection: str, emit: Emit) -> None:
        self._connection, self._emit = connection, emit
        self._second = 0
        self._rtts_ms: list[float | None] = []
        self._failure_reason = ""

    def add(self, attempt: Attempt) -> None:
        if int(attempt.time) != self._second:
            self.close()
            self._second = int(attempt.time)
        if attempt.state != UNKNOWN:
            self._rtts_ms.append(_rtt_ms(attempt))
        # A router limits its ICMP errors, so some of the packets that it drops only time out.
        if attempt.state == LOST and self._failure_reason in ("", TIMEOUT):
            self._failure_reason = attempt.failure_reason

    def close(self) -> None:
        rtts, self._rtts_ms = self._rtts_ms, []
        reason, self._failure_reason = self._failure_reason, ""
        if rtts:
            self._emit(
                Frames(
                    connection=self._connection,
                    time=self._second,
                    sent=len(rtts),
                    received=len(rtts) - rtts.count(None),
                    rtts_ms=rtts,
                    failure_reason=reason,
                )
            )


class StampEventBuilder:
    """Each second gives a `loopback` event, and `frames` for each direction or the round trip.

    A run of lost packets is pending until the next reply. The count in that reply shows how many
    of them reached the reflector, and so in which direction they were lost.

    A run that lasts one second is a *break*. It is reported at once in the `loopback` events,
    although its direction is not yet known. It is left out of the `frames` events, because their
    windows would round its length up. The `loopback` events list every packet in `rtts_ms`, so a
    short break still counts as loss.

    A packet's outcome is "answered", "break", the direction of its loss ("forward", "reverse" or
    "round_trip"), or "unattributed" if the reflector's count cannot be compared with ours.
    """

    def __init__(self, connection: str, emit: Emit, rate: int) -> None:
        self._connection, self._emit = connection, emit
        self.break_packets = max(rate, _MIN_BREAK_PACKETS)
        # These two count all packets since the start, including those in breaks.
        self.sent = 0
        self.lost = Counter(forward=0, reverse=0, round_trip=0)
        self._pending_losses: list[float] = []
        self._run_length = 0
        self._failure_reason = ""
        self._is_stateful = False
        # The reflector's highest count. None if it may have counted packets with an unknown result.
        self._highest_count: int | None = -1
        self._second = 0
        self._outcomes: Counter[str] = Counter()
        self._rtts_ms: list[float | None] = []
        # The delays of the last answered packet. None during a break.
        self.delays: tuple[float, float] | None = None
        self._second_delays: tuple[float, float] | None = None
        self._session: tuple[Channel, str] | None = None

    def add(self, attempt: Attempt) -> None:
        if attempt.state == UNKNOWN:
            self._abandon_run()
            return
        self.sent += 1
        if attempt.channel and (session := (attempt.channel, attempt.host)) != self._session:
            if self._session:
                # Another source port or reflector has its own count.
                self._highest_count = None
            self._session = session
        if attempt.state == ANSWERED:
            self._end_run(attempt.count)
            self._count_packet(attempt.time, "answered", _rtt_ms(attempt))
            self.delays = self._second_delays = attempt.delays
            return
        self._run_length += 1
        self._failure_reason = attempt.failure_reason
        self._pending_losses.append(attempt.time)
        if self._run_length >= self.break_packets:
            self._count_pending_losses("break")
            self.delays = None

    def close(self) -> None:
        self._abandon_run()
        self._close_second()

    def _abandon_run(self) -> None:
        self.lost["round_trip"] += self._run_length
        self._count_pending_losses("unattributed")
        self._run_length, self._highest_count = 0, None

    def _end_run(self, count: int | None) -> None:
        run, highest = self._run_length, self._highest_count
        # If the first count is higher than the packets sent, it continues an earlier session.
        if count is None or highest is None or (highest < 0 and count > run):
            self.lost["round_trip"] += run
            self._count_pending_losses("round_trip" if count is None else "unattributed")
            self._highest_count = count
        else:
            step = (count - highest + 2**31) % 2**32 - 2**31
            restarted = step <= 0 and (
                run >= self.break_packets or step < -_MAX_REORDERING or not count
            )
            reflected = min(max(count if restarted else step - 1, 0), run)
            self.lost.update(forward=run - reflected, reverse=reflected)
            for index, time in enumerate(self._pending_losses):
                self._count_packet(time, "reverse" if index < reflected else "forward")
            self._pending_losses.clear()
            self._highest_count = count if restarted or step > 0 else highest
        self._run_length = 0
        self._is_stateful = count is not None

    def _count_pending_losses(self, outcome: str) -> None:
        for time in self._pending_losses:
            self._count_packet(time, outcome)
        self._pending_losses.clear()

    def _count_packet(self, time: float, outcome: str, rtt_ms: float | None = None) -> None:
        if int(time) != self._second:
            self._close_second()
            self._second = int(time)
        self._outcomes[outcome] += 1
        self._rtts_ms.append(rtt_ms)

    def _close_second(self) -> None:
        outcomes, self._outcomes = self._outcomes, Counter()
        rtts, self._rtts_ms = self._rtts_ms, []
        if not outcomes:
            return
        answered, name, second = outcomes["answered"], self._connection, self._second
        ok = answered > 0 and 2 * outcomes["break"] <= outcomes.total()
        event = Loopback(connection=name, time=second, seconds=1, ok=ok, rtts_ms=rtts)
        if ok:  # for monitors that do not know `rtts_ms`
            event.rtt_ms = next(rtt for rtt in reversed(rtts) if rtt is not None)
        else:
            event.failure_reason = self._failure_reason
        if ok and self._second_delays:
            event.forward_ms, event.reverse_ms = (
                round(each * 1000, 3) for each in self._second_delays
            )
        self._emit(event)
        reflected = answered + outcomes["reverse"]
        sent = reflected + outcomes["forward"] + outcomes["round_trip"]
        counts: list[tuple[Direction | None, int, int]] = [(None, sent, answered)]
        if not outcomes["round_trip"] and (self._is_stateful or sent > answered):
            counts = [("forward", sent, reflected), ("reverse", reflected, answered)]
        for direction, sent, received in counts:
            if sent:
                self._emit(
                    Frames(
                        connection=name,
                        time=second,
                        direction=direction,
                        sent=sent,
                        received=received,
                    )
                )
