"""The `availmon` command."""

import logging
import os
import sys
from importlib import import_module
from keyword import iskeyword
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.help import PlainCommand
from monitor.core.errors import AvailmonError, UsageError
from monitor.core.text import printable
from monitor.version import VERSION

# Each name is a module in this package. Its `command` is a function, or a Typer of subcommands.
COMMANDS = (
    "run",
    "analyze",
    "report",
    "statement",
    "close",
    "reopen",
    "verify",
    "import",
    "check",
    "publish",
    "maintenance",
    "notify",
    "annotate",
    "history",
    "rename",
    "delete",
    "retire",
    "reevaluate",
    "backup",
    "prune",
    "probe",
    "discover",
    "reflect",
    "plan",
)


def _print_version(requested: bool) -> None:
    if requested:
        print(f"availmon {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Measure the availability of network connections according to ITU-T G.827 and X.147."""


def build_app(requested: str | None = None) -> typer.Typer:
    """Build the application with only the requested command, or with all if it is unknown.

    The daemon then does not load the libraries that only other commands need.
    """
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in COMMANDS:
        if name == requested or requested not in (*COMMANDS, "--version"):
            command = import_module(f"monitor.cli.{name}{'_' * iskeyword(name)}").command
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name)
            else:
                app.command(name, cls=PlainCommand)(command)
    return app


def _open_closed_streams() -> None:
    """Point closed standard streams at the null device.

    Otherwise the next file opened would get a stream's descriptor, and receive its output.
    """
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("r+"))  # noqa: SIM115 (stays open)


def main(arguments: list[str] | None = None) -> None:
    _open_closed_streams()
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        build_app(arguments[0] if arguments else None)(arguments, prog_name="availmon")
    except BrokenPipeError:
        # The reader, such as `head`, closed the pipe. Stop Python from flushing to it at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (AvailmonError, OSError) as error:
        logging.shutdown()  # print the pending log lines before the error
        print("availmon:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
