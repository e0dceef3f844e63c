"""`plan boards`: the board failures a year that the failure model allows an exchange."""

from monitor.core.times import YEAR
from monitor.planning.distributions import poisson_tails
from monitor.planning.ports import allowed_board_failures
from monitor.reports.render.wording import counted, duration
from monitor.studies.sheet import Sheet, chance, figure, verdict


def boards(
    line_count: int, trunk_count: int, factor: float | None, failures: int | None, seconds: int
) -> Sheet:
    """Calculate an exchange's allowance, and compare it with the `failures` in `seconds`."""
    allowed = allowed_board_failures(line_count, trunk_count, factor)
    title = f"An exchange with {counted(line_count, 'line')} and {counted(trunk_count, 'trunk')}"
    sheet = Sheet(title, allowed_board_failures=allowed, k=factor or 1)
    sheet.figures(("Board failures allowed", figure(allowed), "a year"))
    if failures is not None:
        expected = allowed * seconds / YEAR
        by_chance = poisson_tails(failures, expected)[1]
        sheet.fields |= {
            "failures": failures,
            "allowed_in_period": expected,
            "meets_allowance": failures <= expected,
            "chance_of_as_many": by_chance,
        }
        sheet.paragraph(
            f"{counted(failures, 'failure')} in {duration(seconds)}, where {figure(expected)} are "
            f"allowed: {verdict(failures <= expected)}. An exchange that fails at exactly the "
            f"allowed rate has that many or more in {chance(by_chance)} of such periods."
        )
    sheet.notes.append(
        f"The formula is 0.0025 k (2 L + 1.7 D), for L lines, D trunks and k = {factor or 1:g}."
    )
    return sheet
