"""What large services, many maintenance entries and `--by day` add to the cost of the connections.

Every shape runs on the same 10,000 connections. Each CPU time is shown as a multiple of the time
without services and maintenance, in the same run. Name shapes as arguments to run only those.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from monitor import Monitor
from monitor.core.times import DAY, YEAR
from tests.benchmarks import history
from tests.benchmarks.fleet import Prober
from tests.benchmarks.measuring import conclude, cpu_seconds, show
from tests.benchmarks.scraping import fetch
from tests.benchmarks.traffic import name_of
from tests.support.daemon import DaemonProcess
from tests.support.events import json_lines, stretch
from tests.support.processes import AVAILMON, wait_until

LINKS = [name_of(number) for number in range(10_000)]
OUTAGES = 10
# A cost that grows with the square of these sizes would be a multiple of 100 or more.
MAX_RATIO = 10
NOW = int(time.time())


def shared_parts():
    """Return 1,000 services that all use the same two routes. Each route has 20 protected spans."""
    services = {
        f"route-{route}": {"all": [{"any": LINKS[n : n + 2]} for n in range(route, route + 40, 2)]}
        for route in (0, 40)
    }
    services["core"] = {"any": list(services)}
    return services | {f"customer-{n}": {"all": [LINKS[100 + n], "core"]} for n in range(1000)}


def chain(length, copies):
    names = [LINKS[0], *(f"s{number}" for number in range(length))]
    return {names[n + 1]: {"all": [names[n]] * copies} for n in range(length)}


def maintenance(patterns):
    starts = range(NOW - 300 * DAY, NOW, 3600)
    return [
        {"connections": pattern, "start": start, "end": start + 1800, "reason": "work"}
        for pattern, start in zip(patterns, starts, strict=False)
    ]


def glob(number):
    """Return a pattern for a few connections. The shapes include some with no literal character."""
    digits = LINKS[2 * number][-4:]
    return (
        f"conn-00{digits}*",
        f"*{digits}",
        f"*-*{digits[:2]}*{digits[2:]}",
        "???????" + "".join(f"[{digit}x]" for digit in digits),
    )[number % 4]


SHAPES = {
    "plain": {},
    "members": {"services": {"network": {"all": LINKS}}},
    "shared": {"services": shared_parts()},
    "chain": {"services": chain(5000, 1)},
    "doubling": {"services": chain(1000, 2)},
    "names": {"maintenance": maintenance(LINKS[::2])},
    "globs": {"maintenance": maintenance(map(glob, range(5000)))},
    # A report lists every name for every window, so this shape is measured only in the daemon.
    "stars": {"maintenance": maintenance(x for name in LINKS[::4] for x in (name, "*"))},
}


def config_of(shape):
    return {**history.CONFIG, "connections": {name: {} for name in LINKS}, **SHAPES[shape]}


def command_seconds(*arguments):
    process = subprocess.Popen([*AVAILMON, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"availmon {' '.join(map(str, arguments))} failed")
    return usage.ru_utime + usage.ru_stime


def staggered_events():
    """Every connection has one outage of 15 s. The outages start 2 s apart."""
    for number, name in enumerate(LINKS):
        yield stretch(name, NOW - DAY, DAY)
        yield stretch(name, NOW - DAY + 100 + 2 * number, 15, bad=True)


def api_seconds(shape):
    started = time.process_time()
    monitor = Monitor(config_of(shape))
    monitor.feed(staggered_events())
    for name in monitor.names():
        monitor.figures(name)
    return time.process_time() - started


def measure_commands(scratch, shape):
    config = scratch / "config.json"
    config.write_text(json.dumps(config_of(shape)))
    options = ("--config", config, "--format=json")
    with ProcessPoolExecutor(1) as pool:
        api = pool.submit(api_seconds, shape).result()
    return {
        "check": command_seconds("check", config),
        "analyze": command_seconds("analyze", scratch / "events.jsonl", *options),
        "report": command_seconds("report", "--store", scratch / "store", *options),
        "Python API, all names": api,
    }


def measure_daemon(scratch, shape):
    """Return the CPU times, and the longest stall with the action during which it happened."""
    config, times, stalls = config_of(shape), {}, {}
    daemon = DaemonProcess(scratch / shape, config)
    shutil.copytree(scratch / "store", daemon.store)

    def measure(what, action):
        prober = Prober(lambda: fetch(daemon.url, "/-/healthy").seconds, 0.02)
        before = cpu_seconds(daemon.process.pid) if times else 0
        action()
        fetch(daemon.url)
        times[what] = cpu_seconds(daemon.process.pid) - before
        stalls[what] = prober.finish()[-1]

    def late_outage():
        assert daemon.post([stretch(LINKS[0], NOW - 6 * DAY, 60, bad=True)]).status == 200

    def pages():
        fetch(daemon.url, "/")
        fetch(daemon.url, f"/connection?window=365d&name={[LINKS[0], *services][-1]}")

    def add_entry():
        entry = {"connections": LINKS[0], "start": NOW - 300 * DAY, "duration": "9d", "reason": "x"}
        assert daemon.post(entry, "/api/v1/maintenance").status == 201

    def reload():
        daemon.configure(config | {"defaults": {"labels": {"site": "madrid"}}})
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "reloaded the configuration" in daemon.log(), 120, "the reload")

    services = config.get("services", ())
    with daemon:
        measure("start and a scrape", lambda: None)
        measure("ten scrapes", lambda: [fetch(daemon.url) for _ in range(9)])
        measure("a late outage and a scrape", late_outage)
        measure("two status pages and a scrape", pages)
        measure("one added entry and a scrape", add_entry)
        measure("a reload and a scrape", reload)
    return times, max(stalls.items(), key=lambda each: each[1])


def measure_days(scratch):
    """Compare a year of 300 connections by day, with and without `outages_per_year`."""
    history.fill(scratch / "year", 300, 50, NOW)
    times = []
    for objective, by in (({}, ()), ({}, ("--by=day",)), ({"outages_per_year": 60}, ("--by=day",))):
        config = scratch / "objective.json"
        objective = {"availability": "99.9%", **objective}
        config.write_text(json.dumps({"defaults": {"objective": objective}}))
        options = ("--config", config, "--format=json", f"--from={NOW - YEAR}", f"--to={NOW}", *by)
        times.append(command_seconds("report", "--store", scratch / "year", *options))
    print("days")
    show("  a year of 300 connections", times[0], "s")
    show("  added by each row of --by day", 1e6 * (times[1] - times[0]) / (300 * 366), "µs")
    show("  with outages_per_year, as a multiple of without", times[2] / times[1], "x", 1.5)


def main(chosen):
    if unknown := set(chosen) - {*SHAPES, "days"}:
        sys.exit(f"no shape is named {', '.join(unknown)}; choose from {', '.join(SHAPES)}, days")
    with tempfile.TemporaryDirectory() as directory:
        scratch, plain = Path(directory), {}
        shapes = [shape for shape in SHAPES if not chosen or shape in chosen]
        if shapes:
            with ProcessPoolExecutor(1) as pool:
                pool.submit(history.fill, scratch / "store", len(LINKS), OUTAGES, NOW).result()
            (scratch / "events.jsonl").write_bytes(json_lines(staggered_events()))
        for shape in dict.fromkeys(["plain", *shapes] if shapes else []):
            print(shape, flush=True)
            times, (action, stall) = measure_daemon(scratch, shape)
            times = ({} if shape == "stars" else measure_commands(scratch, shape)) | times
            for what, seconds in times.items():
                if shape == "plain":
                    plain[what] = seconds
                    show(f"  {what}", seconds, "s")
                else:
                    show(f"  {what} ({seconds:.1f} s)", seconds / plain[what], "x", MAX_RATIO)
            show(f"  longest stall, during {action}", 1000 * stall, "ms", 250)
        if not chosen or "days" in chosen:
            measure_days(scratch)
    conclude()


if __name__ == "__main__":
    main(sys.argv[1:])
