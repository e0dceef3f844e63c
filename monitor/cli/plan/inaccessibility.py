"""`plan inaccessibility` and `plan circuits` (E.550 Annex A)."""

from typing import Annotated

from monitor.cli.plan.data import Data, print_file_study, with_data
from monitor.cli.plan.values import (
    File,
    Format,
    FormatOption,
    amount,
    option,
    print_sheet,
    ratio,
    whole,
)


@with_data
def inaccessibility(data: Data, file: File, form: FormatOption = Format.table) -> None:
    """Check total and partial failures against E.550."""
    from monitor.config.plans import InaccessibilityFile
    from monitor.studies import inaccessibility as studies

    print_file_study(studies.inaccessibility, InaccessibilityFile, file, data, form)


def circuits(
    circuits: Annotated[str, option("--circuits", "N", "The number of circuits in the group.")],
    erlangs: Annotated[str, option("--erlangs", "A", "The offered traffic, in erlangs.")],
    failed: Annotated[str, option("--failed", "K", "The number of circuits out of service.")] = "1",
    retries: Annotated[
        str, option("--retries", "RATIO", "The share of blocked attempts that are repeated.")
    ] = "0",
    form: FormatOption = Format.table,
) -> None:
    """Show the traffic lost when some circuits fail."""
    from monitor.studies import inaccessibility as studies

    size, down = whole("--circuits", circuits, 1), whole("--failed", failed)
    load = amount("--erlangs", erlangs)
    print_sheet(studies.circuits(size, down, load, ratio("--retries", retries)), form)
