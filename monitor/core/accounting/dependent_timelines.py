"""The timelines of connections and services after their dependencies, for reports."""

from collections.abc import Callable
from functools import lru_cache

from monitor.core.accounting.dependencies import Dependencies
from monitor.core.accounting.dependency_time import (
    Down,
    OutageRules,
    Rule,
    cause_for_service,
    combined,
    dependency_time,
    down_in,
    is_dependency_time,
    root_cause,
    with_dependency_time,
    within,
)
from monitor.core.accounting.services import Member, Node, evaluation_order
from monitor.core.timeline import Run, State

_KEPT_EVALUATIONS = 32


class DependentTimelines:
    """Evaluates each dependency once for a period, however many connections are behind it.

    `measured` returns a connection's runs in a period, before dependencies and exclusions.
    """

    def __init__(
        self,
        dependencies: Dependencies,
        measured: Callable[[str, int, int], list[Run]],
        rules_of: Callable[[str], OutageRules],
    ) -> None:
        self._dependencies = dependencies
        self._measured = measured
        self._rules_of = rules_of
        self._known: Callable[[Rule, int, int], dict[Member, list[Down]]] = lru_cache(
            _KEPT_EVALUATIONS
        )(lambda rule, start, end: {})

    def of_connection(self, name: str, start: int, end: int) -> list[Run]:
        runs = self._measured(name, start, end)
        upstream = self._dependencies.upstream_of(name)
        if upstream is None or not any(run.state is State.UNAVAILABLE for run in runs):
            return runs
        # An outage can continue outside the period. The longer period is rounded, so that many
        # connections share the evaluation of their upstream.
        rules = self._rules_of(name)
        margin = 1 << rules.reach.bit_length()
        since, until = max(0, start // margin - 1) * margin, (end // margin + 2) * margin
        down = self._evaluated(
            upstream,
            lambda each: down_in(self._measured(each, since, until), each),
            (root_cause, since, until),
        )
        if not down:
            return runs
        before, after = self._measured(name, since, start), self._measured(name, end, until)
        parts = dependency_time([*before, *runs, *after], down, rules).parts
        return with_dependency_time(runs, within(parts, start, end))

    def of_service(self, service: Node, runs: list[Run]) -> list[Run]:
        """Name the cause where a service is unknown, but was unavailable as measured."""
        if not self._dependencies or all(run.state for run in runs):
            return runs
        start, end = runs[0].start, runs[-1].end

        def measured_down(name: str) -> list[Down]:
            return [
                (run.start, run.end, "" if run.state else run.causes[0].detail)
                for run in self.of_connection(name, start, end)
                if run.state is State.UNAVAILABLE or is_dependency_time(run)
            ]

        down = self._evaluated(service, measured_down, (cause_for_service, start, end))
        return with_dependency_time(runs, [part for part in down if part[2]])

    def _evaluated(
        self, node: Node, down_of: Callable[[str], list[Down]], key: tuple[Rule, int, int]
    ) -> list[Down]:
        known = self._known(*key)
        for item in evaluation_order([node], known):
            if isinstance(item, str):
                known[item] = down_of(item)
            else:
                known[item] = combined(item, [known[member] for member in item.members], key[0])
        return known[node]
