"""Export the probes' own metrics to Prometheus."""

from collections.abc import Callable, Iterable
from itertools import chain

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor.probes.interface import Sample
from monitor.probes.prober import Prober

_PREFIX = "availmon_probe_"


class SampleCollector(Collector):
    """Exports the samples that a function returns."""

    def __init__(self, samples: Callable[[], Iterable[Sample]]) -> None:
        self._samples = samples

    def collect(self) -> Iterable[Metric]:
        families: dict[str, Metric] = {}
        for sample in self._samples():
            name = _PREFIX + sample.name
            if name not in families:
                family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                families[name] = family(name, sample.help)
            families[name].add_sample(name, dict(sample.labels), sample.value)
        return families.values()


class ProbeCollector(SampleCollector):
    """Exports the metrics of the probes and of their event delivery, while any probe runs."""

    def __init__(self, prober: Prober, delivery_metrics: Callable[[], Iterable[Sample]]) -> None:
        super().__init__(
            lambda: chain(prober.metrics(), delivery_metrics()) if prober.has_probes else ()
        )
