"""The sender of STAMP test packets (RFC 8762)."""

import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

from monitor.config.sections.probes import Probe
from monitor.probes import stamp_packets
from monitor.probes.addresses import Address, family_of
from monitor.probes.channels import ANSWERED, Attempt, Channel
from monitor.probes.datagrams import DatagramChannel, OnOverflow
from monitor.probes.event_builders import StampEventBuilder
from monitor.probes.interface import PreparedProbe, ProbeContext, Sample
from monitor.probes.packet_kind import PacketKind, socket_options_of
from monitor.probes.socket_options import open_socket
from monitor.probes.target import Target

_DEFAULT_RATE = 10  # packets per second
# Each trial can take a session in the reflector. After this many, only every fifth one is made.
_FREQUENT_TRIALS, _LATER_TRIAL_STEP = 60, 5
_SENT_HELP = "Number of STAMP packets sent that were either answered or lost."
_LOST_HELP = "Number of STAMP packets lost, by direction (round_trip if it is not known)."
_DELAY_HELP = "One-way delay of the last answered STAMP packet, in seconds, by direction."


class StampChannel(DatagramChannel):
    """A socket for one session, because a reflector identifies a session by its source port.

    A stateful reflector counts packets, and a stateless one copies the sender's sequence number.
    Without loss, their replies are equal. To detect the kind, mode `auto` skips sequence number 1.
    """

    def __init__(self, family: socket.AddressFamily, probe: Probe, on_overflow: OnOverflow) -> None:
        options = socket_options_of(probe)
        sock = open_socket(family, socket.SOCK_DGRAM, options, probe.source_port or 0)
        if family == socket.AF_INET:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 255)  # RFC 4656, 4.1.2
        else:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, 255)
        super().__init__(sock, options, on_overflow)
        self.replies = 0
        self._mode = probe.reflector
        self._padding = stamp_packets.padding(probe.size or stamp_packets.BASE_SIZE)
        self._sequence = 0

    def send(self, attempt: Attempt, address: Address) -> None:
        packet = stamp_packets.request(self._sequence, attempt.time)
        step = 2 if self._mode == "auto" and not self._sequence else 1
        self._sequence = (self._sequence + step) % 2**32
        attempt.token = packet[:12]
        self._transmit(packet + self._padding, address)

    def _token_in(self, packet: bytes) -> bytes:
        return stamp_packets.token_in(packet)

    def _read_reply_fields(self, packet: bytes, attempt: Attempt) -> None:
        self.replies += 1
        reply = stamp_packets.read_reply(packet, attempt.time, attempt.rtt)
        has_counted = reply.own_sequence != reply.sender_sequence
        if self._mode == "stateful" or (self._mode == "auto" and has_counted):
            attempt.count = reply.own_sequence
        attempt.delays = reply.delays
        if 0 < reply.seconds_in_reflector < attempt.rtt:
            attempt.rtt -= reply.seconds_in_reflector


class _Trial(NamedTuple):
    channel: StampChannel
    attempt: Attempt


class StampFlow:
    """Keeps its session through a break, because the reflector's count shows the break's direction.

    During the break, a *trial* sends one extra packet from a new source port. It is no evidence.
    The flow moves to that port only if the trial is answered while the session stays silent.
    """

    def __init__(self, probe: Probe, on_overflow: OnOverflow) -> None:
        self._probe, self._on_overflow = probe, on_overflow
        self._channel: StampChannel | None = None
        self._trials: list[_Trial] = []
        # The session's number of replies when the break began, and the renewals since then.
        self._replies_before_break = self._renewals = 0

    def send(self, attempt: Attempt, address: Address) -> Channel:
        if self._trials:
            self._check_trials(attempt.time)
        channel, family = self._channel, family_of(address)
        if channel is None or channel.family != family:
            channel = self._reopen(family)
        channel.send(attempt, address)
        return channel

    def renew(self, address: Address) -> None:
        if (session := self._channel) is None:
            return
        if session.has_lost_its_interface():
            self._reopen(family_of(address))
        elif not self._probe.source_port:
            if session.replies != self._replies_before_break:
                self._replies_before_break, self._renewals = session.replies, 0
            self._renewals += 1
            if self._renewals <= _FREQUENT_TRIALS or self._renewals % _LATER_TRIAL_STEP == 0:
                self._start_trial(address)

    def close(self) -> None:
        self._end_trials()
        if self._channel:
            self._channel.release()
        self._channel = None

    def _start_trial(self, address: Address) -> None:
        channel = StampChannel(family_of(address), self._probe, self._on_overflow)
        channel.hold()
        attempt = Attempt(time.time(), address[0], lambda: None)
        self._trials.append(_Trial(channel, attempt))
        channel.send(attempt, address)
        channel.expect(attempt, attempt.time + self._probe.timeout)

    def _check_trials(self, now: float) -> None:
        if self._channel and self._channel.replies != self._replies_before_break:
            self._end_trials()
        for trial in list(self._trials):
            if trial.attempt.state == ANSWERED:
                self._trials.remove(trial)
                self._use(trial.channel)
                return
            if not trial.attempt.time <= now <= trial.attempt.deadline:
                self._trials.remove(trial)
                trial.channel.close()

    def _end_trials(self) -> None:
        while self._trials:
            self._trials.pop().channel.close()

    def _reopen(self, family: socket.AddressFamily) -> StampChannel:
        if self._channel and self._probe.source_port and self._channel.family != family:
            # A later change back to this family needs the port, so it must be free at once.
            self._channel.close()
            self.close()
            self.close()
        channel = StampChannel(family, self._probe, self._on_overflow)
        channel.hold()
        self._use(channel)
        return channel

    def _use(self, channel: StampChannel) -> None:
        self.close()
        self._channel = channel
        self._replies_before_break, self._renewals = channel.replies, 0


class StampKind(PacketKind):
    """The `stamp` probes."""

    def __init__(self, context: ProbeContext) -> None:
        super().__init__(context)
        self._event_builders: dict[str, StampEventBuilder] = {}

    def prepare(self, probe: Probe) -> PreparedProbe:
        return PreparedProbe(partial(self._start, probe))

    def metrics(self) -> Iterator[Sample]:
        yield from super().metrics()
        for name, event_builder in self._event_builders.items():
            yield Sample("stamp_sent_total", _SENT_HELP, event_builder.sent, {"connection": name})
            for direction, count in event_builder.lost.items():
                labels = {"connection": name, "direction": direction}
                yield Sample("stamp_lost_total", _LOST_HELP, count, labels)
            for direction, delay in zip(
                ("forward", "reverse"), event_builder.delays or (), strict=False
            ):
                labels = {"connection": name, "direction": direction}
                yield Sample("stamp_delay_seconds", _DELAY_HELP, round(delay, 6), labels)

    def _start(self, probe: Probe, stack: ExitStack) -> None:
        context, name, rate = self._context, probe.name, probe.rate or _DEFAULT_RATE
        event_builder = self._event_builders[name] = StampEventBuilder(name, context.emit, rate)
        stack.callback(self._event_builders.pop, name)
        target = Target(
            name,
            event_builder,
            StampFlow(probe, self._on_overflow),
            context.throttled_log,
            context.unknown,
            timeout=probe.timeout,
            silent_after=event_builder.break_packets,
            rate=rate,
        )
        self._run_target(target, probe, stack)
