"""Read the samples of monitoring systems: a name, labels, fields and a time.

Without a source in the configuration, a file is read by guessing, because its labels are often
incomplete. `PRESETS` is data. It says which fields show whether a probe was answered.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from monitor.core.errors import AvailmonError
from monitor.core.events import MAX_NAME_LENGTH, AnyEvent
from monitor.inputs.files import values
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.mapped import read_mapped
from monitor.inputs.files.records import ScanItem, read_records
from monitor.inputs.files.verdicts import SNMP, key_of, state_name
from monitor.inputs.mapping.records import Record

Labels: TypeAlias = Mapping[str, str]


# Yields a line number with a sample, or with the reason why the line cannot be read.
SampleScan: TypeAlias = Callable[[InputFile], Iterator[tuple[int, Record | str]]]


class Preset(NamedTuple):
    """`states` gives the meaning of the field's values, and `*` that of all other numbers."""

    name: str | None
    field: str
    states: Mapping[str, bool | None]
    event_field: str = "ok"


# A file is read with the first preset that fits each name. None fits every name.
PRESETS = (
    Preset(None, "probe_success", {"0": False, "1": True}),
    Preset(None, "packets_received", {"0": False, "*": True}),
    Preset(None, "percent_packet_loss", {"100": False, "*": True}),
    # Telegraf's code 2 means that ping could not run.
    Preset("ping", "result_code", {"0": True, "1": False, "2": None}),
    Preset("net_response", "result_code", {"0": True, "*": False}),
    Preset(None, "ifOperStatus", SNMP, "up"),
    Preset("atlas", "rcvd", {"0": False, "*": True}),
    # A query that aggregates its series gives them no name.
    Preset("", "", {"0": False, "1": True}),
)
TELEGRAF_FORMATS = ("influx", "telegraf_json")
_ROUND_TRIPS = ("average_response_ms", "avg")
_NAME_LABELS = ("job", "instance", "host", "url", "server", "port", "prb_id", "dst_name", "ifName")
# These differ between samples of one link.
_IGNORED_LABELS = {"replica", "prometheus_replica", "result"}


def series_names(series: Sequence[Labels]) -> list[str]:
    """Name each series by its usual labels, and by the others that are needed to tell it apart."""
    names = ["/".join(labels[key] for key in _NAME_LABELS if key in labels) for labels in series]
    for key in sorted({key for labels in series for key in labels} - _IGNORED_LABELS):
        parts = {(name, labels.get(key)) for name, labels in zip(names, series, strict=True)}
        variants = Counter(name for name, _ in parts)
        names = [
            "/".join(filter(None, (name, labels.get(key))))
            if variants[name] > 1 or not name
            else name
            for name, labels in zip(names, series, strict=True)
        ]
    return [name[:MAX_NAME_LENGTH] for name in names]


def read_samples(
    file: InputFile, context: ImportContext, scan: SampleScan, formats: tuple[str, ...] = ()
) -> Iterator[AnyEvent]:
    """Convert the samples that a preset wants to events. With --map, the user names the field.

    The configured sources of these `formats` come first.
    """
    if events := read_mapped(file.name, context, formats, lambda: scan(file)):
        return events
    options = context.options
    fields: dict[str, set[str]] = {}
    series: dict[tuple[str, tuple[tuple[str, str], ...]], Labels] = {}
    for _, sample in scan(file):
        if isinstance(sample, Record):
            fields.setdefault(sample.name, set()).update(sample.fields)
            series.setdefault((sample.name, tuple(sample.labels.items())), sample.labels)
    mapped = next((field for field in ("ok", "up", "rtt_ms") if field in options.columns), None)
    presets = [Preset(None, options.columns[mapped], {}, mapped)] if mapped else PRESETS
    chosen = {
        name: preset
        for name in fields
        for preset in reversed(presets)
        if preset.name in (None, name) and preset.field in fields[name]
    }
    if not chosen:
        listed = ", ".join(
            sorted({field[:40] for names in fields.values() for field in names})[:30]
        )
        raise AvailmonError(
            f"{file.name}: no series says whether a link worked. Export probe_success, "
            "ifOperStatus or Telegraf's ping, or name a field with --map ok=FIELD or "
            f"--map rtt_ms=FIELD\nIts fields are: {listed}"
        )
    event_field = mapped or min(preset.event_field for preset in chosen.values())
    wanted = {key: labels for key, labels in series.items() if key[0] in chosen}
    if parts := options.columns.get("connection"):
        names = ["/".join(s.get(key, "") for key in parts.split("+")) for s in wanted.values()]
    else:
        names = [name or file.stem for name in series_names(list(wanted.values()))]
    name_of = dict(zip(wanted, names, strict=True))
    used = ", ".join(sorted({preset.field or "the values" for preset in chosen.values()}))
    context.diagnostics.guess(
        file.name,
        f"reading {used}, with names such as {values.quoted(names[0])}",
        "--map ok=FIELD, --map connection=LABEL+LABEL",
    )

    def records(file: InputFile) -> Iterator[ScanItem]:
        for line, sample in scan(file):
            if isinstance(sample, str):
                yield line, sample
            elif preset := chosen.get(sample.name):
                value = _value(preset, sample, context)
                if value is None:
                    continue
                name = name_of[sample.name, tuple(sample.labels.items())]
                record = {"connection": name, "time": sample.time, event_field: value}
                for field in sample.fields.keys() & _ROUND_TRIPS:
                    record.setdefault("rtt_ms", sample.fields[field])
                yield line, record

    plain = replace(options, columns={event_field: event_field})
    return read_records(file, replace(context, options=plain), records)


def _value(preset: Preset, sample: Record, context: ImportContext) -> object:
    """Return the sample's verdict as a word, or None if the sample is about something else."""
    if preset.field not in sample.fields:
        if preset.event_field == "rtt_ms" and len(sample.fields) > 1:
            return "lost"
        # Telegraf writes only this code if it could not send a ping.
        return "unknown" if key_of(sample.fields.get("result_code")) == "2" else None
    value = sample.fields[preset.field]
    key = key_of(value)
    if not key:
        return "unknown"
    if key in context.options.statuses or not preset.states:
        return value
    if key in preset.states:
        return state_name(preset.states[key])
    if "*" in preset.states and key.replace(".", "", 1).isdigit():
        return state_name(preset.states["*"])
    return value
