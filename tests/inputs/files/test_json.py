import json

import pytest

from monitor.core.errors import AvailmonError
from monitor.inputs.files.importers import json_files

T0 = 1767225600
EVENTS = [
    {"connection": "a", "type": "ses", "time": T0 + second, "ses": 20 <= second < 35}
    for second in range(60)
]


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


@pytest.fixture(params=[100, json_files.BLOCK_CHARACTERS], autouse=True)
def block_size(request, monkeypatch):
    """With small blocks, block boundaries fall inside objects, strings and numbers."""
    monkeypatch.setattr(json_files, "BLOCK_CHARACTERS", request.param)


FORMS = {
    "lines": lines(EVENTS),
    "array on one line": json.dumps(EVENTS),
    "indented array": json.dumps(EVENTS, indent=2),
    "indented objects": "\n".join(json.dumps(event, indent="\t") for event in EVENTS),
    "windows": lines(EVENTS).replace("\n", "\r\n").encode("utf-16"),
    "comments": f"// {{exported}}\n{lines(EVENTS)}\n\n# the end\n",
    "shuffled and doubled": lines(EVENTS[::-2] + EVENTS[::2] + EVENTS),
    "quoted values": lines({key: str(value) for key, value in e.items()} for e in EVENTS),
    "capital keys": lines({key.title(): value for key, value in e.items()} for e in EVENTS),
    "other keys": lines(e | {"end": 5, "Seconds": 99, "direction": None} for e in EVENTS),
    "no zone": lines(e | {"time": f"2026-01-01 00:00:{n:02}"} for n, e in enumerate(EVENTS)),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_same_events(analyze, form):
    result = analyze(FORMS[form], strict=True)
    assert (result.names, result.span, result.outages()) == (["a"], (0, 60), [(20, 35)])


def test_a_single_object(analyze):
    assert analyze(json.dumps(EVENTS[30] | {"seconds": 10}, indent=1)).outages() == [(30, 40)]


@pytest.mark.parametrize("position", [0, 30, 60])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"connection": "a", "type":', "not valid JSON"),
        ('{"connection": "a", "ty', "not valid JSON"),
        ("garbage", "not valid JSON"),
        ('"text"', "an event must be a JSON object"),
        ("[1]", "an event must be a JSON object"),
        ('{"connection": "a", "type": "ses"}', "`time` is missing"),
        ('{"connection": "a", "time": 5, "ok": true}', "`type` must be one of"),
        ('{"connection": "a", "type": "loopback", "time": 5, "rtt_ms": 3}', "missing the required"),
        ('{"connection": "a", "type": "ses", "time": -5}', "`time`"),
        ('{"connection": "\\ud800", "type": "ses", "time": 5}', "`connection`"),
    ],
)
def test_a_bad_line_is_skipped_alone(analyze, position, line, cause):
    result = analyze(lines(EVENTS[:position]) + line + "\n" + lines(EVENTS[position:]))
    assert result.mentions(f"line {position + 1}: skipped: {cause}")
    assert (result.dataset.skipped_rows, result.span, result.outages()) == (1, (0, 60), [(20, 35)])


@pytest.mark.parametrize("indent", [None, 2])
def test_a_bad_item_of_an_array_is_skipped_alone(analyze, indent):
    text = json.dumps(EVENTS, indent=indent).replace(str(T0 + 1), "oops")
    result = analyze(text)
    assert result.mentions(f"line {8 if indent else 1}: skipped: not valid JSON")
    assert (result.dataset.skipped_rows, result.outages()) == (1, [(20, 35)])


def test_another_program_s_json(analyze):
    results = [
        {"type": "ping", "timestamp": T0 + 60 * n, "avg": -1 if n in (2, 3) else 9.5, "dst": "x"}
        for n in range(6)
    ]
    result = analyze(json.dumps(results), columns=["rtt_ms=avg", "connection=dst"])
    assert result.outages("x") == [(120, 240)]


def test_counters_are_put_in_order_across_files(analyze):
    samples = [
        {"connection": "a", "type": "frames", "time": T0 + 10 * n}
        | {"sent_total": 100 * n, "received_total": 100 * n - 50 * (n >= 3)}
        for n in range(6)
    ]
    result = analyze(lines(samples[::-2]), lines(samples[::2] + samples[:1]))
    assert (result.outages(), result.span) == ([(20, 30)], (0, 50))
    assert result.mentions("ignored because another event has the same timestamp: 1")


def test_events_over_a_limit_are_counted_as_skipped(analyze):
    text, config = lines([EVENTS[0], EVENTS[1] | {"connection": "b"}]), {"max_connections": 1}
    result = analyze(text, config={"ingest": config})
    assert (result.dataset.skipped_rows, result.mentions("ingest.max_connections")) == (1, True)
    with pytest.raises(AvailmonError, match="max_connections"):
        analyze(text, config={"ingest": config}, strict=True)


def test_similar_names_and_future_times_get_a_warning(analyze):
    result = analyze(lines([EVENTS[0], EVENTS[1] | {"connection": "A. ", "time": 2 * T0}]))
    assert result.mentions("'a' and 'A. ' look alike")
    assert result.mentions("future time counts as unknown")


@pytest.mark.parametrize("text", ["[]", "{}", "{", '{"events": []}', '{"a":' * 3000], ids=len)
def test_no_valid_event_is_an_error(analyze, text):
    with pytest.raises(AvailmonError):
        analyze(text)
