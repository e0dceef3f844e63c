"""Connections that fail together. Every simulation is seeded."""

from random import Random

import pytest

from monitor.core.times import YEAR
from monitor.planning.common_failures import Record, find_common_failures
from monitor.reports.formats import Format
from monitor.reports.render import render
from tests.planning.logs import BOTH, OFFICE_HOURS, TWO, as_events, utc
from tests.reports.making import DAY, HOUR, json_of, make_store, report_of, stores_json

NOW, YEAR_2025 = utc("2026-01-02 00:00"), {"start": "2025-01-01", "end": "2026-01-01"}
PROTECTED = {
    "connections": {name: {} for name in "abc"},
    "services": {"ring": {"any": [{"all": ["a", "c"]}, "b"]}, "chain": {"all": ["a", "b"]}},
}


def outages(rng, per_year, flaps=1):
    """Return random outages with long-tailed lengths. Each may be a burst of `flaps` short ones."""
    found, now = [], rng.expovariate(per_year / YEAR)
    while now < YEAR:
        for _ in range(flaps):
            end = now + 10 + rng.lognormvariate(8, 1.5) / flaps
            found.append((int(now), int(end)))
            now = end + rng.uniform(10, 300)
        now += rng.expovariate(per_year / YEAR)
    return found


def network(rng, size):
    return {
        f"c{n}": outages(rng, rng.choice([1, 5, 40]), rng.choice([1, 1, 8])) for n in range(size)
    }


def findings(connections):
    records = [Record(name, YEAR, sorted(own)) for name, own in connections.items()]
    return find_common_failures(records)


@pytest.mark.parametrize(("size", "trials"), [(2, 500), (20, 100), (300, 3)])
def test_independent_connections_are_hardly_ever_reported(size, trials):
    rng = Random(827)
    assert sum(bool(findings(network(rng, size))) for _ in range(trials)) <= trials // 300


@pytest.mark.parametrize(("lag", "cuts"), [(0, 3), (200, 3), (HOUR, 5)])
def test_a_shared_duct_is_found_among_many_connections(lag, cuts):
    rng = Random(lag)
    connections = network(rng, 200) | {name: outages(rng, 3) for name in ("east", "west")}
    for cut in rng.sample(range(0, YEAR, 9 * DAY), cuts):
        connections["east"].append((cut, cut + 6 * HOUR))
        connections["west"].append((cut + lag, cut + 8 * HOUR))
    assert [(each.names, len(each.times)) for each in findings(connections)] == [
        (("east", "west"), cuts)
    ]


def test_a_shared_duct_is_found_while_very_many_other_connections_are_down():
    rng = Random(1)
    starts = [sorted(rng.sample(range(0, YEAR, 20 * DAY), 8)) for _ in range(3000)]
    connections = {
        f"c{n}": [(s := each + rng.randrange(19 * DAY), s + DAY) for each in own]
        for n, own in enumerate(starts)
    }
    cuts = [(cut, cut + 2 * HOUR) for cut in range(9 * DAY, YEAR, 60 * DAY)]
    (found,) = findings(connections | {"east": cuts, "west": cuts})
    assert (found.names, len(found.times)) == (("east", "west"), 6)


@pytest.mark.parametrize(("seconds", "failures"), [("00", 1), ("30", 2)])
def test_crews_warn_of_one_cut_that_counts_as_several_repairs(plan, measured, seconds, failures):
    rows = [BOTH[0], ("b", f"2025-03-04 10:00:{seconds}", BOTH[0][2])]
    file = {"network": {"connection": "*"}, "crew_per_year": 1000, "cost": {"per_hour": 10}}
    found = plan("crews", file, *measured(rows))
    assert found["failures_per_year"] == failures
    assert any("failed together" in each for each in found["warnings"]) is (failures > 1)
    as_advised = file | {"network": {"connection": "chain"}}
    services = {"connections": {"a": {}, "b": {}}, "services": {"chain": {"all": ["a", "b"]}}}
    assert plan("crews", as_advised, *measured(rows, services))["failures_per_year"] == 1


@pytest.mark.parametrize("size", [3, 12, 5000])
def test_connections_under_one_cut_are_one_finding(size):
    (found,) = findings({f"c{n}": [(DAY + n % 60, 2 * DAY)] for n in range(size)})
    assert (len(found.names), found.times) == (size, (DAY,))


def test_a_report_names_the_service_whose_protection_is_in_doubt(tmp_path):
    store = make_store(tmp_path, as_events(BOTH), PROTECTED, until=NOW)
    (found,) = stores_json(store, now=NOW, **YEAR_2025)["common_failures"]
    assert [found] == json_of(as_events(BOTH), PROTECTED, NOW, **YEAR_2025)["common_failures"]
    assert (found["connections"], found["protected_services"]) == (["a", "b"], ["ring"])
    assert found["times"] == ["2025-03-04T10:00:00Z"]
    report = report_of(as_events(BOTH), PROTECTED, NOW, **YEAR_2025)
    for form in (Format.table, Format.html):
        assert "meant to protect each other in ring" in " ".join(render(report, form).split())


def test_a_finding_names_only_the_services_that_have_it_in_several_routes():
    services = {
        "east": {"all": ["a", "c"]},
        "ring": {"any": ["east", "b"]},
        "above": {"any": ["ring", "c"]},
        "inner": {"all": ["c", {"any": ["a", "b"]}]},
        "twice": {"any": ["east", "east"]},
    }
    config = PROTECTED | {"services": services}
    (found,) = json_of(as_events(BOTH), config, NOW, **YEAR_2025)["common_failures"]
    assert found["protected_services"] == ["inner", "ring", "twice"]


def test_separate_outages_and_the_start_of_service_hours_are_no_finding():
    assert json_of(as_events(TWO), {}, NOW, **YEAR_2025)["common_failures"] == []
    night = [
        ("a", "2025-03-03 20:00", "2025-03-04 10:00"),
        ("b", "2025-03-04 05:00", "2025-03-04 10:00"),
    ]
    office = {"defaults": {"service_hours": OFFICE_HOURS}}
    assert json_of(as_events(night), office, NOW, **YEAR_2025)["common_failures"] == []
