"""The probes' own series."""

from collections.abc import Callable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor.probes.event_builders import StampEventBuilder
from monitor.probes.prober import Prober
from monitor.probes.target import RECENT

# A name without the prefix, its meaning, and its value. Counters end in _total.
Figure = tuple[str, str, float]
_PREFIX = "availmon_probe_"


class ProbeCollector(Collector):
    """`delivery` gives the figures of whatever takes the events away."""

    def __init__(self, prober: Prober, delivery: Callable[[], list[Figure]]) -> None:
        self._prober = prober
        self._delivery = delivery

    def collect(self) -> Iterator[Metric]:
        if not (self._prober.targets or self._prober.pollers):
            return
        yield from (family for family in self._by_connection() if family.samples)
        unknown = CounterMetricFamily(
            f"{_PREFIX}unknown", "Attempts and polls that gave no evidence.", labels=["reason"]
        )
        for reason, count in self._prober.throttled_log.unknown.items():
            unknown.add_metric([reason], count)
        yield unknown
        for name, meaning, value in self._delivery():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            yield kind(_PREFIX + name, meaning, value)

    def _by_connection(self) -> list[Metric]:
        rtt, loss, answering = (
            GaugeMetricFamily(_PREFIX + name, meaning, labels=["connection"])
            for name, meaning in (
                ("rtt_seconds", "The last round-trip time."),
                ("loss_ratio", f"The share of the last {RECENT} packets that got no reply."),
                ("snmp_up", "1 if the last SNMP polls gave usable answers."),
            )
        )
        sent = CounterMetricFamily(
            f"{_PREFIX}stamp_sent", "STAMP packets whose fate is known.", labels=["connection"]
        )
        lost = CounterMetricFamily(
            f"{_PREFIX}stamp_lost", "STAMP packets lost.", labels=["connection", "direction"]
        )
        for target in self._prober.targets:
            if (ratio := target.loss_ratio) is not None:
                loss.add_metric([target.name], ratio)
            if target.rtt is not None and ratio != 1:
                rtt.add_metric([target.name], round(target.rtt, 6))
            if isinstance(target.event_builder, StampEventBuilder):
                sent.add_metric([target.name], target.event_builder.sent)
                for direction, count in target.event_builder.lost.items():
                    lost.add_metric([target.name, direction], count)
        answers: dict[str, bool] = {}
        for poller in self._prober.pollers:
            if poller.is_answering is not None:
                answers[poller.name] = answers.get(poller.name, True) and poller.is_answering
        for name, is_answering in answers.items():
            answering.add_metric([name], is_answering)
        return [rtt, loss, sent, lost, answering]
