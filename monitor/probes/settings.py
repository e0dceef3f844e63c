"""Add the command line's flags, and the rules that the probes need, to the configuration."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

from pydantic import ValidationError

from monitor.config import Config
from monitor.config.parsing.problems import Problem, config_error, schema_problems
from monitor.config.sections.connections import ConnectionKeys, EntryKeys, looks_like_glob
from monitor.config.sections.probes import Probe, check_distinct
from monitor.config.sections.probes.common import parse_host
from monitor.config.sections.probes.delivery import ProbeSection
from monitor.core.errors import UsageError
from monitor.core.events import MAX_NAME_LENGTH
from monitor.probes.kinds import load_kind


def with_probes(config: Config, pings: Iterable[str] = ()) -> Config:
    """Add the `--ping` probes, and configure each probed connection with the rules it needs."""
    try:
        hosts = [parse_host(host) for host in dict.fromkeys(pings)]
        if any(len(host) > MAX_NAME_LENGTH for host in hosts):
            raise ValueError(
                "the host name is too long for a connection name; "
                "add it under probes, and set connection"
            )
        probes = check_distinct((*config.probes, *(Probe(ping=host) for host in hosts)))
    except ValueError as error:
        raise UsageError(f"--ping: {error}") from None
    if not probes:
        return config
    connections = dict(config.connections)
    for probe in probes:
        if probe.name in config.services:
            raise UsageError(f"{probe.name!r} is a service; give its probe another connection")
        entry = connections.get(probe.name, EntryKeys())
        if entry.get("glob") or looks_like_glob(probe.name):
            entry = {**entry, "glob": False}
        implied = load_kind(probe.kind).implied_rules(probe, _inherited_keys(config, probe.name))
        connections[probe.name] = _with_implied_rules(entry, implied)
    return replaced(config, probes=probes, connections=connections)


def _inherited_keys(config: Config, name: str) -> ConnectionKeys:
    """Return `defaults`, overridden by the globs that match the name."""
    keys: dict[str, Any] = dict(config.defaults)
    for layer in config.entries.matching_globs(name):
        for key, value in layer.items():
            keys[key] = keys.get(key, {}) | value if isinstance(value, dict) else value
    # A `standard` can also set the window.
    keys["frames"] = keys.get("frames", {}) | {"window": config.rules_for(name).frames.window}
    return cast(ConnectionKeys, keys)


def _with_implied_rules(entry: Mapping[str, Any], implied: Mapping[str, Any]) -> EntryKeys:
    """Return a connection's entry with the implied rules added. The entry's own keys win."""
    merged = {section: {**keys, **entry.get(section, {})} for section, keys in implied.items()}
    return cast(EntryKeys, {**entry, **merged})


def with_probe_flags(config: Config, flags: Mapping[str, tuple[str, object]]) -> Config:
    """Override keys under `probe`. `flags` maps each flag to its key and its value or None."""
    section = config.probe
    for flag, (key, value) in flags.items():
        if value is not None:
            try:
                section = ProbeSection.model_validate(section.model_dump() | {key: value})
            except ValidationError as error:
                found = schema_problems(ProbeSection, error)
                raise config_error([Problem((flag,), each.message) for each in found]) from None
    return replaced(config, probe=section)


def replaced(config: Config, **changes: Any) -> Config:
    # model_copy would also copy the cached rules, which are now out of date.
    fields = {name: getattr(config, name) for name in Config.model_fields}
    return Config.model_construct(**{**fields, **changes})
