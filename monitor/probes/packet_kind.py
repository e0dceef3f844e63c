"""The common part of the kinds that send test packets and wait for the replies."""

import resource
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress

from monitor.config.sections.connections import ConnectionKeys
from monitor.config.sections.probes import Probe
from monitor.probes.channels import Channel, Flow
from monitor.probes.event_builders import EchoEventBuilder, LossEventBuilder
from monitor.probes.interface import ProbeContext, ProbeKind, Sample
from monitor.probes.socket_options import SocketOptions
from monitor.probes.target import RECENT, Target

_RTT_HELP = "Round-trip time of the last answered test packet, in seconds."
_LOSS_HELP = f"Fraction of the last {RECENT} test packets that got no reply, from 0 to 1."
_SILENT_AFTER_PACKETS = 3


def socket_options_of(probe: Probe) -> SocketOptions:
    return SocketOptions(probe.source, probe.interface, probe.dscp, probe.dont_fragment)


class PacketKind(ProbeKind):
    """Runs one `Target` for each probe, on the shared schedule."""

    def __init__(self, context: ProbeContext) -> None:
        self._context = context
        self._targets: dict[Target, None] = {}
        # A probe may need its own sockets.
        _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))

    @staticmethod
    def implied_rules(probe: Probe, defaults: ConnectionKeys) -> ConnectionKeys:
        if probe.seconds == defaults.get("loopback", {}).get("interval", 1):
            return {}
        return {"loopback": {"interval": probe.seconds}}

    def metrics(self) -> Iterator[Sample]:
        for target in self._targets:
            labels, ratio = {"connection": target.name}, target.loss_ratio
            if target.rtt is not None and ratio != 1:
                yield Sample("rtt_seconds", _RTT_HELP, round(target.rtt, 6), labels)
            if ratio is not None:
                yield Sample("loss_ratio", _LOSS_HELP, ratio, labels)

    def close(self) -> None:
        """Do nothing: a socket closes when its last probe has stopped."""

    def _run_echoes(self, probe: Probe, flow: Flow, stack: ExitStack) -> None:
        """Run a probe whose replies say only that a packet was answered."""
        context, name, interval = self._context, probe.name, probe.seconds
        offset = zlib.crc32(name.encode()) % interval
        # With a long interval or a low rate, a second lost packet can already cause an outage.
        silent_after = min(probe.rate or _SILENT_AFTER_PACKETS, _SILENT_AFTER_PACKETS)
        target = Target(
            name,
            LossEventBuilder(name, context.emit)
            if probe.rate
            else EchoEventBuilder(name, context.emit, interval, offset),
            flow,
            context.throttled_log,
            context.unknown,
            timeout=probe.timeout,
            silent_after=silent_after if interval == 1 else 1,
            rate=probe.rate or 0,
            interval=interval,
            offset=offset,
        )
        self._run_target(target, probe, stack)

    def _run_target(self, target: Target, probe: Probe, stack: ExitStack) -> None:
        """Send the target's packets to the probe's far end until the stack is closed."""
        host, port = probe.far_end
        options = socket_options_of(probe)
        self._context.follow_address(
            host, port, probe.family, target.set_address, stack, options, target.silence
        )
        self._targets[target] = None
        self._context.schedule.add(target)
        stack.callback(self._stop_target, target)

    def _stop_target(self, target: Target) -> None:
        self._context.schedule.remove(target)
        target.close()
        del self._targets[target]

    def _on_overflow(self, channel: Channel) -> None:
        self._context.throttled_log.warn(
            "overflow",
            "replies arrived faster than they were read, so some test packets count as unknown; "
            "if this continues, raise net.core.rmem_max",
        )
        for target in self._targets:
            target.mark_unknown("overflow", channel)
