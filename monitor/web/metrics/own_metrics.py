"""The series in which the daemon describes itself."""

import platform
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    Metric,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector

from monitor.daemon.daemon import Daemon
from monitor.version import VERSION


def registry_for(daemon: Daemon) -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_DaemonCollector(daemon))
    return registry


class _DaemonCollector(Collector):
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon

    def collect(self) -> Iterator[Metric]:
        daemon = self._daemon
        ingest, writer, engine = daemon.ingest, daemon.writer, daemon.durable_state.live.engine
        build = GaugeMetricFamily(
            "availmon_build_info", "The version.", labels=["version", "python"]
        )
        build.add_metric([VERSION, platform.python_version()], 1)
        yield build
        rejected = CounterMetricFamily(
            "availmon_events_rejected", "Events and messages rejected.", labels=["reason"]
        )
        for reason, count in ingest.rejections.counts.items():
            rejected.add_metric([reason], count)
        yield rejected
        for name, help_text, count in (
            ("events", "Events accepted since the start.", ingest.accepted),
            ("events_ignored", "Accepted frames and calls events out of order.", engine.ignored),
            ("store_write_failures", "Commits that failed, and were tried again.", writer.failures),
            (
                "clock_steps_back",
                "Times that the clock went back.",
                daemon.watermark_clock.clock_steps,
            ),
        ):
            yield CounterMetricFamily(f"availmon_{name}", help_text, count)
        yield SummaryMetricFamily(
            "availmon_commit_duration_seconds",
            "The time that commits to the store took.",
            writer.commits,
            writer.commit_seconds,
        )
        now = daemon.clock()
        broker = daemon.broker
        for name, help_text, value in (
            ("mqtt_configured", "1 if there is a broker to subscribe to.", broker is not None),
            ("mqtt_connected", "1 while subscribed to the broker.", bool(broker and broker.link)),
            ("backlog_messages", "Messages received and not yet judged.", ingest.backlog_messages),
            ("backlog_bytes", "The size of those messages.", ingest.backlog_bytes),
            ("backlog_age_seconds", "The wait of the oldest.", now - ingest.applied_until(now)),
            ("store_writable", "0 while commits fail.", writer.fault is None),
            ("store_size_bytes", "The size of the store's files.", daemon.durable_state.size()),
            ("connections", "Connections with events, retired ones too.", len(engine.connections)),
            ("connections_limit", "ingest.max_connections.", daemon.config.ingest.max_connections),
            ("config_last_reload_successful", "0 after a refusal.", daemon.reload_succeeded),
            ("time_seconds", "The monitor's clock.", now),
            (
                "clock_behind_seconds",
                "How far it is behind itself.",
                daemon.watermark_clock.clock_behind(),
            ),
        ):
            yield GaugeMetricFamily(f"availmon_{name}", help_text, value)
        for collector in daemon.collectors:
            yield from collector.collect()
