import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from monitor.core.engine import Engine
from monitor.core.events import EVENT_TYPES
from monitor.core.observation import Observation
from monitor.core.rules import Rules
from monitor.inputs.payloads import native as decoding
from monitor.inputs.payloads.native import MAX_NESTING, Receipt, decode

NOW = 1_767_225_600
LIVE = Receipt(NOW, max_age=3600)
REASONS = {"malformed", "invalid", "too_deep", "no_time", "future", "too_old"}


def event(connection="a", **fields):
    return {"connection": connection, "type": "ses", "time": NOW, **fields}


def text(connection="a", **fields):
    return json.dumps(event(connection, **fields))


def outcome(payload, receipt=None):
    events, rejections = decode(payload.encode() if isinstance(payload, str) else payload, receipt)
    return [each.connection for each in events], [each[:2] for each in rejections]


def nested(levels):
    return json.loads("[" * levels + "]" * levels)


@pytest.mark.parametrize(
    "payload",
    [
        json.dumps([event("a"), event("b")]),
        json.dumps([event("a"), event("b")], indent=2),
        f" \n[{text('a')},{text('b')}]\n",
        f"{text('a')}\n{text('b')}",
        f"\r\n{text('a')}\r\n\r\n{text('b')}\r\n",
        f"\ufeff{text('a')}\n{text('b')}",
        f"\ufeff[{text('a')},{text('b')}]",
        text("a") + text("b"),
        json.dumps(event("a"), indent=2) + "\n" + json.dumps(event("b"), indent=2),
    ],
)
def test_every_layout_gives_the_same_events(payload):
    assert outcome(payload) == (["a", "b"], [])


def test_an_empty_array_is_no_fault():
    assert outcome("[]") == ([], [])


@pytest.mark.parametrize(
    ("time", "seconds"),
    [
        (NOW, NOW),
        (NOW + 0.25, NOW + 0.25),
        (NOW * 1000 + 250, NOW + 0.25),
        (NOW * 10**6 + 250_000, NOW + 0.25),
        (NOW * 10**9 + 250_000_000, NOW + 0.25),
        (str(NOW), NOW),
        (10**11 - 1, 10**11 - 1),
        (10**11, 10**8),
        (10**14, 10**8),
        (10**17, 10**8),
        ("2026-01-01T00:00:00Z", NOW),
        ("2026-01-01t01:00:00.25+01:00", NOW + 0.25),
        ("2025-12-31T23:59:60Z", NOW - 1),
    ],
)
def test_times_become_epoch_seconds(time, seconds):
    assert [each.time for each in decode(text(time=time).encode()).events] == [seconds]


def test_the_last_nanosecond_stays_in_its_second():
    [decoded] = decode(text(time=NOW * 10**9 - 1).encode()).events
    assert int(decoded.time) == NOW - 1


def test_a_live_event_without_a_time_is_stamped_on_receipt():
    assert decode(b'{"connection":"a","type":"reply"}', LIVE).events[0].time == NOW


def test_unknown_fields_nulls_and_whole_floats_are_taken():
    payload = text(type="frames", sent=500.0, received=430, direction=None, site={"rack": [1]})
    [frames] = decode(payload.encode()).events
    assert (frames.sent, frames.received, frames.direction) == (500, 430, None)


@pytest.mark.parametrize(
    ("fields", "reason", "words"),
    [
        ({"type": "ping"}, "invalid", "`type` must be one of ses, loopback"),
        ({"type": None}, "invalid", "`type`"),
        ({"connection": None}, "invalid", "`connection`"),
        ({"connection": ""}, "invalid", "`connection`"),
        ({"connection": "é" * 201}, "invalid", "200"),
        ({"connection": 17}, "invalid", "`connection`"),
        ({"direction": "up"}, "invalid", "forward or reverse"),
        ({"seconds": 0}, "invalid", "`seconds`"),
        ({"seconds": 1.5}, "invalid", "`seconds`"),
        ({"seconds": 400 * 86400 + 1}, "invalid", "`seconds`"),
        ({"ses": "yes"}, "invalid", "`ses`"),
        ({"errored_blocks": 3}, "invalid", "needs `blocks`"),
        ({"type": "loopback"}, "invalid", "`ok`"),
        ({"type": "status"}, "invalid", "`up`"),
        ({"type": "status", "up": True, "valid_for": 0}, "invalid", "`valid_for`"),
        ({"type": "frames", "sent": 5}, "invalid", "`received`"),
        ({"type": "frames", "sent": -1, "received": 0}, "invalid", "`sent`"),
        ({"type": "frames", "sent": 2**64, "received": 0}, "invalid", "64 bits"),
        ({"type": "frames", "sent": 1, "received_total": 1}, "invalid", "not both"),
        ({"type": "frames", "sent": 1, "received": 1, "class": "be"}, "invalid", "cir or eir"),
        ({"type": "calls", "call_seconds": -1}, "invalid", "`call_seconds`"),
        ({"time": "yesterday"}, "invalid", "not a time"),
        ({"time": "2026-01-01T00:00:00"}, "invalid", "no time zone"),
        ({"time": -1}, "invalid", "1970"),
        ({"time": True}, "invalid", "`time`"),
        ({"time": NOW + 61}, "future", "61 s ahead"),
        ({"time": NOW, "seconds": 61}, "future", "start of the interval"),
        ({"time": NOW + 10 * 365 * 86400}, "future", "check both clocks"),
        ({"time": NOW - 3601}, "too_old", "ingest.max_age"),
        ({"note": nested(MAX_NESTING)}, "too_deep", "64 levels"),
    ],
)
@pytest.mark.parametrize("layout", ["[{},{},{}]", "{}\n{}\n{}"])
def test_an_invalid_event_is_rejected_alone(fields, reason, words, layout):
    payload = layout.format(text("before"), text(**fields), text("after")).encode()
    assert outcome(payload, LIVE) == (["before", "after"], [(2, reason)])
    assert words in decode(payload, LIVE).rejections[0].message


@pytest.mark.parametrize(
    "fields",
    [
        {"time": NOW + 60},
        {"seconds": 60},
        {"time": NOW - 3600},
        {"connection": "é" * 200},
        {"note": nested(MAX_NESTING - 1)},
        {"note": "[{" * 200},
    ],
)
def test_an_event_at_a_limit_is_taken(fields):
    assert outcome(text(**fields), LIVE)[1] == []


@pytest.mark.parametrize("receipt", [None, LIVE._replace(retained=True)])
def test_files_and_retained_messages_need_a_time(receipt):
    assert outcome(text(time=None), receipt) == ([], [(1, "no_time")])


@pytest.mark.parametrize(
    "line", [b'{"connection":"x","ty', b"hello", b'{"connection":"\xff"}', b'{"rtt_ms":NaN}']
)
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_broken_line_spoils_only_itself(line, place):
    lines = [text("a").encode(), text("b").encode()]
    lines.insert(place, line)
    assert outcome(b"\n\n".join(lines)) == (["a", "b"], [(2 * place + 1, "malformed")])


def test_glued_objects_are_judged_one_by_one():
    glued = text("a") + text("x", seconds=0) + text("b")
    assert outcome(glued) == (["a", "b"], [(1, "invalid")])
    assert outcome(f"oops\n{glued}") == (["a", "b"], [(1, "malformed"), (2, "invalid")])


def test_a_pretty_printed_event_is_found_by_its_first_line():
    events = [event("a"), event("x", seconds=0), event("b")]
    payload = "\n".join(json.dumps(each, indent=2) for each in events)
    assert outcome(payload) == (["a", "b"], [(6, "invalid")])


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        ("", "malformed"),
        (" \n ", "malformed"),
        (text()[:-1], "malformed"),
        (json.dumps(event(), indent=2)[:-1], "malformed"),
        (json.dumps([event(), event()], indent=2)[:-1], "malformed"),
        (text().encode("utf-16"), "malformed"),
        ("17", "invalid"),
        ("[null]", "invalid"),
        pytest.param("[" * 100_000, "too_deep", id="unclosed"),
        pytest.param("[" * 100_000 + "]" * 100_000, "too_deep", id="closed"),
    ],
)
def test_what_holds_no_event_is_one_rejection(payload, reason):
    assert outcome(payload) == ([], [(1, reason)])


def test_a_message_of_nothing_but_faults_is_cut_short(monkeypatch):
    monkeypatch.setattr(decoding, "MAX_REJECTIONS", 3)
    rejections = decode(json.dumps([0] * 10).encode()).rejections
    assert len(rejections) == 4
    assert "the rest was not read" in rejections[-1].message


_FIELDS = (
    "connection time direction seconds ses blocks errored_blocks ok rtt_ms class sent received "
    "errored extra sent_total received_total extra_total attempts disconnects call_seconds up "
    "signal valid_for"
)
_VALUES = st.one_of(
    st.sampled_from([None, True, 0, 1, 20, 2**64 - 1, 10**400, 1e308, "", "reverse", "\ud800"]),
    st.integers(NOW - 4000, NOW + 100),
    st.floats(),
    st.text(max_size=5),
    st.lists(st.integers(), max_size=1),
)
_EVENTS = st.builds(
    lambda kind, fields: event(type=kind, ok=True, up=True, sent=20, received=1) | fields,
    st.sampled_from(EVENT_TYPES),
    st.dictionaries(st.sampled_from(_FIELDS.split()), _VALUES, max_size=3),
)


@settings(max_examples=300)
@given(st.lists(_EVENTS, min_size=1, max_size=4), st.sampled_from([None, LIVE]))
def test_each_line_is_rejected_or_fit_for_the_engine(events, receipt):
    lines = [json.dumps(each).encode() for each in events]
    taken, rejections = decode(b"\n".join(lines), receipt)
    assert len(taken) + len(rejections) == len(lines)
    assert {each.reason for each in rejections} <= REASONS
    # No event's fate depends on its neighbours, nor on whether the quick way could be taken.
    alone = [decode(line + b"\n?", receipt).events for line in lines]
    # Only the attempts without a time are moved, by some microseconds.
    for each, other in zip(taken, (each for found in alone for each in found), strict=True):
        assert 0 <= each.time - other.time < 1e-5
        assert each == replace(other, time=each.time)

    engine = Engine(lambda name: Rules())
    assert engine.apply(taken) == []
    for connection in engine.connections.values():
        assert connection.timeline(0, NOW, Observation(NOW, NOW))[-1].end == NOW


@settings(max_examples=300)
@given(st.integers(0, 150), st.integers(0, 20), st.binary(max_size=6), st.booleans())
def test_a_damaged_message_gives_rejections_and_never_an_error(start, length, noise, as_array):
    whole = (json.dumps([event()] * 3) if as_array else "\n".join([text()] * 3)).encode()
    events, rejections = decode(whole[:start] + noise + whole[start + length :], LIVE)
    assert events or rejections
    assert all(each.reason in REASONS and each.message for each in rejections)
    assert as_array or events


@pytest.mark.parametrize("spoilt", ["NaN", '"\\ud800"', "[" * 5000 + "]" * 5000, "tru"])
def test_an_item_that_is_not_json_spoils_only_itself(spoilt):
    items = [text(), text()[:-1] + f', "rtt_ms": {spoilt}}}', text(connection='a,"]')]
    events, rejections = decode(f"[{', '.join(items)}]".encode(), LIVE)
    assert (len(events), [each.position for each in rejections]) == (2, [2])


def test_a_backlog_that_is_mostly_too_old_keeps_its_recent_end():
    old = b'{"connection":"a","type":"ses","time":1}\n' * 60_000
    events, rejections = decode(old + text().encode(), LIVE)
    assert (len(events), len(rejections)) == (1, 60_000)
