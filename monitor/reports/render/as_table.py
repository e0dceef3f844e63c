"""A report as text for a terminal."""

from collections.abc import Iterator

from monitor.reports.content import Table, Text
from monitor.reports.model import Report
from monitor.reports.render.shortening import Shortener
from monitor.reports.render.terminal import grid, paragraph
from monitor.reports.sections import all_sections

# A table of this length fits on one screen.
MAX_ROWS = 20


def render(report: Report, *, all_rows: bool = False) -> str:
    shortener = Shortener(report, None if all_rows else MAX_ROWS)
    blocks = (block for section in all_sections() for block in shortener.blocks(section))
    return "\n\n".join(filter(None, ("\n".join(_lines(block)) for block in blocks))) + "\n"


def _lines(block: Table | Text) -> Iterator[str]:
    if isinstance(block, Text):
        yield from paragraph(block.title) if block.title else ()
    elif block.rows:
        yield from grid((block.title, *block.headings), block.rows, block.align)
    else:
        return
    for each in block.paragraphs:
        yield from paragraph(*each)
    if block.left_out:
        yield from paragraph(f"{block.left_out} Use --all for the full list.")
