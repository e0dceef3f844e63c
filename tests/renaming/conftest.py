import time

import pytest

from monitor.cli.main import main
from tests.reports.making import DAY, T0


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Run a command on the store in `tmp_path`, and return what it printed."""

    def run(*arguments, status=0, now=T0 + 70 * DAY):
        with pytest.raises(SystemExit) as stop, monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: now)
            main([*map(str, arguments), "--store", str(tmp_path)])
        output, errors = capsys.readouterr()
        assert stop.value.code == status, errors
        return output + errors

    return run
