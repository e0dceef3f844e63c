"""The rules, under `promtool test rules`."""

import json
import re
from dataclasses import replace

import pytest

from tests.deploy.cases import CASES, MONITOR
from tests.deploy.scenes import GONE, connection, monitor, rule_test, without_events
from tests.deploy.shipped import ALERTS, DEPLOY, GROUPS, ROOT, RULE_FILES, run


@pytest.fixture
def promtool(tmp_path):
    def check(test):
        (tmp_path / "test.yml").write_text(json.dumps(test))
        run("promtool", "test", "rules", tmp_path / "test.yml")

    return check


def in_maintenance(case):
    series = {
        name: 1 if name.startswith("availmon_excluded{") else values
        for name, values in case.series.items()
    }
    return replace(case, why="maintenance", series=series, summary=None)


ABOUT_CONNECTIONS = {
    case.alert: case
    for case in reversed(CASES)
    if case.summary
    and case not in MONITOR
    and case.alert not in ("WindowMissing", "RetentionTooShort")
}


@pytest.mark.parametrize(
    "case", [*CASES, *map(in_maintenance, ABOUT_CONNECTIONS.values())], ids=str
)
def test_alert(promtool, case):
    promtool(case.as_test())


def test_every_alert_has_a_firing_case_and_a_silent_case():
    for fires in (True, False):
        tested = {f"Availmon{case.alert}" for case in CASES if bool(case.summary) == fires}
        assert tested == set(ALERTS)


def test_the_runbook_has_every_alert_with_its_severity():
    entries = re.findall(r"^### (\w+)\n\n\*\*(\w+)", (ROOT / "docs/alerts.md").read_text(), re.M)
    assert {name: severity.lower() for name, severity in entries} == {
        name: rule["labels"]["severity"] for name, rule in ALERTS.items()
    }


def test_the_files_pass_promtools_lint():
    assert set(RULE_FILES) == set((DEPLOY / "prometheus" / "rules").iterdir())
    run("promtool", "check", "rules", "--lint-fatal", *RULE_FILES)


def test_the_rules_read_only_series_that_exist():
    golden = (ROOT / "tests/web/golden.prom").read_text()
    rules = [rule for group in GROUPS for rule in group["rules"]]
    known = {
        *re.findall(r"^(?:# TYPE )?(\w+)", golden, re.M),
        *(rule.get("record") for rule in rules),
        "availmon_notifications_delay_seconds",  # only with `notify`; tests/notify scrapes it
    }
    used = {name for rule in rules for name in re.findall(r"availmon[_:][\w:]+", rule["expr"])}
    assert used - known == set()


def seconds(name, up, down, **more):
    """A connection with `up` available and `down` unavailable seconds in every minute."""
    return connection(
        name,
        available_seconds_total=f"0+{up}x20",
        unavailable_seconds_total=f"0+{down}x20",
        **more,
    )


def network_is(ratio, series, spans=("", "5m", "24h", "30d"), at=20):
    expected = {} if ratio is None else {"{}": round(ratio * 1e9)}
    names = (f"round(1e9 * availmon:network_availability:ratio{span})" for span in spans)
    return rule_test(monitor() | series, at, dict.fromkeys(names, expected))


NETWORK = seconds("good", 60, 0) | seconds("bad", 45, 15)


@pytest.mark.parametrize(
    ("ratio", "more"),
    [
        pytest.param(105 / 120, {}, id="two connections"),
        pytest.param(105 / 120, seconds("both", 0, 60, kind="service"), id="a service is left out"),
        pytest.param(105 / 150, seconds("half", 0, 30, instance="b"), id="by observed time"),
        pytest.param(105 / 120, seconds("bad", 45, 15, instance="b"), id="seen twice"),
        pytest.param(90 / 120, seconds("bad", 30, 30, instance="b"), id="the worse of two views"),
        pytest.param(105 / 120, without_events("bad", "b"), id="configured on another monitor"),
    ],
)
def test_network_availability(promtool, ratio, more):
    promtool(network_is(ratio, NETWORK | more))


def test_an_unobserved_network_has_no_availability(promtool):
    promtool(network_is(None, without_events()))


def test_a_retired_connection_does_not_disturb_the_recent_ratio(promtool):
    retired = connection(
        "old", available_seconds_total=f"9000x17 {GONE}", unavailable_seconds_total=f"900x17 {GONE}"
    )
    promtool(network_is(105 / 120, NETWORK | retired, ("5m", "24h")))


@pytest.mark.parametrize(("connections", "healthy"), [(100, {"up": 1}), (101, {})])
def test_a_large_monitor_records_states_only_around_outages(promtool, connections, healthy):
    series = (
        monitor(connections=connections)
        | connection("up")
        | seconds("down", 0, 60, available=0)
        | seconds("back", 50, 10)
        | seconds("excluded", 50, 10, available=0, excluded=1)
        | seconds("silent", 50, 10, available=None)
    )
    states = {"down": 0, "back": 1, "excluded": 2, "silent": 3, **healthy}
    expected = {f'{{connection="{name}"}}': state for name, state in states.items()}
    promtool(rule_test(series, 5, {"sum by (connection) (availmon:state)": expected}))
