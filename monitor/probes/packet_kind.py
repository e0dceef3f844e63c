"""The common part of the kinds that send test packets and wait for the replies."""

from collections.abc import Iterator
from contextlib import ExitStack

from monitor.config.sections.connections import ConnectionKeys
from monitor.config.sections.probes import Probe
from monitor.probes.datagrams import Channel
from monitor.probes.interface import ProbeContext, ProbeKind, Sample
from monitor.probes.target import RECENT, Target

_RTT_HELP = "Round-trip time of the last answered test packet, in seconds."
_LOSS_HELP = f"Fraction of the last {RECENT} test packets that got no reply, from 0 to 1."


class PacketKind(ProbeKind):
    """Runs one `Target` for each probe, on the shared schedule."""

    def __init__(self, context: ProbeContext) -> None:
        self._context = context
        self._targets: dict[Target, None] = {}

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

    def _run_target(self, target: Target, probe: Probe, port: int, stack: ExitStack) -> None:
        """Send the target's packets to the probe's host until the stack is closed."""
        self._context.follow_address(probe.host, port, probe.family, target.set_address, stack)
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
            if target.channel is channel:
                target.mark_unknown("overflow")
