"""Settings that are valid, but probably a mistake."""

import pytest

from monitor.config import config_from
from tests.support.events import T0, stretch
from tests.support.in_process import running
from tests.support.processes import availmon

MONTHS = "store.retention is only 18m; m means minutes, so for 18"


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


@pytest.mark.parametrize(
    ("max_age", "retention", "count"), [("2y", "400d", 1), ("2y", "2y", 0), ("7d", "2d", 0)]
)
def test_a_max_age_that_was_raised_beyond_the_retention_gets_a_warning(max_age, retention, count):
    config = config_from({"ingest": {"max_age": max_age}, "store": {"retention": retention}})
    assert ["raise store.retention" in each for each in config.warnings()] == [True] * count


async def test_a_start_without_the_rules_of_the_last_run_gets_a_warning(tmp_path, caplog):
    config = {"connections": {"a": {"loopback": {"interval": 60}}}}
    for start in (T0 + 60, T0 + 70):
        async with running(tmp_path, start, config) as live:
            await live.post([stretch("a", T0, 60), stretch("b", T0, 60)])
    assert "last run" not in caplog.text
    async with running(tmp_path, T0 + 80):
        assert "the rules for 'a' differ from those of the last run" in caplog.text
