"""`plan redundancy`, `routes`, `test-time` and `crews` (E.862 Annex A)."""

from monitor.cli.plan.data import Data, print_file_study, with_data
from monitor.cli.plan.values import File, Format, FormatOption


@with_data
def redundancy(data: Data, file: File, form: FormatOption = Format.table) -> None:
    """The yearly cost of outages on two redundant routes."""
    from monitor.config.plans import RedundancyFile
    from monitor.studies import optima

    print_file_study(optima.redundancy, RedundancyFile, file, data, form)


@with_data
def routes(data: Data, file: File, form: FormatOption = Format.table) -> None:
    """The best number of channels for two diverse routes."""
    from monitor.config.plans import RoutesFile
    from monitor.studies import optima

    print_file_study(optima.routes, RoutesFile, file, data, form)


@with_data
def burn_in(data: Data, file: File, form: FormatOption = Format.table) -> None:
    """How long to test new equipment before it carries traffic."""
    from monitor.config.plans import TestTimeFile
    from monitor.studies import optima

    print_file_study(optima.burn_in, TestTimeFile, file, data, form)


@with_data
def crews(data: Data, file: File, form: FormatOption = Format.table) -> None:
    """The number of repair crews that costs least."""
    from monitor.config.plans import CrewsFile
    from monitor.studies import optima

    print_file_study(optima.crews, CrewsFile, file, data, form)
