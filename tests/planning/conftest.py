import json
from itertools import count

import pytest
import typer

from monitor.cli import main as cli
from tests.planning.logs import YEAR_2025, as_csv, as_events, utc
from tests.reports.making import make_store


class Planner:
    """`availmon plan` in this process. A dict among the arguments is written to a file."""

    def __init__(self, directory, capsys):
        self._directory, self._capsys, self._numbers = directory, capsys, count()

    def file(self, content, suffix="yaml"):
        path = self._directory / f"{next(self._numbers)}.{suffix}"
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return path

    def run(self, *arguments):
        words = [str(self.file(each) if isinstance(each, dict) else each) for each in arguments]
        with pytest.raises(SystemExit) as stop:
            cli.main(["plan", *words])
        return stop.value.code, *self._capsys.readouterr()

    def text(self, *arguments):
        status, out, err = self.run(*arguments)
        assert status == 0, err
        assert max(map(len, out.splitlines())) <= 80
        return out

    def __call__(self, *arguments):
        """Return the JSON output, after checking that the table fits in 80 columns."""
        self.text(*arguments)
        return json.loads(self.run(*arguments, "--format", "json")[1])

    def error(self, *arguments, status=2):
        found, out, err = self.run(*arguments)
        assert (found, out) == (status, "")
        return err


@pytest.fixture(scope="session")
def parser():
    """The command-line parser, built once because that takes longer than most commands."""
    return typer.main.get_command(cli.build_app("plan"))


@pytest.fixture
def plan(tmp_path, capsys, monkeypatch, parser):
    monkeypatch.setattr(cli, "build_app", lambda wanted: parser)
    monkeypatch.chdir(tmp_path)
    return Planner(tmp_path, capsys)


@pytest.fixture(params=["events", "store"])
def measured(request, plan, tmp_path):
    """Return a function that gives the options for reading these outages from a log or a store."""
    numbers = count()

    def options(rows, config=None, period=YEAR_2025):
        if request.param == "events":
            settings = ("--config", plan.file(config)) if config else ()
            return "--events", plan.file(as_csv(rows), "csv"), *settings, *period
        directory, until = tmp_path / f"store{next(numbers)}", utc("2026-01-02 00:00")
        settings = {"store": {"retention": "10y"}, **(config or {})}
        return "--store", make_store(directory, as_events(rows), settings, until=until), *period

    return options
