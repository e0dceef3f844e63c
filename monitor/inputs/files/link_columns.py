"""Find the columns that tell the links of a table apart.

If two links are read as one, the replies of each hide the outages of the other. So every column is
examined, whatever its name.
"""

import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from statistics import median_low

from monitor.inputs.files import column_names as known
from monitor.inputs.files.column_names import is_address, link_rank, normalized_name, words
from monitor.inputs.files.columns import Columns, cell_of
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.values import BOOLEANS, as_option, is_blank, quoted

_NUMBER = re.compile(r"[-+<]?[\d.,]+ ?(ms|s|%)?")
# A name such as edge-1, wan2 or Gi0/1.
_DEVICE_NAME = re.compile(r"[a-z][\w./:-]*(\d|[-_][a-z]+)")
_NOT_A_NAME = re.compile(r"\d{3}|^\d+$|( \S+){3}")


def candidates(columns: Columns) -> list[str]:
    """Return the unassigned columns that could name a link, the most likely ones first."""

    def could_name_a_link(column: str) -> bool:
        values = columns.values(column)
        if link_rank(column) is not None or _may_be_link(column):
            return bool(values)
        if columns.mostly(column, _NUMBER.fullmatch) and not is_address(values[0]):
            distinct = set(values)
            repeats = 2 * len(distinct) <= len(values) or len(distinct) == 1
            return (repeats or "id" in words(column)) and all(map(str.isdigit, distinct))
        return bool(values) and not columns.holds_times(column)

    found = filter(could_name_a_link, dict.fromkeys(columns.unassigned()))
    return sorted(found, key=lambda c: (link_rank(c) is None, link_rank(c), not _may_be_link(c)))


def assign_connection(
    columns: Columns, stem: str, context: ImportContext, verdict: str | None
) -> None:
    """Assign `connection` to one or more columns. `verdict` is the column that says up or down."""
    finder = _Finder(columns, verdict)
    chosen = list(columns.assigned.get("connection", ()))
    is_open = "connection" not in columns.set_by_user
    for column in candidates(columns):
        is_first = not chosen and link_rank(column) is not None
        answer = True if is_first and is_open else finder.tells_links_apart(column, chosen)
        option = as_option("--map connection", "+".join([*chosen, column]))
        if answer and is_open:
            chosen.append(column)
        elif answer:
            context.diagnostics.warn(
                f"{columns.file}: {quoted(column)} seems to tell links apart, but your options "
                f"count them as one connection; to separate them, use {option}"
            )
        elif answer is None and is_open:
            merged = as_option("--map connection", "+".join(chosen))
            raise columns.error(
                f"{quoted(column)} may tell links apart. If it does, add {option}; if not, add "
                + (merged if chosen else "--set connection=NAME")
            )
    if chosen:
        columns.assigned["connection"] = (
            tuple(sorted(chosen, key=columns.names.index)) if is_open else tuple(chosen)
        )
        if is_open:
            _compare_with_other_files(columns, context)
    else:
        columns.constants.setdefault("connection", stem)


def _compare_with_other_files(columns: Columns, context: ImportContext) -> None:
    """Refuse files that have the same `host`, for example, but each another `interface`."""
    chosen = columns.assigned["connection"]
    for column in columns.unassigned():
        if link_rank(column) is None:
            continue
        for record in columns.sample:
            name, value = str(cell_of(record, chosen, "/")), str(record.get(column))
            file, other = context.link_parts.setdefault((name, column), (columns.file, value))
            if file != columns.file and other != value and not (is_blank(other) or is_blank(value)):
                both = as_option("--map connection", "+".join([*chosen, column]))
                raise columns.error(
                    f"{quoted(name)} has another {quoted(column)} than in {file}. If these are two "
                    f"links, add {both}; if not, add "
                    + as_option("--map connection", "+".join(chosen))
                )


def _may_be_link(column: str) -> bool:
    return normalized_name(column).rpartition("_")[2] in known.MAYBE_LINK


class _Finder:
    def __init__(self, columns: Columns, verdict: str | None) -> None:
        self._columns = columns
        self._verdict = verdict

    @cached_property
    def _times(self) -> list[float | None]:
        return self._columns.times("time")

    def tells_links_apart(self, column: str, chosen: Sequence[str]) -> bool | None:
        """Return whether the column divides the links that `chosen` names, or None if in doubt."""
        sample = self._columns.sample
        links: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, record in enumerate(sample):
            if not is_blank(value := record.get(column)):
                links[str(cell_of(record, chosen))][str(value)].append(index)
        divided = [list(parts.values()) for parts in links.values() if len(parts) > 1]
        if not divided:
            return False
        if link_rank(column) is not None:
            return True
        if words(column) & (known.COUNTER_WORDS | known.MEASUREMENT_WORDS):
            return False
        values = self._columns.values(column)
        is_number = self._columns.mostly(column, str.isdigit)
        if any(self._are_probed_together(parts) for parts in divided):
            # Numbers that take turns at a steady rate may also be a counter.
            return None if is_number and all(map(self._is_one_series, divided)) else True
        if words(column) & known.NOTE_WORDS or set(values) <= BOOLEANS.keys():
            return False
        if len(values) < 0.95 * len(sample) or (is_number and not _may_be_link(column)):
            return False
        if self._verdict is not None:
            if not any(self._have_their_own_states(parts) for parts in divided):
                return False
        elif all(len(rows) == 1 for parts in divided for rows in parts):
            if chosen or all(map(is_address, values)):
                return not chosen
            # Each row has its own value. Only a ticket number or a sentence is surely not a name.
            return False if any(map(_NOT_A_NAME.search, values)) else None
        if all(is_address(value) or _DEVICE_NAME.fullmatch(value[:100]) for value in set(values)):
            return True
        is_a_note = self._verdict is None and (chosen or normalized_name(column) == "source")
        return False if is_a_note else None

    def _series(self, rows: Iterable[int]) -> list[float]:
        return sorted(time for row in rows if (time := self._times[row]) is not None)

    def _is_one_series(self, parts: list[list[int]]) -> bool:
        return bool(_regular_step(self._series(row for rows in parts for row in rows)))

    def _are_probed_together(self, parts: list[list[int]]) -> bool:
        """Return whether two values each have a regular series of rows during the same time."""
        largest = sorted(parts, key=len, reverse=True)[:10]
        regular = [
            (times, step) for times in map(self._series, largest) if (step := _regular_step(times))
        ]
        for position, (times, step) in enumerate(regular):
            for other, _ in regular[position + 1 :]:
                following = (bisect_right(times, time) for time in other)
                between = sum(
                    0 < index < len(times) and times[index] - times[index - 1] <= 1.2 * step
                    for index in following
                )
                if between >= 2 and 2 * between >= min(len(other), len(times)):
                    return True
        return False

    def _have_their_own_states(self, parts: list[list[int]]) -> bool:
        """Return False for the reason of a failure, a weekday, or a changing address."""
        sample, verdict = self._columns.sample, self._verdict or ""
        states = [[_state(sample[row].get(verdict)) for row in rows] for rows in parts]
        counts = Counter(state for part in states for state in part)
        if self._is_one_series(parts) and 4 * max(counts.values()) > 3 * counts.total():
            return False
        if all(len(set(part)) == 1 for part in states):
            return False
        spans = sorted((times[0], times[-1]) for times in map(self._series, parts) if times)
        return any(later[0] < earlier[1] for earlier, later in pairwise(spans))


def _state(cell: object) -> str:
    """Return the cell, or one value for all round-trip times."""
    return "reply" if re.fullmatch(r"\d+[.,]\d+|\d\d|0?[3-9]", str(cell)) else str(cell)


def _regular_step(times: Sequence[float]) -> float:
    """Return the usual gap between the times, or 0 if they have none."""
    gaps = [later - earlier for earlier, later in pairwise(times)]
    if len(gaps) < 2:
        return 0
    step = median_low(gaps)
    return step if sum(abs(gap - step) <= step / 5 for gap in gaps) >= 0.8 * len(gaps) else 0
