import json
from itertools import count

import pytest
import typer

from monitor.cli import main as cli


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
