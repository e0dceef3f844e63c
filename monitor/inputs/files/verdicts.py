"""Decide what the values of a column say: up, down, or that the state is not known."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

from monitor.core.errors import AvailmonError
from monitor.inputs.files import column_names as known
from monitor.inputs.files import values
from monitor.inputs.files.column_names import normalized_name
from monitor.inputs.files.columns import Columns, Record, Records
from monitor.inputs.files.diagnostics import Diagnostics
from monitor.inputs.files.values import as_option, normalized, quoted

# True is up, False is down, and None is unknown.
Meanings: TypeAlias = Mapping[str, bool | None]

STATES: Meanings = {"up": True, "down": False, "unknown": None}
# In --status, these stand for all values without a meaning, and for rows with missing cells.
OTHER = "*"
MALFORMED = "malformed"
# RFC 2863, ifOperStatus. Testing, unknown and dormant do not show whether the link works.
SNMP: Meanings = dict.fromkeys("345") | dict.fromkeys("267", False) | {"1": True}

_UPTIME_KUMA: Meanings = {"0": False, "1": True, "2": False, "3": None}
# curl writes 000 if it got no answer.
_HTTP: Meanings = {str(n): 200 <= n < 400 for n in (-1, 0, *range(200, 400), *range(500, 600))}
_CODE = re.compile(r"-?[0-9]{1,5}")
_HTTP_CODE = re.compile(r"[1-5][0-9][0-9]")
_FLAG = "--status VALUE=up, =down or =unknown"
_SHOWN_VALUES = 8


class UnclearValueError(ValueError):
    """A row may be a failure, but nothing says so for certain."""

    def __init__(self, value: str, message: str) -> None:
        super().__init__(message)
        self.value = value


def key_of(value: object) -> str:
    """Return the form in which values are compared: lower case, and 1 for 1.0 or 001."""
    text = "" if values.is_blank(value) else normalized(value)
    whole = re.fullmatch(r"(-?[0-9]{1,15})(?:[.,]0*)?", text)
    return str(int(whole[1])) if whole else text


def parse_statuses(pairs: Iterable[tuple[str, str]]) -> Meanings:
    """Convert the values and states that the user gave, or raise ValueError."""
    meanings = {}
    for value, state in pairs:
        if normalized(state) not in STATES:
            raise ValueError("write VALUE=up, VALUE=down or VALUE=unknown")
        meanings[key_of(value)] = STATES[normalized(state)]
    return meanings


def state_name(state: bool | None) -> str:
    return next(name for name, value in STATES.items() if value is state)


class Verdicts:
    """Reads a verdict column. --status comes first, then `meanings`, then the `usual` reading."""

    def __init__(
        self,
        given: Meanings,
        meanings: Meanings | None = None,
        usual: Callable[[str], bool | None] = values.state,
    ) -> None:
        self._meanings = {**(meanings or {}), **given}
        self._usual = usual

    def read(self, value: object) -> bool | None:
        """Return the state, or raise UnclearValueError."""
        key = key_of(value)
        if key in self._meanings:
            return self._meanings[key]
        try:
            return self._usual(key)
        except ValueError as error:
            if OTHER in self._meanings:
                return self._meanings[OTHER]
            raise UnclearValueError(key, str(error)) from None


def find_verdicts(columns: Columns, column: str, diagnostics: Diagnostics) -> Verdicts:
    """Find the meaning of a column's values from its name, its values and the round-trip times."""
    name, given = normalized_name(column), columns.options.statuses
    counts = Counter(key_of(record.get(column)) for record in columns.sample)
    codes = {key for key in counts if _CODE.fullmatch(key)}
    meanings: Meanings = {}
    if name in known.RECEIVED | known.LOSS:
        return _packet_verdicts(columns, column, diagnostics)
    if name in known.FAILURE:
        meanings = {"": True} | {key: not answer for key, answer in values.BOOLEANS.items()}
    elif name in known.SUCCESS or not codes - given.keys():
        pass
    elif {"monitor_id", "important"} <= set(columns.names):
        meanings = _UPTIME_KUMA
    elif name in known.EXIT_STATUS:
        meanings = {"0": True, "1": False} | _codes_by_round_trip(columns, column, codes)
    elif any(map(_HTTP_CODE.fullmatch, codes)) and all(len(c) == 3 or int(c) < 1 for c in codes):
        # A 4xx answer shows that the path works but the service may not, so the user decides.
        meanings = _HTTP
    elif "oper" in name:
        meanings = SNMP
    elif by_round_trip := _codes_by_round_trip(columns, column, codes):
        meanings = by_round_trip
    elif "2" in codes and "1" in codes and codes <= SNMP.keys() and counts["1"] >= counts["2"]:
        meanings = SNMP
    elif codes <= {"0", "1"} and _is_mostly_one(columns, column):
        meanings = {"0": False, "1": True}
    elif given.keys().isdisjoint(codes):
        raise columns.error(
            f"{quoted(column)} holds the codes {', '.join(sorted(codes, key=int)[:_SHOWN_VALUES])}"
            ", and nothing shows which of them means up. If 0 does, as in an exit status, add "
            "--status 0=up --status '*=down'; if 1 does, add --status 1=up --status '*=down'. "
            f"If they are round-trip times, add {as_option('--map rtt_ms', column)}"
        )
    if any(given.get(key) and meanings.get(key) is False for key in "01"):
        meanings = {}  # The user has reversed the guess, so the rest of it is wrong too.
    shown = [key for key in sorted(counts) if key in meanings and key not in given]
    if shown:
        listed = (f"{key or 'empty'} is {state_name(meanings[key])}" for key in shown[:12])
        diagnostics.guess(columns.file, f"in {quoted(column)}, {', '.join(listed)}", _FLAG)
    # Once a code has a meaning of its own, 0 and 1 no longer have their usual one.
    has_own_codes = name not in known.SUCCESS and any(map(_CODE.fullmatch, {**meanings, **given}))
    is_inverted = {**meanings, **given}.get("0") or {**meanings, **given}.get("1") is False
    return Verdicts(given, meanings, _word if has_own_codes and is_inverted else values.state)


def _is_mostly_one(columns: Columns, column: str) -> bool:
    """A link is up most of the time. If the column is mostly 0, it may be an exit status."""
    times, seconds = columns.times("time"), {"0": 0.0, "1": 0.0}
    for rows in columns.rows_by_link():
        states = sorted((times[row] or 0, key_of(columns.sample[row].get(column))) for row in rows)
        for (start, state), (end, _) in pairwise(states):
            if start and state in seconds:
                seconds[state] += end - start
    return seconds["1"] >= seconds["0"]


def _word(key: str) -> bool | None:
    if _CODE.fullmatch(key):
        raise ValueError(f"{quoted(key)} is neither up nor down")
    return values.state(key)


def _codes_by_round_trip(columns: Columns, column: str, codes: set[str]) -> dict[str, bool]:
    """If the rows of one code have a round-trip time and the others have none, that code is up."""
    timed: dict[str, set[bool]] = defaultdict(set)
    for name in columns.assigned.get("rtt_ms", ()):
        for record in columns.sample:
            try:
                has_reply = bool(values.round_trip(record.get(name)))
            except ValueError:
                has_reply = False
            timed[key_of(record.get(column))].add(has_reply)
    answered = [code for code in codes if True in timed[code]]
    return {code: code in answered for code in codes} if len(answered) == 1 else {}


def _packet_verdicts(columns: Columns, column: str, diagnostics: Diagnostics) -> Verdicts:
    """A probe of several packets is answered if any packet is."""
    everything = 0
    if normalized_name(column) in known.LOSS:
        cells = set(columns.values(column))
        is_percent, everything = (
            known.is_percentage(column, cells),
            known.loss_of_all(column, cells),
        )
        counts = {int(key) for key in map(key_of, cells) if _CODE.fullmatch(key)}
        could_be_counts = len(counts) == len(cells) and 1 < max(counts, default=0) < 100
        if could_be_counts and not is_percent and False not in columns.options.statuses.values():
            raise columns.error(
                f"{quoted(column)} may be a percentage or a count. If {max(counts)} means that "
                f"every ping was lost, add --status {max(counts)}=down; if it is a percentage, "
                "add --status 100=down"
            )

    def is_answered(key: str) -> bool:
        count = values.ungrouped_number(key, "%")
        if count < 0 or 0 < everything < count:
            raise ValueError(f"{quoted(key)} is out of range")
        return count != everything

    guess = f"a probe failed if {quoted(column)} is {everything}"
    diagnostics.guess(columns.file, guess, _FLAG)
    return Verdicts(columns.options.statuses, usual=is_answered)


class RoundTrips:
    """Decides from its round-trip time whether a probe was answered.

    Programs write 0, 9999 or their time limit for a lost probe. The first such value causes a pass
    over the file, to compare it with the other round-trip times of its connection.
    """

    def __init__(
        self,
        file: str,
        given: Meanings,
        diagnostics: Diagnostics,
        records: Records,
        name_and_time: Callable[[Record], tuple[object, object]],
    ) -> None:
        self._file = file
        self._given = given
        self._diagnostics = diagnostics
        self._records = records
        self._name_and_time = name_and_time
        self._decided: dict[tuple[str, float], bool] = {}

    def is_answered(self, cell: object, milliseconds: float | None, name: str) -> bool | None:
        if self._given and key_of(cell) in self._given:
            return self._given[key_of(cell)]
        if milliseconds is None:
            return False
        if 0 < milliseconds < 999 or not _may_mean_lost(milliseconds):
            return True
        if (name, milliseconds) not in self._decided:
            answered = self._decided[name, milliseconds] = self._decide(name, milliseconds)
            if not (answered and milliseconds):
                self._diagnostics.guess(
                    self._file,
                    f"a round-trip time of {milliseconds:g} is "
                    + ("a reply" if answered else "a lost probe"),
                    f"--status {milliseconds:g}={state_name(not answered)}",
                )
        return self._decided[name, milliseconds]

    def _decide(self, name: str, milliseconds: float) -> bool:
        lowest, highest, repeats, resolution = self._ranges.get(name, (0, 0, 0, 1))
        if milliseconds:
            is_limit = milliseconds == highest and repeats > 1
            return not (is_limit or (milliseconds >= 9999 and milliseconds % 500))
        # 0 can be a reply only if other replies are almost as fast as the resolution.
        if lowest and not 2 * resolution < lowest < 5 * resolution:
            return lowest <= 2 * resolution
        raise AvailmonError(
            f"{self._file}: {quoted(name)} has round-trip times of exactly 0. If they are lost "
            "probes, add --status 0=down; if they are replies, add --status 0=up"
        )

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float, int, float]]:
        """Each connection's lowest time above 0, its highest, that one's count, and resolution."""
        ranges: dict[str, tuple[float, float, int, float]] = {}
        for record in self._records():
            name, cell = self._name_and_time(record)
            try:
                time = values.round_trip(cell)
            except ValueError:
                continue
            if time:
                lowest, highest, count, resolution = ranges.get(str(name), (time, time, 0, 1))
                count = 1 if time > highest else count + (time == highest)
                resolution = min(resolution, 10 ** -len(f"{time:f}".rstrip("0").partition(".")[2]))
                ranges[str(name)] = min(lowest, time), max(highest, time), count, resolution
        return ranges


def _may_mean_lost(milliseconds: float) -> bool:
    is_all_nines = not f"{milliseconds:.12g}".strip("9.")
    return is_all_nines or milliseconds % 500 == 0 or milliseconds in (2**16 - 1, 2**32 - 1)


class UnclearValues:
    """Counts the values of the rows that were skipped because they say neither up nor down."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._counts: Counter[str] = Counter()

    def add(self, key: str) -> None:
        self._counts[key if key in self._counts or len(self._counts) < 1000 else OTHER] += 1

    def refuse_if_many(self, rows: int) -> None:
        """Stop if these rows may be the failures. A single odd row is only unknown time."""
        counts = self._counts
        if not counts or (max(counts.values()) < 2 and counts.total() < max(3, rows / 100)):
            return
        common = counts.most_common(_SHOWN_VALUES)
        names = {"": "an empty value", MALFORMED: "missing or extra cells"}
        listed = ", ".join(f"{names.get(key, quoted(key))} ({count:,})" for key, count in common)
        if 1 < len(counts) <= _SHOWN_VALUES:
            options = " ".join(as_option("--status", f"{key}=STATE", " ") for key in counts)
            advice = f"Add {options}, with up, down or unknown for each STATE"
        else:
            option = as_option(
                "--status", f"{common[0][0] if len(counts) == 1 else OTHER}=down", " "
            )
            advice = f"If they are failures, add {option}; if not, write =up or =unknown instead"
        raise AvailmonError(
            f"{self._file}: {counts.total():,} rows say neither up nor down, and may be the "
            f"failures: {listed}. {advice}"
        )
