"""Sources: their configuration, the events that they give, and `availmon check` on a sample."""

import re
import shlex
from pathlib import Path

import msgspec
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from monitor.config import ConfigError, config_from, load_config
from monitor.inputs.mapping.topics import TopicSources
from monitor.inputs.payloads.native import Receipt, decode
from tests.support.processes import availmon

PAGE = (Path(__file__).parents[2] / "docs/sources.md").read_text()
FIRST, PRESET, OVERRIDING = re.findall(r"```yaml\n(.*?)```", PAGE, re.S)[:3]
WILL = {"preset": "online_offline", "topic": "tele/{device}/LWT"}
DELAY = {
    "format": "plain",
    "topic": "rtt/{host}",
    "event": {"type": "loopback", "connection": "{host}", "ok": True, "rtt_ms": {"field": "value"}},
}


def configured(source, **more):
    return config_from({"sources": {"s": source}, **more})


def convert(source, topic, payload, retained=False):
    return TopicSources(configured(source).sources).convert(topic, payload, retained)


def outcome(mapped):
    reasons = [each.reason for each in mapped.rejections]
    return [each.up for each in mapped.events], [each.up for each in mapped.doubts], reasons


@pytest.mark.parametrize(
    ("payload", "retained", "expected"),
    [
        (b"Online", False, ([True], [], [])),
        (b" OFFLINE\r\n", False, ([False], [], [])),
        (b"offline\0", False, ([False], [], [])),
        (b"", False, ([], [], [])),
        (b"asleep", False, ([], [True, False], ["invalid"])),
        (b"\xff", False, ([], [True, False], ["malformed"])),
        (b" " * 1024 + b"Online", False, ([], [True, False], ["malformed"])),
        (b"Online", True, ([True], [], [])),
        (b"Offline", True, ([], [False], ["no_time"])),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_what_a_payload_means(payload, retained, expected):
    assert outcome(convert(WILL, "tele/a/LWT", payload, retained)) == expected


def test_a_retained_copy_of_anything_that_expires_is_no_evidence():
    heartbeat = WILL | {"event": {"valid_for": "5m"}}
    assert convert(heartbeat, "tele/a/LWT", b"Online").events[0].valid_for == 300
    assert convert(heartbeat, "tele/a/LWT", b"Online", retained=True).events == []
    assert convert(DELAY, "rtt/a", b"12", retained=True).events == []


def test_a_field_gets_the_type_that_the_event_needs():
    (event,) = convert(DELAY, "rtt/007", b"12.5").events
    assert (event.connection, event.ok, event.rtt_ms) == ("007", True, 12.5)
    for payload in (b"nan", b"fast"):
        assert outcome(convert(DELAY, "rtt/a", payload)) == ([], [], ["invalid"])


@pytest.mark.parametrize(
    ("pattern", "topic", "name"),
    [
        ("tele/{device}/LWT", "tele/東京 {device}/LWT", "東京 {device}"),
        ("tele/{device}/LWT", "tele/a/b/LWT", None),
        ("a.b/{device}", "axb/c", None),
        ("+/{device}/#", "x/a", "a"),
        ("+/{device}/#", "x/a/b/c", "a"),
        ("{device}/up", "$SYS/up", None),
        ("$SYS/{device}", "$SYS/bridge", "bridge"),
    ],
)
def test_topics_match_as_at_a_broker(pattern, topic, name):
    mapped = convert(WILL | {"topic": pattern}, topic, b"online")
    assert (mapped and mapped.events[0].connection) == name


@given(
    st.text(st.characters(exclude_characters="/", codec="utf-8"), max_size=210),
    st.binary(max_size=20) | st.sampled_from([b"online", b"offline", b"1e999", b"null", b"7"]),
    st.booleans(),
)
def test_any_message_gives_valid_events_or_a_rejection(level, payload, retained):
    sources = TopicSources(config_from({"sources": {"a": WILL, "b": DELAY}}).sources)
    for topic in (f"tele/{level}/LWT", f"rtt/{level}"):
        mapped = sources.convert(topic, payload, retained)
        assert len(mapped.events) + len(mapped.rejections) == bool(payload)
        journalled = msgspec.json.encode(mapped.events + mapped.doubts)
        assert decode(journalled, Receipt(1_800_000_000, 60)).rejections == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"preset": "tasmota"}, "the preset 'tasmota' is not allowed; write online_offline"),
        ({"format": "xml"}, "sources.s.format: 'xml' is not allowed; write plain"),
        ({"topic": "tele/+/LWT"}, "the topic has no level {device}; write that in place of"),
        ({"topic": "tele/x{device}"}, "each label must fill a whole level"),
        ({"topic": "{device}/{device}"}, "have a name of its own"),
        ({"topic": "#/{device}"}, "is not a topic filter"),
        ({"topics": "a"}, "did you mean topic?"),
        ({"event": "status"}, "sources.s.event: must be a mapping"),
        ({"event": {"type": "will"}}, "event.type must be one of ses,"),
        ({"event": {"singal": "x"}}, "did you mean signal?"),
        ({"event": {"time": "5"}}, "event.time cannot be set"),
        (
            {"event": {"connection": {"device": None}}},
            "put text that starts with a label in quotes",
        ),
        ({"event": {"connection": "{device.__class__}"}}, "braces can hold only the name"),
        ({"event": {"direction": "north"}}, "event.direction: 'north' is not a valid value"),
        ({"event": {"up": {"field": "state"}}}, "has no field 'state'; write value"),
        ({"event": {"up": {"field": "value", "values": {"a": "maybe"}}}}, "neither true nor false"),
        ({"event": {"up": {"field": "value", "values": {"a": 1, "A": 0}}}}, "has a word twice"),
        ({"event": {"up": {"field": "value", "values": ["a"]}}}, "values must translate words"),
    ],
)
def test_a_wrong_source_is_refused_with_its_fix(changes, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        configured(WILL | changes)


def test_a_source_is_checked_against_the_rest_of_the_configuration():
    with pytest.raises(ConfigError, match=r"event\.ok is missing"):
        configured(DELAY | {"event": {"type": "loopback", "connection": "a"}})
    with pytest.raises(ConfigError, match="the monitor's own state messages"):
        configured(WILL, mqtt={"state_topic": "tele/state"})
    broker = {"url": "mqtt://127.0.0.1"}
    assert configured(WILL, mqtt=broker).warnings() == []
    assert "without a broker" in configured(WILL).warnings()[0]
    (warning,) = configured(WILL | {"topic": "{site}/{device}"}, mqtt=broker).warnings()
    assert "does not use the level {site}" in warning


def test_the_examples_of_the_manual(tmp_path):
    spelled_out = configured(yaml.safe_load(PRESET) | {"topic": WILL["topic"]})
    assert spelled_out.sources["s"].event == configured(WILL).sources["s"].event
    path = tmp_path / "site.yaml"
    path.write_text(OVERRIDING)
    mapped = TopicSources(load_config(path).sources).convert("sites/a/b/state", b"lost", False)
    assert [(each.connection, each.up) for each in mapped.events] == [("a/b", False)]
    path.write_text(FIRST)
    options, output = re.search(r"\$ availmon check site.yaml (.*)\n(.*\n)", PAGE).groups()
    done = availmon("check", path, *shlex.split(options))
    assert (done.returncode, done.stdout, done.stderr) == (0, output, "")


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (
            "--topic tele/a/LWT --payload asleep",
            1,
            "'asleep' is not among the words online, offline",
        ),
        ("--topic tele/a/LWT --payload Offline --retained", 1, "rejected as no_time"),
        ("--topic stat/a --payload Online", 1, "their topics are tele/{device}/LWT"),
        ("--payload Online", 2, "needs both --topic and --payload"),
    ],
)
def test_check_says_why_a_sample_gives_no_event(tmp_path, options, code, message):
    (tmp_path / "site.yaml").write_text(FIRST)
    done = availmon("check", tmp_path / "site.yaml", *options.split())
    assert (done.returncode, done.stdout) == (code, "")
    assert message in done.stderr
