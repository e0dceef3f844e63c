"""Shorten the long lists of a report for people. Each list says what it leaves out."""

from collections.abc import Iterator
from heapq import nlargest
from typing import TypeVar

from monitor.reports.content import Table, Text
from monitor.reports.model import Report
from monitor.reports.render.wording import counted
from monitor.reports.sections import Section
from monitor.reports.sections.answers import rank

Block = TypeVar("Block", Table, Text)

# A row that is not about one name, such as a total, is kept before all others.
_TOTAL_RANK = (100, 0.0, 0)


class Shortener:
    """`limit` is the number of rows that a table keeps, or None to keep everything."""

    def __init__(self, report: Report, limit: int | None) -> None:
        self._report, self._limit = report, limit
        self._ranks = {each.name: rank(each) for each in report.with_verdicts}

    def blocks(self, section: Section) -> Iterator[Table | Text]:
        for block in section.blocks(self._report):
            if self._limit is None:
                yield block
            elif isinstance(block, Text):
                yield _with_fewer_paragraphs(block, self._limit, section.keeps_latest)
            elif block.rows:
                yield self._with_fewer_rows(_with_fewer_paragraphs(block, self._limit), self._limit)

    def _with_fewer_rows(self, table: Table, limit: int) -> Table:
        rows = table.rows
        if table.keeps_names_whole:
            names = list(dict.fromkeys(row[0] for row in rows))
            chosen = set(nlargest(limit, names, self._rank))
            kept = [row for row in rows if row[0] in chosen]
        else:
            ranks = table.ranks or [self._rank(row[0]) for row in rows]
            kept = [rows[index] for index in nlargest(limit, range(len(rows)), ranks.__getitem__)]
        if len(kept) == len(rows):
            return table
        text = f"This table shows {len(kept):,} of {len(rows):,} {table.which}."
        sentences = filter(None, (text, table.summary, table.left_out))
        return table._replace(rows=kept, left_out=" ".join(sentences))

    def _rank(self, name: str) -> tuple[int, float, int]:
        return self._ranks.get(name, _TOTAL_RANK)


def _with_fewer_paragraphs(block: Block, rows: int, keeps_latest: bool = False) -> Block:
    most = 2 * rows
    if not (more := len(block.paragraphs[most:])):
        return block
    left_out = counted(more, "earlier item" if keeps_latest else "more item")
    return block._replace(
        paragraphs=block.paragraphs[-most:] if keeps_latest else block.paragraphs[:most],
        left_out=f"This list leaves out {left_out}.",
    )
