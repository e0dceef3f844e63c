"""Sources pass on round-trip times and packet counts, and claim no loss that they do not know."""

import json

import pytest

from monitor.config import ConfigError
from monitor.inputs.mapping.metrics import MetricSources
from monitor.inputs.mapping.topics import TopicSources
from tests.inputs.test_foreign_formats import from_text, sources
from tests.support.events import T0

SMOKEPING = (
    "smokeping_requests_total",
    "smokeping_response_duration_seconds_count",
    "smokeping_response_duration_seconds_sum",
)


def preset(name):
    return MetricSources(sources(own={"preset": name}))


def from_json(payload, **rules):
    event = {"type": "loopback", "connection": "a", "ok": {"field": "ok"}} | rules
    mapper = TopicSources(sources(own={"format": "json", "topic": "t", "event": event}))
    (event,) = mapper.convert("t", json.dumps(payload).encode(), False).events
    return event


@pytest.mark.parametrize(
    ("name", "metric"),
    [("snmp_exporter", "ifOperStatus"), ("node_exporter", "node_network_carrier")],
)
def test_a_polled_state_is_a_verdict_but_not_a_packet(name, metric):
    (event,) = from_text(f'{metric}{{instance="a",ifName="e",device="e"}} 1', preset(name)).events
    assert (event.ok, event.sample_stale, event.packets_sent) == (True, False, 0)


def test_ping_exporter_gives_delay_but_no_counts():
    values = {"loss_ratio": 0.2, "rtt_best_seconds": 0.01, "rtt_mean_seconds": 0.02}
    values["rtt_worst_seconds"] = 0.03
    text = "".join(f'ping_{key}{{instance="a",target="b"}} {values[key]}\n' for key in values)
    (event,) = from_text(text, preset("ping_exporter")).events
    assert (event.rtt_min_ms, event.rtt_ms, event.rtt_max_ms, event.packets_sent) == (10, 20, 30, 0)


def test_smokeping_gives_the_mean_since_its_last_reading():
    mapper = preset("smokeping_prober")

    def scrape(second, *values):
        lines = (
            f'{metric}{{instance="a",host="b"}} {value} {1000 * (T0 + second)}\n'
            for metric, value in zip(SMOKEPING, values, strict=True)
            if value is not None
        )
        return [event.rtt_ms for event in from_text("".join(lines), mapper).events]

    assert scrape(0, 100, 100, 7) == [None]
    assert scrape(10, 110, 108, 7.2) == [25]
    # The counters do not wait for a sum that comes in a later request.
    assert (scrape(20, 120, 118, None), scrape(20, None, None, 8.2)) == ([None], [])
    assert scrape(30, 130, 128, 8.5) == [30]
    assert scrape(40, 5, 5, 0.1) == [None]  # a restart


def test_an_array_gives_the_time_of_each_packet():
    rule = {"field": "probe.rtts", "times": 1000}
    payload = {"ok": True, "probe": {"rtts": [0.02, None, -1, "timeout", 0.03, None]}}
    assert from_json(payload, rtts_ms=rule).rtts_ms == [20, None, None, None, 30, None]
    for other in (0.02, [], [{"rtt": 0.02}]):
        assert from_json({"ok": True, "probe": {"rtts": other}}, rtts_ms=rule).rtts_ms is None


def test_missing_counts_say_nothing_about_loss_and_zero_sent_is_no_verdict():
    rules = {"packets_sent": {"field": "sent"}, "packets_received": {"field": "got"}}
    event = from_json({"ok": True, "sent": 5}, **rules)
    assert (event.ok, event.packets_sent) == (True, 0)
    assert from_json({"ok": False, "sent": 0, "got": 0}, **rules).sample_stale


@pytest.mark.parametrize(
    ("key", "rule", "message"),
    [
        ("rtts_ms", {"field": "times"}, "needs an array in the format json"),
        ("rtt_ms", {"field": "sum", "per": "count"}, "must name the metric of received_total"),
    ],
)
def test_wrong_rules(key, rule, message):
    with pytest.raises(ConfigError, match=message):
        sources(own={"preset": "smokeping_prober", "event": {key: rule}})
