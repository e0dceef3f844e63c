"""`plan boards`: the board failures a year that the failure model allows an exchange."""

from monitor.planning.ports import allowed_board_failures
from monitor.reports.render.wording import counted
from monitor.studies.sheet import Sheet, figure


def boards(line_count: int, trunk_count: int, factor: float | None) -> Sheet:
    """Calculate the allowance for an exchange with these subscriber lines and trunks."""
    allowed = allowed_board_failures(line_count, trunk_count, factor)
    title = f"An exchange with {counted(line_count, 'line')} and {counted(trunk_count, 'trunk')}"
    sheet = Sheet(title, allowed_board_failures=allowed, k=factor or 1)
    sheet.figures(("Board failures allowed", figure(allowed), "a year"))
    sheet.notes.append(
        f"The formula is 0.0025 k (2 L + 1.7 D), for L lines, D trunks and k = {factor or 1:g}."
    )
    return sheet
