"""The kinds of content that a section returns, and that every format can write."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

T = TypeVar("T")

# Column types of a `DataTable`, beside pandas's "int64", "Int64" (may be missing), "float64" and
# "bool". The values of a TIME column are epoch seconds.
TEXT, TIME = "string", "datetime64[s, UTC]"
NAME_AND_KIND = {"name": TEXT, "kind": TEXT}
START_AND_END = {"start": TIME, "end": TIME}

# With more rows in a table, the HTML page is slow to open and hard to read.
MAX_PAGE_ROWS = 2000


class Paragraph(NamedTuple):
    """In a terminal, `first` starts the first line, and `rest` (default: `first`) the others."""

    text: str
    first: str = ""
    rest: str | None = None


class Text(NamedTuple):
    """Paragraphs under a title."""

    title: str
    paragraphs: Sequence[Paragraph]


class Table(NamedTuple):
    """A table for people. It is left out if it has no rows.

    A row is a name, a cell for each heading, and an optional remark. Only the name and the remark
    may hold users' text. `align` has `<` (left) or `>` (right) for each heading.
    """

    title: str
    headings: Sequence[str]
    align: str
    rows: Sequence[Sequence[str]]
    paragraphs: Sequence[Paragraph] = ()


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
    """The rows that the HTML page shows, and how many rows there are in total."""

    rows: Sequence[T]
    total: int


def top_rows(rows: Sequence[T], key: Callable[[T], Any], limit: int | None = None) -> TopRows[T]:
    """Return the rows with the largest keys, in their original order."""
    ranked = sorted(range(len(rows)), key=lambda index: key(rows[index]), reverse=True)
    return TopRows([rows[index] for index in sorted(ranked[: limit or MAX_PAGE_ROWS])], len(rows))
