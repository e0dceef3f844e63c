"""Globs under `connections`."""

import json
from fractions import Fraction
from itertools import permutations

import pytest

from monitor.config import Config, config_from
from monitor.config.parsing.problems import ConfigError
from monitor.core.events import Status
from monitor.core.state import MonitorState
from monitor.probes.settings import with_probes
from tests.support.events import T0, stretch
from tests.support.in_process import running
from tests.support.processes import availmon

EVERYTHING = {
    "forget": "5m",
    "frames": {"window": 60},
    "labels": {"role": "trunk"},
    "objective": {"availability": "99.9%"},
    "cost": {"per_hour": 10},
    "service_hours": [{"days": "mon-fri", "start": "8:00", "end": "20:00"}],
}


def settings(config, name):
    return (
        config.rules_for(name),
        config.has_own_forget(name),
        config.labels_for(name),
        config.objective_for(name),
        config.tariff_for(name),
        config.service_hours_for(name),
    )


def and_stored(mapping):
    config = with_probes(config_from(mapping))
    return config, Config.from_stored(config.to_stored())


def test_a_glob_gives_a_name_all_that_its_own_entry_would():
    exact = config_from({"connections": {"trunk-1": EVERYTHING}})
    for config in and_stored({"connections": {"trunk-*": EVERYTHING}}):
        assert settings(config, "trunk-1") == settings(exact, "trunk-1")
        assert settings(config, "Trunk-1") == settings(Config(), "Trunk-1")
        assert not config.configured_connections


def test_an_exact_name_overrides_only_the_keys_that_it_sets():
    own = {"frames": {"flr": "5%"}, "objective": {"mttr": 60}, "labels": {"role": None}}
    config = config_from({"connections": {"a1": own | {"service_hours": []}, "a*": EVERYTHING}})
    frames, objective = config.rules_for("a1").frames, config.objective_for("a1")
    assert (frames.window, frames.flr) == (60, Fraction(1, 20))
    assert (objective.availability, objective.mttr) == (Fraction(999, 1000), 60)
    assert (config.labels_for("a1"), config.service_hours_for("a1")) == ({}, ())


def test_the_most_specific_glob_wins_in_any_order_of_the_file():
    rising = ["*", "*-1", "ab*", "ab[-_]?", "ab-*", "ab-1"]
    for count in range(2, len(rising) + 1):
        for keys in permutations(rising[max(0, count - 3) : count]):
            entries = {key: {"bridge": rising.index(key), "labels": {"by": key}} for key in keys}
            for config in and_stored({"connections": entries}):
                assert config.labels_for("ab-1") == {"by": rising[count - 1]}
                assert config.rules_for("ab-1").bridge == count - 1


@pytest.mark.parametrize(
    ("key", "more", "other", "is_glob"),
    [
        ("port[1]", {}, "port1", False),
        ("[2001:db8::1]:443", {}, "2:443", False),
        ("port[", {}, "port", False),
        ("port[1]", {"glob": "yes"}, "port1", True),
        ("port[1-4]", {}, "port1", True),
        ("Gi0/1 [uplink]", {}, "Gi0/1 u", True),
        ("Gi0/1 [uplink]", {"glob": "no"}, "Gi0/1 u", False),
        ("/status?a", {"glob": False}, "/status/a", False),
    ],
)
def test_a_key_always_applies_to_the_name_that_equals_it(key, more, other, is_glob):
    for config in and_stored({"connections": {key: {"bridge": 7, **more}}}):
        assert config.rules_for(key).bridge == 7
        assert (config.rules_for(other).bridge == 7) == is_glob
        assert list(config.configured_connections) == ([] if is_glob else [key])


@pytest.mark.parametrize(
    "use",
    [
        lambda name: {"services": {"path": {"all": [{"any": [name]}]}}},
        lambda name: {"groups": {"route": {"shares": [name]}}},
        lambda name: {"probes": [{"connection": name, "ping": "127.0.0.1"}]},
    ],
)
def test_a_name_in_use_is_a_configured_connection(use):
    for config in and_stored({"connections": {"a*": {"bridge": 7}}, **use("a1")}):
        assert list(config.configured_connections) == ["a1"]
        assert config.rules_for("a1").bridge == 7
    for config in and_stored({"connections": {"a*": {"bridge": 7}}, **use("a*")}):
        assert list(config.configured_connections) == ["a*"]
        assert (config.rules_for("a*").bridge, config.rules_for("a1").bridge) == (7, 2)


def test_a_glob_does_not_apply_to_services_or_hide_a_wrong_member():
    mapping = {"connections": {"a*": EVERYTHING}, "services": {"a-path": {"all": ["a1"]}}}
    assert config_from(mapping).objective_for("a-path") is None
    with pytest.raises(ConfigError, match="'b1' is not a configured connection"):
        config_from(mapping | {"services": {"path": {"all": ["b1"]}}})
    with pytest.raises(ConfigError, match="'a-path' is not a configured connection"):
        config_from(mapping | {"groups": {"route": {"shares": ["a-path"]}}})


@pytest.mark.parametrize("interval", [1, 30])
def test_the_interval_of_a_probe_wins_over_a_glob(interval):
    config, _ = and_stored(
        {
            "connections": {"*": {"loopback": {"interval": 5, "exit": 3}}},
            "probes": [{"connection": "a", "ping": "127.0.0.1", "interval": interval}],
        }
    )
    assert (config.rules_for("a").loopback.interval, config.rules_for("a").loopback.exit) == (
        interval,
        3,
    )


def test_a_glob_does_not_lift_the_limit_of_connections():
    config = config_from({"ingest": {"max_connections": 1}, "connections": {"*": {}, "c": {}}})
    applied = MonitorState(config.policy).apply(
        [Status(connection=name, time=1.8e9, up=True) for name in "abc"]
    )
    assert [event.connection for event in applied.accepted] == ["a", "c"]


def test_history_from_before_globs_keeps_its_rules():
    config = config_from({"connections": {"trunk-*": EVERYTHING}})
    stored = json.loads(config.to_stored())
    del stored["globs"]
    old = Config.from_stored(json.dumps(stored))
    for each in (old, Config.from_stored(old.to_stored())):
        assert each.rules_for("trunk-1") == Config().rules_for("trunk-1")
        assert each.objective_for("trunk-1") == config.objective_for("trunk-1")
        assert not each.configured_connections


TRUNKS = {
    "connections": {"trunk-*": {"objective": {"availability": "99.99%"}, "labels": {"a": "b"}}}
}
EVENTS = [stretch("trunk-1", T0, 100, False), stretch("trunk-1", T0 + 100, 20, True)]


def test_a_report_applies_a_glob_and_does_not_list_it(tmp_path):
    config, events = tmp_path / "config.json", tmp_path / "events.json"
    config.write_text(json.dumps(TRUNKS))
    events.write_text(json.dumps(EVENTS))
    done = availmon("analyze", events, "--config", config, "--format", "json", "--fail-on-breach")
    assert done.returncode == 3
    assert [each["name"] for each in json.loads(done.stdout)["connections"]] == ["trunk-1"]
    assert "0 connections, 1 glob," in availmon("check", config).stdout


async def test_the_daemon_applies_a_glob_and_does_not_list_it(tmp_path):
    async with running(tmp_path, T0 + 120, TRUNKS) as live:
        await live.post(EVENTS)
        scrape = await live.scrape()
        assert scrape("connection_info", "trunk-1", kind="connection", a="b") == 1
        assert "trunk-*" not in scrape.text
        assert "trunk-1" in (await live.get("/?q=a%3Db"))[1]
