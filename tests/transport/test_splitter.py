import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES
from monitor.transport.splitter import TOO_LARGE, Splitter


def split(data, size=2**16):
    splitter = Splitter()
    chunks = [data[start : start + size] for start in range(0, len(data), size)]
    return [raw_event for chunk in [*chunks, b""] for raw_event in splitter.feed(chunk)]


LAYOUTS = [
    lambda objects: "\n".join(map(json.dumps, objects)),
    lambda objects: "".join(json.dumps(each, ensure_ascii=False) + "\r\n\r\n" for each in objects),
    lambda objects: json.dumps(objects),
    lambda objects: json.dumps(objects, indent=2, ensure_ascii=False),
    lambda objects: "\n".join(json.dumps(each, indent=2) for each in objects),
    lambda objects: "\n".join(json.dumps([each]) for each in objects),
]
TEXT = st.text(st.sampled_from('{}[],"\\\n aé😀\u2028'), max_size=30)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300) | TEXT,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(TEXT, inner, max_size=2),
    max_leaves=4,
)


@given(
    st.lists(st.dictionaries(TEXT, VALUES, max_size=3), max_size=4),
    st.sampled_from(LAYOUTS),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.integers(1, 50),
)
def test_any_layout_cut_anywhere_gives_the_same_objects(objects, layout, encoding, size):
    raw_events = split(layout(objects).encode(encoding), size)
    assert [raw_event.error for raw_event in raw_events if raw_event.error] == []
    assert [json.loads(raw_event.text) for raw_event in raw_events] == objects
    assert not any(b"\n" in raw_event.text for raw_event in raw_events)


@given(st.text('{}[],":1 \n\\a', max_size=30), st.integers(1, 50))
def test_whatever_one_line_holds_the_lines_after_it_are_kept(junk, size):
    data = junk.replace("\n", "") + '\n{"n":1}\n{"n":2}\n'
    raw_events = [
        raw_event
        for raw_event in split(data.encode(), size)
        if raw_event.line > 1 and not raw_event.error
    ]
    assert [(raw_event.line, raw_event.text) for raw_event in raw_events] == [
        (2, b'{"n":1}'),
        (3, b'{"n":2}'),
    ]


@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b'{"a":1,\n\n{"b":2}', [(1, 0, "not valid JSON"), (3, 0, "")]),
        (b'{"a":\n{"b":2}\n', [(1, 0, "not valid JSON"), (2, 0, "")]),
        (b'{"a":"cut\n{"b":2}\n{"c', [(1, 0, "not valid JSON"), (2, 0, ""), (3, 0, "not valid")]),
        (b'[INFO] started\n{"b":2}\n', [(1, 1, "not a JSON object"), (2, 0, "")]),
        (b'[{"a":1},{"b":oops}, {"c":3}]', [(1, 1, ""), (1, 2, "not valid JSON"), (1, 3, "")]),
        (b'[7,{"c":3}]', [(1, 1, "not a JSON object"), (1, 2, "")]),
        (b'[\n {\n  "a": x,\n  "b": 1\n },\n {\n }\n]', [(2, 1, "not valid JSON"), (6, 2, "")]),
        (b'[{"a":1},\n', [(1, 1, ""), (2, 0, "the array has no closing")]),
        (gzip.compress(b'{"a":1}\n' * 99, mtime=0), [(1, 0, "this is compressed")]),
    ],
)
def test_an_error_has_its_location_and_the_other_objects_are_kept(data, expected, size):
    raw_events = split(data, size)
    assert [(raw_event.line, raw_event.item) for raw_event in raw_events] == [
        each[:2] for each in expected
    ]
    for raw_event, (_, _, error) in zip(raw_events, expected, strict=True):
        assert raw_event.error.startswith(error) and bool(raw_event.error) == bool(error)


def test_an_object_comes_out_as_soon_as_it_is_whole():
    assert [raw_event.text for raw_event in Splitter().feed(b'[{"a":1}, {"b"')] == [b'{"a":1}']


def test_a_line_that_is_too_long_or_too_deeply_nested_is_rejected_alone():
    too_long = b'{"a":"' + b"x" * (2 * MAX_MESSAGE_BYTES) + b'"}\n'
    too_deep = b'{"a":' + b"[" * 100_000 + b"\n"
    raw_events = split(too_long + too_deep + b"{}", 2**20)
    assert [raw_event.error for raw_event in raw_events] == [
        TOO_LARGE,
        "JSON nested too deeply; flatten it",
        "",
    ]
