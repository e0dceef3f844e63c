"""Find which column or JSON key holds each event field, and which event type the rows have."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise
from typing import get_args

import msgspec

from monitor.core.errors import UsageError
from monitor.core.events import AnyEvent
from monitor.inputs.files import column_names as known
from monitor.inputs.files import link_columns, period_columns, values
from monitor.inputs.files.column_names import UNNAMED, normalized_name, words
from monitor.inputs.files.columns import SAMPLE_RECORDS, Columns, Record, cell_of
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.packet_columns import find_packets, warn_of_unused_round_trips
from monitor.inputs.files.packets import PACKET_FIELDS, PacketReader
from monitor.inputs.files.period_columns import DURATION_FIELDS, OUTAGE, UPTIME
from monitor.inputs.files.values import as_option, normalized, quoted
from monitor.inputs.files.verdict_columns import (
    VERDICT_NAMES,
    assign_round_trip,
    assign_verdict,
    check_round_trips_suffice,
)
from monitor.inputs.files.verdicts import Verdicts, find_verdicts, key_of

EVENT_CLASSES: dict[str, type[AnyEvent]] = {event.type: event for event in get_args(AnyEvent)}
_EVENT_FIELDS = {
    kind: tuple(field.encode_name for field in msgspec.structs.fields(event))
    for kind, event in EVENT_CLASSES.items()
}
# The fields that each kind of row may have: those of its event, and those they are computed from.
FIELDS_OF = {
    kind: fields + (("end", "minutes") if "seconds" in fields else ())
    for kind, fields in _EVENT_FIELDS.items()
}
FIELDS_OF["frames"] += ("lost", "loss_percent")
FIELDS_OF["status"] += DURATION_FIELDS
FIELDS_OF[OUTAGE] = ("connection", "time", "direction", "up", "signal", *DURATION_FIELDS)
FIELDS_OF[UPTIME] = ("connection", "time", "direction", *DURATION_FIELDS)
_NATIVE_FIELDS = {"type"}.union(*_EVENT_FIELDS.values())
FIELDS = _NATIVE_FIELDS.union(*FIELDS_OF.values(), ["rtt_unit"])

# The fields that identify the event type of a table's rows.
_IDENTIFYING_FIELDS = {
    "ses": ("ses", "defect", "blocks", "uas_count"),
    "frames": ("sent", "received", "sent_total", "received_total", "lost", "loss_percent"),
    "calls": ("attempts", "call_seconds"),
    "loopback": ("ok",),
    "status": ("up",),
}
_CALL_FIELDS = ("setup_errors", "setup_failures", "disconnects", "disconnect_stimuli")
_OTHER_NAMES = known.TIME.union(known.RTT, *VERDICT_NAMES)
_PERIOD_WORDS = known.START_WORDS | known.END_WORDS | known.RECOVERY_WORDS
_TICKET_STATE = re.compile("open|close|resolv|problem|clear|ongoing|active|ack|progress|done|new")
_DESCRIPTIONS = {OUTAGE: "outages", UPTIME: "periods in which the link was up"}


@dataclass(frozen=True, slots=True)
class Layout:
    """Where the fields of a file's records come from.

    A field may have several columns, such as a date and a time of day. `kind` is an event type,
    OUTAGE or UPTIME, or None if each row has its own `type`. `verdicts` reads `ok` and `up`.
    `packets`, if given, reads the fields for delay, jitter and loss.
    """

    columns: Mapping[str, tuple[str, ...]]
    constants: Mapping[str, str]
    kind: str | None
    verdicts: Verdicts | None = None
    packets: PacketReader | None = None

    def cell(self, record: Record, field: str) -> object:
        return cell_of(record, self.columns.get(field, ()), "/" if field == "connection" else " ")


def is_known_column(column: str, options: ReadOptions) -> bool:
    name = normalized_name(column)
    mapped = (part for text in options.columns.values() for part in (text, *text.split("+")))
    return bool(name) and (
        name in FIELDS
        or name in _OTHER_NAMES
        or known.link_rank(column) is not None
        or not words(column).isdisjoint(_PERIOD_WORDS)
        or name in map(normalized_name, mapped)
    )


def field_named(name: str, option: str) -> str:
    field = "time" if normalized_name(name) == "start" else normalized_name(name)
    if field not in FIELDS:
        near = get_close_matches(field, sorted(FIELDS), 1, 0.5)
        longer = (known for known in sorted(FIELDS) if known.startswith(f"{field}_"))
        near = sorted(longer, key=len)[:1] or near
        advice = f"did you mean {near[0]}?" if near else f"use one of {', '.join(sorted(FIELDS))}"
        raise UsageError(f"{option}: {quoted(name)} is not a field; {advice}")
    return field


def native_layout(options: ReadOptions) -> Layout:
    """Return the layout of availmon's own events. Other keys are ignored, as in the daemon."""
    columns = {field: (field,) for field in _NATIVE_FIELDS - set(options.constants)}
    return Layout(columns, options.constants, None)


def find_layout(columns: Columns, stem: str, context: ImportContext, source: str) -> Layout:
    """Assign the columns, and tell the user what was guessed. `source` describes the format."""
    _assign_field_names(columns)
    period_columns.assign_times(columns)
    verdicts, packets, kind, verdict = None, None, None, None
    if "type" not in columns.assigned:
        kind = _find_kind(columns)
        field = "ok" if kind == "loopback" else "up"
        verdict = next(iter(columns.assigned.get(field, ())), None)
        _extend_sample(columns, verdict)
        kind = kind or _kind_of_verdicts(columns, context)
        verdict = verdict if columns.has("ok", "up") else None
        measured = next(iter(columns.assigned.get("rtt_ms", ())), None)
        link_columns.assign_connection(columns, stem, context, verdict or measured)
        kind = _refine_kind(columns, kind)
        if kind == OUTAGE:
            columns.assign("signal", columns.unassigned({"cause"})[:1])
        if verdict is not None:
            verdicts = find_verdicts(columns, verdict, context.diagnostics)
        if kind in ("loopback", "frames"):
            packets = find_packets(columns, kind, context.diagnostics)
        elif kind == "status":
            warn_of_unused_round_trips(columns, context.diagnostics)
    else:
        for field in ("packets_sent", "packets_received"):
            columns.assign(field, columns.unassigned({field}))
        if not columns.has("connection"):
            link_columns.assign_connection(columns, stem, context, None)
    _summarize(columns, kind, context, source)
    return Layout(columns.assigned, columns.constants, kind, verdicts, packets)


def _assign_field_names(columns: Columns) -> None:
    for field in sorted(FIELDS):
        if field.startswith(("packets_", "sample_", "rtt_unit")):  # these may mean something else
            continue
        names = columns.unassigned({field})
        # `Up` and `Down` may hold the times of an outage, and `signal` the strength of a signal.
        if field == "up" and names and columns.holds_times(names[0]):
            continue
        if (
            field == "signal"
            and names
            and columns.mostly(names[0], lambda v: v[0] in "-0123456789")
        ):
            continue
        columns.assign(field, names)
    # In an incident log, `type` is the kind of incident and not an event type.
    if "type" in columns.assigned and "type" not in columns.set_by_user and columns.sample:
        kinds = set(columns.values(columns.assigned["type"][0]))
        if kinds.isdisjoint(FIELDS_OF):
            del columns.assigned["type"]


def _find_kind(columns: Columns) -> str | None:
    """Return the kind of the rows, or None if it depends on the values of the column for `up`."""
    if "type" in columns.constants:
        kind = normalized(columns.constants["type"])
        _require_fields(columns, kind)
        return kind
    # Without a count of failures, `attempts` could only ever give 100%. It counts something else.
    if not columns.has(*_CALL_FIELDS) and "attempts" not in columns.set_by_user:
        columns.assigned.pop("attempts", None)
    if not columns.has(*DURATION_FIELDS) and _assign_packet_counts(columns):
        return "loopback"
    kinds = [kind for kind, fields in _IDENTIFYING_FIELDS.items() if columns.has(*fields)]
    if len(kinds) > 1:
        chosen = (k for k in kinds if not columns.set_by_user.isdisjoint(_IDENTIFYING_FIELDS[k]))
        kinds = list(chosen) or kinds
    if len(kinds) > 1:
        raise columns.error(f"the rows could be {' or '.join(kinds)} events; add --set type=TYPE")
    if kinds and kinds != ["status"]:
        _require_fields(columns, kinds[0])
        return kinds[0]
    if any(name.endswith("available_seconds") for name in columns.names):
        raise columns.error("this is a report; give the events or outages that it was made from")
    if not columns.has(*DURATION_FIELDS):
        assign_round_trip(columns)
    if not columns.has("rtt_ms"):
        period_columns.assign_duration(columns)
    has_period = columns.has(*DURATION_FIELDS) and not columns.has("rtt_ms")
    if "rtt_ms" not in columns.set_by_user:
        assign_verdict(columns, "up", has_period=has_period)
    if columns.has("up"):
        return None if "up" in columns.assigned else "status"
    if has_period:
        return _kind_of_periods(columns)
    timed = [name for name in columns.unassigned() if known.round_trip_field(name) == "rtt_ms"]
    columns.assign("rtt_ms", timed[:1])
    if columns.has("rtt_ms"):
        check_round_trips_suffice(columns)
        return "loopback"
    raise columns.error(
        "no column says whether the connection worked. Add --map up=COLUMN for states, "
        "--map ok=COLUMN or --map rtt_ms=COLUMN for probes, or --map end=COLUMN, "
        "--map seconds=COLUMN or --map minutes=COLUMN for outages. If each link has its own "
        "column, add --map 'ok=*' or --map 'rtt_ms=*'"
    )


def _assign_packet_counts(columns: Columns) -> bool:
    """Read a few pings per row as one probe. They are too few for the loss ratio of `frames`."""
    frames_fields = set(FIELDS_OF["frames"][3:]).difference(PACKET_FIELDS)
    if columns.has("ok", "up") or not columns.set_by_user.isdisjoint(frames_fields):
        return False
    sent, *counts = (
        [name for name in columns.names if normalized_name(name) in names]
        for names in (known.SENT, known.RECEIVED, known.LOSS)
    )
    if columns.has("sent") and not columns.mostly(sent[0], lambda count: len(count) == 1):
        return False
    for names in filter(None, counts):
        for field in _IDENTIFYING_FIELDS["frames"]:
            columns.assigned.pop(field, None)
        return columns.assign("ok", names[:1])
    return False


def _kind_of_periods(columns: Columns) -> str:
    for name in columns.unassigned():
        if words(name) & known.MEASUREMENT_WORDS:
            raise columns.error(
                f"{quoted(name)} looks like a measurement, so the rows may not be outages. "
                "For bursts of pings add --map sent=COLUMN --map loss_percent=COLUMN; "
                "for outages, --set type=outage"
            )
    for name in columns.unassigned():
        states = set(columns.values(name))
        is_state = normalized_name(name) in known.STATE or (
            states & {"down", "offline"} and not words(name) & known.NOTE_WORDS
        )
        if is_state and len(states) > 1 and not all(map(_is_about_an_outage, states)):
            columns.assign("up", [name])
            return "status"
    # A list of alarms may also have a full disk or a high load.
    columns.assign("up", columns.unassigned(known.PROBLEM)[:1])
    return OUTAGE


def _is_about_an_outage(state: str) -> bool:
    return bool(_TICKET_STATE.search(state)) or values.is_state_word(state)


def _extend_sample(columns: Columns, verdict: str | None) -> None:
    """Let the sample show every link and every code, unless the columns leave no doubt."""
    watched = link_columns.candidates(columns)
    names = [*columns.assigned.get("connection", ())]
    names = names or [name for name in watched[:1] if known.link_rank(name) is not None]
    watched = [name for name in watched if name not in names]
    if verdict is not None and normalized_name(verdict) not in known.SUCCESS:
        has_words = columns.mostly(verdict, values.is_state_word)
        watched += [verdict] if columns.has("rtt_ms") or not has_words else []
    if watched:
        columns.extend_sample(watched, names)


def _kind_of_verdicts(columns: Columns, context: ImportContext) -> str:
    """A `status` that is always OK is about the program. Then the round-trip times decide."""
    name = columns.assigned["up"][0]
    states = {key_of(record.get(name)) for record in columns.sample}
    is_guessed = "up" not in columns.set_by_user and normalized_name(name) not in known.SUCCESS
    if (
        is_guessed
        and 1 < len(columns.sample) < SAMPLE_RECORDS
        and not columns.has(*DURATION_FIELDS)
        and states <= {"down", "offline"}
    ):
        context.diagnostics.warn(
            f"{columns.file}: no row says up. If the file lists only failures, it does not show "
            "when they ended or how long the link was up, so the figures are not its availability"
        )
    is_constant = len(states) == 1 and states <= {"", "ok", "success", "0", "1"}
    for measured in columns.assigned.get("rtt_ms", ()):
        if is_guessed and is_constant and columns.values(measured):
            del columns.assigned["up"]
            return "loopback"
    return "status"


def _refine_kind(columns: Columns, kind: str) -> str:
    """Make the decisions that need to know which rows belong to one link."""
    if "type" in columns.constants:
        return kind
    if kind == OUTAGE:
        return OUTAGE if columns.has("up") else period_columns.outage_or_uptime(columns)
    for name in columns.assigned.get("seconds", ()) if kind == "status" else ():
        is_guessed = "seconds" not in (*columns.set_by_user, normalized_name(name))
        if is_guessed and not period_columns.lasts_until_next_row(columns):
            del columns.assigned["seconds"]
    if kind != "status" or "up" not in columns.assigned or columns.has(*DURATION_FIELDS):
        return kind
    name = columns.assigned["up"][0]
    is_state = normalized_name(name) in known.STATE or name.startswith(UNNAMED)
    if "up" in (*columns.set_by_user, normalized_name(name)) or (
        is_state and not columns.has("rtt_ms")
    ):
        return kind
    # The results of probes repeat. The states in a log of changes alternate.
    states = [key_of(record.get(name)) for record in columns.sample]
    repeats = [states[a] == states[b] for rows in columns.rows_by_link() for a, b in pairwise(rows)]
    if 2 * sum(repeats) <= len(repeats):
        return kind
    columns.assigned["ok"] = columns.assigned.pop("up")
    return "loopback"


def _require_fields(columns: Columns, kind: str) -> None:
    needed: Sequence[str] = {**_IDENTIFYING_FIELDS, "loopback": ("ok", "rtt_ms")}.get(kind, ())
    if kind in (OUTAGE, UPTIME):
        needed = ("end", "seconds", "minutes")
        period_columns.assign_duration(columns)
    if kind == "loopback" and not columns.has("ok") and "rtt_ms" not in columns.set_by_user:
        if "up" in columns.assigned:
            columns.assigned["ok"] = columns.assigned.pop("up")
        assign_verdict(columns, "ok")
        _assign_packet_counts(columns)
        assign_round_trip(columns)
    if kind == "status":
        assign_verdict(columns, "up")
    if needed and not columns.has(*needed):
        raise columns.error(f"{kind} rows need `{needed[0]}`; add --map {needed[0]}=COLUMN")
    if kind == "frames":
        columns.assign("sent", columns.unassigned(known.SENT))
        columns.assign("received", columns.unassigned(known.RECEIVED))
        if not columns.has("sent", "sent_total"):
            lost = columns.assigned.get("lost", ("COLUMN",))[0]
            raise columns.error(
                "frames rows need `sent`; add --map sent=COLUMN or --set sent=NUMBER. If each row "
                f"is one probe, and 1 means lost, add {as_option('--map ok', lost)} "
                "--status 0=up --status 1=down"
            )


def _summarize(columns: Columns, kind: str | None, context: ImportContext, source: str) -> None:
    guesses = [
        f"{'+'.join(names)} as {field}"
        for field, names in columns.assigned.items()
        if field not in columns.set_by_user and normalized_name("+".join(names)) != field
    ]
    if kind is not None and "type" not in columns.constants:
        guesses.insert(0, f"the rows as {_DESCRIPTIONS.get(kind, f'{kind} events')}")
    if "connection" in columns.constants and "connection" not in columns.set_by_user:
        guesses.append(f"all rows as the connection {quoted(columns.constants['connection'])}")
    if not guesses:
        return
    guess = context.diagnostics.guess
    if source:
        guess(columns.file, f"the format is {source}", "--input-format")
    guess(columns.file, f"reading {', '.join(guesses)}", "--map FIELD=COLUMN, --set type=TYPE")
    if unused := [name[:40] for name in columns.unassigned()]:
        listed = ", ".join(unused[:20]) + (", ..." if len(unused) > 20 else "")
        guess(columns.file, f"not used: {listed}", "if one names the link: --map connection=COLUMN")
