"""The `Config` model: all sections, and the settings that apply to each connection or service."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Self, cast
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, ValidationError

from monitor.config.parsing.problems import ConfigError, Problem, config_error, schema_problems
from monitor.config.parsing.values import Block, Items, Name, Section
from monitor.config.sections.connections import AccountingKeys, ConnectionKeys
from monitor.config.sections.cost import merged_tariff
from monitor.config.sections.groups import TrafficGroup, group_of, member_problems
from monitor.config.sections.http import HttpSection
from monitor.config.sections.ingest import IngestSection
from monitor.config.sections.log import LogSection
from monitor.config.sections.metrics import MetricsSection
from monitor.config.sections.mqtt import MqttSection
from monitor.config.sections.objective import merged_objective
from monitor.config.sections.probes import Probes
from monitor.config.sections.probes.delivery import ProbeSection
from monitor.config.sections.rules import RuleBook
from monitor.config.sections.schedule import MaintenanceEntry, ZoneName, parse_zone, weekly
from monitor.config.sections.services import Service, reference_problems, service_trees
from monitor.config.sections.store import StoreSection
from monitor.core.accounting.exclusions import Exclusions, Maintenance, Weekly
from monitor.core.accounting.objectives import Objective
from monitor.core.accounting.services import ServiceGraph, Tree
from monitor.core.errors import AvailmonError
from monitor.core.rules import Rules
from monitor.core.state import Policy
from monitor.planning.costs import Tariff
from monitor.planning.groups import Group

_STORED_FORMAT = 1
_ACCOUNTING = ("timezone", "defaults", "connections", "services", "groups", "maintenance")
# Only these sections are saved in the store, so a new section cannot leak a secret by accident.
_STORED = (*_ACCOUNTING, "store", "ingest", "metrics")


class Config(Section):
    """The whole configuration.

    Create it with `load_config` or `config_from`, which also check references between sections.
    """

    timezone: ZoneName = "UTC"
    store: Block[StoreSection] = StoreSection()
    http: Block[HttpSection] = HttpSection()
    mqtt: Block[MqttSection] = MqttSection()
    log: Block[LogSection] = LogSection()
    ingest: Block[IngestSection] = IngestSection()
    metrics: Block[MetricsSection] = MetricsSection()
    defaults: Block[ConnectionKeys] = Field(default_factory=ConnectionKeys)
    connections: Block[Mapping[Name, Block[ConnectionKeys]]] = Field(default_factory=dict)
    services: Block[Mapping[Name, Service]] = Field(default_factory=dict)
    groups: Block[Mapping[Name, TrafficGroup]] = Field(default_factory=dict)
    maintenance: Items[MaintenanceEntry] = ()
    probes: Probes = ()
    probe: Block[ProbeSection] = ProbeSection()

    # If set, the rules come from this other configuration. See `with_accounting_from`.
    _rules_source: "Config | None" = PrivateAttr(default=None)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def rules_for(self, name: str) -> Rules:
        book = self._rule_book
        return book.by_name.get(name, book.default)

    @property
    def service_forget(self) -> int:
        """Services use `defaults.forget`."""
        return self._rule_book.default.forget

    def has_own_forget(self, name: str) -> bool:
        return "forget" in (self._rules_source or self).connections.get(name, {})

    def labels_for(self, name: str) -> Mapping[str, str]:
        labels = self.defaults.get("labels", {}) | self._entry(name).get("labels", {})
        return {key: value for key, value in labels.items() if value is not None}

    def objective_for(self, name: str) -> Objective | None:
        own = self._entry(name).get("objective")
        known = self._objectives
        if id(own) not in known:
            known[id(own)] = merged_objective(self.defaults.get("objective", {}), own or {})
        return known[id(own)]

    def tariff_for(self, name: str) -> Tariff | None:
        own = self._entry(name).get("cost")
        known = self._tariffs
        if id(own) not in known:
            known[id(own)] = merged_tariff(self.defaults.get("cost", {}), own or {})
        return known[id(own)]

    def service_hours_for(self, name: str) -> tuple[Weekly, ...]:
        """Return the weekly service hours, or an empty tuple for service at all hours."""
        hours = self._entry(name).get("service_hours", self.defaults.get("service_hours", ()))
        return tuple(
            weekly(rule["days"], rule["start"], rule["end"], rule.get("timezone", self.timezone))
            for rule in hours
        )

    @cached_property
    def service_trees(self) -> dict[str, Tree]:
        """The tree of each service. A service comes after the services that it contains."""
        return service_trees(self.services)

    @cached_property
    def service_graph(self) -> ServiceGraph:
        return ServiceGraph.of(self.service_trees)

    @cached_property
    def traffic_groups(self) -> dict[str, Group]:
        return {name: group_of(self.groups[name]) for name in sorted(self.groups)}

    @cached_property
    def counted_calls(self) -> dict[str, int]:
        """The connections whose `calls` counts a group needs, each with its `bridge` in seconds."""
        names = {name for group in self.groups.values() for name in group.get("calls", ())}
        return {name: self.rules_for(name).bridge for name in names}

    @cached_property
    def policy(self) -> Policy:
        return Policy(
            rules_for=self.rules_for,
            configured_connections=self.connections,
            services=self.services,
            max_connections=self.ingest.max_connections,
            max_streams=self.ingest.max_streams,
            max_age=self.ingest.max_age,
            counted_calls=self.counted_calls,
        )

    def exclusions(self, extra: Iterable[Maintenance] = ()) -> Exclusions:
        configured = (entry.maintenance(self.timezone) for entry in self.maintenance)
        return Exclusions(chain(configured, extra), self.service_hours_for)

    def with_overrides(
        self, store: Path | str | None = None, listen: str | None = None, mqtt: str | None = None
    ) -> Self:
        """Return a copy in which the command line's flags replace the file's values."""
        changes, problems = {}, []
        for flag, name, key, value in (
            ("--store", "store", "path", store),
            ("--listen", "http", "listen", listen),
            ("--mqtt", "mqtt", "url", mqtt),
        ):
            if value is not None:
                section = getattr(self, name)
                try:
                    changes[name] = section.model_validate(section.model_dump() | {key: value})
                except ValidationError as error:
                    found = schema_problems(type(section), error)
                    problems += [Problem((flag,), problem.message) for problem in found]
        if problems:
            raise config_error(problems)
        return self._copy_with(changes, self._rules_source)

    def with_accounting_from(self, other: "Config") -> Self:
        """Return a copy with the accounting settings of `other`, such as objectives and services.

        The rules do not change, because the recorded history was evaluated with them.
        """
        changes = {name: getattr(other, name) for name in _ACCOUNTING}
        return self._copy_with(changes, self._rules_source or self)

    def to_stored(self) -> str:
        """Return the JSON that the store keeps. It has the file's keys, and no secrets.

        Every later release must be able to read it.
        """
        stored = {"format": _STORED_FORMAT, "config": {key: getattr(self, key) for key in _STORED}}
        if source := self._rules_source:
            stored["rules"] = {"defaults": source.defaults, "connections": source.connections}
        return json.dumps(stored, default=_to_json_value, sort_keys=True, separators=(",", ":"))

    @classmethod
    def from_stored(cls, text: str) -> Self:
        try:
            stored = json.loads(text)
            if stored["format"] > _STORED_FORMAT:
                raise ValueError(f"its format is {stored['format']}")
            config = cls._from_stored_keys(stored["config"])
            if "rules" in stored:
                config._rules_source = cls._from_stored_keys(stored["rules"])
        except (ValueError, LookupError, TypeError, RecursionError, ConfigError) as error:
            raise AvailmonError(
                f"the configuration kept in the store cannot be read ({error}); "
                "if a newer availmon wrote it, upgrade; otherwise start the daemon to rewrite it"
            ) from None
        return config

    @classmethod
    def validated(cls, data: object, *, stored: bool = False) -> Self | list[Problem]:
        """Return the configuration, or the list of its problems."""
        problems: list[Problem] = []
        context: dict[str, object] = {"shared": {}, "stored": stored}
        if isinstance(data, Mapping):
            connections, services = data.get("connections"), data.get("services")
            problems += reference_problems(connections, services)
            problems += member_problems(connections, services, data.get("groups"))
            with suppress(ValueError):
                context["zone"] = parse_zone(str(data.get("timezone", "UTC")))
        try:
            config = cls.model_validate({} if data is None else data, context=context)
        except ValidationError as error:
            return [*schema_problems(cls, error), *problems]
        return problems or config

    @classmethod
    def _from_stored_keys(cls, data: object) -> Self:
        config = cls.validated(data, stored=True)
        if isinstance(config, list):
            raise config_error(config[:1])
        return config

    @cached_property
    def _rule_book(self) -> RuleBook:
        source = self._rules_source or self
        return RuleBook(source.defaults, source.connections)

    # These two caches are keyed by the id() of an `objective` or `cost` mapping. Many connections
    # share one mapping, and the id stays valid because this configuration keeps a reference.
    @cached_property
    def _objectives(self) -> dict[int, Objective | None]:
        return {}

    @cached_property
    def _tariffs(self) -> dict[int, Tariff | None]:
        return {}

    def _entry(self, name: str) -> AccountingKeys:
        return self.connections.get(name) or self.services.get(name) or {}

    def _copy_with(self, changes: Mapping[str, Any], rules_source: "Config | None") -> Self:
        # Not model_copy, which would also copy the cached properties.
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        config = cast(Self, self.model_construct(**{**fields, **changes}))
        config._rules_source = rules_source
        return config


def _to_json_value(value: object) -> object:
    """Convert a section to a dict, and any other value to text, such as `1/300`."""
    return value.model_dump() if isinstance(value, Section) else str(value)
