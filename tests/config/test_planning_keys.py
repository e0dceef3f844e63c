"""G.827 objectives, costs and groups in the configuration."""

from fractions import Fraction
from pathlib import Path

import pytest

from monitor.config import Config, config_from, load_config
from monitor.core.accounting.objectives import Objective

EXAMPLE = Path(__file__).parents[2] / "config" / "examples" / "monitoring.yaml"
NPE = {"element": "npe", "km": 450}


@pytest.mark.parametrize(
    ("default", "own", "availability", "outages"),
    [
        ({}, {"g827": NPE}, "0.9975", 8),
        ({}, {"g827": {"end_to_end": "high"}}, "0.98", 70),
        ({}, {"g827": {"parallel": [NPE, NPE]}}, "0.99999375", 0.04),
        ({}, {"g827": NPE, "outages_per_year": None}, "0.9975", None),
        ({"availability": 0.5}, {"g827": NPE}, "0.9975", 8),
        ({"g827": NPE}, {"availability": 0.5}, "0.5", 8),
        ({"g827": NPE}, {"g827": {"availability": 0.9}}, "0.9", None),
        ({"g827": NPE, "availability": 0.5}, {"g827": None}, "0.5", None),
    ],
)
def test_an_objective_may_be_an_element_or_a_path(default, own, availability, outages):
    keys = {"defaults": {"objective": default}, "connections": {"a": {"objective": own}}}
    config = config_from(keys)
    for each in (config, Config.from_stored(config.to_stored())):
        assert each.objective_for("a") == Objective(Fraction(availability), outages)


def test_a_cost_is_inherited_key_by_key():
    config = config_from(
        {
            "defaults": {"cost": {"currency": "EUR", "per_hour": 5}},
            "connections": {
                "a": {"cost": {"leased": {"lines": 2, "per_line_hour": 0.1}}},
                "free": {"cost": {"per_hour": None}},
            },
        }
    )
    tariff = config.tariff_for("a")
    assert (tariff.hourly, tariff.currency) == (Fraction("5.2"), "EUR")
    assert (config.tariff_for("other").hourly, config.tariff_for("free")) == (5, None)


def answers(config):
    groups = {name: vars(group) for name, group in config.traffic_groups.items()}
    each = [(config.objective_for(name), config.tariff_for(name)) for name in config.connections]
    return groups, dict(zip(config.connections, each, strict=True)), config.counted_calls


def test_objectives_costs_and_groups_survive_storing_and_copying():
    config = load_config(EXAMPLE)
    stored = Config.from_stored(config.to_stored())
    assert answers(stored) == answers(config) == answers(Config().with_accounting_from(config))
    assert stored.to_stored() == config.to_stored()
    assert stored.traffic_groups["exchange"].weights == {"trunk-east": 3, "trunk-west": 2}
    assert stored.traffic_groups["call-setup"].limits == (1440, 5 * 3600)
    assert stored.counted_calls == {"sip-gateway": 2}


def test_a_profile_survives_storing():
    switched = {"erlangs": 7, "per_erlang_hour": 1, "demand": [{"hours": 8, "share": 1}]}
    stored = config_from({"defaults": {"cost": {"switched": switched}}}).to_stored()
    assert Config.from_stored(stored).tariff_for("a").hourly == Fraction(7, 3)
