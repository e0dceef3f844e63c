"""One simple example for each common monitoring error, and for each rule of the live figures."""

import pytest

from monitor import Monitor
from monitor.core.accounting.figures import percent
from monitor.core.events import Frames, Reply, Ses, Status
from monitor.core.rules import Rules, SesRules, StatusRules
from monitor.core.timeline import State
from monitor.core.times import DAY, epoch_seconds
from tests.core.rig import Rig
from tests.core.scenarios import T0


def interval(at, seconds, bad=False, connection="a"):
    event = {"connection": connection, "type": "ses", "time": T0 + at}
    return event | {"seconds": seconds, "ses": bad}


def monitor_of(events, config=None):
    monitor = Monitor(config, clock=lambda: T0 + 400 * DAY)
    assert monitor.feed(events) == []
    return monitor


def totals(figures):
    return figures.available_seconds, figures.unavailable_seconds, figures.outage_count


def ses(at, seconds=1, bad=False, connection="a", **fields):
    return Ses(connection=connection, time=T0 + at, seconds=seconds, ses=bad, **fields)


def run(rig, seconds, sender=lambda at: []):
    for _ in range(seconds):
        rig.feed(sender(rig.now - T0))
        rig.tick(1)
        rig.refresh_due()


def announced(rig, name="a"):
    return [(since - T0, available, when - T0) for since, available, when in rig.announced[name]]


def test_a_gap_is_unknown_and_shows_in_the_coverage():
    figures = monitor_of([interval(0, 100), interval(400, 100)]).figures("a")
    assert totals(figures) == (200, 0, 0)
    assert (figures.unknown_seconds, figures.coverage_ratio) == (300, 0.4)


def test_an_outage_longer_than_the_window_fills_it():
    end = 25 * 3600 + 60
    rig = Rig(Rules())
    rig.tick(end)
    rig.feed([ses(0, end - 60, True), ses(end - 60, 60)])
    timeline = rig.refresh("a").timeline
    assert timeline.window(rig.now - DAY, rig.now, timeline.sums_at(rig.now)) == (
        60,
        DAY - 60,
        1,
        0,
    )


def test_one_short_outage_in_a_month_never_reads_as_100_percent():
    figures = monitor_of([interval(0, 30 * DAY), interval(DAY, 10, True)]).figures("a")
    assert percent(figures.available_seconds, figures.observed_seconds) == "99.9996%"
    assert percent(10**9 - 1, 10**9) == "99.9999%"


def test_time_before_a_connection_was_added_lowers_only_its_coverage():
    figures = monitor_of([interval(15 * DAY, 15 * DAY)]).figures("a", T0, T0 + 30 * DAY)
    assert (figures.availability_ratio, figures.coverage_ratio) == (1, 0.5)


def test_other_connections_do_not_change_a_connections_figures():
    own = [interval(0, 100), interval(20, 15, True), interval(60, 30, True)]
    others = [interval(n, 500, n % 2 == 0, f"other-{n}") for n in range(20)]
    alone, among = (monitor_of(each).figures("a", T0, T0 + 200) for each in (own, own + others))
    assert alone == among
    assert sum(outage.unavailable_seconds for outage in alone.outages) == 45
    assert alone.unavailable_seconds == 45


@pytest.mark.parametrize("start", ["2026-03-28T03:00:00Z", "2026-03-29T02:00:00Z"])
def test_daily_maintenance_follows_the_wall_clock(start):
    daily = {"days": ["sat", "sun"], "start": "04:00", "end": "05:00", "timezone": "Europe/Berlin"}
    monitor = monitor_of(
        [], {"connections": {"a": {}}, "maintenance": [{"connections": ["a"], **daily}]}
    )
    at = epoch_seconds(start)
    hours = [monitor.figures("a", at + n, at + n + 3600) for n in (-3600, 0, 3600)]
    assert [figures.excluded_seconds for figures in hours] == [0, 3600, 0]


def counter_samples(*pairs):
    return [
        {"connection": "a", "type": "frames", "time": T0 + 10 * n}
        | {"sent_total": sent, "received_total": received}
        for n, (sent, received) in enumerate(pairs)
    ]


def test_a_64_bit_counter_that_decreases_gives_a_new_baseline():
    figures = monitor_of(counter_samples((5_000_000, 4_000_000), (12, 2), (112, 102))).figures("a")
    assert (totals(figures), figures.unknown_seconds) == ((10, 0, 0), 10)


@pytest.mark.parametrize(("received", "want"), [(109, (10, 0, 0)), (108, (0, 10, 1))])
def test_a_32_bit_counter_that_wraps_has_risen_by_ten(received, want):
    samples = counter_samples((4_294_967_290, 100), (4, received))
    monitor = monitor_of(samples, {"defaults": {"frames": {"counter_bits": 32}}})
    assert totals(monitor.figures("a")) == want


def test_five_ses_delivered_twice_are_not_an_outage():
    events = [interval(at, 1, 10 <= at < 15) for at in range(30) for _ in "12"]
    figures = monitor_of(events).figures("a")
    assert (totals(figures), figures.degraded_seconds) == ((30, 0, 0), 5)


def test_a_polled_status_expires_but_a_late_poll_is_bridged():
    poll = {"connection": "a", "type": "status", "up": True, "valid_for": 30}
    monitor = monitor_of([poll | {"time": T0 + at} for at in (0, 32, 100)])
    figures = monitor.figures("a", T0, T0 + 200)
    assert (figures.available_seconds, figures.unknown_seconds) == (62 + 30, 108)


def test_a_backlog_gives_the_same_counters_as_live_events():
    def sender(at):
        return [ses(at, bad=200 <= at < 260)]

    live, late = Rig(Rules()), Rig(Rules())
    run(live, 700, sender)
    run(late, 100, sender)
    run(late, 600)
    late.feed([event for at in range(100, 700) for event in sender(at)])
    assert late.refresh("a").counters == live.refresh("a").counters == (640, 60, 1)


def test_a_sender_that_stops_keeps_its_counters_and_loses_its_state():
    rig = Rig(Rules())
    run(rig, 100, lambda at: [ses(at)])
    run(rig, 60)
    assert rig.refresh("a").current_state(rig.now) is State.AVAILABLE
    run(rig, 1)
    assert rig.refresh("a").current_state(rig.now) is State.UNKNOWN
    assert rig.refresh("a").counters == (100, 0, 0)


@pytest.mark.parametrize("name", ["a", "service"])
def test_maintenance_entered_afterwards_lowers_no_counter_and_hides_no_later_outage(name):
    rig = Rig(Rules(), {"service": ("all", ["a"])})
    run(rig, 100, lambda at: [ses(at, bad=20 <= at < 50)])
    assert rig.refresh(name).counters == (70, 30, 1)
    rig.maintain([(name, T0, T0 + 60)])
    run(rig, 100, lambda at: [ses(at, bad=120 <= at < 135)])
    tracker = rig.refresh(name)
    assert tracker.counters == (70 + 85, 30 + 15, 2)
    assert tracker.timeline.window(T0, rig.now, tracker.timeline.sums_at(rig.now)) == (
        125,
        15,
        1,
        60,
    )


def test_a_late_correction_can_raise_a_counter_but_not_lower_one():
    rig = Rig(Rules())
    run(rig, 100, lambda at: [ses(at)])
    rig.refresh("a")
    rig.feed([ses(20, 30, True)])
    run(rig, 10, lambda at: [ses(at)])
    assert rig.refresh("a").counters == (110, 30, 1)


@pytest.mark.parametrize(
    "sender",
    [
        lambda at: [ses(at)],
        lambda at: [Reply(connection="a", time=T0)],
        lambda at: [Status(connection="a", time=T0, up=False)],
    ],
)
def test_a_clock_set_back_counts_nothing_twice(sender):
    steady, stepped = Rig(Rules()), Rig(Rules())
    run(steady, 300, sender)
    run(stepped, 200, sender)
    stepped.refresh("a")
    for step in (-100, *[1] * 100):
        stepped.tick(step, catching_up=True)
        stepped.feed(sender(stepped.now - 1 - T0))
        stepped.refresh("a")
    run(stepped, 100, sender)
    assert stepped.refresh("a").counters == steady.refresh("a").counters


def test_silence_is_an_outage_after_enter_and_the_grace():
    rig = Rig(Rules(), grace=5)
    run(rig, 100, lambda at: [Reply(connection="a", time=T0 + at)] * (at < 30))
    assert announced(rig) == [(0, True, 1), (30, False, 45)]


def test_silence_ends_the_outage_of_a_sender_that_reports_only_errors():
    rig = Rig(Rules(ses=SesRules(silence="good")), grace=5)
    run(rig, 100, lambda at: [ses(at, bad=True)] * (at < 30))
    assert announced(rig) == [(0, False, 10), (30, True, 45)]


def test_a_status_changes_the_state_after_enter_without_another_event():
    rig = Rig(Rules(status=StatusRules(enter=10)))
    run(rig, 60, lambda at: [Status(connection="a", time=T0 + at, up=at == 0)] * (at in (0, 20)))
    assert announced(rig) == [(0, True, 1), (20, False, 30)]


def test_a_slow_pollers_window_is_confirmed_before_its_next_sample():
    def sender(at):
        sample = {"sent_total": 10 * at, "received_total": 10 * min(at, 303)}
        return [Frames(connection="a", time=T0 + at, **sample)] * (at % 300 == 3)

    rig = Rig(Rules())
    run(rig, 700, sender)
    assert announced(rig) == [(3, True, 311), (303, False, 611)]


def test_a_certain_outage_shows_at_once_while_counters_wait_for_a_lagging_stream():
    def sender(at):
        lagging = [ses(at - 30, bad=at - 30 >= 95, direction="reverse")] * (at >= 30)
        return [ses(at, bad=at >= 100), *lagging]

    rig = Rig(Rules())
    run(rig, 200, sender)
    assert announced(rig) == [(0, True, 1), (100, False, 110)]
    assert rig.refresh("a").counters == (95, 105, 1)


def test_a_service_does_not_wait_for_a_member_that_cannot_change_its_state():
    def sender(at):
        return [ses(at, bad=at >= 100)] + [ses(at - 49, 50, connection="b")] * (at % 50 == 49)

    rig = Rig(Rules(), {"chain": ("all", ["a", "b"])})
    run(rig, 140, sender)
    assert announced(rig, "chain")[-1] == (100, False, 110)


def test_a_service_follows_a_member_that_runs_far_behind():
    rig = Rig(Rules(), {"chain": ("all", ["a", "b"])})
    for _ in range(30):
        run(rig, 10, lambda at: [ses(at)] + [ses(at - 100, connection="b")] * (at >= 100))
        rig.check("chain")
    assert rig.refresh("chain").counters == (200, 0, 0)


def test_silence_before_a_retirement_counts_even_if_the_stream_restarts_within_the_grace():
    rig = Rig(Rules(), grace=5)
    run(rig, 50, lambda at: [Reply(connection="a", time=T0)])
    rig.retire("a", None, T0 + 50, T0 + 51)
    for _ in range(20):
        run(rig, 1, lambda at: [Reply(connection="a", time=T0 + at)] * (at > 50))
        rig.check("a")
    assert rig.refresh("a").counters == (20, 49, 1)
