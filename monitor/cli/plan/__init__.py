"""`availmon plan`: each command parses its options, calls a study and prints the result."""

from collections.abc import Callable

import typer

from monitor.cli.help import PlainCommand
from monitor.cli.plan import costs, failures, inaccessibility, optima, paths, sampling

command = typer.Typer(
    no_args_is_help=True,
    help="Calculate objectives, inaccessibility, costs and forecasts.",
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "objective": paths.objective,
    "path": paths.path,
    "inaccessibility": inaccessibility.inaccessibility,
    "circuits": inaccessibility.circuits,
    "cost": costs.cost,
    "second-route": costs.second_route,
    "redundancy": optima.redundancy,
    "routes": optima.routes,
    "test-time": optima.burn_in,
    "crews": optima.crews,
    "forecast": failures.forecast,
    "boards": failures.boards,
    "schedule": sampling.schedule,
    "sample": sampling.sample,
}
for _name, _function in _COMMANDS.items():
    command.command(_name, cls=PlainCommand)(_function)
