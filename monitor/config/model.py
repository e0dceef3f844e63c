"""The `Config` model: all sections, and the settings that apply to each connection or service."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Self, cast
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, ValidationError

from monitor.config.parsing.problems import ConfigError, Problem, config_error, schema_problems
from monitor.config.parsing.values import Block, Items, Name, Section, format_duration
from monitor.config.sections.connections import AccountingKeys, ConnectionKeys, Entries, EntryKeys
from monitor.config.sections.contracts import (
    ContractKeys,
    contract_of,
    contract_problems,
    contract_warnings,
    overlap_problems,
)
from monitor.config.sections.cost import CostKeys, merged_tariff
from monitor.config.sections.dependencies import DependsOn, dependency_names
from monitor.config.sections.groups import TrafficGroup, group_members, group_of, member_problems
from monitor.config.sections.http import HttpSection
from monitor.config.sections.ingest import IngestSection
from monitor.config.sections.log import LogSection
from monitor.config.sections.metrics import MetricsSection
from monitor.config.sections.mqtt import MqttSection
from monitor.config.sections.notify import NotifyEntry, NotifyTiming, notify_problems
from monitor.config.sections.objective import merged_objective
from monitor.config.sections.populations import Population
from monitor.config.sections.probe_rules import probe_rule_warnings
from monitor.config.sections.probes import Probes
from monitor.config.sections.probes.delivery import ProbeSection
from monitor.config.sections.rules import RuleBook
from monitor.config.sections.schedule import MaintenanceEntry, ZoneName, parse_zone, service_windows
from monitor.config.sections.scheduled_reports import ScheduledReport, report_problems
from monitor.config.sections.services import (
    Service,
    reference_problems,
    service_members,
    service_trees,
)
from monitor.config.sections.sources import Source, source_problems, source_warnings
from monitor.config.sections.store import StoreSection
from monitor.config.sections.target_files import TargetSource
from monitor.config.stored import ACCOUNTING_SECTIONS, STORED_FORMAT, stored_text
from monitor.core.accounting.contracts import ContractIndex
from monitor.core.accounting.dependencies import NO_DEPENDENCIES, Dependencies
from monitor.core.accounting.exclusions import Exclusions, Maintenance, Weekly
from monitor.core.accounting.objectives import Objective
from monitor.core.accounting.services import ServiceGraph, Tree
from monitor.core.errors import AvailmonError
from monitor.core.rules import Rules
from monitor.core.state import Policy
from monitor.planning.groups import Group
from monitor.planning.tariffs import Tariff


class Config(Section):
    """The whole configuration.

    Create it with `load_config` or `config_from`, which also check references between sections.
    """

    timezone: ZoneName = "UTC"
    store: Block[StoreSection] = StoreSection()
    http: Block[HttpSection] = HttpSection()
    mqtt: Block[MqttSection] = MqttSection()
    sources: Block[Mapping[Name, Source]] = Field(default_factory=dict)
    log: Block[LogSection] = LogSection()
    ingest: Block[IngestSection] = IngestSection()
    metrics: Block[MetricsSection] = MetricsSection()
    defaults: Block[ConnectionKeys] = Field(default_factory=ConnectionKeys)
    connections: Block[Mapping[Name, Block[EntryKeys]]] = Field(default_factory=dict)
    services: Block[Mapping[Name, Service]] = Field(default_factory=dict)
    groups: Block[Mapping[Name, TrafficGroup]] = Field(default_factory=dict)
    populations: Block[Mapping[Name, Population]] = Field(default_factory=dict)
    maintenance: Items[MaintenanceEntry] = ()
    contracts: Block[Mapping[Name, ContractKeys]] = Field(default_factory=dict)
    reports: Items[ScheduledReport] = ()
    notify: Items[NotifyEntry] = ()
    notify_timing: Block[NotifyTiming] = NotifyTiming()
    probes: Probes = ()
    target_files: Items[TargetSource] = ()
    probe: Block[ProbeSection] = ProbeSection()

    # If set, the rules come from this other configuration. See `with_accounting_from`.
    _rules_source: "Config | None" = PrivateAttr(default=None)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def entries(self) -> Entries:
        """The entries under `connections`, divided into names and globs."""
        members = chain(service_members(self.services), group_members(self.groups))
        dependencies = (name for name in self._dependency_names if name not in self.services)
        return Entries(self.connections, members, dependencies)

    @property
    def configured_connections(self) -> Collection[str]:
        """The connections that are reported even without events. A glob is not one of them."""
        return self.entries.named

    def layers_for(self, name: str) -> tuple[AccountingKeys, ...]:
        """Return what overrides `defaults` for a connection or service. A later layer wins."""
        service = self.services.get(name)
        return (service,) if service else self.entries.layers(name)

    def rules_for(self, name: str) -> Rules:
        layers = (self._rules_source or self).entries.layers(name)
        if not layers:
            return self._rule_book.default
        key = tuple(map(id, layers))
        if key not in self._rules:
            self._rules[key] = self._rule_book.rules_of(layers)
        return self._rules[key]

    @property
    def service_forget(self) -> int:
        """Services use `defaults.forget`."""
        return self._rule_book.default.forget

    def has_own_forget(self, name: str) -> bool:
        return any("forget" in layer for layer in (self._rules_source or self).entries.layers(name))

    def labels_for(self, name: str) -> Mapping[str, str]:
        labels = self.defaults.get("labels", {})
        for own in self._values_for(name, "labels"):
            labels = labels | own
        return {key: value for key, value in labels.items() if value is not None}

    def objective_for(self, name: str) -> Objective | None:
        own = self._values_for(name, "objective")
        is_service = name in self.services
        known, key = self._objectives, (is_service, *map(id, own))
        if key not in known:
            defaults = self.defaults.get("objective", {})
            known[key] = merged_objective(defaults, *own, is_service=is_service)
        return known[key]

    @cached_property
    def has_min_outage(self) -> bool:
        entries: Iterable[Any] = (
            self.defaults,
            *self.connections.values(),
            *self.services.values(),
        )
        return any(entry.get("objective", {}).get("min_outage") for entry in entries)

    def tariff_for(self, name: str, override: CostKeys | None = None) -> Tariff | None:
        """Return the cost of outages. The keys of `override` replace the configured ones."""
        own = self._values_for(name, "cost")

        def merged(*layers: CostKeys) -> Tariff | None:
            hours = self.service_hours_for(name)
            layers = (self.defaults.get("cost", {}), *own, *layers)
            return merged_tariff(*layers, service_hours=hours, zone=self.zone)

        if override:
            return merged(override)
        known, key = self._tariffs, tuple(map(id, own + self._values_for(name, "service_hours")))
        if key not in known:
            known[key] = merged()
        return known[key]

    def service_hours_for(self, name: str) -> tuple[Weekly, ...]:
        """Return the weekly service hours, or an empty tuple for service at all hours."""
        own = self._values_for(name, "service_hours")
        hours = own[-1] if own else self.defaults.get("service_hours", ())
        return service_windows(hours, self.timezone)

    @cached_property
    def service_trees(self) -> dict[str, Tree]:
        """The tree of each service. A service comes after the services that it contains."""
        return service_trees(self.services)

    @cached_property
    def service_graph(self) -> ServiceGraph:
        return ServiceGraph.of(self.service_trees)

    @cached_property
    def dependencies(self) -> Dependencies:
        if not self._dependency_names:
            return NO_DEPENDENCIES
        lists, names = self._depends_on, self._dependency_names
        return Dependencies(lists.listed_for, names, self.service_graph, lists.source())

    @cached_property
    def traffic_groups(self) -> dict[str, Group]:
        return {name: group_of(self.groups[name], self.zone) for name in sorted(self.groups)}

    @cached_property
    def contract_index(self) -> ContractIndex:
        return ContractIndex(contract_of(*each, self.zone) for each in self.contracts.items())

    @cached_property
    def counted_calls(self) -> dict[str, int]:
        """The connections whose `calls` counts a group needs, each with its `bridge` in seconds."""
        names = {name for group in self.groups.values() for name in group.get("calls", ())}
        return {name: self.rules_for(name).bridge for name in names}

    @cached_property
    def policy(self) -> Policy:
        return Policy(
            rules_for=self.rules_for,
            # A glob admits no connection beyond the limit, or `*` would turn the limit off.
            configured_connections=self.configured_connections,
            services=self.services,
            max_connections=self.ingest.max_connections,
            max_streams=self.ingest.max_streams,
            max_age=self.ingest.max_age,
            counted_calls=self.counted_calls,
        )

    @property
    def subscriptions(self) -> tuple[str, ...]:
        """The MQTT topic filters for native events, and then those of the sources."""
        filters = (source.topic_filter for source in self.sources.values() if source.topic)
        return tuple(dict.fromkeys(chain(self.mqtt.topics, filters)))

    def warnings(self) -> list[str]:
        """Describe the settings that are valid, but probably not what the user meant."""
        found = [*self.store.warnings(), *source_warnings(self.sources, self.mqtt)]
        max_age, retention = self.ingest.max_age, self.store.retention
        if max_age > max(retention, IngestSection().max_age):
            found.append(
                f"ingest.max_age is {format_duration(max_age)}, but store.retention is only "
                f"{format_duration(retention)}; events that are older than the retention are "
                "accepted and then deleted, so raise store.retention before you send them"
            )
        if names := self._dependency_names:
            found += self._depends_on.warnings(names, [probe.name for probe in self.probes])
        found += probe_rule_warnings(self.probes, self.rules_for)
        return [*found, *contract_warnings(self.contract_index, retention)]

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
        changes = {name: getattr(other, name) for name in ACCOUNTING_SECTIONS}
        return self._copy_with(changes, self._rules_source or self)

    def to_stored(self) -> str:
        """Return the JSON that the store keeps. It has the file's keys, and no secrets.

        Every later release must be able to read it.
        """
        return self._stored_text

    def prepare(self) -> None:
        """Compute the cached values that take long, so that the daemon can do that on a thread."""
        _ = self._stored_text, self._rule_book, self.service_trees, self.dependencies

    @cached_property
    def _stored_text(self) -> str:
        source = self._rules_source
        rules = {"defaults": source.defaults, "connections": source.connections} if source else {}
        return stored_text(self, rules, bool((source or self).entries.globs))

    @classmethod
    def from_stored(cls, text: str) -> Self:
        try:
            stored = json.loads(text)
            if stored["format"] > STORED_FORMAT:
                raise ValueError(f"its format is {stored['format']}")
            config = cls._from_stored_keys(stored["config"])
            if "rules" in stored:
                config._rules_source = cls._from_stored_keys(stored["rules"])
            source = config._rules_source or config
            if source.entries.globs and "globs" not in stored:
                # Version 0.1.0 read each key as a name, and evaluated its history in that way.
                names = {key: {**keys, "glob": False} for key, keys in source.connections.items()}
                config._rules_source = source._copy_with({"connections": names}, None)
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
        if not problems and not stored and config.dependencies:
            problems += config._dependency_problems()
        problems += source_problems(config.sources, config.mqtt)
        problems += notify_problems(config.notify)
        problems += report_problems(config.reports, config.contracts)
        problems += config._contract_problems(stored)
        return problems or config

    def _contract_problems(self, stored: bool) -> list[Problem]:
        found = [p for each in self.contracts.items() for p in contract_problems(*each, self.zone)]
        return found if found or stored else list(overlap_problems(self.contract_index))

    def _dependency_problems(self) -> Iterator[Problem]:
        probed = [probe.name for probe in self.probes]
        yield from self._depends_on.name_problems(self._dependency_names, probed)
        if cycle := self.dependencies.cycle():
            yield self._depends_on.cycle_problem(cycle)

    @classmethod
    def _from_stored_keys(cls, data: object) -> Self:
        config = cls.validated(data, stored=True)
        if isinstance(config, list):
            raise config_error(config[:1])
        return config

    @cached_property
    def _dependency_names(self) -> list[str]:
        return dependency_names((self.defaults, *self.connections.values()))

    @cached_property
    def _depends_on(self) -> DependsOn:
        return DependsOn(self.defaults, self.entries, self.service_trees)

    @cached_property
    def _rule_book(self) -> RuleBook:
        return RuleBook((self._rules_source or self).defaults)

    # These caches are keyed by the id() of each mapping that is merged. Many connections share the
    # same mappings, and the ids stay valid because this configuration keeps references.
    @cached_property
    def _rules(self) -> dict[tuple[int, ...], Rules]:
        return {}

    @cached_property
    def _objectives(self) -> dict[tuple[int, ...], Objective | None]:
        return {}

    @cached_property
    def _tariffs(self) -> dict[tuple[int, ...], Tariff | None]:
        return {}

    def _values_for(self, name: str, key: str) -> list[Any]:
        """Return a key's value from each layer that sets it."""
        layers: Iterable[Mapping[str, Any]] = self.layers_for(name)
        return [layer[key] for layer in layers if key in layer]

    def _copy_with(self, changes: Mapping[str, Any], rules_source: "Config | None") -> Self:
        # Not model_copy, which would also copy the cached properties.
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        config = cast(Self, self.model_construct(**{**fields, **changes}))
        config._rules_source = rules_source
        return config
