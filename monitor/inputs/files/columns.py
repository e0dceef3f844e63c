"""A file's columns, a sample of their values, and the field that each column is assigned to."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import TypeAlias

from monitor.core.errors import AvailmonError
from monitor.inputs.files.column_names import is_timelike, normalized_name
from monitor.inputs.files.dates import year_last
from monitor.inputs.files.diagnostics import Diagnostics
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.timestamps import TimestampParser
from monitor.inputs.files.values import is_blank, normalized, quoted

Record: TypeAlias = Mapping[str, object]
# Reads all records of a file again from its start.
Records: TypeAlias = Callable[[], Iterable[Record]]

SAMPLE_RECORDS = 1000
# How often the new values of one column may extend the sample.
_MAX_EXTENSIONS = 5


def cell_of(record: Record, columns: Sequence[str], separator: str = " ") -> object:
    if len(columns) == 1:
        return record.get(columns[0])
    parts = (record.get(column) for column in columns)
    return separator.join(str(part) for part in parts if part not in (None, "")) or None


class Columns:
    """`assigned` has the columns of each field. `constants` has the values from --set."""

    def __init__(
        self, file: str, names: Sequence[str], records: Records, options: ReadOptions
    ) -> None:
        self.file = file
        self.names = [name for name in names if name]
        self.options = options
        self.records = records
        self.sample = list(islice(records(), SAMPLE_RECORDS))
        self.constants = dict(options.constants)
        self.set_by_user = {*options.columns, *options.constants}
        self.assigned = {
            field: self._mapped(field, column)
            for field, column in options.columns.items()
            if column
        }

    def has(self, *fields: str) -> bool:
        return any(field in self.assigned or field in self.constants for field in fields)

    def is_open(self, field: str) -> bool:
        """Return whether a column may still be guessed for this field."""
        return field not in self.assigned and field not in self.set_by_user

    def unassigned(self, among: Iterable[str] | None = None) -> list[str]:
        """Return the columns without a field, or those of them that have one of these names."""
        taken = {name for names in self.assigned.values() for name in names}
        free = [name for name in self.names if name not in taken]
        return free if among is None else [name for name in free if normalized_name(name) in among]

    def assign(self, field: str, names: Sequence[str]) -> bool:
        """Give an open field the only one of these columns. Several columns are an error."""
        if not names or not self.is_open(field):
            return False
        if len(names) > 1:
            raise self.error(
                f"`{field}` could be {' or '.join(map(quoted, names))}; add --map {field}=COLUMN"
                if len(set(names)) == len(names)
                else f"two columns are named {quoted(names[0])}; rename one"
            )
        self.assigned[field] = (names[0],)
        return True

    def values(self, column: str) -> list[str]:
        """Return the column's values in the sample, in lower case and without the blank ones."""
        cells = (record.get(column) for record in self.sample)
        return [normalized(cell) for cell in cells if not is_blank(cell)]

    def mostly(self, column: str, test: Callable[[str], object]) -> bool:
        cells = self.values(column)[:200]
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def holds_times(self, column: str) -> bool:
        return self.mostly(column, is_timelike)

    def extend_sample(self, watched: Sequence[str], names: Sequence[str]) -> None:
        """Read the whole file, and add the parts in which a watched column has a new value.

        A second link or the first failure may come after any number of rows. A value also counts
        as new if it is new for the link, which the columns in `names` identify.
        """
        if len(self.sample) < SAMPLE_RECORDS:
            return
        seen: dict[str, set[tuple[str, ...]]] = {column: set() for column in watched}
        extensions = dict.fromkeys(watched, -1)
        records, self.sample = iter(self.records()), []
        while batch := list(islice(records, SAMPLE_RECORDS)):
            cells = {c: [str(record.get(c)) for record in batch] for c in {*seen, *names}}
            is_new = not self.sample
            for column in list(seen):
                keys = set(zip(*(cells[name] for name in (*names, column)), strict=True))
                if not keys <= seen[column]:
                    is_new = True
                    seen[column] |= keys
                    extensions[column] += 1
                    if extensions[column] == _MAX_EXTENSIONS:
                        del seen[column]
            if is_new:
                self.sample += batch
            if not seen:
                break

    def times(self, field: str) -> list[float | None]:
        """Return a field's time in each record of the sample. It is only good for comparisons."""
        cells = [cell_of(record, self.assigned.get(field, ())) for record in self.sample]
        options = self.options
        if options.day_first is None:
            dates = (year_last(cell) for cell in cells if isinstance(cell, str))
            options = replace(options, day_first=not any(d and d.second > 12 for d in dates))
        parser = TimestampParser(
            self.file, options, Diagnostics(lambda message: None), lambda: cells, spreadsheet=True
        )
        times: list[float | None] = [None] * len(cells)
        for index, cell in enumerate(cells):
            with suppress(ValueError):
                times[index] = parser.read(cell)
        return times

    def rows_by_link(self) -> list[list[int]]:
        """Return the positions in the sample of each connection's records."""
        links = defaultdict(list)
        for index, record in enumerate(self.sample):
            links[str(cell_of(record, self.assigned.get("connection", ())))].append(index)
        return list(links.values())

    def error(self, problem: str) -> AvailmonError:
        names = ", ".join(name[:40] for name in self.names[:30])
        return AvailmonError(f"{self.file}: {problem}\nIts columns are: {names}")

    def _mapped(self, field: str, column: str) -> tuple[str, ...]:
        for parts in ([column], column.split("+")):
            found = [self._matching(part) for part in parts]
            if all(len(names) == 1 for names in found):
                return tuple(names[0] for names in found)
        problem = "more than one column" if self._matching(column) else "no column"
        raise self.error(f"--map {field}: {problem} is named {quoted(column)}")

    def _matching(self, column: str) -> list[str]:
        exact = [name for name in self.names if name == column]
        return exact or [
            name for name in self.names if normalized_name(name) == normalized_name(column)
        ]
