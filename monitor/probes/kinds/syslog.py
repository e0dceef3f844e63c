"""Convert the syslog messages of listed senders to `status` events."""

import asyncio
import math
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from monitor.config.sections.connections import ConnectionKeys
from monitor.config.sections.http import split_address
from monitor.config.sections.probes import Probe
from monitor.config.sections.probes.syslog import SyslogSource, canonical
from monitor.core.errors import AvailmonError
from monitor.core.events import Status
from monitor.inputs.syslog.framing import MAX_MESSAGE_BYTES
from monitor.inputs.syslog.messages import Message, parse_message
from monitor.inputs.syslog.patterns import BFD, CFM, Change, compile_user_pattern, recognise
from monitor.probes.interface import Emit, PreparedProbe, ProbeContext, ProbeKind, Sample
from monitor.probes.kinds.syslog_clock import SenderClock
from monitor.probes.kinds.syslog_listener import Listener, bind_error, open_sockets

_RETRY_SECONDS = 5
# The same message twice within this time is a duplicate, not a sign of a lost message.
_DUPLICATE_SECONDS = 2

_DISCARDS = {
    "unknown_sender": "no syslog probe has this sender; add it, or correct the device's source",
    "too_long": f"the message is longer than {MAX_MESSAGE_BYTES} bytes, or has no line end",
    "doubtful_time": "its timestamp is old, and the sender's clock is not known to be correct; "
    "check that clock and syslog.timezone",
}
_MESSAGES_HELP = "Number of syslog messages, and of refused TCP connections, by result."
_EVENTS_HELP = "Number of syslog messages that gave the connection a status."


class Subject:
    """The link or session that one probe follows."""

    def __init__(self, probe: Probe, source: SyslogSource, emit: Emit) -> None:
        self.name = probe.name
        self.source = source
        self.event_count = 0
        self._direction = probe.direction
        self._emit = emit
        self.user_patterns = [
            (compile_user_pattern(pattern), pattern, up)
            for up, patterns in ((False, source.down), (True, source.up))
            for pattern in patterns
        ]
        # The latest event from each pattern, since the status last changed.
        self._events: dict[Hashable, Status] = {}

    def apply(self, pattern: Hashable, up: bool, time: float) -> None:
        time = math.floor(time * 1000) / 1000
        latest = max(self._events.values(), key=_time, default=None)
        if latest and time >= _time(latest):
            same = self._events.get(pattern)
            if latest.up != up:
                self._events.clear()
            elif same and time - _time(same) > _DUPLICATE_SECONDS:
                # The opposite message between these two was lost.
                self.withdraw(time)
        event = Status(
            connection=self.name,
            time=time,
            direction=self._direction,
            signal=self.source.stream_signal,
            up=up,
            valid_for=self.source.valid_for,
        )
        if not latest or time >= _time(latest):
            self._events[pattern] = event
        self.event_count += 1
        self._emit(event)

    def withdraw(self, now: float) -> None:
        """Limit the last status to its own second, because it is not known when it ended."""
        for event in self._events.values():
            if now < _time(event) + (event.valid_for or 0):
                # Of the events within one second, the latest applies.
                self._emit(replace(event, time=_time(event) + 0.0005, valid_for=1))
        self._events.clear()


def _time(event: Status) -> float:
    return event.time  # type: ignore[return-value]


def _keys_of(change: Change) -> Iterator[Hashable]:
    """Yield each value of `SyslogSource.subject` that selects the change."""
    signal, subject = change.pattern.signal, change.subject
    if signal == BFD:
        for key in {"peer", "discriminator"} & subject.keys():
            yield "bfd", canonical(subject[key]), None
    elif signal == CFM:
        for mep in {None, subject.get("mep")}:
            yield "cfm", canonical(subject["association"]), mep
    else:
        yield "interface", canonical(subject["interface"]), None


class Device:
    """The subjects that share a sender, a host name and a time zone."""

    def __init__(self, zone: str | None) -> None:
        self.clock = SenderClock(ZoneInfo(zone) if zone else None)
        self.subjects: dict[Hashable, list[Subject]] = {}
        self._with_patterns: list[Subject] = []

    def add(self, subject: Subject) -> None:
        self.subjects.setdefault(subject.source.subject, []).append(subject)
        if subject.user_patterns:
            self._with_patterns.append(subject)

    def remove(self, subject: Subject) -> None:
        key = subject.source.subject
        self.subjects[key].remove(subject)
        if not self.subjects[key]:
            del self.subjects[key]
        if subject.user_patterns:
            self._with_patterns.remove(subject)

    def matches(self, message: Message) -> dict[Subject, tuple[Hashable, bool]]:
        """Return the pattern and the status, for each subject that the message is about."""
        found: dict[Subject, tuple[Hashable, bool]] = {}
        if change := recognise(message):
            for key in _keys_of(change):
                for subject in self.subjects.get(key, ()):
                    # NX-OS has a tag for each cause, so one outage can have several messages.
                    found[subject] = message.tag, change.pattern.up
        for subject in self._with_patterns:
            for is_in, pattern, up in subject.user_patterns:
                if is_in(message.line):
                    found[subject] = pattern, up
                    break
        return found


class Receiver:
    """Passes the messages that arrive on one address to the subjects that they are about."""

    def __init__(self, context: ProbeContext, results: Counter[str]) -> None:
        self._log = context.throttled_log
        self._results = results
        # The devices by sender, then by host name ("" for any), then by time zone.
        self.senders: dict[str, dict[str, dict[str | None, Device]]] = {}

    def add(self, subject: Subject) -> None:
        source = subject.source
        for sender in source.sender:
            zones = self.senders.setdefault(sender, {}).setdefault(source.folded_hostname, {})
            zones.setdefault(source.timezone, Device(source.timezone)).add(subject)

    def remove(self, subject: Subject) -> None:
        source = subject.source
        for sender in source.sender:
            zones = self.senders[sender][source.folded_hostname]
            zones[source.timezone].remove(subject)
            if not zones[source.timezone].subjects:
                del zones[source.timezone]
            if not zones:
                del self.senders[sender][source.folded_hostname]
            if not self.senders[sender]:
                del self.senders[sender]

    def receive(self, data: bytes, sender: str, received: float) -> None:
        message = parse_message(data.decode(errors="replace"))
        result, hostnames = "ignored", self.senders[sender]
        for hostname in {"", message.hostname.casefold()}:
            for device in hostnames.get(hostname, {}).values():
                time = device.clock.time_of(message.timestamp, received)
                for subject, (pattern, up) in device.matches(message).items():
                    if time is None:
                        result = "doubtful_time"
                        subject.withdraw(received)
                    else:
                        result = "matched"
                        subject.apply(pattern, up, time)
        self.count(result, sender)

    def count(self, result: str, sender: str) -> None:
        self._results[result] += 1
        if result in _DISCARDS:
            message = "discarded syslog from %s: %s"
            self._log.warn(("syslog", result), message, sender, _DISCARDS[result])

    async def listen(self, address: str) -> None:
        # A listener that the same reload stops may have this port. Let it close first.
        await asyncio.sleep(0)
        while True:
            try:
                sockets = open_sockets(*split_address(address))
            except OSError as error:
                self._log.warn(("syslog", address), "%s", bind_error(address, error))
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                with closing(Listener(sockets, self.senders, self.receive, self.count)):
                    await asyncio.Event().wait()


class SyslogKind(ProbeKind):
    """Listens on each address for as long as a probe uses it."""

    def __init__(self, context: ProbeContext) -> None:
        self._context = context
        self._receivers: dict[str, tuple[Receiver, asyncio.Task[None]]] = {}
        self._subjects: dict[Subject, None] = {}
        self._results = Counter(dict.fromkeys(("matched", "ignored", *_DISCARDS), 0))

    @staticmethod
    def implied_rules(probe: Probe, defaults: ConnectionKeys) -> ConnectionKeys:
        return {}

    def prepare(self, probe: Probe) -> PreparedProbe:
        source = probe.syslog
        assert source
        host, port = split_address(source.listen)
        # A port that this process holds cannot be tested.
        if all(port != split_address(address)[1] for address in self._receivers):
            try:
                for sock in open_sockets(host, port):
                    sock.close()
            except OSError as error:
                raise AvailmonError(bind_error(source.listen, error)) from None
        return PreparedProbe(partial(self._start, probe, source))

    def metrics(self) -> Iterator[Sample]:
        for result, count in self._results.items():
            yield Sample("syslog_messages_total", _MESSAGES_HELP, count, {"result": result})
        events: Counter[str] = Counter()
        for subject in self._subjects:
            events[subject.name] += subject.event_count
        for name, count in events.items():
            yield Sample("syslog_events_total", _EVENTS_HELP, count, {"connection": name})

    def close(self) -> None:
        self._close_unused()

    def _start(self, probe: Probe, source: SyslogSource, stack: ExitStack) -> None:
        if source.listen not in self._receivers:
            receiver = Receiver(self._context, self._results)
            task = self._context.spawn(receiver.listen(source.listen))
            self._receivers[source.listen] = receiver, task
        subject = Subject(probe, source, self._context.emit)
        self._receivers[source.listen][0].add(subject)
        self._subjects[subject] = None
        stack.callback(self._stop, subject)

    def _stop(self, subject: Subject) -> None:
        del self._subjects[subject]
        receiver, _ = self._receivers[subject.source.listen]
        receiver.remove(subject)
        if not receiver.senders:
            # Close only after the reload, because a probe that it starts may use the same address.
            asyncio.get_running_loop().call_soon(self._close_unused)

    def _close_unused(self) -> None:
        for address, (receiver, task) in list(self._receivers.items()):
            if not receiver.senders:
                task.cancel()
                del self._receivers[address]
