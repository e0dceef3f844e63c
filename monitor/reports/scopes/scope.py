"""Decides which names and globs belong to a customer, and hides the others."""

import fnmatch
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeVar
from zoneinfo import available_timezones

from monitor.config import Config
from monitor.core.accounting.globs import common_name, is_glob
from monitor.core.names import Names
from monitor.reports.scopes.masking import Mask

if TYPE_CHECKING:
    from monitor.reports.previews import Preview

T = TypeVar("T")

_MIN_LETTERS_FOR_ANY_CASE = 4


@cache
def _zones() -> set[str]:
    return {zone for zone in available_timezones() if "/" in zone}


class Scope:
    """The names that have all of `labels`. `measured` are all the connections with events."""

    def __init__(
        self, labels: Mapping[str, str], config: Config, names: Names, measured: Iterable[str]
    ) -> None:
        self.labels, self._config, self._names = labels, config, names
        self._measured = list(measured)
        self._listed = names.listed()
        self.may_see = cache(self._may_see)
        self._matching = cache(self._find_matching)

    def has_labels(self, name: str) -> bool:
        return self.labels.items() <= self._config.labels_for(name).items()

    def _may_see(self, name: str) -> bool:
        """A former name of an own connection is visible, unless it has another's labels."""
        if self.has_labels(name):
            return True
        if name not in self._listed:
            return False
        has_other_labels = not self.labels.keys().isdisjoint(self._config.labels_for(name))
        return not has_other_labels and self.has_labels(self._names.owner(name))

    def may_change(self, name: str) -> bool:
        """A decision about a former name applies to the connection that has its history now."""
        return self.may_see(name) and self.has_labels(self._names.owner(name))

    def has(self, name: str) -> bool:
        """Return whether the name exists, as far as this customer may know."""
        return name in self._known and self.may_change(name)

    def owns(self, pattern: str) -> bool:
        """Return whether a name or glob reaches only own names, also among future connections."""
        if not self.may_change(pattern):
            return False
        if not is_glob(pattern):
            return True
        # A name that both globs match would get the labels of the configured one.
        future = (common_name(pattern, glob) for glob in self._config.entries.globs)
        return all(map(self.may_change, chain(self._matching(pattern), filter(None, future))))

    def narrowed(self, patterns: Iterable[str]) -> tuple[str, ...]:
        """Return the own part of these names and globs. `*` names nobody, so it stays."""
        found: list[str] = []
        for each in patterns:
            if not is_glob(each):
                found += [each] * self.may_see(each)
            elif each == "*" or self.owns(each):
                found.append(each)
            else:
                found += [each] * (each in self._known and self.may_see(each))
                found += fnmatch.filter(self._visible_names, each)
        return tuple(dict.fromkeys(found))

    def may_see_contract(self, name: str) -> bool:
        contract = self._config.contracts.get(name)
        return bool(contract and self.narrowed(contract["connections"]))

    def owns_contract(self, name: str) -> bool:
        contract = self._config.contracts.get(name)
        return bool(contract and all(map(self.owns, contract["connections"])))

    def own_effects(self, preview: "Preview") -> "Preview":
        """Leave out what a decision does to others, such as their services."""
        closed = (e._replace(names=[*filter(self.may_see, e.names)]) for e in preview.closed)
        return type(preview)(
            {name: each for name, each in preview.connections.items() if self.may_see(name)},
            {name: each for name, each in preview.services.items() if self.may_see(name)},
            [each for each in preview.verdicts if self.may_see(each.name)],
            [each for each in closed if each.names],
            preview.not_compared,
        )

    def hide(self, value: T) -> T:
        """Return a copy of a plain value in which no text has another's name."""
        return self.mask.value(value)

    @cached_property
    def mask(self) -> Mask:
        config = self._config
        values = set(self._label_values())
        words = {*config.groups, *config.populations, *config.contracts, *values}
        # A note says `Acme` or `ACME` for the label `acme`. A short value is often a common word.
        own = {value.casefold() for value in self.labels.values()}
        for value in values:
            if len(value) >= _MIN_LETTERS_FOR_ANY_CASE and value.casefold() not in own:
                words |= {value.lower(), value.upper(), value.capitalize(), value.title()}
        words |= self._known
        # `Europe/Madrid` stays whole, also where `Madrid` is another's name or label.
        words |= {zone for zone in _zones() if zone.rpartition("/")[2] in words}
        return Mask(words, self._is_hidden)

    def _is_hidden(self, word: str) -> bool:
        if word in self._known:
            return not self.may_see(word)
        return not (word in self.labels.values() or word in _zones() or self.may_see_contract(word))

    def _label_values(self) -> Iterator[str]:
        """These are usually the names of the customers."""
        config = self._config
        entries: Iterable[Any] = chain(config.connections.values(), config.services.values())
        for entry in entries:
            if labels := entry.get("labels"):
                yield from filter(None, map(labels.get, self.labels))

    @cached_property
    def _known(self) -> set[str]:
        config = self._config
        return {*self._measured, *config.configured_connections, *config.services, *self._listed}

    @cached_property
    def _visible_names(self) -> list[str]:
        return sorted(filter(self.may_see, self._known))

    def _find_matching(self, glob: str) -> list[str]:
        # A name such as `port[1]` also stands for itself.
        return sorted({*fnmatch.filter(self._known, glob), *self._known & {glob}})
