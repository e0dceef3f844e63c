"""Named rule sets, the limits on loss and delay, and high-loss intervals, as users see them."""

import json
from fractions import Fraction

import numpy as np
import pytest

from monitor.cli.main import main
from monitor.config import config_from
from monitor.config.parsing.problems import ConfigError
from monitor.config.sections.probe_rules import probe_rule_warnings
from monitor.core.engine import Engine
from monitor.core.events import Loopback
from monitor.core.observation import Observation
from monitor.core.rule_changes import differences
from monitor.core.rules import FramesRules, LoopbackRules, Rules
from monitor.inputs.history.thinning import Thinner
from monitor.reports.model import RuleSet
from monitor.reports.render import as_html, as_table
from monitor.reports.sections.high_loss import HighLoss
from tests.reports.making import T0, json_of, period, report_of, row, stores_json, window
from tests.support.events import json_lines
from tests.support.stores import driven_store

LOSS_RULE = {"defaults": {"loopback": {"max_loss": "5%", "window": "15m"}}}
MAX_DELAY = {"defaults": {"loopback": {"max_delay": "150ms"}}}
MEF = {"defaults": {"standard": "MEF 10.3"}}
SAMPLE = {"sample_series": "probe"}


def pings(pattern, start=0, step=1, **fields):
    """`.` is a reply, `s` a slow reply, `x` a lost ping, and a space is no event."""
    results = {".": {"ok": True, "rtt_ms": 150}, "s": {"ok": True, "rtt_ms": 151}}
    common = {"connection": "a", "type": "loopback", "ok": False, **fields}
    return [
        {**common, "time": T0 + start + round(at * step, 3), **results.get(mark, {})}
        for at, mark in enumerate(pattern)
        if mark != " "
    ]


def frames(received, **fields):
    common = {"connection": "a", "type": "frames", "sent": 100, **fields}
    return [{**common, "time": T0 + at, "received": n} for at, n in enumerate(received)]


def outages(events, config, **query):
    figures = report_of(events, config, **query).connections[0].figures
    return [(each.start - T0, each.end - T0) for each in figures.outages]


def scattered(lost):
    return "x........." * lost + "." * (900 - 10 * lost)


def test_a_window_is_unavailable_only_over_the_limit():
    events = pings(scattered(45) + scattered(46) + scattered(0))
    assert outages(events, LOSS_RULE) == [(900, 1800)]
    assert outages(events, {}) == []


@pytest.mark.parametrize(
    "events",
    [
        pings("xxxxxxxx." * 100, step=0.1),
        [each | {"ok": True, "packets_sent": 9, "packets_received": 1} for each in pings("." * 90)],
        [each | {"rtts_ms": [None] * 8 + [20]} for each in pings("." * 90)],
        pings("." * 9, step=10, packets_sent=9, packets_received=1, **SAMPLE),
        pings("." * 9, step=10, seconds=10, packets_sent=90_000, packets_received=10_000),
    ],
)
@pytest.mark.parametrize(
    "config", [LOSS_RULE, *({"defaults": {"standard": s}} for s in ("G.827", "mef10.3", "y1540"))]
)
def test_attempts_count_and_not_seconds(events, config):
    assert outages(events, config) == [(0, 90)]


def test_one_lost_ping_is_no_outage_and_missing_time_stays_unknown():
    assert outages(pings("x" + "." * 14, start=885), LOSS_RULE) == []
    assert outages(pings("..x" + "." * 12, step=60, **SAMPLE), LOSS_RULE) == []
    found = row(json_of(pings("x." * 50 + " " * 700 + "." * 100), LOSS_RULE), "a")
    assert (found["unavailable_seconds"], found["unknown_seconds"]) == (200, 700)


def test_a_repeated_loss_counts_once_also_after_a_restart(tmp_path):
    events = pings(scattered(45) * 8, step=0.5)
    with driven_store(tmp_path, T0 + 3600, LOSS_RULE) as store:
        store.feed(events)
        store.checkpoint()
        (stream,) = store.live.engine.connections["a"].streams.values()
        assert T0 + 900 < stream.measurements.binned_until < T0 + 2700  # the others still wait
    with driven_store(tmp_path, T0 + 3600, LOSS_RULE) as store:
        store.feed([each for each in events if not each["ok"]])
        assert row(stores_json(tmp_path), "a")["unavailable_seconds"] == 0
        store.feed(pings("x", start=100.25))
    assert row(stores_json(tmp_path), "a")["unavailable_seconds"] == 900


def test_an_import_brings_its_attempts_once(tmp_path):
    (log := tmp_path / "pings.jsonl").write_bytes(json_lines(pings(scattered(45) + scattered(46))))
    (config := tmp_path / "config.yaml").write_text(
        json.dumps(LOSS_RULE | {"store": {"retention": "10y"}})
    )
    for _ in range(2):
        with pytest.raises(SystemExit, match="0"):
            main(["import", str(log), "--store", str(tmp_path / "store"), "--config", str(config)])
        found = row(stores_json(tmp_path / "store"), "a")
        assert (found["available_seconds"], found["unavailable_seconds"]) == (900, 900)


def test_evidence_that_is_set_aside_takes_its_attempts_with_it():
    engine = Engine(config_from(LOSS_RULE).rules_for)
    engine.apply([Loopback(connection="a", time=T0 + n, ok=n < 600 or n % 2) for n in range(900)])
    connection, observation = engine.connections["a"], Observation(T0 + 900, T0 + 900)
    (stream,) = connection.streams.values()

    def states():
        return [run.state.name for run in connection.timeline(T0, T0 + 900, observation)]

    removed = stream.cut(T0 + 600)
    assert states() == ["AVAILABLE", "UNKNOWN"]
    for _ in range(2):
        stream.put_back(removed)
        assert states() == ["UNAVAILABLE"]


def test_a_break_is_announced_at_once_but_counted_with_its_window(tmp_path):
    with driven_store(tmp_path, T0, LOSS_RULE) as store:
        announced, reported = [], 0
        live = store.live
        live.listeners.append(lambda c: announced.append((c.available, live.observation.now - T0)))
        for event in pings("." * 900 + "x.." * 10 + "." * 270 + "x" * 20 + "." * 590):
            store.at(event["time"] + 1)
            store.durable_state.state.apply([Loopback(**event_fields(event))])
            reported += len(live.engine.changed)
            list(live.refresh_due())
            if event["time"] == T0 + 1799:
                assert live.refresh_named("a").counters[1:] == (0, 0)
        assert announced == [(True, 901), (False, 1210), (True, 1801)]
        assert live.refresh_named("a").counters[:2] == (1778, 20)
        assert reported < 10


def event_fields(event):
    return {key: value for key, value in event.items() if key != "type"}


@pytest.mark.parametrize("fields", [{}, SAMPLE])
def test_a_slow_reply_is_bad_but_answered(fields):
    events = pings("." * 20 + "s" * 10 + "." * 19 + "s" + "." * 10, **fields)
    untimed = [event_fields(each) | {"type": "loopback", "rtt_ms": None} for each in events]
    for sent in (events, untimed + events, events + untimed):
        found = row(json_of(sent, MAX_DELAY), "a")
        assert (found["unavailable_seconds"], found["degraded_seconds"]) == (10, 1)
        assert (found["quality"]["loss_ratio"], found["quality"]["delay_max_ms"]) == (0, 151)


def test_the_mean_decides_whether_several_packets_are_slow():
    events = pings("." * 20)
    assert outages([e | {"rtts_ms": [100, None, 200]} for e in events], MAX_DELAY) == []
    assert outages([e | {"rtts_ms": [100, None, 201]} for e in events], MAX_DELAY) == [(0, 20)]


@pytest.mark.parametrize("config", [LOSS_RULE, MAX_DELAY])
def test_joined_samples_of_prometheus_give_the_same_timeline(config):
    pattern = "." * 70 + "s" + "." * 9 + "ss" + "." * 50 + "x...." * 4 + "." * 88
    samples = [Loopback(**event_fields(e)) for e in pings(pattern, step=15, **SAMPLE)]
    thinner = Thinner(Loopback(connection="a", ok=True, **SAMPLE), ["rtt_ms"])
    columns = zip(*((e.time, e.ok, [e.rtt_ms or np.nan]) for e in samples), strict=True)
    joined = thinner.add(*map(np.array, columns, (float, np.int8, float))) + thinner.finish()
    assert len(joined) < len(samples) / 3
    timelines = []
    for events in (samples, joined):
        engine = Engine(config_from(config).rules_for)
        engine.apply(events)
        timelines.append(engine.connections["a"].timeline(T0, T0 + 3600, Observation(2 * T0, 0)))
    assert timelines[0] == timelines[1]
    assert sum(run.state.name == "UNAVAILABLE" for run in timelines[0]) == 1


@pytest.mark.parametrize(
    ("standard", "of_frames", "of_pings"),
    [
        ("X.147", [(10, 70)], [(30, 60)]),
        ("ITU-T G.827", [(10, 65)], [(30, 68)]),
        ("MEF 10.3", [(30, 65)], [(30, 68)]),
        ("y.1563", [(30, 65)], [(30, 68)]),
        ("Y.1540", [], []),
    ],
)
def test_each_standard(standard, of_frames, of_pings):
    config = {"defaults": {"standard": standard}}
    received = [100] * 10 + [50] * 20 + [49] * 29 + [100] * 3 + [0] * 3 + [100] * 235
    assert outages(frames(received), config) == of_frames
    assert outages(pings("." * 30 + "x" * 30 + "....xxxx" + "." * 232), config) == of_pings


def test_y1540_takes_whole_windows_and_states_that_resolution():
    config = {"defaults": {"standard": "Y.1540"}}
    events = pings("." * 75 + "x" * 451 + "." * 74)
    assert outages(events, config) == [(300, 600)]
    assert row(json_of(events, config), "a")["resolution_seconds"] == 300


def test_the_most_specific_layer_wins_and_keys_override_their_standard():
    config = config_from(
        {
            "defaults": {"standard": "Y.1540", "frames": {"flr": "20%", "max_gap": 60}},
            "connections": {
                "eth-*": {"standard": "MEF 10.3"},
                "eth-1": {"frames": {"flr": "1%"}},
                "eth-2": {"standard": None},
            },
        }
    )
    found = {name: config.rules_for(name) for name in ("ip", "eth-0", "eth-1", "eth-2")}
    assert {name: (r.standard, r.frames.window, r.frames.flr) for name, r in found.items()} == {
        "ip": ("Y.1540", 300, Fraction(1, 5)),
        "eth-0": ("MEF 10.3", 1, Fraction(1, 2)),
        "eth-1": ("MEF 10.3", 1, Fraction(1, 100)),
        "eth-2": (None, 10, Fraction(1, 10)),
    }
    assert found["eth-2"] == Rules(frames=FramesRules(max_gap=60))
    stored = type(config).from_stored(config.to_stored())
    assert all(stored.rules_for(name) == rules for name, rules in found.items())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"standard": "G.826"}, "write one of G.827, X.147, MEF 10.3, Y.1563, Y.1540"),
        ({"loopback": {"max_loss": "100%"}}, "write a lower value"),
        ({"loopback": {"max_delay": 150}}, "write it with a unit"),
        ({"loopback": {"window": "2h"}}, "1h"),
    ],
)
def test_bad_keys_are_explained(keys, message):
    with pytest.raises(ConfigError, match=message):
        config_from({"defaults": keys})


@pytest.mark.parametrize(
    ("keys", "probe", "advice"),
    [
        ({"loopback": {"max_delay": "2s"}}, {}, ["raise the probe's timeout"]),
        ({"loopback": {"max_delay": "2s"}}, {"timeout": "3s"}, []),
        (LOSS_RULE["defaults"], {"rate": 10}, ["remove rate, or set frames.flr and frames.window"]),
        (MEF["defaults"], {"rate": 10}, []),
    ],
)
def test_a_probe_that_does_not_fit_the_limits_gets_a_warning(keys, probe, advice):
    config = config_from({"defaults": keys, "probes": [{"ping": "127.0.0.1", **probe}]})
    warnings = probe_rule_warnings(config.probes, config.rules_for)
    assert [each.partition("; ")[2] for each in warnings] == advice


def test_the_method_names_the_standard_and_the_departures_from_it():
    config = {"defaults": {"standard": "mef 10.3", "loopback": {"exit": 3, "max_delay": "0.2s"}}}
    events = pings("." * 20) + frames([100] * 20)
    report = report_of(events, config)
    for text in (as_table.render(report), as_html.render(report)):
        text = " ".join(text.split())
        assert "rule set for MEF 10.3, but with loopback.exit 3 instead of 10." in text
        assert "takes over 200 ms" in text
        assert "is bad if over 50% of frames are lost. Loss" in text
    assert json_of(events, config)["method"]["rule_sets"][0]["standard"] == "MEF 10.3"


def test_rules_keep_their_ids_unless_they_use_a_new_key():
    def id_of(**rules):
        return RuleSet(1, Rules(**rules), [], set(), set()).id

    assert (id_of(), id_of(frames=FramesRules(cir=5))) == ("0a3b6f68", "9cf469b7")
    assert len({id_of(), id_of(standard="X.147"), id_of(loopback=LoopbackRules(window=60))}) == 3


def test_differences_name_the_new_keys_where_they_apply():
    keys = {"chli_length": 3, "loopback": {"max_loss": "5%", "max_delay": "250us"}}
    new = config_from({"defaults": keys}).rules_for("a")
    assert {
        str(d): d.is_reapplicable for d in differences(Rules(), new, frozenset(["loopback"]))
    } == {
        "loopback.max_delay 0.25ms instead of none": False,
        "loopback.max_loss 0.05 instead of none": False,
        "chli_length 3 instead of 5": True,
    }
    assert [each.key for each in differences(Rules(), new, frozenset(["reply"]))] == ["chli_length"]


def lossy(pattern, direction):
    return frames([0 if mark == "x" else 100 for mark in pattern], direction=direction)


# Runs of 1, 4, 5 and 9 seconds, and then an outage.
BURSTS = "".join(("x" * length).ljust(20, ".") for length in (0, 1, 4, 5, 9)) + "x" * 10 + "." * 20
BOTH_WAYS = lossy(BURSTS, "forward") + lossy(("." * 21 + "xx").ljust(130, "."), "reverse")


def counts(events, config, **query):
    found = row(json_of(events, config, **query), "a")["high_loss"]
    return found and {side: (each["hli"], each["chli"]) for side, each in found.items()}


def test_high_loss_intervals_count_in_available_time_for_each_direction():
    assert counts(BOTH_WAYS, MEF) == {"forward": (19, 2), "reverse": (2, 0)}
    assert counts(BOTH_WAYS, {"defaults": MEF["defaults"] | {"chli_length": 2}}) == {
        "forward": (19, 3),
        "reverse": (2, 1),
    }
    assert counts(BOTH_WAYS, MEF | {"maintenance": [window(["a"], 82, 87)]})["forward"] == (14, 1)
    assert counts(BOTH_WAYS, MEF, **period(0, 60))["forward"] == (5, 0)
    assert counts(BOTH_WAYS, {}) is None
    report = report_of(BOTH_WAYS, MEF)
    assert "a forward 19 2" in " ".join(as_table.render(report).split())
    assert "High-loss intervals" in as_html.render(report)
    assert next(iter(HighLoss().data_table(report, "high-loss").rows)) == ("a", "forward", 19, 2)


def test_a_lost_probe_is_one_interval_however_many_streams_report_it():
    both = {"forward": (2, 0), "reverse": (2, 0)}
    slow = {"defaults": {"standard": "Y.1563", "loopback": {"interval": 5}}}
    assert counts(pings("...x...x...", step=5), slow) == both
    assert counts(pings("...x...x...", step=15, **SAMPLE), MEF) == both
    assert counts(pings("...xx...") + lossy("...xx...", None), MEF) == both


def test_a_longer_mef_interval_is_judged_as_a_whole():
    keys = {"standard": "MEF 10.3", "loopback": {"window": 10, "enter": 100, "exit": 100}}
    events = pings("xxxxx....." + "..xxxxxx.." * 5 + "...x......")
    assert counts(events, {"defaults": keys})["forward"] == (5, 1)


def test_objectives_for_high_loss_intervals():
    def objective(events, **query):
        config = {"defaults": MEF["defaults"] | {"objective": {"hli": 19, "chli": 1}}}
        assert "CHLI" in as_table.render(report_of(events, config, **query))
        found = row(json_of(events, config, **query), "a")["objective"]
        return [(found[part]["measured"], found[part]["verdict"]) for part in ("hli", "chli")]

    assert objective(BOTH_WAYS) == [(19, "met"), (2, "breached")]
    assert objective(BOTH_WAYS, **period(0, 1000)) == [(19, "undetermined"), (2, "breached")]
    status = [{"connection": "a", "type": "status", "time": T0, "up": True}]
    assert objective(status, **period(0, 60)) == [(None, "undetermined")] * 2
    month = period(0, 30 * 86400)
    assert objective(status + lossy("." * 60, None), **month) == [(0, "undetermined")] * 2
