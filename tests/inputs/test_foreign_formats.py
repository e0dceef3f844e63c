"""The decoders and presets for other programs' data, with examples and with damaged input."""

import json
import random
import re
import shlex
import subprocess
import tomllib
from contextlib import suppress
from pathlib import Path

import msgspec
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from monitor.cli.main import main
from monitor.config import ConfigError, config_from
from monitor.inputs.mapping.line_protocol import PRECISIONS, decode_lines
from monitor.inputs.mapping.mapper import Mapped, Selection, as_messages
from monitor.inputs.mapping.metrics import MetricSources, series_in_text
from monitor.inputs.mapping.records import Record
from monitor.inputs.mapping.remote_write import VERSION_1, VERSION_2, convert
from monitor.inputs.mapping.topics import TopicSources
from monitor.inputs.payloads.native import Receipt, decode
from tests.support.events import T0
from tests.support.remote_write import STALE, packed, unpacked
from tests.support.tools import require

DOCS = Path(__file__).parents[2] / "docs"
ROUTER = {
    "format": "json",
    "topic": "wan/{site}",
    "time": "at",
    "event": {
        "type": "loopback",
        "connection": "{site}/{link}",
        "ok": {"field": "probe.loss", "below": 100},
        "rtt_ms": {"field": "probe.rtts.0"},
    },
}


def sources(**entries):
    return config_from({"sources": entries}).sources


def from_text(text, mapper=None):
    mapped = Mapped()
    (mapper or MetricSources({})).convert(series_in_text(text, T0), mapped)
    return mapped


def summary(mapped):
    return [(e.connection, "?" if e.sample_stale else e.ok, e.rtt_ms) for e in mapped.events]


@pytest.mark.parametrize(
    ("preset", "text", "expected"),
    [
        ("blackbox_exporter", 'probe_success{job="j",instance="i"} 0', [("j/i", False, None)]),
        ("blackbox_exporter", 'probe_success{job="j",instance="i"} NaN', [("j/i", "?", None)]),
        ("blackbox_exporter", 'probe_success{job="j",instance="i"} 7', [("j/i", "?", None)]),
        ("snmp_exporter", 'ifOperStatus{instance="r",ifName="e"} 7', [("r/e", False, None)]),
        ("snmp_exporter", 'ifOperStatus{instance="r",ifName="e"} 4', [("r/e", "?", None)]),
        ("node_exporter", 'node_network_carrier{instance="h",device="e"} 1', [("h/e", True, None)]),
        ("ping_exporter", 'ping_loss_ratio{instance="h",target="t"} 1', [("h/t", False, None)]),
        (
            "ping_exporter",
            'ping_loss_ratio{instance="h",target="t"} 0.9\n'
            'ping_rtt_mean_seconds{instance="h",target="t"} 0.0123',
            [("h/t", True, 12.3)],
        ),
    ],
)
def test_presets_for_exporters(preset, text, expected):
    assert summary(from_text(text, MetricSources(sources(s={"preset": preset})))) == expected


def test_series_of_one_scrape_are_joined_across_requests():
    mapper, labels = (
        MetricSources(sources(s={"preset": "smokeping_prober"})),
        'instance="i",job="j"',
    )
    for phase, seconds in (("rtt", 0.02), ("setup", 0.5)):
        text = f'probe_icmp_duration_seconds{{{labels},phase="{phase}"}} {seconds}'
        assert from_text(text, mapper).events == []
    assert summary(from_text(f"probe_success{{{labels}}} 1", mapper)) == [("j/i", True, 20)]
    assert from_text(f'smokeping_requests_total{{{labels},host="h"}} 1e6', mapper).events == []
    text = f'smokeping_response_duration_seconds_count{{{labels},host="h"}} 7'
    (event,) = from_text(text, mapper).events
    assert (event.connection, event.sent_total, event.received_total) == ("i/h", 10**6, 7)


def test_a_configured_source_replaces_the_built_in_one_only_where_it_matches():
    own = {"preset": "blackbox_exporter", "match": {"job": "wan*"}, "interval": "1m"}
    mapper = MetricSources(sources(s=own | {"event": {"connection": "{instance}"}}))
    text = 'probe_success{job="wan1",instance="a"} 1\nprobe_success{job="web",instance="b"} 1'
    found = [(e.connection, e.sample_interval) for e in from_text(text, mapper).events]
    assert found == [("a", 60), ("web/b", None)]


def test_long_labels_stay_apart():
    lines = (f'probe_success{{job="j",instance="i",note="{"n" * 300}{n}"}} 1' for n in "12")
    assert len({event.sample_series for event in from_text("\n".join(lines)).events}) == 2


def test_line_protocol_escapes_values_and_bad_lines():
    text = (
        b'# note\n\nw\\ x\\,y,a\\=b=c\\ d,p=C:\\t,q="z" '
        b's="1 \\"2\\", \\\\\nn",f=-1.5e1,b=F,u=7u 5\r\n'
        b"a b=NaN\na,t= b=1\na b=+1\nm v=1i 1767225600999999999"
    )
    first, *bad, last = decode_lines(text, PRECISIONS["ns"])
    labels = {"a=b": "c d", "p": "C:\\t", "q": '"z"'}
    fields = {"s": '1 "2", \\\nn', "f": "-15", "b": "false", "u": "7"}
    assert first == Record("w x,y", labels, fields, 5e-9)
    assert [each.position for each in bad] == [5, 6, 7]
    assert int(last.time) == T0


def test_net_response_is_one_series_whatever_its_result():
    mapped = Mapped()
    lines = (
        b"net_response,host=h,server=s,port=1,result=success result_code=0i,response_time=0.25\n"
        b"net_response,host=h,server=s,port=1,result=timeout result_code=1i"
    )
    selection = Selection(sources(s={"preset": "telegraf_net_response"}), "influx")
    mapped.add_all(decode_lines(lines), selection)
    assert summary(mapped) == [("h/s/1", True, 250), ("h/s/1", False, None)]
    assert len({event.sample_series for event in mapped.events}) == 1


def telegraf_batch():
    ping = {"name": "ping", "tags": {"host": "h", "url": "u"}, "timestamp": T0}
    fields = {"packets_transmitted": 5, "packets_received": 4, "average_response_ms": 2.5}
    metrics = [ping | {"fields": fields}, ping | {"name": "cpu", "fields": {"idle": 1}}]
    return json.dumps({"metrics": metrics}).encode()


def test_telegraf_json_and_any_json_by_topic():
    telegraf = {"preset": "telegraf_ping", "format": "telegraf_json", "topic": "telegraf/#"}
    topics = TopicSources(sources(t=telegraf, r=ROUTER))
    mapped = topics.convert("telegraf/h/ping", telegraf_batch(), False)
    assert (summary(mapped), mapped.unwanted) == ([("h/u", True, 2.5)], 1)
    assert (mapped.events[0].packets_sent, mapped.events[0].packets_received) == (5, 4)
    items = [
        {"link": "a", "at": T0, "probe": {"loss": 0, "rtts": [4.5]}},
        {"link": "b", "at": T0, "probe": {"loss": "n/a"}},
        {"link": "c", "probe": {"loss": 0}},
    ]
    mapped = topics.convert("wan/mad", json.dumps(items).encode(), False)
    assert summary(mapped) == [("mad/a", True, 4.5), ("mad/b", "?", None)]
    assert [each.reason for each in mapped.rejections] == ["invalid", "no_time"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"topic": "a"}, "the format prometheus has no topic"),
        ({"format": "json"}, "topic is missing"),
        ({"interval": "2d"}, "must be from 1s to 1d"),
        ({"event": {"ok": {"field": "up{a='b'}"}}}, "put its labels under labels"),
        ({"event": {"ok": {"field": "up", "above": 0, "below": 2}}}, "can have only one of"),
        ({"event": {"ok": {"field": "up", "above": "__import__('os')"}}}, "not a finite number"),
        ({"event": {"rtt_ms": {"field": "up", "above": 0}}}, "is not a valid value"),
    ],
)
def test_a_wrong_source_is_refused(changes, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        sources(s={"preset": "blackbox_exporter"} | changes)


def assert_can_be_journalled(mapped):
    for message in as_messages(mapped.events + mapped.doubts):
        reasons = {each.reason for each in decode(message, Receipt(T0, 10**9)).rejections}
        assert reasons <= {"future", "too_old", "invalid"}
    msgspec.json.encode([each.message.encode(errors="replace") for each in mapped.rejections])


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data))
        pieces = [
            rng.randbytes(1),
            b"",
            b"\\",
            b'"',
            b",",
            b" ",
            b"9" * 30,
            b"e999",
            b"\xed\xa0\x80",
        ]
        data[at : at + rng.choice([0, 1, 1, 3])] = rng.choice(pieces)
    return bytes(data)


def fuzz(rounds, seed):
    rng = random.Random(seed)
    labels = {"job": "j", "instance": "i", "host": "h", "replica": "r"}
    names = (
        "probe_success",
        "smokeping_requests_total",
        "smokeping_response_duration_seconds_count",
    )
    series = [(name, labels, [(T0, 1), (T0 + 1, 0), (T0 + 2, STALE)]) for name in names]
    metrics = MetricSources(sources(s={"preset": "smokeping_prober"}))
    ping = {"preset": "telegraf_ping", "topic": "line"}
    topics = TopicSources(
        sources(a=ping, b=ping | {"format": "telegraf_json", "topic": "json"}, c=ROUTER)
    )
    payloads = {
        "line": b'ping,host=h,url=u,x=y packets_received=1i,average_response_ms=1.5,s="a" 17',
        "json": telegraf_batch(),
        "wan/a": b'[{"link":"a","at":"2026-01-01T00:00:00Z","probe":{"loss":0,"rtts":[4.5]}}]',
    }
    events = 0
    for _ in range(rounds):
        results = [topics.convert(t, damaged(rng, data), False) for t, data in payloads.items()]
        for number, version in enumerate((VERSION_1, VERSION_2), 1):
            data = unpacked(series, number)
            body = packed(damaged(rng, data)) if rng.random() < 0.8 else damaged(rng, packed(data))
            with suppress(ValueError):
                results.append(convert(body, version, metrics)[0])
        for mapped in results:
            assert_can_be_journalled(mapped)
            events += len(mapped.events)
    return events


def test_damaged_input_gives_events_or_a_rejection():
    assert fuzz(1000, seed=1) > 500


name = st.text(st.sampled_from('ab ,="é'), min_size=1, max_size=5)


@given(name, name, name, st.text(st.sampled_from('a ,="\\\n#'), max_size=6))
def test_any_written_line_is_read_back(measurement, key, value, string):
    def escaped(text, marks):
        return re.sub(f"([{marks}])", r"\\\1", text)

    tag, text = escaped(key, ",= "), escaped(string, r'"\\')
    line = f'{escaped(measurement, ", ")},{tag}={escaped(value, ",= ")} {tag}="{text}"'
    assert decode_lines(line.encode()) == [Record(measurement, {key: value}, {key: string})]


@pytest.mark.parametrize("page", ["remote-write.md", "telegraf.md", "sources.md"])
def test_the_manual_shows_what_check_prints(page, tmp_path, capsys):
    """Each example of `check` uses the last configuration before it."""
    examples, config = 0, tmp_path / "site.yaml"
    config.write_text("{}")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(), re.S):
        if language == "yaml" and "sources" in yaml.safe_load(block):
            config.write_text(block)
            config_from(yaml.safe_load(block))
        elif language == "console":
            command, output = block.replace("\\\n", "").split("\n", 1)
            with pytest.raises(SystemExit) as ended:
                main(["check", str(config), *shlex.split(command)[4:]])
            assert (ended.value.code, capsys.readouterr().out) == (0, output)
            examples += 1
    assert examples


def test_prometheus_and_toml_accept_the_lines_to_paste(tmp_path):
    blocks = re.findall(
        r"```yaml\n(remote_write:.*?)```", (DOCS / "remote-write.md").read_text(), re.S
    )
    for block in blocks:
        (tmp_path / "prometheus.yml").write_text(block)
        command = [require("promtool"), "check", "config", tmp_path / "prometheus.yml"]
        subprocess.run(command, check=True, capture_output=True)
    assert len(blocks) == 2
    (block,) = re.findall(r"```toml\n(.*?)```", (DOCS / "telegraf.md").read_text(), re.S)
    (output,) = tomllib.loads(block)["outputs"]["influxdb"]
    assert output["urls"] == [f"http://{config_from({}).http.listen}"]
