"""`ses` events with a device's own counts of unavailable and severely errored seconds."""

import json
import random

import pytest

from monitor import Monitor
from monitor.cli.main import main
from tests.support.in_process import running, stored_figures

T0 = 1_767_225_600


def counts(start, end, uas, ses=0):
    times = {"time": T0 + start, "seconds": end - start}
    return {"connection": "e1", "type": "ses", **times, "uas_count": uas, "ses_count": ses}


def figures_of(events, config=None):
    monitor = Monitor(config)
    assert monitor.feed(events) == []
    return monitor.figures("e1")


def outages(*events):
    return [(each.start - T0, each.end - T0) for each in figures_of(events).outages]


def test_the_ten_second_rule_is_not_applied_again():
    found = figures_of([counts(0, 900, 3, 40), counts(900, 1800, 895)])
    assert (found.unavailable_seconds, found.degraded_seconds) == (898, 40)


def test_an_outage_continues_into_the_next_interval():
    events = counts(0, 900, 20), counts(900, 1800, 30), counts(1800, 2700, 15)
    assert outages(*events) == [(880, 930), (2685, 2700)]


def test_a_count_may_be_corrected_in_both_directions():
    events = counts(0, 10, 0, 7), counts(0, 20, 17), counts(0, 30, 27), counts(0, 40, 24)
    assert outages(*events) == [(3, 27)]
    assert figures_of(events).degraded_seconds == 0


def test_a_gap_between_intervals_stays_unknown_whatever_the_rules():
    config = {"defaults": {"bridge": 5, "ses": {"silence": "good"}}}
    found = figures_of([counts(0, 10, 10), counts(11, 20, 9)], config)
    assert (found.unavailable_seconds, found.unknown_seconds) == (19, 1)


@pytest.mark.parametrize("seed", range(20))
def test_lost_repeated_and_reordered_events_give_the_devices_totals(seed):
    rng, events, last = random.Random(seed), [], []
    for start in range(0, 2700, 900):
        uas = ses = 0
        for end in range(start + 60, start + 901, 60):
            uas += (rise := rng.choice([0, 0, 0, 60, rng.randrange(60)]))
            ses += rng.randrange(min(5, 61 - rise))
            events += [counts(start, end, uas, ses)] * rng.randrange(3)
        last.append(counts(start, start + 900, uas, ses))
    found = figures_of(rng.sample(events + last, len(events) + 3))
    assert found.unavailable_seconds == sum(each["uas_count"] for each in last)
    assert found.degraded_seconds == sum(each["ses_count"] for each in last)
    assert found.unknown_seconds == 0


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"uas_count": 11}, "more than `seconds`"),
        ({"uas_count": None, "ses_count": 1}, "needs `uas_count`"),
        ({"ses": True}, "cannot be combined"),
    ],
)
def test_impossible_counts_are_rejected(fields, message):
    (rejection,) = Monitor().feed(counts(0, 10, 0) | fields)
    assert message in rejection.message


@pytest.mark.parametrize("crash", [False, True])
async def test_the_daemon_counts_a_history_that_is_sent_again_once(tmp_path, crash):
    async with running(tmp_path, T0, crash=crash) as live:
        for end, uas, ses in ((10, 0, 7), (20, 17, 0), (30, 24, 0), (40, 24, 0), (50, 24, 2)):
            await live.advance(10)
            await live.post([counts(0, end, uas, ses)])
            assert (await live.scrape())("available", "e1") == (0 if end == 20 else 1)
    async with running(tmp_path, T0 + 1000) as live:
        await live.post([counts(0, 900, 44, 2), counts(900, 1000, 5)])
        scrape = await live.scrape()
        assert scrape("unavailable_seconds_total", "e1") == 49
        assert scrape("available", "e1") == 1
        assert "ses UAS" in (await live.get("/connection?name=e1"))[1]
    found = stored_figures(tmp_path, "e1", T0, T0 + 1000)
    assert (found.unavailable_seconds, found.degraded_seconds, found.unknown_seconds) == (49, 2, 0)


@pytest.mark.parametrize(("uas", "name"), [(47, "e1"), (47, "trunk"), (0, "e1")])
def test_the_report_says_that_the_position_is_not_exact(tmp_path, capsys, uas, name):
    table, config = tmp_path / "counts.csv", tmp_path / "config.json"
    table.write_text(f"connection,time,seconds,uas_count\ne1,{T0},900,{uas}\n")
    config.write_text(
        json.dumps({"connections": {"e1": {}}, "services": {"trunk": {"all": ["e1"]}}})
    )
    with pytest.raises(SystemExit):
        main(["analyze", str(table), "--config", str(config), "--name", name, "--format", "json"])
    notes = json.loads(capsys.readouterr().out)["notes"]
    assert sum(f"Outages of {name} " in note and "position" in note for note in notes) == bool(uas)
