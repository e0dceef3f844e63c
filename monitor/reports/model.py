"""A finished report. It has only plain values, so it stays usable after the stores close."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from hashlib import blake2b
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

from monitor.core.accounting.figures import Figures, Outage
from monitor.core.accounting.objectives import Assessment, Verdict
from monitor.core.accounting.services import Tree
from monitor.core.intervals import Interval
from monitor.core.measures.quality import mean_loss
from monitor.core.rules import Rules, identity
from monitor.core.timeline import Run, State
from monitor.planning.groups import Group, GroupLoss, GroupTotals
from monitor.planning.tariffs import Tariff
from monitor.reports.datasets.decisions import Decisions
from monitor.reports.periods import Part, Unit
from monitor.reports.runs import cut, in_state


class ExcludedOutage(NamedTuple):
    """An outage as it was measured. Exclusions cover `excluded_seconds` of it."""

    outage: Outage
    excluded_seconds: int
    reasons: tuple[str, ...]


class Exclusion(NamedTuple):
    """An excluded window, and the names that it applies to."""

    start: int
    end: int
    reason: str
    names: Sequence[str]


class Slice(NamedTuple):
    """The figures of a connection or service in one day, week or month of the period."""

    part: Part
    figures: Figures
    assessment: Assessment | None


@dataclass(eq=False)
class RuleSet:
    """A set of thresholds, the connections that it applied to, and their event types."""

    number: int
    rules: Rules
    names: list[str]
    event_types: set[str]
    # The event types, with "samples" for the `loopback` streams that consist of samples.
    criteria: set[str]

    @cached_property
    def id(self) -> str:
        """A hash of the rules. Unlike `number`, it does not depend on the filter of the report."""
        return blake2b(identity(self.rules).encode(), digest_size=4).hexdigest()


@dataclass(frozen=True, slots=True)
class Entry:
    """A connection, or a service if it has a `tree`.

    `rule_sets` has a pair for each rule set that applied in the period: its first second, and the
    rule set. `began_down` is true if an outage began before the period and continued into it.
    `ended_down` is true if the last outage was not over at the period's end, or is not over now.
    """

    name: str
    labels: Mapping[str, str]
    tree: Tree | None
    runs: Sequence[Run]
    forget: int
    figures: Figures
    began_down: bool
    ended_down: bool
    excluded_outages: Sequence[ExcludedOutage]
    assessment: Assessment | None
    slices: Sequence[Slice]
    event_types: Sequence[str]
    rule_sets: Sequence[tuple[int, RuleSet]]
    tariff: Tariff | None
    # The assessment without the unconfirmed time, if there may be such time.
    confirmed_assessment: Assessment | None = None

    @property
    def kind(self) -> Literal["connection", "service"]:
        return "service" if self.tree else "connection"

    @property
    def verdict(self) -> Verdict | None:
        return self.assessment.verdict if self.assessment else None

    @property
    def badness(self) -> tuple[int, float, int]:
        """A sort key: the severity of the verdict, then unavailability, then unknown time."""
        ratio = self.figures.availability_ratio
        severity = self.verdict.severity if self.verdict else 0
        return severity, 0 if ratio is None else 1 - ratio, self.figures.unknown_seconds

    @property
    def cost(self) -> Decimal | None:
        if self.tariff is None:
            return None
        return sum(filter(None, map(self.price, self.figures.outages)), Decimal())

    def price(self, outage: Outage) -> Decimal | None:
        """Return an outage's cost. The cost per outage counts only in the period it began in."""
        if self.tariff is None:
            return None
        tariff = self.tariff
        if tariff.is_timed:
            tariff = tariff.during(
                in_state(State.UNAVAILABLE, cut(self.runs, outage.start, outage.end))
            )
        return tariff.price(outage.unavailable_seconds, not self.began_earlier(outage))

    def began_earlier(self, outage: Outage) -> bool:
        return self.began_down and outage is self.figures.outages[0]

    def is_ongoing(self, outage: Outage) -> bool:
        return self.ended_down and outage is self.figures.outages[-1]


@dataclass(frozen=True)
class GroupEntry:
    """A group's lost time in the period, and in the 365 days up to the period's end (`year`).

    `verdicts` has the verdict for total failures, then the verdict for partial failures. `losses`
    is the period's loss over time, and `hours` has its weighted seconds of total and of partial
    failure in each hour of the day.
    """

    name: str
    group: Group
    period: GroupTotals
    year: GroupTotals
    verdicts: tuple[Verdict, Verdict]
    losses: Sequence[GroupLoss] = ()
    hours: Sequence[Sequence[float]] = ()
    cost: Decimal | None = None

    @property
    def verdict(self) -> Verdict:
        return max(self.verdicts, key=lambda each: each.severity)

    @property
    def hours_per_year(self) -> tuple[float, float] | tuple[None, None]:
        """The period's total and partial hours, scaled to the time of a year that is in service."""
        if (rates := self.period.inaccessibility) is None:
            return None, None
        basis = max(self.period, self.year, key=lambda each: each.seconds)
        in_service = 1 - float(basis.excluded_seconds / basis.seconds)
        return rates.total_hours * in_service, rates.partial_hours * in_service


class PopulationEntry(NamedTuple):
    """The objective for the mean over `size` connections."""

    name: str
    size: int
    assessment: Assessment

    @property
    def verdict(self) -> Verdict:
        return self.assessment.verdict


@dataclass(frozen=True)
class Report:
    """The figures for the period from `start` up to `end`, calculated at the time `now`."""

    start: int
    end: int
    now: int
    zone: ZoneInfo
    by: Unit | None
    parts: Sequence[Part]
    connections: Sequence[Entry]
    services: Sequence[Entry]
    groups: Sequence[GroupEntry]
    exclusions: Sequence[Exclusion]
    rule_sets: Sequence[RuleSet]
    skipped_rows: int
    notes: Sequence[str]
    decisions: Decisions = field(default_factory=Decisions)
    # Empty unless it left unknown or unconfirmed time in this report.
    monitor_downtime: Sequence[Interval] = ()
    # Empty in a report on selected names, which may lack some of their connections.
    populations: Sequence[PopulationEntry] = ()
    # What `Section.collect` returned, by the class of the section.
    collected: dict[type, Any] = field(default_factory=dict)

    @property
    def entries(self) -> list[Entry]:
        return [*self.connections, *self.services]

    @property
    def is_running(self) -> bool:
        return self.end > self.now

    @property
    def with_verdicts(self) -> list[Entry | GroupEntry | PopulationEntry]:
        """Everything that can have an objective."""
        return [*self.entries, *self.groups, *self.populations]

    @property
    def breached(self) -> list[str]:
        return [each.name for each in self.with_verdicts if each.verdict is Verdict.BREACHED]

    @cached_property
    def has_loss(self) -> bool:
        """Whether the tables that show availability need a column for loss."""
        return self.network.quality is not None

    @cached_property
    def network(self) -> Figures:
        """The sums over all connections, which give the network's availability (X.147 Annex E)."""
        return total_of([entry.figures for entry in self.connections])

    def network_by_part(self) -> list[tuple[Part, Figures]]:
        return [
            (part, total_of([entry.slices[index].figures for entry in self.connections]))
            for index, part in enumerate(self.parts)
        ]


def total_of(figures: Sequence[Figures]) -> Figures:
    return Figures(
        sum(each.available_seconds for each in figures),
        sum(each.unavailable_seconds for each in figures),
        sum(each.unknown_seconds for each in figures),
        sum(each.excluded_seconds for each in figures),
        sum(each.degraded_seconds for each in figures),
        tuple(outage for each in figures for outage in each.outages),
        unconfirmed_seconds=sum(each.unconfirmed_seconds for each in figures),
        monitor_downtime_seconds=sum(each.monitor_downtime_seconds for each in figures),
        dependency_seconds=sum(each.dependency_seconds for each in figures),
        quality=mean_loss(each.quality for each in figures if each.quality),
    )
