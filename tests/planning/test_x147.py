"""X.147's objectives for a population, and its traffic contract."""

import pytest

from monitor.config import config_from
from monitor.config.parsing.problems import ConfigError
from monitor.reports.formats import Format
from monitor.reports.render import render
from tests.reports.making import DAY, T0, json_of, link, make_store, report_of, row, stores_json

EVENTS = link("pvc-1", DAY, (100, 1728)) + link("pvc-2", DAY) + link("other", DAY, (0, 9000))


def population(**objective):
    return {"populations": {"gold": {"connections": ["pvc-*"], "objective": objective}}}


@pytest.mark.parametrize(
    ("objective", "verdict"),
    [
        ({"availability": "99%"}, "met"),
        ({"availability": "99.01%"}, "breached"),
        ({"mtbso": "47h"}, "met"),
        ({"mtbso": "48h"}, "breached"),
    ],
)
def test_a_population_is_evaluated_on_its_mean(tmp_path, objective, verdict):
    config = population(**objective)
    (found,) = stores_json(make_store(tmp_path, EVENTS, config))["populations"]
    assert (found["connections"], found["objective"]["verdict"]) == (2, verdict)
    report = report_of(EVENTS, config)
    assert report.breached == ["gold"] * (verdict == "breached")
    assert all(
        "gold (2 connections)" in render(report, form) for form in (Format.table, Format.html)
    )


def test_a_part_of_a_population_or_none_of_it_gives_no_verdict():
    config = population(availability="99%")
    assert json_of(EVENTS, config, names=["pvc-1"])["populations"] == []
    (empty,) = json_of(link("other", DAY), config)["populations"]
    assert empty["objective"]["verdict"] == "undetermined"
    with pytest.raises(ConfigError, match="has no target"):
        config_from(population())


@pytest.mark.parametrize("kind", ["cir", "eir"])
@pytest.mark.parametrize(
    ("sent", "received", "errored", "state"),
    [
        (1000, 500, 0, "unavailable"),
        (1001, 500, 0, "unknown"),
        (1001, 1001, 0, "available"),
        (1001, 500, 50, "unavailable"),
    ],
)
def test_loss_does_not_count_while_the_user_exceeds_the_contract(
    kind, sent, received, errored, state
):
    counts = {"sent": sent, "received": received, "errored": errored, "class": kind}
    events = [{"connection": "a", "type": "frames", "time": T0, "seconds": 10, **counts}]
    config = {"defaults": {"frames": {"cir": 1, "eir": 1, kind: 100}}}
    found = json_of(events, config, start=str(T0), end=str(T0 + 10))
    assert row(found, "a")[f"{state}_seconds"] == 10
