"""The configuration, completed by the command line's flags and by what the probes imply."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from monitor.config import Config
from monitor.config.parsing.problems import Problem, config_error, schema_problems
from monitor.config.sections.connections import ConnectionKeys
from monitor.config.sections.probes import Probe, ProbeSection, check_distinct, parse_host
from monitor.core.errors import UsageError
from monitor.core.events import MAX_NAME_LENGTH
from monitor.core.rules import FramesRules


def with_probes(config: Config, pings: Iterable[str] = ()) -> Config:
    """Add `--ping`, list each probed connection, and have it judged at its probe's interval."""
    try:
        hosts = [parse_host(host) for host in dict.fromkeys(pings)]
        if any(len(host) > MAX_NAME_LENGTH for host in hosts):
            raise ValueError("the name is too long for a connection; list it under probes")
        probes = check_distinct((*config.probes, *(Probe(ping=host) for host in hosts)))
    except ValueError as error:
        raise UsageError(f"--ping: {error}") from None
    if not probes:
        return config
    connections = dict(config.connections)
    for probe in probes:
        if probe.name in config.services:
            raise UsageError(f"{probe.name!r} is a service; give its probe another connection")
        entry = connections.get(probe.name, ConnectionKeys())
        connections[probe.name] = _paced(entry, probe, config.defaults)
    return _replaced(config, probes=probes, connections=connections)


def _paced(entry: ConnectionKeys, probe: Probe, defaults: ConnectionKeys) -> ConnectionKeys:
    """What the connection's own entry says stays as it is."""
    if probe.host and probe.seconds != defaults.get("loopback", {}).get("interval", 1):
        return {**entry, "loopback": {"interval": probe.seconds, **entry.get("loopback", {})}}
    # Between two polls, a shorter window would have the connection look silent.
    window = defaults.get("frames", {}).get("window", FramesRules().window)
    if probe.counters and probe.seconds > window:
        return {**entry, "frames": {"window": probe.seconds, **entry.get("frames", {})}}
    return entry


def with_probe_flags(config: Config, flags: Mapping[str, tuple[str, object]]) -> Config:
    """`flags` has, for each flag, its key under `probe` and its value, or None."""
    section = config.probe
    for flag, (key, value) in flags.items():
        if value is not None:
            try:
                section = ProbeSection.model_validate(section.model_dump() | {key: value})
            except ValidationError as error:
                found = schema_problems(ProbeSection, error)
                raise config_error([Problem((flag,), each.message) for each in found]) from None
    return _replaced(config, probe=section)


def _replaced(config: Config, **changes: Any) -> Config:
    # Not model_copy, which would carry the cached rules over.
    fields = {name: getattr(config, name) for name in Config.model_fields}
    return Config.model_construct(**{**fields, **changes})
