"""The key `depends_on`, in `defaults` and under `connections`."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice

from monitor.config.parsing.problems import KeyPath, Problem, nearest
from monitor.config.parsing.values import quote_value
from monitor.config.sections.connections import ConnectionKeys, Entries, looks_like_glob
from monitor.core.accounting.dependencies import Listed
from monitor.core.accounting.services import Tree, names_within

# Finding a similar name reads every configured name, so only the first few names are compared.
_MAX_COMPARED = 5
_MISSPELT = 0.8
_NUMBER = re.compile(r"\d+")


def dependency_names(entries: Iterable[ConnectionKeys]) -> list[str]:
    """Return each name that these entries depend on, once."""
    lists = {id(listed): listed for entry in entries if (listed := entry.get("depends_on"))}
    return list(dict.fromkeys(name for listed in lists.values() for name in listed))


class DependsOn:
    """Finds the `depends_on` that applies to a connection.

    A list under `defaults` or a glob does not apply to the names in it, or to their members.
    """

    def __init__(
        self, defaults: ConnectionKeys, entries: Entries, trees: Mapping[str, Tree]
    ) -> None:
        self._defaults = defaults
        self._entries = entries
        self._trees = trees
        self._exempt: dict[int, frozenset[str]] = {}

    def listed_for(self, name: str) -> Listed:
        return self._entry_for(name).get("depends_on", ())

    def source(self) -> object:
        """Return everything that decides the lists, so that a reload can see that it is equal."""
        entries = self._entries.written.items()
        lists = {key: entry["depends_on"] for key, entry in entries if "depends_on" in entry}
        return self._defaults.get("depends_on"), lists, set(self._entries.globs), self._trees

    def cycle_problem(self, cycle: list[str]) -> Problem:
        entry = self._entry_for(cycle[0])
        chain = " -> ".join(cycle if len(cycle) <= 10 else [*cycle[:5], "...", *cycle[-2:]])
        fix = "remove one dependency"
        for name in cycle:
            if name not in self._trees and not self._has_own_list(name):
                entry = self._entry_for(name)
                fix += f", or give {quote_value(name)} its own `depends_on: []`"
                break
        return Problem(self._path(entry), f"makes a cycle ({chain}); {fix}")

    def name_problems(self, names: Iterable[str], probed: Collection[str]) -> Iterator[Problem]:
        """A dependency needs no entry of its own, but a glob or a misspelt name is refused."""
        entries, written = self._entries, self._written(probed)
        others = [name for name in names if name not in written]
        for name in islice(filter(looks_like_glob, others), _MAX_COMPARED):
            yield self._problem(name, "is a glob; list the names, or depend on a service of them")
        unmatched = (n for n in others if not looks_like_glob(n) and not entries.matching_globs(n))
        for name in islice(unmatched, _MAX_COMPARED):
            # `router-7` is not a misspelling of `router-1`.
            alike = (each for each in written if _NUMBER.findall(each) == _NUMBER.findall(name))
            if similar := nearest(name, alike, _MISSPELT):
                yield self._problem(
                    name,
                    "is not a configured connection or service; add it under connections, "
                    f"or did you mean {quote_value(similar)}?",
                )

    def warnings(self, names: Iterable[str], probed: Collection[str]) -> Iterator[str]:
        written = self._written(probed)
        unlisted = (n for n in names if n not in written and not self._entries.matching_globs(n))
        for name in islice(unlisted, _MAX_COMPARED):
            yield (
                f"depends_on names {quote_value(name)}, which is not under connections or "
                "services; check its spelling, and add it under connections"
            )

    def _written(self, probed: Collection[str]) -> set[str]:
        return {*self._entries.written, *self._trees, *probed}.difference(self._entries.globs)

    def _has_own_list(self, name: str) -> bool:
        return "depends_on" in self._entries.named.get(name, {})

    def _entry_for(self, name: str) -> ConnectionKeys:
        if self._has_own_list(name):
            return self._entries.named[name]
        for entry in (*reversed(self._entries.matching_globs(name)), self._defaults):
            if (listed := entry.get("depends_on")) is not None:
                if id(listed) not in self._exempt:
                    self._exempt[id(listed)] = frozenset(names_within([*listed], self._trees))
                if name not in self._exempt[id(listed)]:
                    return entry
        return {}

    def _problem(self, name: str, message: str) -> Problem:
        entries = (self._defaults, *self._entries.written.values())
        entry = next(each for each in entries if name in each.get("depends_on", ()))
        return Problem(self._path(entry), f"{quote_value(name)} {message}")

    def _path(self, entry: ConnectionKeys) -> KeyPath:
        for key, each in self._entries.written.items():
            if each is entry:
                return "connections", key, "depends_on"
        return "defaults", "depends_on"
