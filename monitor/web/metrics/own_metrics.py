"""The metrics about the daemon itself."""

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
            "availmon_build_info",
            "Always 1. The labels give the versions of availmon and Python.",
            labels=["version", "python"],
        )
        build.add_metric([VERSION, platform.python_version()], 1)
        yield build
        rejected = CounterMetricFamily(
            "availmon_events_rejected",
            "Number of events and messages rejected since the monitor started, by reason.",
            labels=["reason"],
        )
        for reason, count in ingest.rejections.counts.items():
            rejected.add_metric([reason], count)
        yield rejected
        for name, help_text, count in (
            ("events", "Number of events accepted since the monitor started.", ingest.accepted),
            (
                "events_ignored",
                "Number of accepted frames and calls events that were ignored as out of order or "
                "duplicates.",
                engine.ignored,
            ),
            (
                "samples_unmapped",
                "Number of samples and records that were dropped because no source takes them.",
                ingest.unwanted,
            ),
            (
                "store_write_failures",
                "Number of commits to the store that failed and were retried.",
                writer.failures,
            ),
            (
                "clock_steps_back",
                "Number of times that the system clock jumped backward.",
                daemon.monitor_clock.steps_back,
            ),
        ):
            yield CounterMetricFamily(f"availmon_{name}", help_text, count)
        yield SummaryMetricFamily(
            "availmon_commit_duration_seconds",
            "Seconds spent on commits to the store.",
            writer.commits,
            writer.commit_seconds,
        )
        now = daemon.clock()
        broker = daemon.broker
        for name, help_text, value in (
            (
                "mqtt_configured",
                "1 if an MQTT broker is configured, otherwise 0.",
                broker is not None,
            ),
            (
                "mqtt_connected",
                "1 while the monitor is subscribed to the MQTT broker, otherwise 0.",
                bool(broker and broker.link),
            ),
            (
                "backlog_messages",
                "Number of messages received but not yet applied.",
                ingest.backlog_messages,
            ),
            (
                "backlog_bytes",
                "Bytes in the messages received but not yet applied.",
                ingest.backlog_bytes,
            ),
            (
                "backlog_age_seconds",
                "Seconds that the oldest message not yet applied has been waiting, including the "
                "estimated wait at the MQTT broker.",
                now - ingest.applied_until(now) + (broker.backlog_age() if broker else 0),
            ),
            (
                "store_writable",
                "1 if the store can be written to, 0 while commits fail.",
                writer.error_message is None,
            ),
            (
                "store_size_bytes",
                "Total size of the store's files, in bytes.",
                daemon.durable_state.size(),
            ),
            (
                "connections",
                "Number of connections that have events, including retired connections.",
                len(engine.connections),
            ),
            (
                "connections_limit",
                "Number of connections at which new ones are rejected, unless they are configured "
                "(ingest.max_connections).",
                daemon.config.ingest.max_connections,
            ),
            (
                "config_last_reload_successful",
                "1 if the last configuration reload succeeded, 0 if it failed.",
                daemon.reload_succeeded,
            ),
            ("time_seconds", "The monitor's system time, in seconds since the Unix epoch.", now),
            (
                "clock_behind_seconds",
                "Seconds by which the system clock is behind the latest time already processed.",
                daemon.monitor_clock.behind,
            ),
            (
                "listening",
                "1 while the monitor receives and applies all input, 0 during monitor downtime.",
                daemon.durable_state.live.observation.is_listening,
            ),
            (
                "deletion_pending",
                "1 while history is kept beyond the retention until `availmon prune` confirms its "
                "deletion, otherwise 0.",
                daemon.durable_state.awaits_confirmation,
            ),
        ):
            yield GaugeMetricFamily(f"availmon_{name}", help_text, value)
        for collector in daemon.collectors:
            yield from collector.collect()
