"""The base class of the readers, which turn an agent's answers into events."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from monitor.config.sections.probes import Probe
from monitor.probes.interface import Emit
from monitor.probes.kinds.snmp.rows import Row


def timestamp(time: float) -> float:
    return math.floor(time * 1000) / 1000


class Reader(ABC):
    def __init__(self, probe: Probe, rows: Sequence[Row], emit: Emit) -> None:
        self.probe, self.rows, self.emit = probe, rows, emit

    @staticmethod
    def poll_seconds(probe: Probe) -> int:
        return probe.seconds

    @abstractmethod
    async def poll(self) -> None:
        """Emit the events of one poll. Raise NoEvidenceError, also after them, for unknown time."""
