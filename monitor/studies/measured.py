"""Measured outages, converted to the inputs of the planning formulas."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from monitor.config import Config
from monitor.config.parsing.problems import nearest
from monitor.core.errors import AvailmonError, UsageError
from monitor.core.intervals import Interval
from monitor.core.rules import FramesRules
from monitor.core.timeline import State
from monitor.core.times import DAY, YEAR, format_time
from monitor.planning.costs import Failures
from monitor.planning.elements import Performance
from monitor.planning.ranges import HOUR
from monitor.planning.sampling import TEST_SECONDS
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry
from monitor.reports.query import Query
from monitor.reports.render.wording import counted, number, some
from monitor.reports.runs import seconds_in
from monitor.reports.sections.building import build_report

_FEW_OUTAGES = 5
_LOW_COVERAGE = 0.9


class MeasuredFailures(NamedTuple):
    """Measured failures, with the number of outages and the observed years behind them."""

    failures: Failures
    outages: int
    years: float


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
        report = build_report(dataset, replace(self._query, names=sorted(chosen)))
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
        first, *others = self.entries([name])
        if others:
            raise UsageError(f"{name!r} matches {len(others) + 1:,} connections; name one")
        return first

    def performance(self, name: str) -> Performance:
        figures = self.one(name).figures
        observed = figures.observed_seconds
        self._report_outage_count(name, figures.outage_count, observed)
        return Performance(
            Fraction(figures.unavailable_seconds, observed),
            Fraction(figures.outage_count * YEAR, observed),
        )

    def failures(self, pattern: str, min_duration: int = 0) -> MeasuredFailures:
        """Return the failures a year and the mean down time.

        For several connections, the failures a year are added up, and the down time is the mean
        over all outages.
        """
        per_year = hours_a_year = 0.0
        count = longest = 0
        for entry in self.entries([pattern]):
            lengths = [outage.unavailable_seconds for outage in entry.figures.outages]
            lengths = [seconds for seconds in lengths if seconds >= min_duration]
            observed = entry.figures.observed_seconds
            per_year += len(lengths) * YEAR / observed
            hours_a_year += sum(lengths) / HOUR * YEAR / observed
            count, longest = count + len(lengths), max(longest, observed)
        self._report_outage_count(pattern, count, longest)
        failures = Failures(per_year, hours_a_year / per_year if per_year else 0)
        return MeasuredFailures(failures, count, longest / YEAR)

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

    def _report_outage_count(self, name: str, outages: int, observed: int) -> None:
        days = f"{number(observed / DAY)} days observed"
        if not outages:
            self.warnings.append(
                f"{name} had no outage in {days}, so the result assumes that it never fails. Its "
                f"real rate could still be up to {number(3 * YEAR / observed)} failures a year."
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
