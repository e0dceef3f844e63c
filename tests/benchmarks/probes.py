"""CPU per ping, compared with blackbox exporter and Prometheus; memory of `availmon probe`.

Run with `python -m tests.benchmarks.probes`, as root. Everything runs in a private network
namespace, and the targets are its loopback addresses. It fails on a falsely lost ping or an unknown
second, on more than a twentieth of the CPU time of blackbox exporter and Prometheus, or on 60 MB or
more of memory.
"""

import argparse
import json
import re
import sys
import tempfile
import time
from pathlib import Path

import psutil

from monitor.core.times import format_time
from tests.support.daemon import DaemonProcess
from tests.support.namespaces import Namespace
from tests.support.processes import AVAILMON, wait_until
from tests.support.tools import require

MAX_SHARE = 1 / 20
MAX_MEGABYTES = 60
# The number of targets that blackbox exporter can probe each second with less than one core.
BLACKBOX_TARGETS = 200
SCRAPE_SECONDS = 15
SECRET = "benchmark"
WAYS = {
    "MQTT": ["--mqtt", "mqtt://127.0.0.1"],
    "HTTP": ["--http", "http://127.0.0.1:9827"],
    "MQTT with /metrics": ["--mqtt", "mqtt://127.0.0.1", "--listen", "127.0.0.1:9828"],
}


def addresses(count):
    return [f"127.1.{number // 250}.{number % 250 + 1}" for number in range(count)]


def write(path, content):
    path.write_text(json.dumps(content))
    return path


def echo_requests(host):
    """Return the kernel's count of echo requests, so both programs are measured the same way."""
    lines = Path(f"/proc/{host.pid}/net/snmp").read_text().splitlines()
    names, values = (line.split() for line in lines if line.startswith("Icmp:"))
    return int(values[names.index("InEchos")])


def cost(host, processes, seconds):
    """Each process's microseconds of CPU per ping, and the pings a second."""

    def sample():
        return [sum(psutil.Process(each.pid).cpu_times()[:2]) for each in processes]

    before, pings = sample(), echo_requests(host)
    time.sleep(seconds)
    after, pings = sample(), echo_requests(host) - pings
    spent = [(late - early) * 1e6 / pings for early, late in zip(before, after, strict=True)]
    return spent, pings / seconds


def start_prometheus(host, directory, job):
    config = write(directory / "prometheus.yml", {"scrape_configs": [{"job_name": "job", **job}]})
    return host.start(
        require("prometheus"),
        f"--config.file={config}",
        f"--storage.tsdb.path={directory / 'tsdb'}",
        "--web.listen-address=127.0.0.1:9090",
        log=directory / "prometheus.log",
    )


def measure_blackbox(host, directory, seconds):
    module = {"prober": "icmp", "icmp": {"preferred_ip_protocol": "ip4"}}
    exporter = host.start(
        require("prometheus-blackbox-exporter"),
        f"--config.file={write(directory / 'blackbox.yml', {'modules': {'icmp': module}})}",
        "--web.listen-address=127.0.0.1:9115",
        log=directory / "blackbox.log",
    )
    job = {
        "scrape_interval": "1s",
        "metrics_path": "/probe",
        "params": {"module": ["icmp"]},
        "static_configs": [{"targets": addresses(BLACKBOX_TARGETS)}],
        "relabel_configs": [
            {"source_labels": ["__address__"], "target_label": "__param_target"},
            {"source_labels": ["__address__"], "target_label": "instance"},
            {"target_label": "__address__", "replacement": "127.0.0.1:9115"},
        ],
    }
    prometheus = start_prometheus(host, directory, job)
    wait_until(lambda: echo_requests(host) > 5 * BLACKBOX_TARGETS, 120, "the exporter's pings")
    (own, scraping), rate = cost(host, [exporter, prometheus], seconds)
    print(f"blackbox exporter {own:.0f} + Prometheus {scraping:.0f} µs a ping, at {rate:.0f}/s")
    return own + scraping


def measure_daemon(host, directory, seconds, targets):
    """Measure the whole daemon: it pings, applies and stores events, and answers scrapes."""
    config = {
        "probes": [{"ping": address} for address in addresses(targets)],
        "http": {"listen": "127.0.0.1:9827"},
    }
    daemon = DaemonProcess(directory, config, prefix=[*host.prefix, *AVAILMON])
    job = {
        "scrape_interval": f"{SCRAPE_SECONDS}s",
        "static_configs": [{"targets": ["127.0.0.1:9827"]}],
    }
    try:
        daemon.start(ready=False)
        prometheus = start_prometheus(host, directory, job)
        # Wait until Prometheus has scraped every series once.
        time.sleep(SCRAPE_SECONDS + 10)
        start = int(time.time())
        (own, scraping), rate = cost(host, [daemon.process, prometheus], seconds)
        daemon.stop()
    finally:
        daemon.kill()
    rows = daemon.report("--to", format_time(start + seconds - 3))["connections"]
    missed = sum(row["degraded_seconds"] + row["unavailable_seconds"] for row in rows)
    period = "--from", format_time(start), "--to", format_time(start + seconds - 3)
    unknown = sum(row["unknown_seconds"] for row in daemon.report(*period)["connections"])
    print(f"availmon run {own:.0f} + Prometheus {scraping:.0f} µs a ping, at {rate:.0f}/s")
    print(f"{len(rows)} targets: {missed} false misses, {unknown} unknown seconds")
    return own + scraping, missed + unknown + targets - len(rows)


def start_far_ends(host, directory):
    """A broker, a monitor, a reflector and an SNMP agent."""
    broker = directory / "mosquitto.conf"
    broker.write_text("user root\nallow_anonymous true\nlistener 1883 127.0.0.1\n")
    host.start(require("mosquitto"), "-c", broker, log=directory / "mosquitto.log")
    central = write(directory / "central.json", {"mqtt": {"url": "mqtt://127.0.0.1"}})
    run = ("run", "--config", central, "--store", directory / "store")
    host.start(*AVAILMON, *run, log=directory / "central.log")
    reflect = ("reflect", "--listen", "0.0.0.0", "--allow", "127.0.0.0/8")
    host.start(*AVAILMON, *reflect, log=directory / "reflect.log")
    agent = directory / "agent.conf"
    agent.write_text(f"rocommunity {SECRET}\ncreateUser me SHA {SECRET} AES {SECRET}\nrouser me\n")
    snmpd = (require("snmpd"), "-f", "-Lo", "-C", "-c", agent, "-I", "-smux", "udp:161")
    own = ("env", "MIBS=", f"SNMP_PERSISTENT_DIR={directory / 'agent'}")
    host.start(*own, *snmpd, log=directory / "agent.log")


def kinds_of_probe(directory):
    secret = directory / "secret"
    secret.write_text(SECRET)
    v2c = {"interface": 1, "community_file": str(secret)}
    v3 = {"interface": 1, "username": "me"}
    v3 |= dict.fromkeys(("auth_key_file", "privacy_key_file"), str(secret))
    return {
        "ping": lambda address: {"ping": address},
        "STAMP": lambda address: {"stamp": address},
        "SNMP v2c status": lambda address: {"snmp": {"host": address, **v2c}},
        "SNMP v3 status": lambda address: {"snmp": {"host": address, **v3}},
        "SNMP v2c counters": lambda address: {
            "interval": 10,
            "counters": {end: {"host": address, **v2c} for end in ("sent", "received")},
        },
    }


def measure_memory(host, directory):
    """Return the peak memory for each kind of probe and way of delivery, with 100 targets."""
    start_far_ends(host, directory)
    peaks = {}
    for number, (kind, probe_for) in enumerate(kinds_of_probe(directory).items()):
        entries = [{"connection": f"{kind} {each}", **probe_for(each)} for each in addresses(100)]
        config = write(directory / f"{number}.json", {"probes": entries})
        command = (*AVAILMON, "probe", "--config", config)
        logs = {way: directory / f"{number}-{index}.log" for index, way in enumerate(WAYS)}
        probes = {
            way: host.start(*command, *WAYS[way], "--spool", f"{log}.d", log=log)
            for way, log in logs.items()
        }
        for log in logs.values():
            wait_until(lambda log=log: "delivering" in log.read_text(), 120, f"{kind} events")
        time.sleep(10)
        host.fetch("http://127.0.0.1:9828/metrics")
        for way, process in probes.items():
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6
            peaks[f"{kind} over {way}"] = peak
            print(f"availmon probe, 100 targets, {kind} over {way}: {peak:.1f} MB at most")
            process.terminate()
            process.wait()
    return peaks


def isolated(measure, *arguments):
    with tempfile.TemporaryDirectory() as scratch, Namespace() as host:
        host.allow_ping_sockets()
        return measure(host, Path(scratch), *arguments)


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--targets", type=int, default=5000)
    parser.add_argument("--seconds", type=int, default=4 * SCRAPE_SECONDS)
    options = parser.parse_args(arguments)
    blackbox = isolated(measure_blackbox, options.seconds)
    own, wrong_results = isolated(measure_daemon, options.seconds, options.targets)
    print(f"CPU per ping: 1/{blackbox / own:.1f} of blackbox exporter and Prometheus")
    peaks = isolated(measure_memory)
    if wrong_results:
        sys.exit("a target that always answers was not always available")
    if own > MAX_SHARE * blackbox:
        sys.exit("a ping costs too much")
    if heavy := [case for case, peak in peaks.items() if peak >= MAX_MEGABYTES]:
        sys.exit(f"the probe takes too much memory: {', '.join(heavy)}")


if __name__ == "__main__":
    main(sys.argv[1:])
