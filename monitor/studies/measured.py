"""Measured outages, converted to the inputs of the planning formulas."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from fractions import Fraction
from functools import cached_property

from monitor.config import Config
from monitor.config.parsing.problems import nearest
from monitor.config.sections.cost import CostKeys
from monitor.core.accounting.figures import measure
from monitor.core.errors import AvailmonError, UsageError
from monitor.core.intervals import Interval, length, subtract, union
from monitor.core.rules import FramesRules
from monitor.core.timeline import Run, State, overlay
from monitor.core.times import DAY, YEAR, format_time
from monitor.planning.costs import Failures
from monitor.planning.fitting import SAME_FAILURE_SECONDS
from monitor.planning.ranges import HOUR
from monitor.planning.sampling import TEST_SECONDS
from monitor.planning.tariffs import Tariff
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry
from monitor.reports.query import Query
from monitor.reports.render.wording import counted, number, some
from monitor.reports.runs import in_state, seconds_in
from monitor.reports.sections.building import build_figures
from monitor.reports.sections.common_failures import common_failures_of

_FEW_OUTAGES = 5
_LOW_COVERAGE = 0.9


class Measured:
    """A dataset that is opened on first use.

    `warnings` and `notes` collect remarks on the quality of the figures that were requested.
    """

    def __init__(self, open_dataset: Callable[[], Dataset], query: Query) -> None:
        self._open = open_dataset
        self._query = query
        self.is_open = False
        self.warnings: list[str] = []
        self.notes: list[str] = []

    @cached_property
    def dataset(self) -> Dataset:
        self.is_open = True
        return self._open()

    @cached_property
    def period(self) -> Interval:
        """The requested period, without the part that is in the future."""
        start, end = self._query.period(self.dataset)
        return start, max(start, min(end, self.dataset.now))

    def config_for(self, name: str) -> Config:
        return self.dataset.config_for(name)

    def entries(self, patterns: Sequence[str]) -> list[Entry]:
        """Return the report entries that match the patterns and have observed time.

        An exact name may be a connection or a service. A glob matches only connections. Without
        patterns, all connections are chosen.
        """
        dataset, chosen = self.dataset, set[str]()
        connections = dataset.connection_names()
        for pattern in patterns:
            found = [pattern] if pattern in dataset else None
            found = found or [name for name in connections if fnmatchcase(name, pattern)]
            if not found:
                near = nearest(pattern, [*connections, *dataset.trees])
                fix = (
                    f"did you mean {near!r}?"
                    if near
                    else f"the connections are: {some(connections) or 'none'}"
                )
                raise UsageError(f"{pattern!r} matches no connection or service; {fix}")
            chosen.update(found)
        report = build_figures(dataset, replace(self._query, names=sorted(chosen)))
        self.notes += report.notes
        entries = [e for e in report.entries if e.name in chosen] if chosen else report.connections
        observed_entries = [entry for entry in entries if entry.figures.observed_seconds]
        if not observed_entries:
            start, end = map(format_time, self.period)
            raise AvailmonError(
                f"nothing was observed for {some(patterns) or 'any connection'} from {start} to "
                f"{end}; choose another period or source"
            )
        if unobserved := [entry.name for entry in entries if not entry.figures.observed_seconds]:
            self.warnings.append(
                f"Left out because they have no observed time: {some(unobserved)}."
            )
        future = max(0, report.end - max(report.start, report.now))
        if low_coverage := [
            entry.name for entry in observed_entries if _has_low_coverage(entry, future)
        ]:
            self.warnings.append(
                f"Less than {_LOW_COVERAGE:.0%} of the period was observed for "
                f"{some(low_coverage)}. The figures are based on the observed time only."
            )
        return observed_entries

    def one(self, name: str) -> Entry:
        first, *others = self.with_outage_count(name)
        if others:
            raise UsageError(f"{name!r} matches {len(others) + 1:,} connections; name one")
        return first

    def with_outage_count(self, pattern: str, min_duration: int = 0) -> list[Entry]:
        """Return the entries that match, and remark on how many outages their figures rest on."""
        entries = self.entries([pattern])
        count = sum(
            outage.unavailable_seconds >= min_duration
            for entry in entries
            for outage in entry.figures.outages[entry.began_down :]
        )
        longest = max(entries, key=lambda each: each.figures.observed_seconds)
        self._report_outage_count(pattern, count, longest)
        return entries

    def service_seconds(self, *entries: Entry) -> Fraction:
        """Return the seconds in a year in which at least one of the entries is in service.

        Excluded time does not count (G.827 6.1). The year is the one that ends with the period, or
        the mean year of a longer period.
        """
        start, end = self.period
        rest = (min(start, end - YEAR), start) if end >= YEAR else (end, start + YEAR)
        service: list[Interval] = []
        for entry in entries:
            service += subtract([(start, end)], in_state(State.EXCLUDED, entry.runs))
        for calendar in {self.dataset.calendar_for(entry.name) for entry in entries}:
            service += subtract([rest], calendar.intervals(*rest))
        seconds = Fraction(length(union(service)) * YEAR, max(YEAR, end - start))
        if seconds < YEAR and all(each.figures.excluded_seconds for each in entries):
            self.notes.append(
                "A year has only its hours of service. Excluded time, such as time outside service "
                "hours, does not count."
            )
        return seconds

    def to_year(self, entry: Entry) -> Fraction:
        """Return the factor that turns an amount in the observed time into a yearly amount."""
        return self.service_seconds(entry) / entry.figures.observed_seconds

    def failures(self, entry: Entry) -> Failures:
        """Return the failures a year and the mean down time."""
        lengths = [outage.unavailable_seconds / HOUR for outage in entry.figures.outages]
        earlier, own = lengths[: entry.began_down], lengths[entry.began_down :]
        factor = self.to_year(entry)
        return Failures(
            float(len(own) * factor),
            sum(own) / len(own) if own else 0,
            float(factor * entry.figures.observed_seconds / HOUR),
            sum(earlier) * float(factor),
            tuple(lengths),
        )

    def route(self, pattern: str) -> Entry:
        """Return the matching connections in series, where overlapping outages count once."""
        first, *others = entries = self.with_outage_count(pattern)
        if not others:
            return first
        # An unknown connection makes the route unknown, unless another one is down.
        order = (State.EXCLUDED, State.AVAILABLE, State.UNKNOWN, State.UNAVAILABLE)
        tracks = [[(*run[:2], order.index(run.state)) for run in each.runs] for each in entries]
        runs = [
            Run(low, high, order[max(ranks)]) for low, high, ranks in overlay(tracks, *self.period)
        ]
        figures = measure(runs, first.forget)
        if not figures.observed_seconds:
            raise AvailmonError(
                f"the connections of {pattern!r} were never observed at the same time; choose "
                "another period"
            )
        longest = max(entries, key=self.service_seconds)
        began_down = any(each.began_down for each in entries)
        return replace(longest, runs=runs, figures=figures, began_down=began_down)

    def tariff(self, entry: Entry, override: CostKeys | None = None) -> Tariff | None:
        """Return the entry's cost, with the demand at the times at which it was down."""
        tariff = self.config_for(entry.name).tariff_for(entry.name, override)
        return tariff.during(in_state(State.UNAVAILABLE, entry.runs)) if tariff else None

    def test_passes(self, name: str, time: int) -> bool | None:
        """Return whether the test of X.147 I.1 would have passed, according to the timeline.

        An unavailable second is assumed to lose all of its frames. Return None if less than half of
        the five minutes was observed.
        """
        start, end = max(time, self.period[0]), min(time + TEST_SECONDS, self.period[1])
        runs = self.dataset.timeline(name, start, end) if start < end else []
        up, down = (
            seconds_in(state, runs, start, end) for state in (State.AVAILABLE, State.UNAVAILABLE)
        )
        return down <= (up + down) * FramesRules().flr if 2 * (up + down) >= TEST_SECONDS else None

    def warn_of_split_failures(self, entries: Sequence[Entry], failures: int) -> None:
        """Warn if outages with a common cause were too far apart to count as one failure."""
        found = common_failures_of(entries)
        shared = sum((len(each.names) - 1) * len(each.times) for each in found)
        if shared > sum(entry.figures.outage_count for entry in entries) - failures:
            self.warnings.append(
                f"{some(found[0].names)} failed together, but their outages did not start and end "
                f"within {SAME_FAILURE_SECONDS} s of each other. They count as several failures, "
                "so the failure rate is too high if they had one cause. To count them once, name a "
                "service that has them under `all`."
            )

    def _report_outage_count(self, name: str, outages: int, entry: Entry) -> None:
        days = f"{number(entry.figures.observed_seconds / DAY)} days observed"
        if not outages:
            earlier = ", apart from the outage that had begun" * entry.began_down
            most = number(float(3 * self.to_year(entry)))
            self.warnings.append(
                f"{name} had no {'new ' * entry.began_down}outage in {days}, so the result assumes "
                f"that it never fails{earlier}. "
                f"Its real rate could still be up to {most} failures a year."
            )
        elif outages < _FEW_OUTAGES:
            self.warnings.append(
                f"The figures of {name} are based on only {counted(outages, 'outage')} in {days}. "
                "The real values may be several times higher or lower."
            )
        else:
            self.notes.append(f"{name}: {counted(outages, 'outage')} in {days}.")


def _has_low_coverage(entry: Entry, future: int) -> bool:
    observed = entry.figures.observed_seconds
    return observed < _LOW_COVERAGE * (observed + entry.figures.unknown_seconds - future)
