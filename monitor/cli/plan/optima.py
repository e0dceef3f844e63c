"""`plan redundancy`, `routes`, `test-time` and `crews` (E.862 Annex A)."""

from monitor.cli.plan.data import Data, print_file_study, with_data
from monitor.cli.plan.values import File, Format, FormatOption


@with_data
def redundancy(data: Data, file: File, form: FormatOption = Format.table) -> None:
    """Show the yearly outage cost of two redundant routes."""
    from monitor.config.plans import RedundancyFile
    from monitor.studies import optima

    print_file_study(optima.redundancy, RedundancyFile, file, data, form)


@with_data
def routes(data: Data, file: File, form: FormatOption = Format.table) -> None:
    """Find the best number of channels for two routes."""
    from monitor.config.plans import RoutesFile
    from monitor.studies import optima

    print_file_study(optima.routes, RoutesFile, file, data, form)


@with_data
def burn_in(data: Data, file: File, form: FormatOption = Format.table) -> None:
    """Find the best test time for new equipment."""
    from monitor.config.plans import TestTimeFile
    from monitor.studies import optima

    print_file_study(optima.burn_in, TestTimeFile, file, data, form)


@with_data
def crews(data: Data, file: File, form: FormatOption = Format.table) -> None:
    """Find the cheapest number of repair crews."""
    from monitor.config.plans import CrewsFile
    from monitor.studies import optima

    print_file_study(optima.crews, CrewsFile, file, data, form)
