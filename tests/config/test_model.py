"""What a connection or service inherits, and what is kept in the store."""

from fractions import Fraction
from pathlib import Path

import pytest

from monitor.config import Config, config_from, load_config
from monitor.core.accounting.exclusions import Maintenance, Once
from monitor.core.accounting.objectives import Objective
from monitor.core.accounting.services import Tree
from monitor.core.errors import AvailmonError
from monitor.core.rules import FramesRules, Rules
from monitor.core.times import epoch_seconds, format_time

HERE = Path(__file__).parent
OFFICE = [{"days": "mon-fri", "start": "8:00", "end": "20:00"}]


def excluded(config, name, start, end, extra=()):
    calendar = config.exclusions(extra).calendar_for(name)
    found = calendar.intervals(*(int(epoch_seconds(f"{day}T00:00:00Z")) for day in (start, end)))
    return [(format_time(low)[5:16], format_time(high)[5:16]) for low, high in found]


def answers(config):
    names = sorted([*config.connections, *config.services, "unlisted"])
    return config.service_trees, [
        (
            config.rules_for(name),
            config.labels_for(name),
            config.objective_for(name),
            config.exclusions().calendar_for(name).with_reasons(1778000000, 1779000000),
        )
        for name in names
    ]


def test_a_connection_overrides_only_the_keys_that_it_sets():
    config = config_from(
        {
            "defaults": {"bridge": 5, "frames": {"flr": "20%", "min_frames": 3}},
            "connections": {"a": {"frames": {"window": 2}}, "b": {"frames": {"min_frames": None}}},
        }
    )
    fifth = Fraction(1, 5)
    assert config.rules_for("a") == Rules(bridge=5, frames=FramesRules(2, flr=fifth, min_frames=3))
    assert config.rules_for("b") == Rules(bridge=5, frames=FramesRules(flr=fifth))
    assert config.rules_for("other") == Rules(bridge=5, frames=FramesRules(flr=fifth, min_frames=3))


def test_derived_rules_follow_the_connections_own_keys():
    own = {"loopback": {"interval": "1m"}, "frames": {"window": 1}}
    rules = config_from({"connections": {"a": own}}).rules_for("a")
    assert (rules.loopback.effective_enter, rules.frames.effective_min_frames) == (90, 1)


def test_equal_rules_are_one_object():
    same = {"a": {"forget": "2h"}, "b": {"forget": 7200, "bridge": 2}, "c": {"forget": "1h"}}
    config = config_from({"connections": same})
    assert config.rules_for("a") is config.rules_for("b")
    assert config.rules_for("c") is config.rules_for("unlisted")


def test_connections_and_services_inherit_key_by_key():
    own = {"labels": {"site": "b", "team": None}, "objective": {"mttr": "1h", "mtbso": None}}
    config = config_from(
        {
            "defaults": {
                "labels": {"site": "a", "team": "noc", "tier": 1},
                "objective": {"availability": "99.95%", "mtbso": "30d", "outages_per_year": 0},
                "service_hours": OFFICE,
            },
            "connections": {"c": own, "always": {"service_hours": []}},
            "services": {"s": {"all": ["c"], **own}},
        }
    )
    for name in ("c", "s"):
        assert config.labels_for(name) == {"site": "b", "tier": "1"}
        assert config.objective_for(name) == Objective(Fraction(9995, 10000), 0.0, mttr=3600)
        assert config.service_hours_for(name)[0].days == (0, 1, 2, 3, 4)
    assert config.objective_for("unlisted").mtbso == 30 * 86400
    assert config.service_hours_for("always") == ()


def test_min_coverage_alone_is_not_an_objective():
    config = config_from(
        {
            "defaults": {"objective": {"min_coverage": 0.5}},
            "connections": {"a": {"objective": {"mttr": 60}}},
        }
    )
    assert config.objective_for("b") is None
    assert config.objective_for("a") == Objective(mttr=60, min_coverage=Fraction(1, 2))


def test_a_service_comes_after_its_members_even_in_a_long_chain():
    services = {f"s{n}": {"all": ["a", {"any": [f"s{n + 1}", "a"]}]} for n in range(2000)}
    config = config_from({"connections": {"a": {}}, "services": services | {"s2000": {"any": "a"}}})
    assert list(config.service_trees) == [f"s{n}" for n in range(2000, -1, -1)]
    assert config.service_trees["s0"] == Tree("all", ("a", Tree("any", ("s1", "a"))))


def test_daily_maintenance_follows_the_clock_change():
    entry = {"connections": "*", "days": "daily", "start": "04:00", "end": "05:00"}
    config = config_from({"timezone": "Europe/Berlin", "maintenance": [entry]})
    assert excluded(config, "a", "2026-03-28", "2026-03-30") == [
        ("03-28T03:00", "03-28T04:00"),
        ("03-29T02:00", "03-29T03:00"),
    ]


def test_a_range_of_days_may_wrap_and_a_day_may_end_at_24():
    hours = [{"days": ["Saturday-mon"], "start": "00:00", "end": "24:00"}]
    config = config_from({"defaults": {"service_hours": hours}})
    assert excluded(config, "a", "2026-01-03", "2026-01-12") == [("01-06T00:00", "01-10T00:00")]


@pytest.mark.parametrize(
    ("keys", "start"),
    [
        ({"start": "2026-03-01 01:00"}, "03-01T00:00"),
        ({"start": "2026-03-01T01:00:00", "timezone": "Europe/Lisbon"}, "03-01T01:00"),
        ({"start": "2026-03-01T04:00:00+02:00"}, "03-01T02:00"),
        ({"start": "2026-03-01T03:30"}, "03-01T02:30"),
        ({"start": 1772326800}, "03-01T01:00"),
    ],
)
def test_a_time_without_a_zone_is_local(keys, start):
    entry = {"connections": ["a"], "end": "2026-03-01T03:00:00Z", **keys}
    config = config_from({"timezone": "Europe/Madrid", "maintenance": [entry]})
    assert excluded(config, "a", "2026-02-27", "2026-03-02") == [(start, "03-01T03:00")]


def test_extra_maintenance_is_added_to_the_configured_windows():
    extra = [Maintenance(("a*",), Once(60, 120))]
    found = excluded(Config(), "ab", "1970-01-01", "1970-01-02", extra)
    assert found == [("01-01T00:01", "01-01T00:02")]


def test_with_accounting_from_replaces_the_accounting_but_not_the_rules():
    ran = config_from(
        {
            "store": {"path": "here"},
            "defaults": {"forget": 60, "labels": {"old": "x"}},
            "connections": {"gone": {"bridge": 9}, "kept": {"bridge": 8}},
        }
    )
    other = config_from(
        {
            "timezone": "Asia/Tokyo",
            "defaults": {"forget": 5, "objective": {"mttr": 1}, "service_hours": OFFICE},
            "connections": {"kept": {"bridge": 1, "labels": {"new": "y"}}},
            "services": {"s": {"all": ["kept"]}},
        }
    )
    answers(ran)  # Fill the caches, which the copy must not inherit.
    mixed = ran.with_accounting_from(other).with_overrides(listen=":0")
    for config in (mixed, Config.from_stored(mixed.to_stored())):
        for name in ("gone", "kept", "unlisted"):
            assert config.rules_for(name) == ran.rules_for(name)
            assert config.labels_for(name) == other.labels_for(name)
            assert config.objective_for(name) == Objective(mttr=1)
            assert config.service_hours_for(name)[0].zone.key == "Asia/Tokyo"
        assert (list(config.connections), list(config.service_trees)) == (["kept"], ["s"])
        assert config.store.path == Path("here")


def test_the_stored_form_gives_the_same_answers():
    config = load_config(HERE.parents[1] / "config" / "availmon.yaml")
    assert answers(Config.from_stored(config.to_stored())) == answers(config)


def test_the_first_stored_format_stays_readable():
    """The JSON file is what existing stores contain. Never regenerate it."""
    stored = Config.from_stored((HERE / "stored-format-1.json").read_text())
    assert stored.rules_for("metro-ethernet").frames.flr == Fraction(1, 2)
    assert stored.objective_for("porto-to-datacentre") == Objective(Fraction(9995, 10000), 6.0)
    assert stored.labels_for("trunk-west") == {"role": "trunk"}
    assert stored.service_hours_for("branch-porto")[0].zone.key == "Europe/Lisbon"
    assert excluded(stored, "trunk-east", "2026-05-01", "2026-06-01") == [
        ("05-10T00:30", "05-10T02:00")
    ]


def test_the_stored_form_ignores_order_and_spelling():
    one = config_from({"connections": {"a": {"forget": "1m", "bridge": 1}, "b": {}}})
    two = config_from({"connections": {"b": None, "a": {"bridge": "1s", "forget": 60}}})
    assert one.to_stored() == two.to_stored()


def test_a_password_is_neither_stored_nor_shown():
    config = config_from({"mqtt": {"url": "mqtt://user:hunter2@127.0.0.1"}})
    assert "hunter2" in config.mqtt.url
    assert "hunter2" not in config.to_stored() + repr(config)


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format":2,"config":{}}', '{"format":1,"config":{"later":1}}']
)
def test_an_unreadable_stored_form_names_the_fix(text):
    with pytest.raises(AvailmonError, match="upgrade"):
        Config.from_stored(text)
