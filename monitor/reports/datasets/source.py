"""One origin of a report's connections."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from monitor.core.engine import Engine
from monitor.core.measures.calls import CallLog, CallRun
from monitor.core.names import Names
from monitor.core.observation import Observation
from monitor.core.streams.connection import Connection
from monitor.core.timeline import Run, State, merged

if TYPE_CHECKING:
    from monitor.store.decisions import RetirementRecord
    from monitor.store.imports import ImportRecord
    from monitor.store.record import Decision
    from monitor.store.reevaluations import Reevaluation


@dataclass(frozen=True)
class Source:
    """One store, or one set of files. Retention has deleted the history before `kept_from`."""

    engine: Engine
    observation: Observation
    label: str = ""
    kept_from: int = 0
    calls: CallLog = field(default_factory=CallLog)
    # Before this time, the daemon may have merged runs of evidence across bridged gaps.
    condensed_until: int = 0
    retirements: Sequence["RetirementRecord"] = ()
    reevaluations: Sequence["Reevaluation"] = ()
    imports: Sequence["ImportRecord"] = ()
    # The decisions have today's names of the connections, not those that they were entered with.
    record: Sequence["Decision"] = ()
    names: Names = field(default_factory=Names)

    def timeline(self, connection: Connection, start: int, end: int) -> list[Run]:
        kept = min(max(start, self.kept_from), end)
        runs = connection.timeline(kept, end, self.observation) if kept < end else []
        return merged([Run(start, kept, State.UNKNOWN), *runs]) if start < kept else runs

    def call_runs(self, name: str, direction: str, start: int, end: int) -> list[CallRun]:
        start, end = max(start, self.kept_from), min(end, self.observation.now)
        return self.calls.within(name, direction, start, end)
