"""The text of `--help`."""

import re

from typer.main import get_command
from typer.testing import CliRunner

from monitor.cli.main import build_app


def paths(command, *path):
    yield path
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from paths(subcommand, *path, name)


def test_no_summary_is_cut_off_and_no_argument_shows_a_python_type():
    app = build_app()
    for path in paths(get_command(app)):
        text = CliRunner().invoke(app, [*path, "--help"], terminal_width=78).output
        assert text.startswith("Usage:")
        assert not re.search(r"\w\.\.\.|,\.\.\.|<(list|str|int|path)\b", text, re.IGNORECASE), text
