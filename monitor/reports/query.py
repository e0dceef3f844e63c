"""The selection for a report: its period, how to divide it, and which names to show."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from fnmatch import fnmatchcase
from functools import cached_property, partial

from monitor.config import parse_duration
from monitor.config.parsing.problems import nearest
from monitor.core.accounting.services import names_within
from monitor.core.errors import UsageError, reading_option
from monitor.core.intervals import Interval
from monitor.core.times import YEAR, format_time
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.periods import Unit, parse_calendar_period, parse_moment

_MAX_PERIOD = 100 * YEAR


@dataclass(frozen=True)
class Query:
    """Times stay as the user wrote them, because the time zone comes with the dataset.

    A name is shown if it matches any of `names` and, for each key of `labels`, has one of the
    given values. A name without all the labels of `limited_to` does not exist for the query.
    """

    start: str | None = None
    end: str | None = None
    month: str | None = None
    last: str | None = None
    by: Unit | None = None
    names: Sequence[str] = ()
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    quarter: str | None = None
    year: str | None = None
    limited_to: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        kinds = [f"--{kind}" for kind in self._calendar_periods]
        if len(kinds) > 1:
            raise UsageError(f"{kinds[0]} and {kinds[1]} both set the period; use only one")
        if kinds and (self.start, self.end, self.last) != (None, None, None):
            raise UsageError(
                f"{kinds[0]} cannot be combined with --from, --to or --last; use one or the other"
            )
        if self.last is not None and self.start is not None:
            raise UsageError("--last and --from both set the start of the period; use only one")
        # Parse the times now, so that a typing error is refused before a long file is read.
        self.ends(UTC, int(time.time()))

    def as_of(self, now: int) -> "Query":
        """Return the query with a fixed time for "now", so that `ends` stays the same later."""
        start, end = self.start, "now" if self.last is not None and self.end is None else self.end
        start, end = (
            f"@{now}" if each and each.strip() == "now" else each for each in (start, end)
        )
        return replace(self, start=start, end=end)

    def limited(self, labels: Mapping[str, str]) -> "Query":
        """Return the query for a customer. Its own labels can only narrow the selection further."""
        for key, value in labels.items():
            if value not in (wanted := self.labels.get(key, [value])):
                raise UsageError(f"no connection or service has {key}={'|'.join(wanted)}")
        narrowed = {key: [value] for key, value in labels.items()}
        return replace(self, labels={**self.labels, **narrowed}, limited_to=labels)

    def given_ends(self, dataset: Dataset) -> tuple[int | None, int | None]:
        """Return the start and the end of the period, or None for one that the user left open."""
        return self.ends(dataset.config.zone, dataset.now, dataset.counts_from_zero())

    def period(self, dataset: Dataset) -> Interval:
        start, end = self.given_ends(dataset)
        if start is None and end is None:
            start, end = dataset.span()
        else:
            first, last = dataset.span() if start is None or end is None else (0, 0)
            start = first if start is None else start
            end = (last if last > start else dataset.now) if end is None else end
            if start >= end:
                raise UsageError(
                    f"the period from {format_time(start)} to {format_time(end)} is empty; "
                    "--from must be earlier than --to"
                )
        if end - start > _MAX_PERIOD:
            raise UsageError(
                f"the period from {format_time(start)} to {format_time(end)} is over 100 years "
                "long; shorten it with --from and --to"
            )
        return start, end

    def chosen(self, dataset: Dataset) -> tuple[list[str], list[str]]:
        """Return the selected connections and services. Refuse a filter that matches nothing."""
        connections, services = dataset.connection_names(), dataset.service_names()
        known = [*connections, *services, *dataset.groups]
        if limits := self.limited_to.items():
            labels_for = dataset.config.labels_for
            known = [n for n in (*connections, *services) if limits <= labels_for(n).items()]
        for pattern in self.names:
            is_known = pattern in dataset or pattern in dataset.groups
            is_known = pattern in known if limits else is_known
            if not is_known and not any(fnmatchcase(name, pattern) for name in known):
                near = nearest(pattern, known)
                fix = f"did you mean {near!r}?" if near else "omit --name to see all names"
                raise UsageError(f"--name {pattern!r} matches no connection or service; {fix}")
        connections = [name for name in connections if self._is_selected(name, dataset)]
        services = [name for name in services if self._is_selected(name, dataset)]
        if self.labels and not connections and not services:
            wanted = " and ".join(f"{key}={'|'.join(each)}" for key, each in self.labels.items())
            among = " selected by --name" if self.names else ""
            raise UsageError(
                f"no connection or service{among} has {wanted}; see `labels` in the configuration"
            )
        return connections, services

    def chosen_groups(self, dataset: Dataset) -> list[str]:
        """Return the selected groups. Groups have no labels, so a label filter selects none."""
        named = (name for name in dataset.groups if not self.names or self._is_named(name))
        return [] if self.labels else sorted(named)

    def needed(self, dataset: Dataset) -> Callable[[str], bool] | None:
        """Return a test for the connections that must be loaded, or None to load them all."""
        # The default period depends on all connections, and a filter must not change it.
        if not (self.names or self.labels) or None in self.ends(UTC, dataset.now):
            return None
        selected = [name for name in dataset.trees if self._is_selected(name, dataset)]
        members = set(names_within(selected, dataset.trees))
        members.update(*(dataset.groups[name].weights for name in self.chosen_groups(dataset)))
        # A dependency changes the figures of the selected names, even if it is not selected.
        dependencies = [name for config in dataset.configs for name in config.dependencies.names]
        members.update(names_within(dependencies, dataset.trees))
        if self.names:
            return lambda name: name in members or self._is_named(name)
        # Before loading, we do not know which store's `defaults` give a connection its labels.
        return lambda name: (
            name in members
            or any(self._has_labels(config.labels_for(name)) for config in dataset.configs)
        )

    def _is_selected(self, name: str, dataset: Dataset) -> bool:
        if self.names and not self._is_named(name):
            return False
        return not self.labels or self._has_labels(dataset.config_for(name).labels_for(name))

    def _is_named(self, name: str) -> bool:
        return name in self._exact or any(fnmatchcase(name, glob) for glob in self._globs)

    def _has_labels(self, labels: Mapping[str, str]) -> bool:
        return all(labels.get(key) in values for key, values in self.labels.items())

    @cached_property
    def _exact(self) -> frozenset[str]:
        return frozenset(self.names)

    @cached_property
    def _globs(self) -> list[str]:
        return [name for name in self.names if set(name) & set("*?[")]

    @property
    def _calendar_periods(self) -> dict[str, str]:
        given = {"month": self.month, "quarter": self.quarter, "year": self.year}
        return {kind: text for kind, text in given.items() if text is not None}

    def ends(
        self, zone: tzinfo, now: int, short_epoch: bool = True
    ) -> tuple[int | None, int | None]:
        """Like `given_ends`, for use before there is a dataset."""
        for kind, text in self._calendar_periods.items():
            with reading_option(f"--{kind}"):
                return parse_calendar_period(kind, text, zone, now)
        parse = partial(parse_moment, zone=zone, now=now, short_epoch=short_epoch)
        with reading_option("--from"):
            start = None if self.start is None else parse(self.start)
        with reading_option("--to"):
            end = None if self.end is None else parse(self.end)
        if self.last is not None:
            end = now if end is None else end
            with reading_option("--last"):
                length = parse_duration(self.last)
                if not length:
                    raise ValueError("must be longer than 0 s; write a duration such as 24h or 7d")
            start = max(0, end - length)
        return start, end


def parse_limits(pairs: Sequence[str]) -> dict[str, str]:
    limits: dict[str, str] = {}
    for pair in pairs:
        key, _, value = pair.partition("=")
        if not key or not value or limits.setdefault(key, value) != value:
            raise UsageError(
                f"--limit-to {pair}: write KEY=VALUE, as in customer=acme, and each key only once"
            )
    return limits


def parse_labels(pairs: Sequence[str]) -> dict[str, list[str]]:
    labels: dict[str, list[str]] = {}
    for pair in pairs:
        key, _, value = pair.partition("=")
        if not key or not value:
            raise UsageError(f"--label {pair}: write --label KEY=VALUE, as in site=madrid")
        labels.setdefault(key, []).append(value)
    return labels
