"""The interface between the prober and a kind of probe."""

import asyncio
from collections import Counter
from collections.abc import Callable, Coroutine, Hashable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

from monitor.config.sections.connections import ConnectionKeys
from monitor.config.sections.probes import Probe
from monitor.core.events import Event
from monitor.probes.addresses import Address, literal
from monitor.probes.last_interfaces import LastInterfaces
from monitor.probes.resolver import Resolver, Silence, follow_interface
from monitor.probes.schedule import Schedule
from monitor.probes.socket_options import SocketOptions
from monitor.probes.throttled_log import ThrottledLog

Emit: TypeAlias = Callable[[Event], None]
# Starts a task. If the task fails, the process stops.
Spawn: TypeAlias = Callable[[Coroutine[Any, Any, None]], "asyncio.Task[None]"]


class Sample(NamedTuple):
    """One value of a metric.

    `name` is without the prefix `availmon_probe_`. A name that ends in `_total` is a counter, and
    any other is a gauge. Several kinds may give samples of the same metric.
    """

    name: str
    help: str
    value: float
    labels: Mapping[str, str] = {}


class PreparedProbe(NamedTuple):
    """A probe that has been checked and can be started."""

    # Starts the probe, and must not fail. The probe is stopped by closing the stack.
    start: Callable[[ExitStack], None]
    # What was read from files or the environment. A reload restarts the probe if this changes.
    secrets: Hashable = None


@dataclass(frozen=True)
class ProbeContext:
    """The services that all probes of a process share."""

    emit: Emit
    spawn: Spawn
    resolver: Resolver
    schedule: Schedule
    throttled_log: ThrottledLog
    # The number of attempts and polls that gave no evidence, by reason.
    unknown: Counter[str]
    last_interfaces: LastInterfaces = field(default_factory=LastInterfaces)

    def run_task(self, coroutine: Coroutine[Any, Any, None], stack: ExitStack) -> None:
        """Run a task until the stack is closed."""
        stack.callback(self.spawn(coroutine).cancel)

    def follow_address(
        self,
        host: str,
        port: int,
        family: str | None,
        on_change: Callable[[Address], None],
        stack: ExitStack,
        options: SocketOptions | None = None,
        silence: Silence | None = None,
    ) -> None:
        """Call `on_change` with the host's address and each later one, until the stack closes.

        The address suits the `options`. While `silence` lasts, a host name is looked up again.
        """
        log = self.throttled_log
        if "%" in host:
            self.run_task(follow_interface(host, port, on_change, log), stack)
        elif address := literal(host, port):
            on_change(address)
        else:
            options, silence = options or SocketOptions(), silence or Silence()
            following = self.resolver.follow(host, port, family, on_change, log, options, silence)
            self.run_task(following, stack)


class ProbeKind(Protocol):
    """Runs all probes of one kind. It may send packets, poll a device, or only listen."""

    def __init__(self, context: ProbeContext) -> None: ...

    @staticmethod
    def implied_rules(probe: Probe, defaults: ConnectionKeys) -> ConnectionKeys:
        """Return the rules that the probe's connection needs in place of the configured defaults.

        The connection's own entry in the configuration overrides them.
        """

    def prepare(self, probe: Probe) -> PreparedProbe:
        """Do all that can fail. Raise AvailmonError to refuse the start or the reload.

        Each reload calls this for every probe, and then starts only the new and changed ones.
        It must therefore not disturb a running probe.
        """

    def metrics(self) -> Iterable[Sample]:
        """Return the current metrics of the running probes."""

    def close(self) -> None:
        """Release what the probes shared. This is called once, after all have stopped."""
