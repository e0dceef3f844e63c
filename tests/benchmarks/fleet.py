"""A fleet with a year of history under full load: CPU, memory, scrapes, delay and restart.

`python -m tests.benchmarks.fleet [CONNECTIONS [SECONDS]]` runs one size alone.
"""

import json
import multiprocessing
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily

from tests.benchmarks import history, overview, traffic
from tests.benchmarks.measuring import conclude, cpu_seconds, peak_megabytes, show
from tests.benchmarks.scraping import Scraped, fetch
from tests.support.daemon import DaemonProcess
from tests.support.events import ses
from tests.support.mosquitto import Mosquitto
from tests.support.processes import wait_until

OUTAGES = 50
SCRAPE_EVERY = 30
# After a start, every connection is recomputed and saved again.
WARM_UP = 30
# Series for a connection with outages in every window: 8, plus 5 for each of 3 windows.
SERIES = 23
ACCOUNTING = {
    "defaults": {"objective": {"availability": "99.9%"}},
    "maintenance": [{"connections": "*", "days": "sat", "start": "23:00", "end": "01:00"}],
}


def collector_seconds(connections: int) -> float:
    """Return the CPU time for prometheus-client to expose as many series, with fixed values."""

    class Fleet:
        def collect(self):
            for number in range(SERIES):
                labels = ["connection"] if number < 8 else ["connection", "window"]
                family = GaugeMetricFamily(f"availmon_series_{number}", "", labels=labels)
                for row in range(connections):
                    family.add_metric([traffic.name_of(row), "30d"], row / 7 if number % 2 else 1)
                yield family

    registry = CollectorRegistry(auto_describe=False)
    registry.register(Fleet())
    started = time.process_time()
    generate_latest(registry)
    return time.process_time() - started


class Prober(threading.Thread):
    """Repeats `measure` and keeps what it returns."""

    def __init__(self, measure, pause: float) -> None:
        super().__init__(daemon=True)
        self._measure, self._pause, self._done = measure, pause, threading.Event()
        self.found: list[float] = []
        self.start()

    def run(self) -> None:
        while not self._done.wait(self._pause):
            self.found.append(self._measure())

    def finish(self) -> list[float]:
        assert self.is_alive(), "a measurement failed"
        self._done.set()
        self.join()
        return sorted(self.found)


def outage_delay(daemon: DaemonProcess, client, name: str) -> float:
    """Return the seconds from publishing the tenth SES until the daemon shows the outage."""
    events = ses(name, int(time.time()) - 20, "." * 10 + "x" * 10)
    client.publish(traffic.TOPIC, json.dumps(events[:-1]), qos=1).wait_for_publish()
    started = time.monotonic()
    client.publish(traffic.TOPIC, json.dumps(events[-1]), qos=1)
    page = f"/connection?name={name}"
    while 'class="badge unavailable"' not in daemon.get(page).text:
        assert time.monotonic() < started + 60, "the outage was never shown"
        time.sleep(0.1)
    return time.monotonic() - started


def under_load(
    daemon: DaemonProcess, broker: Mosquitto, connections: int, seconds: int, full: bool
):
    def target(value: float) -> float | None:
        return value if full else None

    pid, url = daemon.process.pid, daemon.url
    client, names = traffic.publisher(broker.port), (f"canary-{n}" for n in range(10**6))
    with traffic.Traffic(broker.port, "ses", connections) as load:
        time.sleep(WARM_UP)
        fetch(url)
        cpu = cpu_seconds(pid)
        time.sleep(60)
        show("ingest alone, share of a core", (cpu_seconds(pid) - cpu) / 0.6, "%", target(50))

        started, cpu, scrapes, arrivals = time.monotonic(), cpu_seconds(pid), [], []
        stalls = Prober(lambda: fetch(url, "/-/healthy").seconds, 0.05)
        delays = Prober(lambda: outage_delay(daemon, client, next(names)), 1)
        for due in range(SCRAPE_EVERY, seconds + 1, SCRAPE_EVERY):
            delay = outage_delay(daemon, client, f"scraped-{due}")
            line = b'availmon_available{connection="scraped-%d"} 0' % due
            scrapes.append(fetch(url, awaited=line))
            arrivals.append(delay + scrapes[-1].seconds_to_awaited)
            time.sleep(max(0, started + due - time.monotonic()))
        share = 100 * (cpu_seconds(pid) - cpu) / (time.monotonic() - started)
        stalls, delays = stalls.finish(), delays.finish()
        pages = [fetch(url, "/").seconds]
        wait_until(lambda: 'id="ranking"' not in daemon.get("/").text, 120, "the ranking")
        pages += [fetch(url, path).seconds for path in ("/", "/?page=9", "/?q=conn-0004")]

        show(f"with a scrape every {SCRAPE_EVERY} s and these probes", share, "%")
        show("peak memory", peak_megabytes(pid), "MB", target(1024))
        show(
            "oldest backlog at a scrape", max(s.value("backlog_age_seconds") for s in scrapes), "s"
        )
        show(
            "events behind at the end",
            max(0, load.sent - connections - fetch(url).value("events_total")),
        )
        show("median scrape under load", median(s.seconds for s in scrapes), "s")
        show("slowest scrape under load", max(s.seconds for s in scrapes), "s", target(5))
        show("longest stall of the loop", 1000 * stalls[-1], "ms", target(250))
        p99 = delays[int(0.99 * (len(delays) - 1) + 0.5)]
        show(f"tenth SES to readable state, 99th percentile of {len(delays)}", p99, "s", target(2))
        slowest = f"tenth SES to its line in a scrape, slowest of {len(arrivals)}"
        show(slowest, max(arrivals), "s", target(2))
        show("status page, first view", pages[0], "s", target(0.5))
        show("status page, paging or search", max(pages[1:]), "s", target(0.5))
        time.sleep(15)
        daemon.kill()
    client.disconnect()


def scrape_at_rest(daemon: DaemonProcess) -> Scraped:
    """Return the median of three scrapes, taken after the startup work has finished."""
    wait_until(lambda: not fetch(daemon.url).value("backlog_messages"))
    time.sleep(15)
    return sorted(fetch(daemon.url) for _ in range(3))[1]


def run(connections: int, seconds: int) -> None:
    full = connections == 100_000
    print(f"-- {connections:,} connections, {OUTAGES} outages each, {seconds} s", flush=True)
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
        ) as subprocess_pool,
    ):
        config = {**history.CONFIG, "mqtt": {"url": broker.url}}
        daemon = DaemonProcess(Path(scratch), config)
        subprocess_pool.submit(
            history.fill, daemon.store, connections, OUTAGES, int(time.time())
        ).result()
        with daemon:
            under_load(daemon, broker, connections, seconds, full)
            started = time.monotonic()
            daemon.start()
            show("ready after kill -9", time.monotonic() - started, "s", 15 if full else None)
            show("first scrape after that", fetch(daemon.url).seconds, "s")
            scrape = scrape_at_rest(daemon)
            collector = subprocess_pool.submit(collector_seconds, connections).result()
            show("scrape without load", scrape.seconds, "s", collector / 10 if full else None)
            show("prometheus-client collector, as many series", collector, "s")
            show("size of a scrape", scrape.size / 2**20, "MB")
            daemon.stop()
            show("size of the store", (daemon.store / "availmon.db").stat().st_size / 2**20, "MB")
            daemon.configure({**config, **ACCOUNTING})
            started = time.monotonic()
            daemon.start()
            show("ready after new maintenance for all", time.monotonic() - started, "s")
            show("scrape at rest, with that and objectives", scrape_at_rest(daemon).seconds, "s")


def main() -> None:
    sizes = [(1000, 60), (10_000, 60), (100_000, 300)]
    if sys.argv[1:]:
        sizes = [(int(sys.argv[1]), int([*sys.argv, 60][2]))]
    for connections, seconds in sizes:
        run(connections, seconds)
    overview.run(sizes[-1][0])


if __name__ == "__main__":
    main()
    conclude()
