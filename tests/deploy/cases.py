"""When each alert must fire, and when it must not."""

from tests.deploy.scenes import (
    GONE,
    ON_CONNECTION,
    ON_MONITOR,
    Case,
    connection,
    dead,
    exceeded,
    many,
    monitor,
    without_events,
)


def pvc(**changes):
    return monitor() | connection(**changes)


def truncated(window, value=1):
    return {f'availmon_window_truncated{{instance="a",window="{window}"}}': value}


def troubled_monitor(**changes):
    """A monitor with a problem, and a connection that has no data because of it."""
    return monitor(**changes) | connection(available=f"1 {GONE}")


NOT_LISTENING = "a is not listening, so time without events is unknown"
MONITOR = [
    Case("MonitorDown", "no answer", dead(), "The monitor a cannot be scraped"),
    Case(
        "MonitorDown", "no target", {}, "Prometheus has no monitor to scrape", {"job": "availmon"}
    ),
    Case("MonitorDown", "a restart", monitor(up="1x8 0 0")),
    Case(
        "MonitorRestarting",
        "a crash loop",
        monitor(process_start_time_seconds="0 60 60 180x2 360x4"),
        "a restarted 3 times in 30 minutes",
    ),
    Case("MonitorRestarting", "once", monitor(process_start_time_seconds="0x4 300x5")),
    Case(
        "BrokerLost",
        "gone",
        troubled_monitor(mqtt_connected=0, listening=0),
        "a cannot stay subscribed to its broker",
    ),
    Case(
        "BrokerLost",
        "it keeps dropping",
        monitor(mqtt_connected="1 0 " * 5 + "1"),
        "a cannot stay subscribed to its broker",
    ),
    Case("BrokerLost", "one drop", monitor(mqtt_connected="1x7 0 1 1")),
    Case("BrokerLost", "HTTP only", monitor(mqtt_configured=0, mqtt_connected=0)),
    Case(
        "StoreFailing",
        "a full disk",
        troubled_monitor(store_writable=0, backlog_age_seconds=600, listening=0),
        "a cannot write to its store, and accepts no events",
    ),
    Case("StoreFailing", "a short lock", monitor(store_writable="1x9 0")),
    Case(
        "FallingBehind",
        "overload",
        troubled_monitor(backlog_age_seconds=90, listening=0),
        "a is 1m 30s behind in applying events",
    ),
    Case("FallingBehind", "a burst", monitor(backlog_age_seconds="0x7 90x2")),
    Case("NotListening", "a clock that is behind", troubled_monitor(listening=0), NOT_LISTENING),
    Case("NotListening", "repeated stalls", monitor(listening="1 0 " * 5 + "1"), NOT_LISTENING),
    Case("NotListening", "one stall", monitor(listening="1 1 0 0 1x6")),
    Case(
        "DeletionPending",
        "a shorter retention",
        monitor(deletion_pending=1),
        "a keeps old history until its deletion is confirmed",
    ),
    Case("DeletionPending", "confirmed", monitor(deletion_pending="1x8 0 0")),
    Case(
        "EventsRejected",
        "a broken sender",
        monitor(rejected="0+1x15"),
        "a keeps rejecting events with the reason invalid",
        ON_MONITOR | {"reason": "invalid"},
        at=15,
    ),
    Case("EventsRejected", "one bad batch", monitor(rejected="0x4 5000x10"), at=15),
    Case(
        "ConnectionLimitNear",
        "95%",
        monitor(connections=190000),
        "a has reached 95% of its connection limit",
    ),
    Case("ConnectionLimitNear", "90%", monitor(connections=180000)),
    Case(
        "ReloadFailed",
        "left broken",
        monitor(config_last_reload_successful=0),
        "a could not reload its configuration, and uses the old one",
    ),
    Case(
        "NotificationsDelayed",
        "a receiver refuses",
        monitor(notifications_delay_seconds="0+60x20"),
        "a cannot deliver its notifications",
    ),
    Case("NotificationsDelayed", "delivered", monitor(notifications_delay_seconds="0+60x3 0x7")),
    Case("ReloadFailed", "fixed", monitor(config_last_reload_successful="0x8 1 1")),
    Case(
        "ClockSkew",
        "ahead",
        monitor(time_seconds="31+60x10", scrape_duration_seconds=1),
        "The clock of a is wrong by 30s",
    ),
    Case("ClockSkew", "behind", monitor(time_seconds="-5+60x10"), "The clock of a is wrong by 5s"),
    Case(
        "ClockSkew", "set back", monitor(clock_behind_seconds=50), "The clock of a is wrong by 50s"
    ),
    Case("ClockSkew", "slow scrapes", monitor(time_seconds="8+60x10", scrape_duration_seconds=9)),
]

UNKNOWN = "The state of pvc is unknown"
STATES = [
    Case("ConnectionUnavailable", "down", pvc(available=0), "The connection pvc is unavailable"),
    Case("ConnectionUnavailable", "a short outage", pvc(available="1x9 0")),
    Case(
        "ConnectionUnavailable",
        "maintenance ran over",
        pvc(available=0, excluded="1x8 0 0"),
        "The connection pvc is unavailable",
    ),
    Case(
        "ServiceUnavailable",
        "down",
        pvc(kind="service", available=0),
        "The service pvc is unavailable",
        ON_CONNECTION | {"kind": "service"},
    ),
    Case(
        "ServiceUnavailable",
        "protection holds",
        pvc(available=0) | connection("pair", kind="service"),
        also=("ConnectionUnavailable",),
    ),
    Case("NoData", "the sender stopped", pvc(available=f"1 {GONE}"), UNKNOWN),
    Case("NoData", "configured, but without events", monitor() | without_events(), UNKNOWN),
    Case(
        "ConnectionUnavailable",
        "the uplink of 500 connections",
        pvc(available=0) | many(500, dependency_unavailable=1) | monitor(connections=501),
        "The connection pvc is unavailable",
    ),
    Case("NoData", "behind a failure", pvc(available=f"1 {GONE}", dependency_unavailable=1)),
    Case(
        "NoData",
        "the dependency has recovered",
        pvc(available=f"1 {GONE}", dependency_unavailable=f"1x2 {GONE}"),
        UNKNOWN,
    ),
    Case("NoData", "a short gap", pvc(available=f"1x7 {GONE}")),
    Case("NoData", "no broker", troubled_monitor(mqtt_connected=0), also=("BrokerLost",)),
    Case("NoData", "the broker is just back", troubled_monitor(mqtt_connected="0x12 1x3"), at=16),
    Case(
        "NoData",
        "another monitor has it",
        monitor() | without_events() | monitor("b") | connection(instance="b"),
    ),
    Case(
        "NoData",
        "its monitor is dead",
        monitor() | without_events() | dead("b"),
        also=("MonitorDown",),
    ),
    Case(
        "NoData",
        "only another is dead",
        troubled_monitor() | dead("b"),
        UNKNOWN,
        also=("MonitorDown",),
    ),
    Case(
        "WidespreadNoData",
        "one alert replaces many",
        troubled_monitor(connections=101) | many(100),
        "a has no data for 101 connections",
        {"instance": "a"},
    ),
    Case(
        "WidespreadNoData",
        "a small share of the connections",
        troubled_monitor(connections=1000) | many(100),
        also=("NoData",),
    ),
    Case(
        "WidespreadNoData",
        "no broker",
        troubled_monitor(mqtt_connected=0) | many(100),
        also=("BrokerLost",),
    ),
    Case(
        "SeenByTwoMonitors",
        "topics overlap",
        pvc() | monitor("b") | connection(instance="b"),
        "More than one monitor measures pvc (1 in all)",
        {},
    ),
    Case(
        "SeenByTwoMonitors",
        "it was moved",
        pvc(available=f"1x3 {GONE}") | monitor("b") | connection(instance="b"),
    ),
]

TRENDS = [
    Case(
        "FastBudgetBurn",
        "outages too short to page",
        pvc(unavailable_seconds_total="500x55 527+27x3 608x5"),
        "pvc spent 4.167% of its 30-day downtime budget in an hour",
        at=61,
    ),
    Case("FastBudgetBurn", "under 2%", pvc(unavailable_seconds_total="500+5x10")),
    Case("FastBudgetBurn", "a restored backup", pvc(unavailable_seconds_total="900x6 800x3")),
    Case("FastBudgetBurn", "it has stopped", pvc(unavailable_seconds_total="0 100x9")),
    Case(
        "FastBudgetBurn",
        "the outage has paged",
        pvc(available="0x6 1x3", unavailable_seconds_total="0+60x7 420x2"),
    ),
    Case(
        "FastBudgetBurn",
        "a new connection's first outage",
        pvc(unavailable_seconds_total="_x5 0 20x4", available_seconds_total="_x5 0 40+60x4"),
    ),
    Case(
        "SlowBudgetBurn",
        "a little, all the time",
        pvc(unavailable_seconds_total="0+0.45x360"),
        "pvc spent 6.25% of its 30-day downtime budget in 6 hours",
        at=360,
    ),
    Case("SlowBudgetBurn", "under 5%", pvc(unavailable_seconds_total="0+0.35x360"), at=360),
    Case("SlowBudgetBurn", "it has stopped", pvc(unavailable_seconds_total="0 900x299"), at=300),
    Case("Flapping", "three", pvc(outages_total="7 8 9 10x7"), "pvc had 3 outages in 30 minutes"),
    Case("Flapping", "two", pvc(outages_total="7 8 9x8")),
    Case("Flapping", "a new store", pvc(outages_total="70x4 0x5")),
    Case(
        "Degraded",
        "steady loss",
        pvc(degraded_seconds_total="0+12x15"),
        "pvc is available, but had 180 bad seconds in 15 minutes",
        at=15,
    ),
    Case("Degraded", "a little loss", pvc(degraded_seconds_total="0+2x20"), at=20),
    Case(
        "Degraded",
        "down by now",
        pvc(degraded_seconds_total="0+12x10", available="1x7 0x2"),
        also=("ConnectionUnavailable",),
    ),
]

BELOW = "pvc was available for {}% of 30 days, which is below its objective"
G827 = {"objective_window_seconds": 365 * 86400}
NEXT_DAY = 25 * 60
OBJECTIVES = [
    Case(
        "AvailabilityBelowObjective",
        "99.8%",
        pvc(availability_ratio__30d=0.998),
        BELOW.format("99.8000"),
    ),
    Case(
        "AvailabilityBelowObjective",
        "one second, which is not rounded to 100%",
        pvc(availability_ratio__30d=1 - 1 / 2592000, objective_availability_ratio=1),
        BELOW.format("99.9999"),
    ),
    Case(
        "AvailabilityBelowObjective",
        "little observed, but the budget is gone",
        pvc(
            availability_ratio__30d=0.5,
            coverage_ratio__30d=0.01,
            downtime_budget_remaining_seconds__30d=-1,
        ),
        BELOW.format("50.0000"),
    ),
    Case(
        "AvailabilityBelowObjective",
        "a bad month in a good year of G.827",
        pvc(availability_ratio__30d=0.998, availability_ratio__365d=0.9998, **G827),
    ),
    Case(
        "YearlyAvailabilityBelowObjective",
        "the budget of a year is gone",
        pvc(availability_ratio__365d=0.5, downtime_budget_remaining_seconds__365d=-1, **G827),
        "pvc was available for 50.0000% of 365 days, which is below its objective",
    ),
    Case(
        "YearlyAvailabilityBelowObjective",
        "a new connection",
        pvc(availability_ratio__365d=0.99, coverage_ratio__365d=0.1, **G827),
    ),
    Case(
        "YearlyAvailabilityBelowObjective",
        "a plain objective",
        pvc(availability_ratio__365d=0.5, coverage_ratio__365d=1),
    ),
    Case("TooManyOutages", "brief ones", pvc(window_outages__365d=99, objective_counted_outages=3)),
    Case("AvailabilityBelowObjective", "exactly met", pvc(availability_ratio__30d=0.999)),
    Case(
        "AvailabilityBelowObjective",
        "a new connection",
        pvc(availability_ratio__30d=0.5, coverage_ratio__30d=0.00001),
    ),
    Case(
        "AvailabilityBelowObjective",
        "no objective",
        pvc(availability_ratio__30d=0.5, objective_availability_ratio=None),
    ),
    Case(
        "MtbsoBelowObjective",
        "two days",
        pvc(mtbso_seconds__30d=172800),
        "pvc has a mean time between outages of 2d 0h 0m 0s, which is below its objective",
    ),
    Case("MtbsoBelowObjective", "no outage, so no MTBSO", pvc()),
    Case("MtbsoBelowObjective", "exactly met", pvc(mtbso_seconds__30d=604800)),
    Case("MtbsoBelowObjective", "new", pvc(mtbso_seconds__30d=60, coverage_ratio__30d=0.01)),
    Case(
        "MttrAboveObjective",
        "two hours",
        pvc(mttr_seconds__30d=7200),
        "pvc has a mean time to restore of 2h 0m 0s, which is above its objective",
    ),
    Case("MttrAboveObjective", "exactly met", pvc(mttr_seconds__30d=3600)),
    Case("MttrAboveObjective", "new", pvc(mttr_seconds__30d=7200, coverage_ratio__30d=0.01)),
    *(
        case
        for alert, target, other, what in (
            ("DelayAboveObjective", "delay_p95", "loss", "delay or jitter"),
            ("LossAboveObjective", "loss", "jitter", "loss"),
            ("ErrorsAboveObjective", "bber", "delay", "errors"),
        )
        for case in (
            Case(
                alert,
                target,
                pvc() | exceeded(target, 1) | exceeded(other, 0),
                f"pvc has more {what} in 30 days than its objective allows",
            ),
            Case(alert, "within its target", pvc() | exceeded(target, 0)),
        )
    ),
    Case("LossAboveObjective", "new", pvc(coverage_ratio__30d=0.01) | exceeded("loss", 1)),
    Case(
        "HighLoss",
        "but available",
        pvc(loss_ratio__24h=0.89),
        "pvc lost 89% of its packets in the available time of 24 hours",
    ),
    Case("HighLoss", "new", pvc(loss_ratio__24h=0.5, coverage_ratio__24h=0.001)),
    Case(
        "TooManyOutages",
        "whatever the coverage",
        pvc(window_outages__365d=13, coverage_ratio__30d=0.01),
        "pvc had 13 outages in 365 days, which is more than its objective allows",
    ),
    Case("TooManyOutages", "exactly met", pvc(window_outages__365d=12)),
    Case(
        "LowCoverage",
        "under its own objective",
        pvc(coverage_ratio__24h=0.93),
        "pvc was observed for only 93% of 24 hours",
        at=NEXT_DAY,
    ),
    Case(
        "LowCoverage",
        "no objective",
        pvc(coverage_ratio__24h=0.8, objective_coverage_ratio=None),
        "pvc was observed for only 80% of 24 hours",
        at=NEXT_DAY,
    ),
    Case(
        "LowCoverage",
        "its objective asks less",
        pvc(coverage_ratio__24h=0.6, objective_coverage_ratio=0.5),
        at=NEXT_DAY,
    ),
    Case(
        "LowCoverage",
        "a dependency was down for 5 hours",
        pvc(coverage_ratio__24h=0.8, dependency_unavailable=f"_x600 1x300 {GONE}"),
        at=NEXT_DAY,
    ),
    Case(
        "LowCoverage",
        "a dependency was down for only 10 minutes",
        pvc(coverage_ratio__24h=0.8, dependency_unavailable=f"_x600 1x10 {GONE}"),
        "pvc was observed for only 80% of 24 hours",
        at=NEXT_DAY,
    ),
    Case("LowCoverage", "a new connection", pvc(coverage_ratio__24h=0.02), at=30),
    Case(
        "WidespreadLowCoverage",
        "the monitor was off",
        pvc(coverage_ratio__24h=0.8)
        | many(100, coverage_ratio__24h=0.8, available=1, last_event_timestamp_seconds=1),
        "a has low coverage for 101 connections",
        {"instance": "a"},
        at=NEXT_DAY,
    ),
    Case(
        "WidespreadLowCoverage",
        "just one",
        pvc(coverage_ratio__24h=0.8),
        also=("LowCoverage",),
        at=NEXT_DAY,
    ),
    Case(
        "WindowMissing",
        "no 30d",
        pvc(window_outages__30d=None),
        "a is missing one of the windows 24h, 30d and 365d",
        {"instance": "a"},
    ),
    Case("WindowMissing", "no connections yet", monitor()),
    *(
        Case(
            "RetentionTooShort",
            window,
            pvc(objective_outages_per_year=12, objective_coverage_ratio=0.9) | truncated(window),
            f"a has deleted history that its objectives need for the window {window}",
            {"instance": "a", "window": window},
        )
        for window in ("30d", "365d")
    ),
    Case(
        "RetentionTooShort",
        "no yearly objective",
        pvc(objective_outages_per_year=None) | truncated("365d"),
    ),
    Case(
        "RetentionTooShort",
        "nothing deleted",
        pvc(objective_coverage_ratio=0.9) | truncated("30d", 0),
    ),
]

CASES = [*MONITOR, *STATES, *TRENDS, *OBJECTIVES]
