"""Settings that are valid, but probably a mistake."""

import pytest

from monitor.config import config_from
from tests.support.events import T0
from tests.support.in_process import running
from tests.support.processes import availmon

MONTHS = "store.retention is only 18m, and older history is deleted; m means minutes, so for 18"


@pytest.mark.parametrize(
    ("retention", "fix"), [("18m", "18 months write 558d"), ("23h", "as in 400d"), ("1d", None)]
)
def test_a_retention_under_a_day_gets_a_warning(retention, fix):
    warnings = config_from({"store": {"retention": retention}}).warnings()
    assert [each.endswith(fix) for each in warnings] == ([True] if fix else [])


def test_check_warns_and_succeeds(tmp_path):
    (tmp_path / "c.yaml").write_text("store: {retention: 18m}")
    done = availmon("check", tmp_path / "c.yaml")
    assert (done.returncode, "is valid" in done.stdout, MONTHS in done.stderr) == (0, True, True)


async def test_the_daemon_warns_at_its_start_and_at_a_reload(tmp_path, caplog):
    config = {"store": {"retention": "18m"}}
    async with running(tmp_path, T0, config) as live:
        assert caplog.text.count(MONTHS) == 1
        await live.reload(config)
        assert caplog.text.count(MONTHS) == 2
