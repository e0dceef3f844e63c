"""Start and stop the probes of a process, and collect their events into batches."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TypeAlias

import msgspec

from monitor.common.clock import Clock
from monitor.config.sections.probes import Probe
from monitor.core.events import Event
from monitor.probes.addresses import LastAddresses
from monitor.probes.interface import PreparedProbe, ProbeContext, ProbeKind, Sample, Spawn
from monitor.probes.kinds import load_kind
from monitor.probes.last_interfaces import LastInterfaces
from monitor.probes.resolver import Resolver
from monitor.probes.schedule import Schedule
from monitor.probes.throttled_log import ThrottledLog

log = logging.getLogger(__name__)

# A probe and its secrets. A reload restarts the probe if either has changed.
_Key: TypeAlias = tuple[Probe, Hashable]

_BATCH_EVENTS = 2000
# These are exported from the start, as 0. A kind may count further reasons.
_UNKNOWN_REASONS = ("stall", "overflow", "send", "unresolved", "snmp")
_UNKNOWN_HELP = "Number of test packets and polls that gave no evidence, by reason."


class Prober:
    """Runs the probes of all kinds.

    `deliver` is called with JSON Lines about once a second, and must not block. The last
    address of each host name, and the name of each ifIndex, are kept in `directory`.
    """

    def __init__(
        self,
        deliver: Callable[[bytes], None],
        spawn: Spawn,
        throttled_log: ThrottledLog,
        directory: Path | None = None,
    ) -> None:
        addresses, interfaces = LastAddresses(directory), LastInterfaces(directory)
        self._saved_values = addresses, interfaces
        self._deliver = deliver
        self._events: list[Event] = []
        self._encoder = msgspec.json.Encoder()
        self._context = ProbeContext(
            emit=self._events.append,
            spawn=spawn,
            resolver=Resolver(last_addresses=addresses),
            schedule=Schedule(throttled_log, Clock()),
            throttled_log=throttled_log,
            unknown=Counter(dict.fromkeys(_UNKNOWN_REASONS, 0)),
            last_interfaces=interfaces,
        )
        self._kinds: dict[type[ProbeKind], ProbeKind] = {}
        self._running: dict[_Key, ExitStack] = {}
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def has_probes(self) -> bool:
        return bool(self._running)

    def prepare(self, probes: Iterable[Probe]) -> Callable[[], None]:
        """Check the probes, and return a function that makes them the running ones.

        Raises AvailmonError. The running probes do not change until the function is called.
        """
        wanted: dict[_Key, PreparedProbe] = {}
        for probe in probes:
            prepared = self._kind_of(probe).prepare(probe)
            wanted[probe, prepared.secrets] = prepared
        return partial(self._switch_to, wanted)

    def metrics(self) -> Iterator[Sample]:
        for kind in self._kinds.values():
            yield from kind.metrics()
        for reason, count in self._context.unknown.items():
            yield Sample("unknown_total", _UNKNOWN_HELP, count, {"reason": reason})

    def close(self) -> None:
        """Stop all probes, and deliver their remaining events."""
        self._stop(list(self._running))
        for task in self._tasks:
            task.cancel()
        for kind in self._kinds.values():
            kind.close()
        for values in self._saved_values:
            values.save()
        self._flush()

    def _kind_of(self, probe: Probe) -> ProbeKind:
        kind_class = load_kind(probe.kind)
        if kind_class not in self._kinds:
            self._kinds[kind_class] = kind_class(self._context)
        return self._kinds[kind_class]

    def _switch_to(self, wanted: dict[_Key, PreparedProbe]) -> None:
        stopped = self._running.keys() - wanted.keys()
        started = [key for key in wanted if key not in self._running]
        self._stop(stopped)
        for key in started:
            stack = self._running[key] = ExitStack()
            wanted[key].start(stack)
        if started and not self._tasks:
            spawn = self._context.spawn
            self._tasks = [
                spawn(self._context.schedule.run()),
                spawn(self._flush_every_second()),
                *(spawn(values.keep_saved()) for values in self._saved_values),
            ]
        if started or stopped:
            log.info("probes: %d started, %d stopped", len(started), len(stopped))

    def _stop(self, keys: Iterable[_Key]) -> None:
        for key in keys:
            self._running.pop(key).close()

    async def _flush_every_second(self) -> None:
        clock = Clock()
        while True:
            await clock.sleep(1 - (clock.time() + 0.05) % 1 + 0.001)
            self._flush()

    def _flush(self) -> None:
        events = self._events
        for start in range(0, len(events), _BATCH_EVENTS):
            self._deliver(self._encoder.encode_lines(events[start : start + _BATCH_EVENTS]))
        events.clear()
