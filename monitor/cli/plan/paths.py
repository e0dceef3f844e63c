"""`plan objective` and `plan path` (G.827, X.147 clause 8)."""

from enum import StrEnum
from typing import Annotated

import typer

from monitor.cli.plan.data import Data, print_file_study, with_data
from monitor.cli.plan.values import File, Format, FormatOption, amount, option, parsed, print_sheet
from monitor.core.errors import UsageError


class Element(StrEnum):
    npe = "npe"
    ipce = "ipce"
    icpce = "icpce"


def objective(
    element: Annotated[
        Element | None,
        typer.Option(
            "--element",
            case_sensitive=False,
            help="The kind of element: national, international core or inter-country core.",
        ),
    ] = None,
    km: Annotated[str | None, option("--km", "L", "The real route length, in km.")] = None,
    air_km: Annotated[str | None, option("--air-km", "L", "The air distance, in km.")] = None,
    submarine: Annotated[
        bool,
        typer.Option("--submarine", help="The element is a submarine cable, so only --km is used."),
    ] = False,
    end_to_end: Annotated[
        bool,
        typer.Option("--end-to-end", help="Show the objective for the reference path (Table 2)."),
    ] = False,
    priority: Annotated[
        str, option("--priority", "standard|high", "The path's priority.")
    ] = "standard",
    form: FormatOption = Format.table,
) -> None:
    """Show G.827's objective for an element or a whole path."""
    from monitor.config.sections.paths import parse_priority
    from monitor.studies import paths

    level = parsed("--priority", priority, parse_priority)
    if end_to_end and (element or submarine or (km, air_km) != (None, None)):
        raise UsageError("--end-to-end cannot be used with an element or a length; leave them out")
    if end_to_end:
        sheet = paths.end_to_end_objective(level)
    elif element is None:
        raise UsageError("give --element with --km or --air-km, or give --end-to-end")
    else:
        route = None if km is None else amount("--km", km)
        air = None if air_km is None else amount("--air-km", air_km)
        sheet = paths.element_objective(element.value, level, route, air, submarine=submarine)
    print_sheet(sheet, form)


@with_data
def path(data: Data, file: File, form: FormatOption = Format.table) -> None:
    """Calculate the availability of a path from its parts."""
    from monitor.config.plans import PathFile
    from monitor.studies import paths

    print_file_study(paths.path, PathFile, file, data, form)
