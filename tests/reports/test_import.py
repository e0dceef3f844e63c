"""`analyze --prometheus` and `availmon import`, with a real Prometheus."""

import json
import random
import re
import shlex
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import msgspec
import numpy as np
import pytest

from monitor.cli.main import main
from monitor.config import config_from
from monitor.core.engine import Engine
from monitor.core.events import Loopback
from monitor.core.observation import Observation
from monitor.core.rules import Rules
from monitor.core.times import format_time
from monitor.inputs.history.thinning import ANSWERED, FAILED, STALE, Thinner
from monitor.inputs.mapping.mapper import Mapped
from monitor.inputs.mapping.metrics import MetricSources, Series
from monitor.inputs.mapping.records import text_of
from tests.support.daemon import request
from tests.support.events import json_lines, mixed_network, replies
from tests.support.in_process import running, stored_figures
from tests.support.prometheus import Prometheus
from tests.support.remote_write import HEADERS, write_request
from tests.support.stores import stored_rows

NOW = int(time.time())
START = NOW // 900 * 900 - 4 * 3600
END = START + 3 * 3600
PERIOD = ("--from", START, "--to", END)


def samples(pattern):
    return [(START + 15 * n + 0.2, int(m == ".")) for n, m in enumerate(pattern) if m != " "]


def counters(metric, lost):
    counts = [(START + 15 * n, 15 * (n - min(lost, max(0, n - 100)))) for n in range(721)]
    return metric, {"instance": "p", "host": "h"}, counts


def seconds(results, lowest):
    """Round-trip times for the results. Every hundredth is missing."""
    times = [(time, ok * (lowest + n * n % 31) / 1000) for n, (time, ok) in enumerate(results)]
    return [each for n, each in enumerate(times) if n % 100 != 50]


ICMP, PING_EXPORTER = {"job": "icmp", "instance": "a"}, {"instance": "p", "target": "t"}
PINGS = samples(("." * 234 + "x..xx.") * 3)
SERIES = [
    ("probe_success", ICMP, PINGS),
    ("probe_icmp_duration_seconds", ICMP | {"phase": "rtt"}, seconds(PINGS, 20)),
    ("probe_icmp_duration_seconds", ICMP | {"phase": "setup"}, seconds(PINGS, 1)),
    ("ping_loss_ratio", PING_EXPORTER, [(time, 1 - ok) for time, ok in PINGS]),
    ("ping_rtt_mean_seconds", PING_EXPORTER, seconds(PINGS, 40)),
    ("ping_rtt_worst_seconds", PING_EXPORTER, seconds(PINGS, 62)),
    ("probe_success", {"job": "tcp", "instance": "b"}, samples(("." * 200 + " " * 40) * 3)),
    counters("smokeping_requests_total", 0),
    counters("smokeping_response_duration_seconds_count", 4),
]
EXPECTED = {"icmp/a": (10_710, 90, 3), "tcp/b": (9000, 0, 0)}


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """Its limit refuses the slices that are tried first."""
    flags = ("--web.enable-remote-write-receiver", "--query.max-samples=150")
    with Prometheus(tmp_path_factory.mktemp("prometheus"), {}, *flags) as server:
        answer = request(f"{server.url}/api/v1/write", "POST", write_request(SERIES), HEADERS[1])
        assert answer.status == 204, answer.text
        yield server.url


@pytest.fixture
def run(capsys):
    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as ended:
            main([*map(str, arguments)])
        output = capsys.readouterr()
        assert ended.value.code == code, output.err
        return output.err if code else output.out

    return run


def sums(report):
    keys = ("available_seconds", "unavailable_seconds", "outage_count")
    return {e["name"]: tuple(e[key] for key in keys) for e in json.loads(report)["connections"]}


def stored(run, store, period=PERIOD):
    return sums(run("report", "--store", store, *period, "--format", "json"))


def test_analyze_and_import_agree_and_a_second_import_changes_nothing(prometheus, run, tmp_path):
    assert sums(run("analyze", "--prometheus", prometheus, *PERIOD, "--format", "json")) == EXPECTED
    store = tmp_path / "store"
    command = ("import", "--prometheus", prometheus, *PERIOD, "--store", store)
    assert "Would import 2 connections" in run(*command, "--dry-run") and not store.exists()
    assert "unavailable time by +90 s" in run(*command, "--author", "noc", "--reason", "move")
    assert stored(run, store) == EXPECTED
    assert "noc imported" in " ".join(run("report", "--store", store, *PERIOD).split())
    rows = stored_rows(store)
    assert "Nothing was imported" in run(*command)
    assert stored_rows(store) == rows


@pytest.mark.parametrize("limits", [{}, {"max_delay": "38ms"}, {"max_loss": "4%"}])
def test_the_figures_equal_those_from_remote_write(prometheus, run, tmp_path, limits):
    config = {"defaults": {"loopback": limits}, "sources": {"ping": {"preset": "ping_exporter"}}}
    (tmp_path / "config.yaml").write_text(json.dumps(config))
    mapped = Mapped()
    series = [Series(*each[:2], [(t, text_of(v)) for t, v in each[2]]) for each in SERIES]
    MetricSources(config_from(config).sources).convert(series, mapped)
    (tmp_path / "events.jsonl").write_bytes(msgspec.json.Encoder().encode_lines(mapped.events))

    def quality(*command):
        report = json.loads(run(*command, *PERIOD, "--format", "json"))
        return {
            each["name"]: (each["quality"] or {}) | {"down": each["unavailable_seconds"]}
            for each in report["connections"]
        }

    options = ("--config", tmp_path / "config.yaml")
    expected = quality("analyze", tmp_path / "events.jsonl", *options)
    assert quality("analyze", "--prometheus", prometheus, *options) == expected
    if limits:
        assert expected["icmp/a"]["down"] > 90
        return
    assert expected["icmp/a"]["loss_ratio"] == 3 / 714
    assert expected["icmp/a"]["delay_samples"] == 711 - 7
    assert (expected["tcp/b"]["loss_ratio"], expected["p/t"]["loss_ratio"]) == (0, None)
    assert expected["p/t"]["delay_max_ms"] == 90
    store = ("--store", tmp_path / "store")
    run("import", "--prometheus", prometheus, *PERIOD, *store, *options)
    assert quality("report", *store) == expected
    selector = ("--selector", '{job="icmp"}')
    assert quality("analyze", "--prometheus", prometheus, *selector)["icmp/a"] == expected["icmp/a"]


def test_the_commands_of_the_manual(prometheus, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs/import.md").read_text()
    Path("outages.csv").write_text(f"link,start,end\nc,{START + 10},{START + 70}\n")
    commands = re.findall(r"^availmon (.*)", page, re.M)
    for line in commands:
        run(*shlex.split(line.replace("http://127.0.0.1:9090", prometheus).replace("365d", "5h")))
    assert len(commands) == 3
    assert stored(run, "availmon-data").keys() == {"c", *EXPECTED}


def test_sources_and_a_selector_apply(prometheus, run, tmp_path):
    (tmp_path / "c.yaml").write_text("sources: {s: {preset: smokeping_prober}}")
    options = ("--config", tmp_path / "c.yaml", "--selector", '{job!="icmp"}', "--format", "json")
    found = sums(run("analyze", "--prometheus", prometheus, *PERIOD, *options))
    assert found == {"p/h": (10_740, 60, 1), "tcp/b": EXPECTED["tcp/b"]}


async def test_a_running_daemon_takes_an_import_and_keeps_it_beside_live_samples(
    prometheus, run, tmp_path
):
    command = ("import", "--prometheus", prometheus, *PERIOD, "--store", tmp_path)
    later = (*SERIES[0][:2], SERIES[0][2][400:])
    async with running(tmp_path, NOW, crash=True) as daemon:
        body = write_request([later])
        await daemon.session.post(f"{daemon.url}/api/v1/write", data=body, headers=HEADERS[1])
        run(*command)
        await daemon.daemon.housekeeping.load_decisions()
        assert (await daemon.scrape()).counters("icmp/a") == EXPECTED["icmp/a"]
    assert stored(run, tmp_path) == EXPECTED
    async with running(tmp_path, NOW, {"ingest": {"max_age": "1m"}}) as daemon:
        assert (await daemon.scrape()).counters("tcp/b") == EXPECTED["tcp/b"]
    assert not any('INSERT INTO "imported"' in row for row in stored_rows(tmp_path)[1])
    assert stored(run, tmp_path) == EXPECTED
    assert "Nothing was imported" in run(*command)


async def test_imported_files_give_the_figures_of_analyze_and_end_where_the_files_end(
    run, tmp_path
):
    events, log, store = tmp_path / "events.jsonl", tmp_path / "log.csv", tmp_path / "store"
    silent = replies("r", START, START + 100) + replies("r", START + 150, START + 300)
    events.write_bytes(json_lines([*mixed_network(1, START, 300), *silent]))
    marks = enumerate("..x..xx...")
    rows = (
        f"{format_time(START + 60 * n)},slow,{'up' if m == '.' else 'down'}\n" for n, m in marks
    )
    log.write_text("time,link,ok\n" + "".join(rows))
    expected = {}
    for file in (events, log):
        expected |= sums(run("analyze", file, "--format", "json"))
        run("import", file, "--store", store)
        assert "Nothing was imported" in run("import", file, "--store", store)
    assert expected["r"] == (250, 50, 1) and expected["slow"] == (480, 120, 1)
    assert stored(run, store, ("--last", "1d")) == expected
    async with running(store, NOW) as daemon:
        await daemon.advance(100)
    for name, (available, unavailable, _) in expected.items():
        figures = stored_figures(store, name, START, NOW + 100)
        assert (figures.available_seconds, figures.unavailable_seconds) == (available, unavailable)


def test_an_import_does_not_overwrite_what_the_store_has(run, tmp_path):
    for name, ok, seconds in (("own", False, 30), ("other", True, 100)):
        event = {"connection": "a", "type": "loopback", "time": START, "seconds": seconds, "ok": ok}
        (tmp_path / name).write_bytes(json_lines([event]))
        run("import", tmp_path / name, "--store", tmp_path / "store")
    assert stored(run, tmp_path / "store") == {"a": (70, 30, 1)}


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("--prometheus URL", 2, "needs a period"),
        ("--prometheus URL --last 1d file", 2, "either FILE or --prometheus"),
        ("--prometheus URL --last 1d --interval 5", 2, "do not apply to --prometheus"),
        ("file --token-file t", 2, "--token-file needs --prometheus"),
        ("--prometheus URL --last 1d --selector {=}", 1, "check --selector"),
        ("--prometheus URL --month 2025-01", 1, "keeps only 15 days"),
        ("--prometheus URL/wrong --last 1d", 1, "answered 404"),
    ],
)
def test_errors_name_the_fix(prometheus, run, arguments, code, message):
    assert message in run("analyze", *arguments.replace("URL", prometheus).split(), code=code)


def test_an_import_that_fails_halfway_leaves_nothing_and_the_token_is_sent(run, tmp_path):
    tokens = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            tokens.append(self.headers["Authorization"])
            series = {"metric": {"job": "j", "instance": "i"}, "values": [[START - 400, "1"]]}
            self.send_response(200 if len(tokens) == 1 else 401)
            self.end_headers()
            self.wfile.write(
                json.dumps({"status": "success", "data": {"result": [series]}}).encode()
            )

    (tmp_path / "token").write_text("secret")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        options = ("--store", tmp_path / "store", "--token-file", tmp_path / "token")
        error = run("import", "--prometheus", url, *PERIOD, *options, code=1)
        server.shutdown()
    assert "answered 401; check --token-file" in error and tokens == ["Bearer secret"] * 2
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize("seed", range(40))
def test_thinned_samples_give_the_same_timeline_as_all_samples(seed):
    rng = random.Random(seed)
    trouble, stated = rng.choice([0.002, 0.02]), rng.choice([None, None, 5, 15, 60])
    every, thinned = Engine(lambda name: Rules()), Engine(lambda name: Rules())
    step = rng.choice([1, 2, 5, 15])
    template = Loopback(connection="a", ok=True, sample_series="s", sample_interval=stated)
    times, results, second, result = [], [], START, ANSWERED
    for _ in range(1000):
        if rng.random() < (0.3 if result == FAILED else 5 * trouble):
            result = FAILED if result == ANSWERED else ANSWERED
        if rng.random() < trouble:
            second += rng.choice([step, 2 * step, 500])
            step = rng.choice([step] * 5 + [5, 60])
        second += step
        times.append(second + (rng.choice([-0.01, 0.01]) if step > 4 else 0))
        results.append(STALE if rng.random() < trouble else result)
    thinner = Thinner(template)
    every.apply([thinner._event(int(t), r) for t, r in zip(times, results, strict=True)])
    cuts = sorted(rng.sample(range(1000), rng.choice([0, 3, 100])))
    parts = (np.split(np.array(times), cuts), np.split(np.array(results, np.int8), cuts))
    for part in zip(*parts, strict=True):
        thinned.apply(thinner.add(*part))
    thinned.apply(thinner.finish())
    period = (START, second + 100, Observation(2 * NOW, 2 * NOW))
    assert thinned.connections["a"].timeline(*period) == every.connections["a"].timeline(*period)


def test_a_loss_window_that_starts_long_before_the_period_is_read_whole(prometheus, run, tmp_path):
    (tmp_path / "config.yaml").write_text("defaults: {loopback: {max_loss: 0.5%, window: 1h}}")
    # The period is in the same window as some failed samples, but over 20 minutes away from them.
    failed = START + 15 * 479
    start = failed // 3600 * 3600 + (3300 if failed % 3600 < 1800 else 0)
    options = ("--config", tmp_path / "config.yaml", "--from", start, "--to", start + 300)
    report = run("analyze", "--prometheus", prometheus, *options, "--format", "json")
    assert sums(report)["icmp/a"][:2] == (0, 300)
