"""Remote write and line protocol, sent to a running daemon."""

import gzip
import json
import logging

import pytest

from monitor.daemon.ingest import MAX_BACKLOG_BYTES
from monitor.inputs.mapping.remote_write import MAX_UNPACKED_BYTES
from monitor.reports.datasets.from_stores import open_stores
from tests.support.events import T0
from tests.support.in_process import running, stored_figures
from tests.support.remote_write import HEADERS, STALE, packed, write_request

NOW = T0 + 1000
TARGET = {"job": "icmp", "instance": "gw"}


def probes(pattern, start=T0, metric="probe_success", **labels):
    values = {".": 1, "x": 0, "s": STALE}
    samples = [(start + 15 * n + 0.76, values[m]) for n, m in enumerate(pattern) if m != " "]
    return metric, TARGET | labels, samples


async def send(daemon, path, body, headers=None):
    async with daemon.session.post(daemon.url + path, data=body, headers=headers) as response:
        return response.status, await response.text(), response.headers


async def write(daemon, *series, version=1):
    return await send(daemon, "/api/v1/write", write_request(series, version), HEADERS[version])


def seconds(store, name="icmp/gw"):
    figures = stored_figures(store, name, T0, NOW)
    return figures.available_seconds, figures.unavailable_seconds, figures.outage_count


@pytest.mark.parametrize("version", [1, 2])
async def test_an_answered_write_survives_a_crash_and_a_resend_changes_nothing(tmp_path, version):
    wanted, other = probes("...x..xx..s   ..."), probes("....", metric="up")
    async with running(tmp_path, NOW, crash=True) as daemon:
        status, _, headers = await write(daemon, other, wanted, version=version)
        assert (status, headers["X-Prometheus-Remote-Write-Samples-Written"]) == (204, "18")
        assert (await daemon.scrape())("samples_unmapped_total") == 4
    assert seconds(tmp_path) == (165, 30, 1)
    async with running(tmp_path, NOW) as daemon:
        assert (await write(daemon, wanted, version=version))[0] == 204
        assert (await daemon.scrape()).counters("icmp/gw") == (165, 30, 1)
        report = json.loads((await daemon.get(f"/api/v1/report?from={T0}&to={NOW}"))[1])
        assert report["connections"][0]["resolution_seconds"] == 15
    assert seconds(tmp_path) == (165, 30, 1)


async def test_replicas_share_a_stream_and_other_labels_are_named(tmp_path, caplog):
    async with running(tmp_path, NOW) as daemon:
        await write(daemon, probes("..xx..", site="<a>", replica="1"))
        await write(daemon, probes("..xx..", T0 + 2, site="<a>", replica="2"))
        assert seconds(tmp_path) == (62, 30, 1)
        assert "series differ" not in (await daemon.get("/connection?name=icmp/gw"))[1]
        with caplog.at_level(logging.WARNING):
            await write(daemon, probes("......", site="b"))
        assert "'icmp/gw': Its series differ in the label site." in caplog.text
        for path in ("/", "/connection?name=icmp/gw"):
            _, page = await daemon.get(path)
            assert "differ in the label site." in page and "<a>" not in page
    assert seconds(tmp_path) == (62, 30, 1)


async def test_a_result_and_its_round_trip_time_may_come_in_different_requests(tmp_path):
    results = probes("..x...")
    metric, labels, samples = probes("..x...", metric="probe_icmp_duration_seconds", phase="rtt")
    rtts = [(time, ok * (n + 1) / 100) for n, (time, ok) in enumerate(samples)]
    async with running(tmp_path, NOW) as daemon:
        for series in ((metric, labels, rtts[:2]), results, (metric, labels, rtts[2:]), results):
            assert (await write(daemon, series))[0] == 204
    with open_stores([tmp_path], None, NOW) as dataset:
        quality = dataset.quality("icmp/gw", dataset.timeline("icmp/gw", T0, NOW))
    assert (quality.delay_samples, quality.delay_mean_ms, quality.jitter_mean_ms) == (5, 36, 10)
    assert quality.loss_ratio == 1 / 6


async def test_valid_samples_are_kept_beside_an_invalid_one(tmp_path):
    async with running(tmp_path, NOW) as daemon:
        status, text, _ = await write(daemon, probes("...."), probes(".", NOW + 999, job="b"))
        assert status == 400 and "ahead of this monitor's clock" in text
    assert seconds(tmp_path) == (60, 0, 0)


async def test_requests_that_cannot_be_read_or_taken(tmp_path):
    body, path = write_request([probes("..")]), "/api/v1/write"
    async with running(tmp_path, NOW) as daemon:
        for data, headers, status, message in [
            (body, HEADERS[1] | {"Content-Type": "application/json"}, 415, "Content-Type"),
            (body, HEADERS[1] | {"Content-Type": "application/x-protobuf;proto=v3"}, 415, "proto"),
            (body, HEADERS[1] | {"Content-Encoding": "lz4"}, 415, "snappy"),
            (body[:-3], HEADERS[1], 400, "snappy's block format"),
            (packed(b"\x0a\x7f"), HEADERS[1], 400, "not a valid"),
            (write_request([probes("..")], 2), HEADERS[1], 400, "version 2.0"),
            (body, HEADERS[2], 400, "version 1.0"),
            (packed(bytes(MAX_UNPACKED_BYTES + 1)), HEADERS[1], 413, "unpacks to over"),
            (packed(b"\x1a\x02\x08\x01"), HEADERS[1], 204, ""),  # only metadata
        ]:
            answer = await send(daemon, path, data, headers)
            assert answer[0] == status and message in answer[1], answer
        daemon.daemon.ingest.backlog_bytes += MAX_BACKLOG_BYTES
        for route in (path, "/write", "/api/v2/write"):
            assert (await send(daemon, route, body, HEADERS[1]))[0] == 503
        daemon.daemon.ingest.backlog_bytes -= MAX_BACKLOG_BYTES


def pings(pattern, factor):
    fields = {
        ".": "packets_transmitted=5i,packets_received=1i,average_response_ms=2.5,result_code=0i",
        "x": "packets_transmitted=5i,packets_received=0i,result_code=1i",
        "?": "result_code=1i",
    }
    return "".join(
        f"ping,host=p,url=gw {fields[mark]} {(T0 + 10 * n) * factor}\ncpu,host=p idle=9\n"
        for n, mark in enumerate(pattern)
    )


@pytest.mark.parametrize(
    ("path", "factor"), [("/write?db=x", 10**9), ("/api/v2/write?bucket=x&precision=ms", 1000)]
)
async def test_telegraf_writes_its_pings(tmp_path, path, factor):
    (tmp_path / "token").write_text("a-long-enough-secret-token")
    headers = {"Authorization": "Token a-long-enough-secret-token", "Content-Encoding": "gzip"}
    config = {"http": {"token_file": str(tmp_path / "token")}}
    async with running(tmp_path, NOW, config) as daemon:
        body = gzip.compress(pings("..xxx..??..", factor).encode())
        assert (await send(daemon, path, body))[0] == 401
        assert (await send(daemon, path, body, headers))[0] == 204
        status, text, _ = await send(daemon, path, gzip.compress(b"a b=1\nping b\n"), headers)
        assert status == 400 and "partial write" in text and "line 2" in text
        query = gzip.compress(b"q=CREATE+DATABASE+%22x%22")
        assert (await send(daemon, "/query", query, headers))[0] == 200
    assert seconds(tmp_path, "p/gw") == (60, 30, 1)


async def test_scrapes_that_are_out_of_step_leave_no_outage_behind_a_dependency(tmp_path):
    config = {"connections": {"icmp/gw": {}, "icmp/far": {"depends_on": ["icmp/gw"]}}}
    async with running(tmp_path, NOW, config) as daemon:
        await write(daemon, probes("..xxx......"), probes("..xxx...xx.", T0 + 13, instance="far"))
        assert (await daemon.scrape())("unavailable_seconds_total", "icmp/far") == 30
    assert seconds(tmp_path, "icmp/far") == (90, 30, 1)
