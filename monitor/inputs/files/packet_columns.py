"""Find the columns that give delay, jitter and loss. They never change a row's verdict."""

import re
from collections.abc import Iterable
from contextlib import suppress

from monitor.inputs.files import column_names as known
from monitor.inputs.files import values
from monitor.inputs.files.column_names import normalized_name, words
from monitor.inputs.files.columns import Columns
from monitor.inputs.files.diagnostics import Diagnostics
from monitor.inputs.files.packets import TIME_FIELDS, PacketReader
from monitor.inputs.files.period_columns import DURATION_FIELDS
from monitor.inputs.files.values import as_option, quoted

_COUNTS = {
    "sent": (("packets_sent", "sent"), known.SENT | {"packets_send", "pings_sent"}),
    "received": (("packets_received", "received"), known.RECEIVED | {"pings_received"}),
    "lost": (("lost",), frozenset({"packets_lost", "lost_packets"})),
    "loss": (("loss_percent",), known.LOSS),
}
_STATE_WORDS = re.compile(r"up|down|o(n|ff)line|(dis)?connected|(up|down) ?\(\d\)")
_MAX_PACKETS = 1000


def find_packets(columns: Columns, kind: str, diagnostics: Diagnostics) -> PacketReader:
    """Assign the remaining columns. Call this last, because other fields take precedence."""
    for field in reversed(TIME_FIELDS):
        names = [name for name in columns.unassigned() if known.round_trip_field(name) == field]
        columns.assign(field, [name for name in names if _holds_round_trips(columns, name)][:1])
    if "rtt_ms" not in columns.assigned:  # then `min` and `max` are about something else
        for field in {"rtt_min_ms", "rtt_max_ms"} - columns.set_by_user:
            columns.assigned.pop(field, None)
    reader = PacketReader(diagnostics)
    for field in TIME_FIELDS:
        for name in columns.assigned.get(field, ())[:1]:
            reader.add_times(field, name, _unit(columns, name, diagnostics))
    if kind == "loopback":
        _find_counts(columns, reader, diagnostics)
    return reader


def warn_of_unused_round_trips(columns: Columns, diagnostics: Diagnostics) -> None:
    names = [name for name in columns.unassigned() if known.round_trip_field(name) == "rtt_ms"]
    for name in [*columns.assigned.get("rtt_ms", ()), *names][:1]:
        diagnostics.guess(
            columns.file,
            f"the rows are states, so {quoted(name)} gives no delay, jitter or loss",
            "if they are probes: --set type=loopback",
        )


def _holds_round_trips(columns: Columns, name: str) -> bool:
    def is_time(cell: str) -> bool:
        with suppress(ValueError):
            return values.round_trip(cell) is not None
        return False

    cells = set(columns.values(name))
    is_flag = normalized_name(name) == "ping" and cells <= values.BOOLEANS.keys()
    return not is_flag and (not cells or any(map(is_time, cells)))


def _unit(columns: Columns, name: str, diagnostics: Diagnostics) -> float:
    """Return the milliseconds in one unit of a column."""
    if given := columns.constants.get("rtt_unit"):
        return values.time_unit(given)
    # `jitter` beside `rtt_us` is in microseconds too.
    for each in (name, *columns.assigned.get("rtt_ms", ())):
        if unit := known.time_unit_of(each):
            return unit
    is_kuma = {"monitor_id", "important"} <= set(columns.names)
    if not is_kuma and has_plain_numbers(columns, name):
        assume_milliseconds(columns.file, name, diagnostics)
    return 1


def has_plain_numbers(columns: Columns, name: str) -> bool:
    return any(re.search(r"[1-9][\d.,]*\]?$", cell[-40:]) for cell in columns.values(name))


def assume_milliseconds(file: str, column: str, diagnostics: Diagnostics) -> None:
    diagnostics.warn(
        f"{file}: {quoted(column)} has no unit, and is read as milliseconds "
        "(--set rtt_unit=s, ms, us or ns)",
        topic=f"unit of {file}",
    )
    diagnostics.note("Round-trip times without a unit are assumed to be in milliseconds.")


def _find_counts(columns: Columns, reader: PacketReader, diagnostics: Diagnostics) -> None:
    found = {}
    for count, (fields, names) in _COUNTS.items():
        own = [name for field in fields for name in columns.assigned.get(field, ())]
        named = [name for name in columns.names if normalized_name(name) in names]
        if own or (named and columns.is_open(fields[0])):
            found[count] = (own or named)[0]
            if found[count] in columns.unassigned():
                columns.assigned[fields[0]] = (found[count],)
    given = columns.constants.get("packets_sent", columns.constants.get("sent"))
    sent = None if given is None else int(values.number(given, ".", whole=True))
    if "loss" in found and found.keys().isdisjoint(("received", "lost")):
        reader.loss_of_all = loss_of_all = _loss_of_all(columns, found["loss"])
        name = found["loss"]
        if loss_of_all is None:
            diagnostics.guess(
                columns.file,
                f"{quoted(name)} may be a percentage or a count, so it gives no loss",
                f"--set type=loopback with {as_option('--map loss_percent', name)} or "
                + as_option("--map lost", name),
            )
            reader.sent = 0
            return
        if loss_of_all == 1 and any(
            0 < len(cell.strip("0.,")) < len(cell) for cell in columns.values(name)
        ):
            diagnostics.guess(
                columns.file, f"{quoted(name)} is a ratio", "if it is in percent: --status 100=down"
            )
            diagnostics.note("Losses without a unit are assumed to be ratios from 0 to 1.")
        if sent is None and "sent" not in found:
            cells = {str(record.get(name)) for record in columns.records()}
            if sent := _fewest_packets(cells, loss_of_all):
                guess = f"the losses fit {sent} as the number of packets in each row"
                diagnostics.guess(columns.file, guess, "--set packets_sent=NUMBER")
    has_sent = sent is not None or "sent" in found
    if not has_sent and (reason := _why_not_one_packet(columns)):
        sent = 0
        diagnostics.guess(
            columns.file, f"{reason}, so they give no loss", "--set packets_sent=NUMBER"
        )
    reader.counts, reader.sent = found, sent


def _loss_of_all(columns: Columns, name: str) -> float | None:
    """Return the column's value if all packets are lost, or None if that is not clear."""
    cells = set(columns.values(name))
    if columns.assigned.get("ok") == (name,):
        # `--status 5=down` says that the column counts the losses among five packets.
        down = [key for key, state in columns.options.statuses.items() if state is False]
        if len(down) == 1 and down[0].isdigit() and not known.is_percentage(name, cells):
            return int(down[0]) or None
        return known.loss_of_all(name, cells)
    if "loss_percent" in columns.set_by_user or known.is_percentage(name, cells):
        return 100
    return 100 if cells <= {"0", "0.0"} or not cells.isdisjoint(("100", "100.0")) else None


def _fewest_packets(cells: Iterable[str], loss_of_all: float) -> int | None:
    """Return the smallest number of packets that can give each of these losses.

    The real number may be a multiple of it, which gives the same loss ratio.
    """
    ratios = set()
    for cell in cells:
        with suppress(ValueError):
            ratios.add(values.ungrouped_number(cell, "%") / loss_of_all)
    for sent in range(1, _MAX_PACKETS + 1):
        lost = (ratio * sent for ratio in ratios if 0 <= ratio <= 1)
        if all(abs(count - round(count)) <= count / 500 for count in lost):
            return sent
    return None


def _why_not_one_packet(columns: Columns) -> str | None:
    if "rtts_ms" in columns.assigned:
        return None
    mean = any(words(name) & known.MEAN_WORDS for name in columns.assigned.get("rtt_ms", ()))
    counted = known.RECEIVED | known.LOSS | {"lost"}
    if (
        mean
        or columns.has("rtt_min_ms", "rtt_max_ms", "jitter_ms", "packets_received", "loss_percent")
        or any(normalized_name(name) in counted for name in columns.names)
    ):
        return "the rows stand for an unknown number of packets"
    if columns.has("rtt_ms"):
        return None
    if columns.has(*DURATION_FIELDS):
        return "the rows are periods and not packets"
    for name in columns.assigned.get("ok", ()):
        is_state = normalized_name(name) in known.LINK_STATE
        if is_state or columns.mostly(name, _STATE_WORDS.fullmatch):
            return "the rows are states and not packets"
    return None
