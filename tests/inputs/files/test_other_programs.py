"""The logs and exports of other programs."""

import json
from datetime import UTC, datetime

import pytest

from monitor.core.errors import AvailmonError

T0 = 1767225600
OUTAGE = [(100, 140)]
# A probe every 10 s, and whether it was answered.
PROBES = [(T0 + 10 * n, not 10 <= n < 14) for n in range(20)]


def stamp(time, form):
    return f"{datetime.fromtimestamp(time, UTC):{form}}"


def answer(*series):
    result = [{"metric": labels, "values": points} for labels, points in series]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


POINTS = [[time, str(int(ok))] for time, ok in PROBES]
LABELS = {"__name__": "probe_success", "job": "icmp", "instance": "gw"}


def telegraf_fields(ok):
    return {"packets_transmitted": 3, "packets_received": 2 * ok, "result_code": 1 - ok}


def mtr_report(time, ok):
    hops = [("r1", 0), ("???", 100), ("r3", 0), *[("edge.example", 10)] * ok]
    return "Mtr_Version,Start_Time,Status,Host,Hop,Ip,Loss%,Snt, ,Last,\n" + "".join(
        f"MTR.0.95,{time},OK,gw,{n},{name},{loss}.00,10,0,1.5\n"
        for n, (name, loss) in enumerate(hops, 1)
    )


def ping_run(ok, header="PING gw (192.0.2.1) 56(84) bytes of data.\n"):
    reply = "64 bytes from 192.0.2.1: icmp_seq=2 ttl=9 time=1.5 ms\n" * ok
    totals = f"2 packets transmitted, {ok:d} received, {100 - 50 * ok}% packet loss, time 1001ms"
    return f"{header}{reply}\n--- gw ping statistics ---\n{totals}\n"


FILES = {
    "prometheus": ("icmp/gw", answer((LABELS, POINTS), ({"__name__": "up"}, POINTS))),
    "influx lines": (
        "p 1/gw",
        "".join(
            f"cpu,host=p idle=9 {time}000000000\nping,host=p\\ 1,url=gw "
            + ",".join(f"{key}={value}i" for key, value in telegraf_fields(ok).items())
            + f" {time}000000000\n"
            for time, ok in PROBES
        ),
    ),
    "influx csv": (
        "gw",
        "".join(
            "#default,_result\n,result,table,_time,_value,_field,_measurement,url\n"
            + "".join(
                f",,0,{stamp(time, '%FT%TZ')},{telegraf_fields(ok)[field]},{field},ping,gw\n"
                for time, ok in PROBES
            )
            for field in telegraf_fields(True)
        ),
    ),
    "telegraf batch": (
        "gw",
        json.dumps(
            {
                "metrics": [
                    {"name": "ping", "tags": {"url": "gw"}, "timestamp": time}
                    | {"fields": telegraf_fields(ok)}
                    for time, ok in PROBES
                ]
            }
        ),
    ),
    "ripe atlas": (
        "7/gw",
        "\n".join(
            json.dumps(
                {"prb_id": 7, "msm_id": 1, "dst_name": "gw", "timestamp": time}
                | {"sent": 3, "rcvd": int(ok), "avg": 9.5 if ok else -1}
            )
            for time, ok in PROBES
        ),
    ),
    "mtr": ("gw", "".join(mtr_report(*probe) for probe in PROBES)),
    "date and ping": (
        "gw",
        "".join(f"=== {stamp(time, '%F %T')} ===\n{ping_run(ok)}" for time, ok in PROBES),
    ),
    "date and ping without a route": (
        "gw",
        "".join(
            f"{time}\n" + (ping_run(ok) if ok else "ping: connect: Network is unreachable\n")
            for time, ok in PROBES
        ),
    ),
    "fping summaries": (
        "gw",
        "".join(
            f"[{stamp(time + 10, '%T')}]\ngw : xmt/rcv/%loss = 5/{5 * ok}/{100 - 100 * ok}%\n"
            for time, ok in PROBES
        )
        + "gw : xmt/rcv/%loss = 100/80/20%\n",
    ),
}


@pytest.mark.parametrize("form", FILES)
def test_one_outage_as_each_program_writes_it(analyze, form):
    name, text = FILES[form]
    result = analyze(text, strict=True, start="2026-01-01")
    assert (result.all_outages(), result.figures().available_seconds) == ({name: OUTAGE}, 160)
    assert result.mentions("(--input-format)")


def test_influx_csv_with_old_mac_line_ends(analyze):
    assert analyze(FILES["influx csv"][1].replace("\n", "\r")).outages() == OUTAGE


def test_a_missing_sample_is_covered_but_a_longer_gap_is_unknown(analyze):
    points = POINTS[:2] + POINTS[5:9] + POINTS[10:]
    result = analyze(answer((LABELS, points)))
    assert (result.outages(), result.figures().unknown_seconds) == (OUTAGE, 30)


def test_one_failed_sample_is_not_an_outage(analyze):
    points = [[time, str(int(time != T0 + 50))] for time, _ in PROBES]
    figures = analyze(answer((LABELS, points))).figures()
    assert (figures.unavailable_seconds, figures.degraded_seconds) == (0, 10)


def test_a_label_separates_series_unless_it_names_a_replica(analyze):
    later = [[time + 3, value] for time, value in POINTS]

    def read(label):
        return analyze(answer((LABELS | {label: "a"}, POINTS), (LABELS | {label: "b"}, later)))

    assert read("module").names == ["icmp/gw/a", "icmp/gw/b"]
    assert read("replica").all_outages() == {"icmp/gw": OUTAGE}


def test_a_series_without_a_preset_must_be_named(analyze):
    text = answer((LABELS | {"__name__": "tunnel_ok"}, POINTS))
    with pytest.raises(AvailmonError, match=r"--map ok=FIELD.*\n.*tunnel_ok"):
        analyze(text)
    assert analyze(text, columns=["ok=tunnel_ok"]).outages() == OUTAGE


def test_a_ping_that_telegraf_could_not_send_is_unknown(analyze):
    text = "".join(
        f"ping,url=gw {'packets_received=1i' if ok else 'result_code=2i'} {time}\n"
        for time, ok in PROBES
    )
    result = analyze(text)
    assert (result.outages(), result.figures().unknown_seconds) == ([], 40)


def test_the_format_can_be_given(analyze):
    with pytest.raises(AvailmonError, match="not a complete answer"):
        analyze("time,ok\n", input_format="prometheus")


@pytest.mark.parametrize(
    ("reply", "pending", "error"),
    [
        (
            "octets de {} : {} temps=1,5 ms",
            "encore aucune réponse pour",
            "De r1 {} Hôte injoignable",
        ),
        ("bytes desde {}: {} tiempo=1.5 ms", "aún sin respuesta para", "Origen r1 {} Inaccesible"),
    ],
)
def test_translated_ping(analyze, reply, pending, error):
    def line(n):
        if n in range(10, 20):
            return f"[{T0 + n + 1.5}] {pending} icmp_seq={n + 1}\n"
        if n in range(20, 25):
            return f"[{T0 + n + 0.6}] {error.format(f'icmp_seq={n + 1}')}\n"
        return f"[{T0 + n + 0.5}] 64 {reply.format('gw', f'icmp_seq={n + 1} ttl=9')}\n"

    assert analyze("".join(map(line, range(40))), strict=True).outages("gw") == [(10, 25)]


@pytest.mark.parametrize(
    ("form", "needs_start"),
    [
        ("%T", True),
        ("%b %e %T", True),
        ("%Y%m%d%H%M%S", False),
        ("mar %d %b %Y %T UTC:", False),
        ("mer. %d %b. %Y %T UTC", False),
    ],
)
def test_stamps_before_the_lines_of_ping_across_new_year(analyze, form, needs_start):
    text = "".join(
        f"{stamp(T0 + n, form)} 64 bytes from gw: icmp_seq={n + 21} ttl=9 time=0 ms\n"
        for n in (*range(-20, -5), *range(10, 20))
    )
    if needs_start:
        with pytest.raises(AvailmonError, match="--start 2026-01-31"):
            analyze(text)
    assert analyze(text, strict=True, start="2025-12-31").outages() == [(-5, 10)]


def windows_ping(header, reply, failure):
    lines = [(0, header), *((n, reply) for n in range(20))]
    lines += [*((n, failure) for n in range(24, 50, 5)), *((n, reply) for n in range(50, 70))]
    return "".join(f"{stamp(T0 + n, '%d.%m.%Y %T')} - {text}\r\n" for n, text in lines)


ENGLISH = ("Pinging gw [192.0.2.1] with 32 bytes of data:", "Reply from ::1: time<1ms")


@pytest.mark.parametrize(
    "lines",
    [
        (*ENGLISH, "Reply from 192.0.2.9: TTL expired in transit."),
        (
            "Ping wird ausgeführt für gw mit 32 Bytes Daten:",
            "Antwort von 192.0.2.1: Bytes=32 Zeit=9ms TTL=57",
            "Zeitüberschreitung der Anforderung.",
        ),
        (
            "Envoi d’une requête 'Ping'  gw avec 32 octets de données\u00a0:",
            "Réponse de 192.0.2.1\u00a0: octets=32 temps=9 ms TTL=57",
            "Délai d’attente de la demande dépassé.",
        ),
    ],
)
def test_windows_ping(analyze, lines):
    result = analyze(windows_ping(*lines).encode("utf-16"), strict=True)
    assert (result.outages("gw"), result.figures().unknown_seconds) == ([(20, 50)], 0)


def test_an_unknown_message_of_windows_ping_is_named(follow_advice):
    text = windows_ping(*ENGLISH, "General failure.")
    assert follow_advice(text, after="failures, add").outages() == [(20, 50)]


@pytest.mark.parametrize("prefix", ["%FT%T+00:00 r1 ", "%b %e %T r1 ", "<189>1 %FT%TZ r1 "])
@pytest.mark.parametrize(
    "message",
    [
        "%LINEPROTO-5-UPDOWN: Line protocol on Interface e1, changed state to {}",
        "ifmgr[2]: %PKT_INFRA-LINK-3-UPDOWN : Interface e1, changed state to {}",
        "%ETHPORT-5-IF_{1}: Interface e1 is {0}",
        "mib2d[9]: SNMP_TRAP_LINK_{1}: ifIndex 5, ifAdminStatus up(1), ifOperStatus {0}, ifName e1",
        "kernel: igb 0000:03:00.0 e1: igb: e1 NIC Link is {}",
    ],
)
def test_syslog(analyze, prefix, message):
    lines = [(0, "cron[1]: started"), (200, "cron[1]: done")]
    lines[1:1] = [(n, message.format(s, s.upper())) for n, s in ((100, "down"), (140, "up"))]
    text = "".join(f"{stamp(T0 + n, prefix)}{line}\n" for n, line in lines)
    result = analyze(text, strict=True, start="2026-01-01")
    assert (result.outages("r1/e1"), result.figures().available_seconds) == (OUTAGE, 160)


def test_syslog_with_a_slow_line_protocol_and_a_shutdown(analyze):
    link = "%LINK-3-UPDOWN: Interface e1, changed state to "
    protocol = "%LINEPROTO-5-UPDOWN: Line protocol on Interface e1, changed state to "
    lines = [(100, link + "down"), (101, protocol + "down"), (110, link + "up")]
    lines += [(140, protocol + "up"), (200, link + "administratively down")]
    lines += [(201, protocol + "down"), (299, link + "up"), (300, protocol + "up")]
    result = analyze("".join(f"{stamp(T0 + n, '%FT%TZ')} r1 {text}\n" for n, text in lines))
    assert (result.outages(), result.figures().unknown_seconds) == (OUTAGE, 100)


def test_nagios(analyze):
    lines = [
        (0, "CURRENT HOST STATE: gw;UP;HARD;1;OK"),
        (30, "HOST ALERT: gw;DOWN;SOFT;1;lost"),
        (40, "HOST ALERT: gw;UP;SOFT;2;OK"),
        (50, "SERVICE ALERT: gw;Load;CRITICAL;HARD;3;high"),
        (100, "HOST ALERT: gw;DOWN;SOFT;1;lost"),
        (120, "HOST ALERT: gw;DOWN;HARD;2;lost"),
        (140, "HOST ALERT: gw;UP;HARD;1;OK"),
        (200, "Caught SIGTERM, shutting down..."),
        (260, "Nagios 4.4.6 starting... (PID=7)"),
        (300, "Auto-save of retention data completed successfully."),
    ]
    result = analyze("".join(f"[{T0 + n}] {text}\n" for n, text in lines), strict=True)
    assert (result.outages("gw"), result.span) == (OUTAGE, (0, 300))
    assert result.figures().unknown_seconds == 60


def test_a_loop_that_keeps_only_the_replies(follow_advice):
    reply = " 64 bytes from gw: icmp_seq=1 ttl=9 time=1.5 ms"
    text = "".join(f"{stamp(time, '%F %T')}{reply * ok}\n" for time, ok in PROBES)
    assert follow_advice(text, after="failures, add").all_outages() == {"gw": OUTAGE}


def test_a_loop_that_keeps_only_the_totals(analyze):
    text = "".join(f"{time} {ping_run(ok).splitlines()[-1]}\n" for time, ok in PROBES)
    assert analyze(text, strict=True).outages() == OUTAGE


def test_a_long_run_of_ping_is_timed_from_the_date_before_it(analyze):
    text = "Thu Jan  1 00:00:00 UTC 2026\nPING gw (192.0.2.1) 56(84) bytes of data.\n" + "".join(
        f"64 bytes from gw: icmp_seq={n + 1} ttl=9 time=1.5 ms\n"
        for n in (*range(100), *range(140, 200))
    )
    assert analyze(text, strict=True).outages() == OUTAGE


def test_a_loop_of_windows_ping(analyze):
    text = "".join(
        f"{stamp(time, '%F %T')}\n\n{ENGLISH[0]}\n{ENGLISH[1] if ok else 'Request timed out.'}\n"
        "Ping statistics for 192.0.2.1:\n  Packets: Sent = 1, Received = 0, Lost = 1 (100% loss),\n"
        for time, ok in PROBES
    )
    assert analyze(text, strict=True).outages() == OUTAGE


def test_a_configured_source_maps_a_file_as_it_maps_live_input(analyze):
    lines = "".join(
        f'bfd,router=r1,peer=p{peer} state="{state}" {(T0 + 15 * n) * 10**9}\n'
        for peer, states in enumerate(["Up Up Down Down Up Up", "Up Down Up Init Up Up"])
        for n, state in enumerate(states.split())
    )
    ok = {"field": "state", "values": {"up": True, "down": False}}
    event = {"type": "loopback", "connection": "{router}:{peer}", "ok": ok}
    result = analyze(lines, config={"sources": {"bfd": {"format": "influx", "event": event}}})
    assert result.all_outages() == {"r1:p0": [(30, 60)], "r1:p1": []}
    assert result.figures("r1:p1").unknown_seconds == 15
    assert result.mentions("line 10: skipped: source bfd: `ok`: 'Init' is not among")


def test_native_samples_are_read_the_same_beside_a_broken_line(analyze):
    events = (
        {"connection": "a", "type": "loopback", "time": T0 + 15 * n, "ok": n not in (2, 3)}
        | {"sample_series": "s", "sample_replica": "r", "sample_stale": n == 5}
        for n in range(8)
    )
    text = "".join(f"{json.dumps(event)}\n" for event in events)
    for result in (analyze(text), analyze(text + "{\n")):
        assert (result.outages(), result.figures().unknown_seconds) == ([(30, 60)], 15)
        assert not result.mentions("--interval")
