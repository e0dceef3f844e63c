"""The kinds of content that a section returns, and that every format can write."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from heapq import nlargest
from typing import Any, Generic, NamedTuple, TypeVar

T = TypeVar("T")

# Column types of a `DataTable`, beside pandas's "int64", "Int64" (may be missing), "float64" and
# "bool". The values of a TIME column are epoch seconds.
TEXT, TIME = "string", "datetime64[s, UTC]"
NAME_AND_KIND = {"name": TEXT, "kind": TEXT}
START_AND_END = {"start": TIME, "end": TIME}


class Paragraph(NamedTuple):
    """In a terminal, `first` starts the first line, and `rest` (default: `first`) the others."""

    text: str
    first: str = ""
    rest: str | None = None


class Text(NamedTuple):
    """Paragraphs under a title. `left_out` is set when the list has been shortened."""

    title: str
    paragraphs: Sequence[Paragraph]
    left_out: str = ""


class Table(NamedTuple):
    """A table for people. It is left out if it has no rows.

    A row is a name, a cell for each heading, and an optional remark. Only the name and the remark
    may hold users' text. `align` has `<` (left) or `>` (right) for each heading.

    A long table is shortened to the rows of the worst names, or to those with the highest `ranks`.
    `which` describes those rows, and `summary` the whole table. Both then go into `left_out`.
    """

    title: str
    headings: Sequence[str]
    align: str
    rows: Sequence[Sequence[str]]
    paragraphs: Sequence[Paragraph] = ()
    ranks: Sequence[Any] = ()
    which: str = "rows: those of the names with the worst results"
    summary: str = ""
    # The limit then counts names, and each name that is shown has all its rows.
    keeps_names_whole: bool = False
    left_out: str = ""


class DataTable(NamedTuple):
    """A table for programs. `columns` maps the name of each column to its type."""

    columns: Mapping[str, str]
    rows: Iterable[Sequence[object]]


class Template(NamedTuple):
    """A file in `render/templates`, which reads `values` under that name.

    If `name` is None, the section is left out of the HTML page.
    """

    name: str | None
    values: Mapping[str, object]


class TopRows(NamedTuple, Generic[T]):
    """Some of `total` rows. In the values of a `Template`, the HTML page limits their number."""

    rows: Sequence[T]
    total: int
    key: Callable[[T], Any]

    def limited(self, limit: int | None) -> "TopRows[T]":
        """Keep the rows with the largest keys, in their original order."""
        rows = self.rows
        if limit is None or len(rows) <= limit:
            return self
        kept = nlargest(limit, range(len(rows)), key=lambda index: self.key(rows[index]))
        return self._replace(rows=[rows[index] for index in sorted(kept)])


def top_rows(rows: Sequence[T], key: Callable[[T], Any]) -> TopRows[T]:
    return TopRows(rows, len(rows), key)
