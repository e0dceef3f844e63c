"""Long loss windows together with dependencies, probes and a second monitor."""

from monitor.config import config_from
from monitor.probes.settings import with_probes
from tests.reports.making import T0, json_of, period, row
from tests.reports.test_overlap import answers, seconds, store_of


def attempts(name, end, is_lost):
    common = {"connection": name, "type": "loopback"}
    return [common | {"time": T0 + at, "ok": not is_lost(at)} for at in range(end)]


def test_a_gateway_outage_within_a_loss_window_does_not_count_against_the_branch():
    branch = {"depends_on": ["gateway"], "loopback": {"max_loss": "5%", "window": "5m"}}
    events = [e for n in ("gateway", "branch") for e in attempts(n, 900, lambda t: 400 <= t < 430)]
    alone, behind = (
        row(
            json_of(events, {"connections": {"gateway": {}, "branch": keys}}, **period(0, 900)),
            "branch",
        )
        for keys in (branch | {"depends_on": []}, branch)
    )
    assert alone["unavailable_seconds"] == 300
    assert (behind["unavailable_seconds"], behind["unknown_seconds"]) == (0, 300)


def test_a_counter_probe_keeps_the_longer_window_of_a_standard():
    agent = {"host": "127.0.0.1", "oid": "1.3.6.1.2.1.2.2.1.11.1", "community_env": "COMMUNITY"}
    probes = [{"connection": "a", "interval": "1m", "counters": {"sent": agent, "received": agent}}]
    windows = [
        with_probes(config_from({"defaults": {"standard": name}, "probes": probes}), [])
        .rules_for("a")
        .frames.window
        for name in ("Y.1540", "MEF 10.3")
    ]
    assert windows == [300, 60]


def test_pings_under_a_loss_rule_replace_the_silence_on_another_monitor(tmp_path):
    config = {"defaults": {"standard": "Y.1540"}}
    old = store_of(tmp_path / "old", answers((0, 100)), config)
    # Under this standard, a break of one minute is loss and not an outage.
    new = store_of(tmp_path / "new", attempts("a", 300, lambda at: 150 <= at < 210), config)
    assert seconds(old) == (100, 200, 1)
    assert seconds(old, new) == (300, 0, 0)
