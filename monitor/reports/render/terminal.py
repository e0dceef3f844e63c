"""Plain text that fits 80 columns, for names of any length and in any alphabet."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len, chop_cells

from monitor.core.text import printable

WIDTH = 80
_GAP = "  "


def paragraph(text: str, first: str = "", rest: str | None = None) -> Iterator[str]:
    """Wrap the text. `first` is the prefix of the first line, and `rest` of the others."""
    rest = first if rest is None else rest
    line, is_empty = first, True
    for word in printable(text).split(" "):
        room = WIDTH - max(len(first), len(rest))
        for piece in chop_cells(word, room) if cell_len(word) > room else [word]:
            if not is_empty and cell_len(line) + 1 + cell_len(piece) > WIDTH:
                yield line
                line, is_empty = rest, True
            line += piece if is_empty else f" {piece}"
            is_empty = False
    yield line


def room_for_names(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> int:
    """Return the width that the other columns of a table leave for the first one."""
    return max(0, WIDTH - sum(size + len(_GAP) for size in _widths(headings, rows)))


def _widths(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(len(row[n]) for row in (headings, *rows)) for n in range(1, len(headings))]


def grid(headings: Sequence[str], rows: Sequence[Sequence[str]], align: str) -> Iterator[str]:
    """Yield the lines of a table. `align` has `<` or `>` for each column after the first.

    The first column may hold users' text; the other columns must be ASCII. A name that is too long
    for its column gets its own lines, and is never shortened. A cell after the last heading is a
    remark. It goes on the same line if it fits, and otherwise on the next line.
    """
    table = [headings, *rows]
    widths, room = _widths(headings, rows), room_for_names(headings, rows)
    names = [printable(row[0]) for row in table]
    name_width = max((size for size in map(cell_len, names) if size <= room), default=0)
    for name, row in zip(names, table, strict=True):
        if cell_len(name) > name_width:
            yield from chop_cells(name, WIDTH)
            name = ""
        cells = [
            f"{cell:{side}{size}}" for cell, side, size in zip(row[1:], align, widths, strict=False)
        ]
        line = _GAP.join([name + " " * (name_width - cell_len(name)), *cells])
        remark = printable(" ".join(row[len(headings) :]))
        if remark and cell_len(line + _GAP + remark) <= WIDTH:
            line, remark = line + _GAP + remark, ""
        line = line.rstrip()
        yield from chop_cells(line, WIDTH) if cell_len(line) > WIDTH else [line]
        if remark:
            yield from paragraph(remark, "    ")
