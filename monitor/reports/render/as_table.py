"""A report as text for a terminal."""

from collections.abc import Iterator

from monitor.reports.content import Table, Text
from monitor.reports.model import Report
from monitor.reports.render.terminal import grid, paragraph
from monitor.reports.sections import all_sections


def render(report: Report) -> str:
    blocks = (block for section in all_sections() for block in section.blocks(report))
    return "\n\n".join(filter(None, ("\n".join(_lines(block)) for block in blocks))) + "\n"


def _lines(block: Table | Text) -> Iterator[str]:
    if isinstance(block, Text):
        yield from paragraph(block.title)
    elif block.rows:
        yield from grid((block.title, *block.headings), block.rows, block.align)
    else:
        return
    for each in block.paragraphs:
        yield from paragraph(*each)
