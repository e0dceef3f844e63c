"""What each kind of event gives, and the verdicts on it."""

import csv
import io
import random
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.config import config_from
from monitor.config.parsing.problems import ConfigError
from monitor.core import state
from monitor.core.measures.bins import Bin
from monitor.core.measures.quality import Delays, Quality
from monitor.core.measures.waiting import Waiting
from monitor.reports.render import as_csv, as_html, as_table
from tests.quality.naive import assert_exact, pings
from tests.reports.making import (
    T0,
    json_of,
    link,
    monitor_of,
    period,
    report_of,
    row,
    status,
    window,
)


def events(kind, fields_at, count, name="a"):
    return [
        {"connection": name, "type": kind, "time": T0 + at, **fields_at(at)} for at in range(count)
    ]


def replies(rtts, name="a"):
    return events(
        "loopback", lambda at: {"ok": rtts[at] is not None, "rtt_ms": rtts[at]}, len(rtts), name
    )


def quality(*arguments, **options):
    return row(json_of(*arguments, **options), "a")["quality"]


def test_heavy_loss_stands_beside_full_availability():
    report = report_of(replies([30 if at % 9 == 0 else None for at in range(900)]))
    assert "100% available, 88.9% loss" in as_table.render(report)
    assert as_html.render(report).count("88.9%") >= 3
    (line,) = csv.DictReader(io.StringIO(as_csv.render(report, "summary")))
    assert (line["availability_ratio"], float(line["loss_ratio"])) == ("1.0", 8 / 9)
    assert (line["delay_samples"], line["jitter_mean_ms"]) == ("100", "")


def test_without_evidence_the_figures_are_null():
    assert quality(status("a", 0, True) + status("a", 60, False)) is None
    found = quality(events("loopback", lambda at: {"ok": True}, 30))
    assert {key: value for key, value in found.items() if value is not None} == {
        "loss_ratio": 0,
        "samples_in_doubt": 0,
    }


@pytest.mark.parametrize("events_per_binning", [50_000, 40])
def test_order_and_repeats_do_not_matter_in_the_python_api(monkeypatch, events_per_binning):
    monkeypatch.setattr(state, "_EVENTS_PER_BINNING", events_per_binning)
    sent = pings(1, T0, 3000)
    mixed = random.Random(1).sample(sent * 2, len(sent) * 2)
    monitor = monitor_of(mixed, {"maintenance": [window(["a"], 1000, 1111)]})
    assert_exact(monitor._dataset(), sent, T0, T0 + 3000)
    assert monitor.figures("a").quality.delay_samples > 2000


def test_each_day_has_its_own_figures():
    sent = [each | {"time": each["time"] - 2} for each in replies([10, 12, 40, 50, None])]
    days = row(json_of(sent, by="day"), "a")["periods"]
    assert [(d["quality"]["delay_mean_ms"], d["quality"]["jitter_mean_ms"]) for d in days] == [
        (11, 2),
        (45, 10),
    ]


@pytest.mark.parametrize("rtt", [-5, 1e300])
def test_an_impossible_round_trip_time_is_an_answer_without_a_time(rtt):
    found = quality(replies([10, rtt, 20]))
    assert (found["delay_mean_ms"], found["loss_ratio"], found["jitter_mean_ms"]) == (15, 0, None)


def test_a_time_that_follows_its_result_is_one_attempt():
    found = quality(events("loopback", lambda at: {"ok": at != 3}, 4) + replies([10, 20, 30]))
    assert (found["delay_samples"], found["loss_ratio"]) == (3, 0.25)


def test_an_average_over_several_packets_is_marked():
    fields = {
        "ok": True,
        "packets_sent": 10,
        "packets_received": 9,
        "rtt_max_ms": 80,
        "jitter_ms": 3,
    }
    sent = events("loopback", lambda at: fields | {"rtt_ms": 20 + at}, 3)
    found = quality(sent * 2)
    assert (found["loss_ratio"], found["delay_mean_ms"], found["delay_max_ms"]) == (0.1, 21, 80)
    assert (found["jitter_mean_ms"], found["percentiles_are_of_averages"]) == (3, True)
    assert "those of averages" in as_table.render(report_of(sent))


def test_a_list_of_times_gives_single_packets():
    found = quality(events("loopback", lambda at: {"ok": True, "rtts_ms": [10, 14, None, 11]}, 2))
    assert (found["loss_ratio"], found["delay_samples"], found["jitter_mean_ms"]) == (0.25, 6, 3)
    assert found["percentiles_are_of_averages"] is False


def test_a_polled_link_state_gives_no_loss():
    assert quality(events("loopback", lambda at: {"ok": True, "packets_sent": 0}, 30)) is None


def test_frame_loss_leaves_out_the_outage_and_the_excess_class():
    def counts(at):
        return {"sent": 100, "received": 0 if 20 <= at < 30 else 99}

    excess = events("frames", lambda at: {"sent": 100, "received": 80, "class": "eir"}, 60)
    assert quality(events("frames", counts, 60) + excess)["loss_ratio"] == 0.01
    totals = events("frames", lambda at: {"sent_total": 200 * at, "received_total": 199 * at}, 61)
    assert quality(totals)["loss_ratio"] == 0.005


def test_the_higher_loss_of_pings_and_frames_counts():
    frames = events("frames", lambda at: {"sent": 10**6, "received": 10**6}, 20)
    assert quality(frames + replies([5, None, 5, 5] * 5))["loss_ratio"] == 0.25


def test_the_ratios_of_g826():
    errored = {5: 1, 6: 40, 30: 2400, 31: 2399} | dict.fromkeys(range(50, 70), 8000)
    sent = events("ses", lambda at: {"blocks": 8000, "errored_blocks": errored.get(at, 0)}, 120)
    sent[90] = {"connection": "a", "type": "ses", "time": T0 + 90, "defect": True}
    found = quality(sent * 2)
    assert found["severely_errored_second_ratio"] == 2 / 100
    assert found["errored_second_ratio"] == 5 / 100
    assert found["background_block_error_ratio"] == 2440 / (98 * 8000)
    plain = quality(link("a", 1000, (100, 4), (500, 200)))
    assert plain["severely_errored_second_ratio"] == 4 / 800
    assert plain["errored_second_ratio"] is plain["background_block_error_ratio"] is None


def test_the_silent_seconds_of_a_sender_of_errors_have_blocks_too():
    sent = events("ses", lambda at: {"blocks": 1000, "errored_blocks": 10 * (at == 50)}, 100)
    found = quality([sent[0], sent[50], sent[99]], {"defaults": {"ses": {"silence": "good"}}})
    assert (found["errored_second_ratio"], found["background_block_error_ratio"]) == (0.01, 1e-4)


def verdicts(sent, objective, **query):
    found = row(json_of(sent, {"defaults": {"objective": objective}}, **query), "a")["objective"]
    return [found[key]["verdict"] for key in objective]


def test_a_figure_exactly_at_its_target_meets_it():
    sent = replies([45] * 95 + [45.001] * 5)
    assert verdicts(sent, {"delay_p95": "45ms", "delay_p99": "45ms"}) == ["met", "breached"]
    assert verdicts(sent, {"delay": "45.00005ms", "jitter": "0.01us"}) == ["met", "breached"]
    assert verdicts(replies([None] + [1] * 999), {"loss": "0.1%"}) == ["met"]
    assert verdicts(replies([None] + [1] * 998), {"loss": "0.1%"}) == ["breached"]


def test_a_figure_that_was_hardly_measured_has_no_verdict():
    sent = link("a", 86400) + replies([10] * 600)
    assert verdicts(sent, {"delay": "45ms", "bber": "1e-6"}) == ["undetermined"] * 2
    text = as_table.render(report_of(sent, {"defaults": {"objective": {"delay": "45ms"}}}))
    assert "measured in 0% of the available time" in text


def test_a_running_period_is_only_at_risk():
    objective, sent = {"delay": "45ms"}, replies([50] * 100)
    assert verdicts(sent, objective, now=T0 + 100, **period(0, 1000)) == ["at_risk"]


def test_a_delay_needs_its_unit():
    with pytest.raises(ConfigError, match="write it with a unit, as in 45ms"):
        config_from({"defaults": {"objective": {"delay": 45}}})


def bin_of(delays):
    waiting = Waiting()
    for at, delay in enumerate(delays):
        waiting.attempts.fromlist([at, delay])
    return next(waiting.bins("loopback", (), lambda second: 10**6, False), Bin(0, 0))


DELAYS = st.lists(st.integers(1, 3000).map(lambda tenths: tenths / 10), max_size=30)


@settings(max_examples=150, deadline=None)
@given(DELAYS.filter(bool), DELAYS, st.integers(1, 3000), st.randoms(use_true_random=False))
def test_a_verdict_holds_whichever_samples_in_doubt_count(counted, in_doubt, tenths, chance):
    found = Quality(len(in_doubt), 1, Delays(bin_of(counted), bin_of(in_doubt), 1, 1), {})
    limit = Fraction(tenths, 10)
    for extra in (
        [each for each in in_doubt if chance.random() < 0.5],
        [each for each in in_doubt if Fraction(str(each)) > limit],
        [each for each in in_doubt if Fraction(str(each)) <= limit],
    ):
        true = sorted(Fraction(str(each)) for each in counted + extra)
        assert found.exceeds("delay", limit) in (None, sum(true) / len(true) > limit)
        assert found.exceeds("delay_p95", limit) in (None, true[-(len(true) // 20) - 1] > limit)
    if not in_doubt and len(str(tenths).rstrip("0")) <= 2:
        assert found.exceeds("delay_p95", limit) is not None
