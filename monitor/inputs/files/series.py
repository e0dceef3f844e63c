"""Read the samples of monitoring systems: a name, labels, fields and a time.

Without a source in the configuration, a file is read by guessing, because its labels are often
incomplete. `PRESETS` is data. It says which fields show whether a probe was answered.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from monitor.core.errors import AvailmonError
from monitor.core.events import MAX_NAME_LENGTH, AnyEvent
from monitor.inputs.files import values
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.mapped import read_mapped
from monitor.inputs.files.records import ScanItem, read_records
from monitor.inputs.files.siblings import Siblings
from monitor.inputs.files.verdicts import SNMP, key_of, state_name
from monitor.inputs.mapping.records import Record

Labels: TypeAlias = Mapping[str, str]


# Yields a line number with a sample, or with the reason why the line cannot be read.
SampleScan: TypeAlias = Callable[[InputFile], Iterator[tuple[int, Record | str]]]


class Preset(NamedTuple):
    """`states` gives the meaning of the field's values, and `*` that of all other numbers.

    `packets` is how many packets a sample stands for, unless its fields say so. 0 gives no loss.
    """

    name: str | None
    field: str
    states: Mapping[str, bool | None]
    event_field: str = "ok"
    packets: int | None = 0


# A file is read with the first preset that fits each name. None fits every name.
PRESETS = (
    Preset(None, "probe_success", {"0": False, "1": True}, packets=1),
    Preset(None, "packets_received", {"0": False, "*": True}),
    Preset(None, "percent_packet_loss", {"100": False, "*": True}, packets=None),
    # Telegraf's code 2 means that ping could not run.
    Preset("ping", "result_code", {"0": True, "1": False, "2": None}),
    Preset("net_response", "result_code", {"0": True, "*": False}, packets=1),
    Preset(None, "ifOperStatus", SNMP, "up"),
    Preset("atlas", "rcvd", {"0": False, "*": True}),
    # A query that aggregates its series gives them no name.
    Preset("", "", {"0": False, "1": True}),
)
TELEGRAF_FORMATS = ("influx", "telegraf_json")
ICMP_DURATION = "probe_icmp_duration_seconds"
# The fields for delay and loss, and the field of the event that each gives.
_MEASUREMENTS = {
    ICMP_DURATION: "rtt_ms",
    "response_time": "rtt_ms",
    "average_response_ms": "rtt_ms",
    "minimum_response_ms": "rtt_min_ms",
    "maximum_response_ms": "rtt_max_ms",
    "packets_transmitted": "packets_sent",
    "packets_received": "packets_received",
    "rcvd": "packets_received",
    "percent_packet_loss": "loss_percent",
    "rtts_ms": "rtts_ms",
}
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
    mapped = read_mapped(file.name, context, formats, lambda: scan(file))
    with closing(Siblings(_MEASUREMENTS)) as siblings:
        yield from mapped or _read_by_presets(file, context, scan, siblings)


def _read_by_presets(
    file: InputFile, context: ImportContext, scan: SampleScan, siblings: Siblings
) -> Iterator[AnyEvent]:
    options = context.options
    fields: dict[str, set[str]] = {}
    series: dict[tuple[str, tuple[tuple[str, str], ...]], Labels] = {}
    for _, sample in scan(file):
        if isinstance(sample, Record):
            fields.setdefault(sample.name, set()).update(sample.fields)
            series.setdefault((sample.name, tuple(sample.labels.items())), sample.labels)
            if len(sample.fields) == 1 and sample.labels.get("phase", "rtt") == "rtt":
                siblings.add(sample)
    mapped = next((field for field in ("ok", "up", "rtt_ms") if field in options.columns), None)
    presets = [_mapped_preset(mapped, options.columns[mapped])] if mapped else PRESETS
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

    # The name of a mapped field may give the unit of its round-trip times.
    column = options.columns["rtt_ms"] if mapped == "rtt_ms" else event_field
    present = {_MEASUREMENTS.get(field) for names in fields.values() for field in names}
    if any(preset.packets is not None for preset in chosen.values()):
        present.add("packets_sent")
    measured = present.intersection(_MEASUREMENTS.values()) - {event_field, *options.constants}
    columns = {field: field for field in measured if field and event_field != "up"}

    def records(file: InputFile) -> Iterator[ScanItem]:
        for line, sample in scan(file):
            if isinstance(sample, str):
                yield line, sample
            elif preset := chosen.get(sample.name):
                value = _value(preset, sample, context)
                if value is None:
                    continue
                name = name_of[sample.name, tuple(sample.labels.items())]
                found = _measurements(preset, siblings.joined(sample)) if columns else {}
                record = {field: found.get(field) for field in columns}
                yield line, record | {"connection": name, "time": sample.time, column: value}

    constants = {"type": "loopback"} if columns else {}
    plain = replace(
        options,
        columns={**columns, event_field: column},
        constants={**constants, **options.constants},
    )
    return read_records(file, replace(context, options=plain), records)


def _mapped_preset(event_field: str, field: str) -> Preset:
    known = next((preset.packets for preset in PRESETS if preset.field == field), 0)
    return Preset(None, field, {}, event_field, None if event_field == "rtt_ms" else known)


def _measurements(preset: Preset, sample: Record) -> dict[str, object]:
    found: dict[str, object] = {"packets_sent": preset.packets}
    for field, value in sample.fields.items():
        if field == ICMP_DURATION or (field, sample.name) == ("response_time", "net_response"):
            found["rtt_ms"] = f"{value} s"
        elif field in _MEASUREMENTS and field != "response_time":
            found[_MEASUREMENTS[field]] = value
    return found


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
