"""`depends_on` in the daemon's metrics, log and status pages."""

import logging

from monitor.config import config_from
from tests.support.events import T0, ses
from tests.support.in_process import running, stored_figures

GATEWAY = "<i>gateway"
CONFIG = {
    "defaults": {"depends_on": [GATEWAY]},
    "connections": {GATEWAY: {}, "far": {}, "silent": {}},
    "services": {"path": {"all": ["far"]}},
}
CUT = [*ses(GATEWAY, T0, "." * 31 + "x" * 19), *ses("far", T0, "." * 30 + "x" * 20)]


async def test_only_the_gateway_is_unavailable_while_it_is_down(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    async with running(tmp_path, T0 + 50, CONFIG) as daemon:
        await daemon.post(CUT)
        scrape = await daemon.scrape()
        assert scrape("available", GATEWAY) == 0
        for name in ("far", "silent", "path"):
            assert f'availmon_available{{connection="{name}"}}' not in scrape.text
            assert scrape("dependency_unavailable", name) == 1
        assert scrape.counters("far") == scrape.counters("path") == (30, 0, 0)
        (_, overview), (_, page) = await daemon.get("/"), await daemon.get("/connection?name=far")
        assert overview.count("behind <a") == 3
        assert "Measurements failed for 20" in page
        assert page.count("<bdi>&lt;i&gt;gateway</bdi>") == 2

        await daemon.advance(40)
        await daemon.post(ses(GATEWAY, T0 + 50, "." * 40))
        await daemon.post(ses("far", T0 + 50, "x" + "." * 15 + "x" * 14 + "." * 10))
        scrape = await daemon.scrape()
        assert "availmon_dependency_unavailable{" not in scrape.text
        assert scrape.counters("far") == scrape.counters("path") == (55, 14, 1)
    outages = [each.connection for each in caplog.records if "is unavailable" in each.getMessage()]
    assert outages == [GATEWAY, "far", "path"]
    figures = stored_figures(tmp_path, "far", T0, T0 + 90)
    assert (figures.unavailable_seconds, figures.dependency_seconds) == (14, 21)


async def test_a_reload_applies_the_key_to_the_past(tmp_path):
    async with running(tmp_path, T0 + 50, CONFIG | {"defaults": {}}) as daemon:
        await daemon.post(CUT)
        for config, ratio in ((CONFIG, 1), (CONFIG | {"defaults": {}}, 0.6)) * 2:
            await daemon.scrape()
            await daemon.reload(config)
            scrape = await daemon.scrape()
            for name in ("far", "path"):
                assert scrape("availability_ratio", name, window="24h") == ratio
                assert scrape.counters(name) == (30, 20, 1)


def test_a_dependency_without_an_entry_is_configured_with_a_warning():
    config = config_from({"connections": {"router-1": {"depends_on": ["router-2"]}}})
    assert set(config.configured_connections) == {"router-1", "router-2"}
    (warning,) = config.warnings()
    assert "'router-2'" in warning
    assert config_from(CONFIG).warnings() == []
