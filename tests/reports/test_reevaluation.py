"""`availmon reevaluate`, and what reports say about rules that were not applied."""

import json
import random

import pytest

from monitor.config import config_from
from monitor.core.errors import UsageError
from monitor.reports import report_from_stores
from monitor.reports.query import Query
from monitor.reports.reevaluating import reevaluate
from tests.reports.making import DAY, LATER, T0, json_of, link, make_store, period, row, stores_json
from tests.support.events import mixed_network, ses
from tests.support.in_process import running
from tests.support.processes import availmon
from tests.support.stores import driven_store, stored_rows

SERVICE = {"connections": {"a": {}}, "services": {"s": {"all": ["a"]}}}
A, B = link("a", 1200, (200, 60), (600, 60)), link("b", 1200, (600, 60))


def enter(seconds, **others):
    return SERVICE | {"defaults": {"ses": {"enter": seconds, **others}}}


def apply(store, config=None, names=(), now=LATER, **when):
    return reevaluate(store, config and config_from(config), names, Query(**when), now)


def downtime(store, **options):
    document = stores_json(store, **options)
    entries = document["connections"] + document["services"]
    return {entry["name"]: entry["unavailable_seconds"] for entry in entries}


@pytest.fixture(params=[True, False], ids=["checkpoint", "journal"])
def store(tmp_path, request):
    return make_store(tmp_path / "store", A + B, SERVICE, checkpoint=request.param)


def test_the_command_shows_the_change_and_reports_name_it(tmp_path):
    store, file = make_store(tmp_path / "store", A + B, SERVICE), tmp_path / "new.yaml"
    file.write_text(json.dumps(enter(90, threshold=0.5)))
    command, before = ("reevaluate", "a", "--store", store, "--config", file), stored_rows(store)
    dry = availmon(*command, "--dry-run")
    assert stored_rows(store) == before
    assert "a: ses.enter 90 instead of 10" in dry.stdout
    assert [" ".join(line.split()) for line in dry.stdout.splitlines()[-2:]] == [
        f"{name} 90.0000% -> 100% 120 -> 0 2 -> 0" for name in "as"
    ]
    assert "cannot apply ses.threshold 0.5 instead of 0.3 to the past of a" in dry.stderr
    assert "the daemon has not loaded these rules" in dry.stderr

    done = availmon(*command, "--author", "ana", "--reason", "contract says 90 s")
    assert done.stdout.splitlines()[1:] == dry.stdout.splitlines()[1:]
    assert downtime(store) == {"a": 0, "b": 60, "s": 0}
    for form in ("table", "json", "csv", "html"):
        done = availmon("report", "--store", store, "--name", "s", "--format", form)
        text = " ".join(done.stdout.split())
        assert "re-evaluated with ses.enter 90 instead of 10, by ana on" in text
        assert "(reason: contract says 90 s)" in text
        assert "unavailable time by -120 s" in text
    assert list(report_from_stores(store).decisions["decision"]) == ["reevaluation"]
    assert stores_json(store, names=["b"])["reevaluations"] == []
    assert "nothing to re-evaluate" in availmon(*command).stderr
    assert len(stores_json(store)["reevaluations"]) == 1


def test_the_default_rules_are_those_that_the_daemon_last_ran_with(store):
    make_store(store, link("a", 1300, start=1200), enter(90))
    assert downtime(store) == {"a": 120, "b": 60, "s": 120}
    assert apply(store).warnings == []
    assert downtime(store) == {"a": 0, "b": 0, "s": 0}
    assert len(row(stores_json(store, **period(0, 5000)), "a")["rule_sets"]) == 1


@pytest.mark.parametrize(
    ("names", "when", "expected"),
    [
        (["s"], {}, (0, 60)),
        (["[b-c]"], {}, (120, 0)),
        ([], period(500, 1000), (60, 0)),
        (["a"], {"end": str(T0 + 500)}, (60, 60)),
        ([], {"month": "2025-03"}, (120, 60)),
    ],
)
def test_connections_and_periods_can_be_chosen(store, names, when, expected):
    apply(store, enter(90), names, **when)
    assert downtime(store) == {"a": expected[0], "b": expected[1], "s": expected[0]}


def test_a_wrong_name_or_period_is_refused(store):
    for choice, message in (
        ({"names": ["x*"]}, "matches no connection"),
        (period(50, 50), "the period is empty"),
        ({"start": "2025-05-01"}, "the store has nothing after 2025-04-01T00:20:00Z"),
    ):
        with pytest.raises(UsageError, match=message):
            apply(store, enter(90), **choice)


def test_an_outage_that_crosses_the_end_of_the_period_is_named_in_the_next_period(store):
    preview = apply(store, enter(90), ["b"], **period(0, 610))
    assert "also changes 50 s of b outside the period" in preview.warnings[0]
    assert len(stores_json(store, **period(610, 700))["reevaluations"]) == 1
    assert stores_json(store, **period(700, 800))["reevaluations"] == []


def test_the_latest_reevaluation_wins_also_after_restarts(store):
    apply(store, enter(90))
    apply(store, SERVICE, **period(500, 1000))
    for second in (1200, 1300, 1400):
        assert downtime(store) == {"a": 60, "b": 60, "s": 60}
        make_store(store, link("a", second + 100, start=second), SERVICE)


def test_a_later_change_of_rules_applies_to_later_events_only(store):
    apply(store, enter(90), now=T0 + 10 * 365 * DAY)
    make_store(store, link("a", 2000, (1500, 7), start=1200), enter(5))
    for second in (2000, 2100):
        assert downtime(store) == {"a": 7, "b": 0, "s": 7}
        make_store(store, link("a", second + 100, start=second), enter(5))


@pytest.mark.parametrize("seed", range(6))
def test_the_result_equals_an_analysis_with_the_new_rules(tmp_path, seed):
    choose = random.Random(seed).choice

    def rules():
        timings = {
            kind: {"enter": choose([1, 4, 25]), "exit": choose([1, 4, 25])}
            for kind in ("ses", "loopback", "frames", "status")
        }
        timings["ses"]["silence"] = choose(["unknown", "good"])
        return {"defaults": {"bridge": choose([0, 2, 9]), "forget": choose([30, 900]), **timings}}

    old, new, events = rules(), rules(), list(mixed_network(seed, T0, 600))
    with driven_store(tmp_path, T0, old) as driver:
        driver.at(T0 + 700)
        driver.feed(events)
        driver.checkpoint()
        apply(tmp_path, new, now=T0 + 700)
        driver.durable_state.run(driver.durable_state.load_decisions())
        driver.checkpoint()
        live = {
            name: each.timeline.sums_at(T0 + 550)[:2] for name, each in driver.live.trackers.items()
        }
    expected = json_of(events, new, now=T0 + 700, **period(0, 550))["connections"]
    stored = stores_json(tmp_path, now=T0 + 700, **period(0, 550))["connections"]
    # The new rules move the edges of outages into bins, whose samples are then in doubt.
    for ours, exact in zip(stored, expected, strict=True):
        if ours["quality"] and ours["quality"]["samples_in_doubt"]:
            ours["quality"] = exact["quality"]
    assert stored == expected
    assert live == {e["name"]: (e["available_seconds"], e["unavailable_seconds"]) for e in expected}


@pytest.mark.parametrize("crash", [True, False])
async def test_a_running_daemon_follows_and_counts_new_outages_once(tmp_path, crash):
    def values(scrape):
        return [
            (
                scrape("window_outages", name, window="24h"),
                scrape("availability_ratio", name, window="24h"),
                scrape("unavailable_seconds_total", name),
                scrape("outages_total", name),
            )
            for name in "as"
        ]

    async with running(tmp_path, T0 + 1200, enter(90), crash=crash) as live:
        await live.post(A)
        assert values(await live.scrape()) == [(0, 1, 0, 0)] * 2
        await live.reload(enter(10))
        apply(tmp_path, now=T0 + 1200)
        await live.daemon.load_decisions()
        await live.advance(5)
        assert values(await live.scrape()) == [(2, 0.9, 120, 2)] * 2
    for _ in range(2):
        async with running(tmp_path, T0 + 1210, enter(10), crash=crash) as live:
            assert values(await live.scrape()) == [(2, 0.9, 120, 2)] * 2


async def test_a_daemon_that_was_stopped_follows_at_its_next_start(store):
    apply(store, enter(90))
    async with running(store, T0 + 1300, enter(90)) as live:
        scrape = await live.scrape()
    assert [scrape("availability_ratio", name, window="24h") for name in "abs"] == [1, 1, 1]


def test_a_smaller_bridge_on_condensed_evidence_gives_a_warning(tmp_path):
    smaller = {"defaults": {"bridge": 0}}
    with driven_store(tmp_path, T0 + 4000) as driver:
        driver.feed(ses("a", T0, ". " * 2000))
        driver.checkpoint()
        fresh = reevaluate(tmp_path, config_from(smaller), (), Query(), LATER, dry_run=True)
        driver.at(T0 + 10 * DAY)
        driver.expire()
    assert fresh.figures["a"][1].available_seconds == 2000
    assert not any("smaller bridge" in warning for warning in fresh.warnings)
    assert "cannot fully apply the smaller bridge to a" in apply(tmp_path, smaller).warnings[0]


def test_a_report_names_the_rules_of_its_configuration_that_it_did_not_apply(store):
    config = enter(90, threshold=0.5)
    config["defaults"]["frames"] = {"flr": 0.5}
    report = report_from_stores(store, config=config)
    assert report.connections.loc["a", "unavailable_seconds"] == 120
    timing, threshold = report.notes
    assert "not applied to a, b: ses.enter 90 instead of 10." in timing
    assert "Use `availmon reevaluate`" in timing
    assert "ses.threshold 0.5 instead of 0.3." in threshold
    assert "raw counts are not kept" in threshold
    assert report_from_stores(store, config=SERVICE).notes == []
    apply(store, enter(90))
    assert not any("not applied" in note for note in stores_json(store, config=enter(90))["notes"])
