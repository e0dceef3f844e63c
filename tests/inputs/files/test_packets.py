"""Each importer passes on the round-trip times and packet counts that its files have."""

import json

import msgspec
import pytest

from monitor.cli.input_options import PingsAs, read_options
from monitor.config import config_from
from monitor.core.errors import UsageError
from monitor.inputs.files.diagnostics import Diagnostics
from monitor.inputs.files.ordering import OrderedEvents
from monitor.inputs.files.packets import PACKET_FIELDS
from monitor.inputs.files.reading import read_files
from tests.inputs.files.conftest import T0

NO_LOSS = {"packets_sent": 0}


class Reading:
    def __init__(self, path, config=None, **flags):
        self.messages, settings = [], config_from(config or {})
        diagnostics, options = Diagnostics(self.messages.append), read_options(settings, **flags)
        with OrderedEvents() as events:
            read_files([path], options, diagnostics, lambda *_: None, events, settings.sources)
            self.events = [event for batch in events.batches() for event in batch]
        self.said = " ".join([*self.messages, *diagnostics.notes])
        self.packets = [
            {key: value for key, value in msgspec.to_builtins(e).items() if key in PACKET_FIELDS}
            for e in self.events
        ]
        assert not diagnostics.skipped, self.said


@pytest.fixture
def read(tmp_path):
    def read(text, **flags):
        (path := tmp_path / "link.txt").write_text(text)
        return Reading(str(path), **flags)

    return read


def table(header, *rows):
    return f"time,{header}\n" + "".join(f"{T0 + 60 * n},{row}\n" for n, row in enumerate(rows))


def burst(sent, received, lowest=None, mean=None, highest=None):
    times = {"rtt_min_ms": lowest, "rtt_ms": mean, "rtt_max_ms": highest} if mean else {}
    return {"packets_sent": sent, "packets_received": received, **times}


HEADER = "PING 192.0.2.1 (192.0.2.1) 56(84) bytes of data.\n"


def reply(sequence, rtt, stamp=""):
    return f"{stamp}64 bytes from 192.0.2.1: icmp_seq={sequence} ttl=57 time={rtt} ms\n"


def test_a_ping_log_gives_each_time_once(read):
    lines = [reply(n, rtt, f"[{T0 + n}.5] ") for n, rtt in ((1, 20.1), (1, 99), (3, "22,5"))]
    cut_off = f"[{T0 + 4}.5] 64 bytes from 192.0.2.1: icmp_seq=4 ttl=57 time=2"
    log = HEADER + "".join(lines) + cut_off
    found = read(log)
    assert found.packets == [{"rtt_ms": 20.1}, {}, {"rtt_ms": 22.5}, {}]
    assert [event.ok for event in found.events] == [True, False, True, True]


def test_pings_with_one_timestamp_stay_apart_and_in_order(read):
    rtts = [20, 20, 35, 10]
    log = HEADER + "".join(
        reply(4 * second + n + 1, rtt, f"[{T0 + second}] ")
        for second in range(1, 4)
        for n, rtt in enumerate(rtts)
        if (second, n) != (2, 1)
    )
    found = read(log)
    assert [event.rtt_ms for event in found.events][-12:] == [*rtts, 20, None, 35, 10, *rtts]
    assert len({event.time for event in found.events}) == len(found.events)


def test_pings_as_frames_list_their_times(read):
    log = HEADER + "".join(reply(n, 20 + n, f"[{T0 + n / 5}] ") for n in (1, 2, 4, 5))
    assert read(log, pings_as=PingsAs.frames).packets == [{"rtts_ms": [21, 22, None, 24, 25]}]


def test_windows_ping(read):
    results = ("time=26ms TTL=57", "time=26ms TTL=57", "time<1ms TTL=57")
    lines = [f"2026-01-01 00:00:00 Reply from 192.0.2.1: bytes=32 {each}\n" for each in results]
    found = read("".join(lines) + "2026-01-01 00:00:05 Request timed out.\n")
    assert found.packets == [{"rtt_ms": 26}, {"rtt_ms": 26}, {"rtt_ms": 1}, {}]
    assert len({event.time for event in found.events}) == 4 and "<1 ms counts as 1 ms" in found.said


@pytest.mark.parametrize(
    ("replies", "sent", "expected"),
    [
        (reply(1, 20), 1, {"rtt_ms": 20}),
        (reply(1, 20) + reply(3, 30), 4, {"rtts_ms": [20, None, 30, None]}),
        (reply(3, 30), 4, burst(4, 2, 20, 25, 30)),
        ("", 4, burst(4, 2, 20, 25, 30)),
    ],
)
def test_a_loop_of_ping(read, replies, sent, expected):
    totals = f"{sent} packets transmitted, {min(sent, 2)} received, 50% packet loss, time 3004ms\n"
    run = HEADER + replies + totals + "rtt min/avg/max/mdev = 20.000/25.000/30.000/5.000 ms\n"
    assert (
        read("".join(f"2026-01-01 00:0{n}:00\n{run}" for n in range(3))).packets == [expected] * 3
    )


def test_summaries_of_fping(read):
    log = (
        "[00:00:10]\ngw : xmt/rcv/%loss = 10/9/10%, min/avg/max = 17.3/24.9/35.1\n"
        "[00:00:20]\ngw : xmt/rcv/%loss = 10/0/100%\n"
        "gw : xmt/rcv/%loss = 20/9/55%, min/avg/max = 17.3/24.9/35.1\n"
    )
    found = read(log, start="2026-01-01 00:00:00")
    assert found.packets == [burst(10, 9, 17.3, 24.9, 35.1), {"rtts_ms": [None] * 10}]


def test_mtr_gives_the_figures_of_the_target(read):
    hops = (
        (0, 1, "192.0.2.1", 50, "4,4,3,6"),
        (0, 2, "192.0.2.9", 10, "15,16,12,21"),
        (60, 1, "192.0.2.1", 0, "4,4,3,6"),
    )
    log = "Mtr_Version,Start_Time,Status,Host,Hop,Ip,Loss%,Snt, ,Last,Avg,Best,Wrst,StDev,\n"
    for second, hop, address, loss, times in hops:
        log += f"MTR.0.95,{T0 + second},OK,192.0.2.9,{hop},{address},{loss}.00,20,0,{times},0.6\n"
    assert read(log).packets == [burst(20, 18, 12, 16, 21), burst(20, 0)]


def test_ripe_atlas(read):
    common = {"prb_id": 1, "msm_id": 2, "dst_name": "a", "sent": 3, "rcvd": 2}
    common |= {"min": 20, "avg": 25, "max": 30}
    singles = [{"rtt": 20}, {"rtt": 21, "dup": 1}, {"x": "*"}, {"rtt": 30}]
    results = [{"result": singles}, {}, {"rcvd": 0, "min": -1, "avg": -1, "max": -1}]
    text = json.dumps([common | r | {"timestamp": T0 + 240 * n} for n, r in enumerate(results)])
    assert read(text).packets == [{"rtts_ms": [20, None, 30]}, burst(3, 2, 20, 25, 30), burst(3, 0)]


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("ok,rtt_ms", ("1,20", "0,2000", "1,oops"), [{"rtt_ms": 20}, {}, {}]),
        ("ok,latency (s)", ("1,0.0215", "1,30 ms"), [{"rtt_ms": 21.5}, {"rtt_ms": 30}]),
        ("RTT (\u00b5s)", ("21500", ""), [{"rtt_ms": 21.5}, {}]),
        ("rtt", ("1.2 s", "450 us"), [{"rtt_ms": 1200}, {"rtt_ms": 0.45}]),
        (
            "sent,received,best,avg_ms,worst",
            ("5,4,10,20,30", "5,0,0,0,0"),
            [burst(5, 4, 10, 20, 30), burst(5, 0)],
        ),
        ("sent,loss %", ("4,25", "4,100"), [burst(4, 3), burst(4, 0)]),
        ("loss %", ("0", "20", "100"), [burst(5, 5), burst(5, 4), burst(5, 0)]),
        ("ok,rtts_ms", ("1,20 - 30",), [{"rtts_ms": [20, None, 30]}]),
        ("ping_ms,jitter", ("20,1.5",), [NO_LOSS | {"rtt_ms": 20, "jitter_ms": 1.5}]),
        ("received,avg_ms", ("4,20", "0,"), [NO_LOSS | {"rtt_ms": 20}, NO_LOSS]),
        ("connected", ("1", "1", "1", "0"), [NO_LOSS] * 4),
        ("result", ("up", "up", "up", "down"), [NO_LOSS] * 4),
        ("ok,seconds", ("1,60", "0,60"), [NO_LOSS] * 2),
    ],
)
def test_tables(read, header, rows, expected):
    found = read(table(header, *rows))
    assert found.packets == expected and "assumed" not in found.said


def test_a_table_of_frames_has_delay_too(read):
    found = read(table("sent,lost,ping_avg_ms,ping_worst", "250,1,57.7,106", "250,250,0,0"))
    assert found.packets == [{"rtt_ms": 57.7, "rtt_max_ms": 106}, {}]


def test_a_time_without_a_unit_is_announced_and_can_be_corrected(read):
    text = table("latency", "0.021", "0.5", "9999")
    assert "--set rtt_unit=s" in read(text).said and "assumed to be in milli" in read(text).said
    found = read(text, constants=["rtt_unit=s"])
    assert found.packets == [{"rtt_ms": 21}, {"rtt_ms": 500}, {}] and "assumed" not in found.said
    with pytest.raises(UsageError, match="write one of s, ms"):
        read(text, constants=["rtt_unit=hours"])


def test_the_user_can_give_the_packets_of_a_row(read):
    text = table("received", "4", "0")
    assert "--set packets_sent=NUMBER" in read(text).said
    assert read(text, constants=["packets_sent=5"]).packets == [burst(5, 4), burst(5, 0)]


def test_a_loss_without_a_unit(read):
    text = table("loss", "0", "0.5")
    assert read(text).packets == [burst(2, 2), burst(2, 1)] and "ratios from 0" in read(text).said
    assert read(text, statuses=["100=down"]).packets == [burst(200, 200), burst(200, 199)]
    text = table("ok,transmitted,loss", "1,10,0", "1,10,3")
    assert read(text).packets == [NO_LOSS] * 2 and "--map lost=loss" in read(text).said
    counted = read(text, constants=["type=loopback"], columns=["lost=loss"])
    assert counted.packets == [burst(10, 10), burst(10, 7)]


def test_round_trip_times_beside_states_are_announced_as_unused(read):
    assert "--set type=loopback" in read(table("up,rtt_ms", "1,20", "0,", "1,20")).said


def test_rows_with_one_timestamp_are_separate_attempts_within_that_second(read):
    found = read("time,ok\n" + f"{T0},1\n" * 9 + f"{T0},0\n{T0 + 1},1\n")
    assert len({event.time for event in found.events}) == 11
    assert [int(event.time) for event in found.events] == [T0] * 10 + [T0 + 1]


def test_own_events_keep_their_fields_if_an_option_changes_them(read):
    fields = {"rtts_ms": [20.5, None, -1], "jitter_ms": 0.5} | burst(3, 2, 1.5, 2.5, 3.5)
    event = {"connection": "a", "type": "loopback", "time": T0, "ok": True, **fields}
    assert read(json.dumps(event), constants=["connection=b"]).packets == [fields]


def test_grafana_has_a_column_for_each_series(read):
    labels = 'instance=""a"", job=""icmp""'
    rtt = f'"probe_icmp_duration_seconds{{{labels}, phase=""rtt""}}"'
    both = table(f'"probe_success{{{labels}}}",{rtt}', "1,0.02", "0,0")
    assert read(both).packets == [{"rtt_ms": 20}, {}]
    assert read(table(rtt, "0.0213"), columns=["rtt_ms=*"]).packets == [{"rtt_ms": 21.3}]
    states = table('"node_network_carrier{device=""e0""}"', "1")
    assert read(states, columns=["ok=*"]).packets == [NO_LOSS]
    assert "has no unit" in read(table("a,b", "20,30"), columns=["rtt_ms=*"]).said


def range_answer(*series):
    result = [
        {
            "metric": {"__name__": name, "job": "j", "instance": "a", **labels},
            "values": [[T0 + 15 * n, str(value)] for n, value in enumerate(values)],
        }
        for name, labels, values in series
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


@pytest.mark.parametrize("config", [None, {"sources": {"s": {"preset": "blackbox_exporter"}}}])
def test_an_answer_of_prometheus_is_joined_by_labels_and_stamp(read, config):
    text = range_answer(
        ("probe_icmp_duration_seconds", {"phase": "rtt"}, [0.02, 0, 0.03]),
        ("probe_icmp_duration_seconds", {"phase": "setup"}, [1, 2, 3]),
        ("probe_success", {}, [1, 0, 1]),
    )
    found = read(text, config=config)
    assert found.packets == [{"rtt_ms": 20}, {}, {"rtt_ms": 30}] and "jitter" not in found.said


def test_a_query_that_repeats_samples_is_noted(read):
    rtts = ("probe_icmp_duration_seconds", {"phase": "rtt"}, [0.02, 0.02, 0.03, 0.03])
    assert (
        "jitter is therefore too low"
        in read(range_answer(rtts, ("probe_success", {}, [1] * 4))).said
    )


def test_a_port_state_among_probes_gives_no_loss(read):
    text = range_answer(("probe_success", {}, [1]), ("ifOperStatus", {"ifName": "e0"}, [1]))
    assert read(text).packets == [{}, NO_LOSS]


TELEGRAF = {
    "average_response_ms": 20,
    "maximum_response_ms": 30,
    "minimum_response_ms": 10,
    "packets_received": 4,
    "packets_transmitted": 5,
}


@pytest.mark.parametrize("config", [None, {"sources": {"s": {"preset": "telegraf_ping"}}}])
def test_telegraf_with_all_fields_in_one_line_or_one_in_each(read, config):
    pairs = [f"{key}={value}" for key, value in TELEGRAF.items()]
    rows = (f"2026-01-01T00:00:00Z,{value},{key},ping,h,u\n" for key, value in TELEGRAF.items())
    for text in (
        f"ping,host=h,url=u {','.join(pairs)} {T0}\n",
        "".join(f"ping,host=h,url=u {pair} {T0}\n" for pair in pairs),
        "_time,_value,_field,_measurement,host,url\n" + "".join(rows),
    ):
        found = read(text, config=config)
        # A source maps every line. Equal events are repeats, and count once.
        assert found.packets[0] == burst(5, 4, 10, 20, 30)
        assert all(event == found.events[0] for event in found.events)


def test_other_fields_of_telegraf(read):
    line = f"net_response,server=db result_code=0i,response_time=0.004 {T0}\n"
    assert read(line).packets == [{"rtt_ms": 4}]
    line = f"ping,url=u result_code=0i,average_response_ms=20 {T0}\n"
    assert read(line).packets == [NO_LOSS | {"rtt_ms": 20}]
    lines = "".join(f"ping,url=u percent_packet_loss={50 * n} {T0 + n}\n" for n in range(3))
    assert read(lines).packets == [burst(2, 2), burst(2, 1), burst(2, 0)]
