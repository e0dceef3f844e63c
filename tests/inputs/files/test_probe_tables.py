"""Tables of probes and polls: what their values mean, and which links they are about."""

import json

import pytest

from monitor.core.errors import AvailmonError

T0 = 1767225600
OUTAGE = [(300, 420)]


def probes(header, good, bad, *, count=20, failed=range(10, 14), step=30):
    """By default, a probe every 30 s. Those from 300 s to 420 s fail."""
    rows = (f"{T0 + step * n},{bad if n in failed else good}\n" for n in range(count))
    return f"{header}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("columns", "good", "bad"),
    [
        ("status", "Success", "TimedOut"),
        ("status", "Success", "DestinationNetworkUnreachable"),
        ("Ergebnis", "OK", "Zeitüberschreitung der Anforderung."),
        ("whatever", "online", "offline"),
        ("status", "1", "0"),
        ("status", "1", "2"),
        ("status", "up(1)", "lowerLayerDown(7)"),
        ("ifOperStatus", "1", "7"),
        ("admin_status,oper_status", "up,up", "up,down"),
        ("status", "200", "503"),
        ("http_code", "301", "000"),
        ("exit_code", "0", "1"),
        ("failed", "false", "true"),
        ("error,latency", ",12.5", "i/o timeout,3001.2"),
        ("success,rtt_ms", "true,12.5", "false,3001.2"),
        ("status,rtt", "0,12.5", "2,"),
        ("status,rtt", "OK,12.5", "OK,-1"),
        ("status,signal", "up,-71", "down,-113"),
        ("status,duration", "up,0.2", "down,5"),
        ("rtt", "12.5", "9999"),
        ("rtt", "12.5", "-1"),
        ("rtt", "12.5", "2000"),
        ("rtt", "0.312", "0.000"),
        ("Latency (ms)", "12", "Request timed out"),
        ("sent,received", "3,2", "3,0"),
        ("packet_loss", "20%", "100%"),
        ("loss", "0.2", "1"),
        ("ping", "1", "0"),
        ("sent,received", "10,10", "10,0"),
    ],
)
def test_ways_to_say_that_a_probe_failed(analyze, columns, good, bad):
    result = analyze(probes(f"time,{columns}", good, bad), strict=True)
    assert (result.outages(), result.figures().available_seconds) == (OUTAGE, 480)


@pytest.mark.parametrize(
    ("columns", "good", "bad", "after"),
    [
        ("status", "up", "kaputt", "failures, add"),
        ("status", "up", "it's broken", "failures, add"),
        ("status", "up", "", "failures, add"),
        ("status", "200", "404", "failures, add"),
        ("ok", "1", "2", "failures, add"),
        ("rc", "0", "2", "failures, add"),
        ("rtt", "12.5", "ERR", "failures, add"),
        ("host,rtt", "a,12.5", "a", "failures, add"),
        ("host,status", "a,up", "a,sorry, no luck", "failures, add"),
        ("status", "0", "1", "exit status, add"),
        ("status", "0", "2", "exit status, add"),
        ("status", "1", "9", "if 1 does, add"),
        ("rtt", "3", "0", "lost probes, add"),
        ("loss", "0", "20", "was lost, add"),
        ("rtt,fine", "12.5,true", "2001.5,false", "it did, add"),
        ("lost", "0", "1", "means lost, add"),
    ],
)
def test_an_unclear_value_is_refused_and_the_advice_works(follow_advice, columns, good, bad, after):
    result = follow_advice(probes(f"time,{columns}", good, bad), after=after)
    assert (result.outages(), result.figures().available_seconds) == (OUTAGE, 480)


def test_a_code_that_first_appears_late_in_the_file(analyze):
    text = probes("time,status,rtt", "0,9.5", "1,", count=3500, failed=range(3400, 3404))
    assert analyze(text).outages() == [(102000, 102120)]


def test_each_guess_is_shown_with_its_option(analyze):
    text = "when,peer,status,ms,cpu\n" + "".join(
        f"2026-01-01 00:0{n}:00,gw,{int(n > 5)},{'' if n > 5 else 9},0.{n}\n" for n in range(9)
    )
    assert [
        message.partition("link.txt: ")[2] or message for message in analyze(text).messages
    ] == [
        "in 'status', 0 is up, 1 is down (--status VALUE=up, =down or =unknown)",
        "the format is a table (--input-format)",
        "reading the rows as loopback events, when as time, ms as rtt_ms, peer as connection, "
        "status as ok (--map FIELD=COLUMN, --set type=TYPE)",
        "not used: cpu (if one names the link: --map connection=COLUMN)",
        "times without a zone are read as UTC (--timezone)",
        "the interval of gw is 60 s (--interval)",
    ]


def test_an_option_overrides_a_guessed_meaning(analyze):
    text = probes("time,rtt", "12.5", "0")
    assert analyze(text).mentions("0 is a lost probe (--status 0=up)")
    assert analyze(text, statuses=["0=up"]).outages() == []
    assert analyze(text, statuses=["0=unknown"]).figures().unknown_seconds == 120


def test_zero_is_judged_for_each_link(analyze):
    text = "time,host,rtt\n" + "".join(
        f"{T0 + n},lan,{n % 2}\n{T0 + n},wan,{0 if 20 <= n < 35 else 31}\n" for n in range(60)
    )
    assert analyze(text).all_outages() == {"lan": [], "wan": [(20, 35)]}


@pytest.mark.parametrize("column", ["ok", "status"])
@pytest.mark.parametrize("row", ["{},#REF!", "{},unknown", "17672x,up", "{},up,up"])
def test_one_unreadable_row_is_unknown_and_is_not_bridged(analyze, column, row):
    lines = probes(f"time,{column}", "up", "up").splitlines()
    lines[6] = row.format(T0 + 150)
    figures = analyze("\n".join(lines)).figures()
    assert (figures.unavailable_seconds, 30 <= figures.unknown_seconds <= 60) == (0, True)


@pytest.mark.parametrize("row", [f"{T0 + 1000},a,dwon", "2026-13-01 00:16,a,down", "2026-01-0"])
def test_a_state_is_not_held_across_an_unreadable_change(analyze, row):
    text = f"time,host,state\n{T0},a,down\n{T0 + 999},a,up\n{row}\n{T0 + 5000},a,up\n"
    assert analyze(text).figures().available_seconds <= 2


def test_a_poll_expires_when_polling_stops(analyze):
    lines = probes("time,state", "up", "down").splitlines(keepends=True)
    text = "".join(lines[:4] + lines[9:])
    assert analyze(text).figures().unknown_seconds == 150
    assert analyze(text, constants=["type=status"]).figures().unknown_seconds == 0


def test_a_time_out_that_delays_the_next_probe(analyze):
    times = [*range(30), *range(30, 72, 6), *range(72, 100), 100, *range(112, 130)]
    rows = "".join(f"{T0 + time},{not (30 <= time < 72 or time == 100)}\n" for time in times)
    assert analyze(f"time,ok\n{rows}").outages() == [(30, 72)]


def test_a_change_of_the_interval(analyze):
    times = [*range(0, 600, 10), *range(600, 1800, 60)]
    rows = "".join(f"{T0 + time},{not 1200 <= time < 1500}\n" for time in times)
    assert analyze(f"time,ok\n{rows}").outages() == [(1200, 1500)]


def links(header, names, *, count=20, by_link=False, offset=0):
    """The last link fails from 300 s to 420 s."""
    rows = [
        (n, f"{T0 + 30 * n + offset * i},{name},{int(name != names[-1] or not 10 <= n < 14)}\n")
        for i, name in enumerate(names)
        for n in range(count)
    ]
    return f"time,{header},ok\n" + "".join(row for _, row in (rows if by_link else sorted(rows)))


@pytest.mark.parametrize("by_link", [False, True])
@pytest.mark.parametrize(
    ("header", "names", "failed"),
    [
        ("dest", ["a", "b"], "b"),
        ("Gegenstelle", ["Bad Ems", "Köln"], "Köln"),
        ("nr", ["1", "2"], "2"),
        ("host,type", ["a,v4", "a,v6"], "a/v6"),
        ("src,dst", ["a,x", "a,y", "b,x"], "b/x"),
        ("router,Anschluss", ["a,1", "b,1", "b,2"], "b/2"),
        ("host,ip", ["a,192.0.2.1", "b,192.0.2.2"], "b"),
        ("connection,af", ["a,4", "a,6"], "a/6"),
    ],
)
def test_the_columns_that_tell_links_apart(analyze, header, names, failed, by_link):
    outages = analyze(links(header, names, count=1100, by_link=by_link)).all_outages()
    assert (len(outages), outages[failed]) == (len(names), OUTAGE)


def test_links_that_are_probed_in_turn(analyze):
    assert analyze(links("x", ["a", "b"], offset=15)).all_outages() == {"a": [], "b": [(315, 435)]}


def test_columns_that_vary_within_one_link(analyze):
    text = "time,host,ip,ttl,why,shift,ok\n" + "".join(
        f"{T0 + 30 * n},a,192.0.2.{n * n % 7},{55 + n**3 % 5 % 2},"
        f"{'cut' if 10 <= n < 14 else 'fine'},{'early' if n < 12 else 'late'},{not 10 <= n < 14}\n"
        for n in range(40)
    )
    result = analyze(text)
    assert (result.all_outages(), result.mentions("not used: ip, ttl")) == ({"a": OUTAGE}, True)


def test_links_that_an_option_merges_get_a_warning(analyze):
    result = analyze(links("host,port", ["a,1", "a,2"]), columns=["connection=host"])
    assert (result.names, result.mentions("use --map connection=host+port")) == (["a"], True)


def test_a_doubtful_column_in_a_log_of_changes(follow_advice):
    rows = [(0, "Bad Ems", "up"), (7, "Köln", "up"), (50, "Köln", "down"), (61, "Bad Ems", "down")]
    rows += [(90, "Bad Ems", "up"), (400, "Köln", "up")]
    text = "time,Wo,state\n" + "".join(f"{T0 + time},{name},{up}\n" for time, name, up in rows)
    result = follow_advice(text, after="If it does, add")
    assert result.all_outages() == {"Bad Ems": [(61, 90)], "Köln": [(50, 400)]}


def test_a_second_name_that_differs_only_between_files(follow_advice):
    first = probes("time,host,interface,ok", "r1,wan,1", "r1,wan,0")
    second = probes("time,host,interface,ok", "r1,lte,1", "r1,lte,1")
    result = follow_advice(first, second, after="two links, add")
    assert result.all_outages() == {"r1/lte": [], "r1/wan": OUTAGE}


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_a_table_without_a_header(analyze, separator):
    text = links("x", ["192.0.2.1", "192.0.2.2"]).partition("\n")[2].replace(",", separator)
    assert analyze(text).all_outages() == {"192.0.2.1": [], "192.0.2.2": OUTAGE}


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Oslo,Bergen", "Bergen"),
        ("192.0.2.1,192.0.2.2", "192.0.2.2"),
        ('"{instance=""a"", job=""j""}","{instance=""b"", job=""j""}"', "j/b"),
    ],
)
def test_a_column_for_each_link(analyze, header, name):
    outages = analyze(probes(f"Time,{header}", "1,1", "1,0")).all_outages()
    assert (len(outages), outages[name]) == (2, OUTAGE)


def test_a_column_of_round_trips_for_each_link(analyze):
    text = probes("Time,Oslo,Bergen", "8.5,12", "8.5,-1")
    with pytest.raises(AvailmonError, match=r"--map 'rtt_ms=\*'"):
        analyze(text)
    assert analyze(text, columns=["rtt_ms=*"]).all_outages() == {"Bergen": OUTAGE, "Oslo": []}


def test_uptime_kuma(analyze):
    codes = [1] * 5 + [3] * 2 + [1] * 3 + [2, 0, 0, 0] + [1] * 6
    text = "id|important|monitor_id|status|time|ping|duration\n" + "".join(
        f"{n}|0|4|{code}|{T0 + 30 * n}|{'17' * (code == 1)}|30\n" for n, code in enumerate(codes)
    )
    result = analyze(text)
    assert (result.outages("4"), result.figures().unknown_seconds) == (OUTAGE, 60)


@pytest.mark.parametrize("form", ["26010100{:02}{:02}", "2026010100{:02}{:02}"])
def test_times_that_are_only_digits(analyze, form):
    rows = [{"t": int(form.format(n // 2, n % 2 * 30)), "ok": not 10 <= n < 14} for n in range(20)]
    result = analyze(json.dumps(rows))
    assert (result.outages(), result.mentions("YYMMDDhhmmss")) == (OUTAGE, True)


def test_probes_that_come_in_bursts(analyze):
    rows = (f"{T0 + 30 * n + k},{not 10 <= n < 14}\n" for n in range(20) for k in range(3))
    assert analyze("time,ok\n" + "".join(rows)).outages() == OUTAGE


def test_probes_at_a_rough_interval(analyze):
    rows = (f"{T0 + 30 * n + n * n % 5 * 5},{not 10 <= n < 15}\n" for n in range(21))
    result = analyze("time,ok\n" + "".join(rows))
    assert (result.outages(), result.figures().unknown_seconds) == ([(300, 450)], 0)


def test_many_links_with_numbers_for_names(analyze):
    outages = analyze(links("cell", [str(n) for n in range(100, 180)])).all_outages()
    assert (len(outages), outages["179"]) == (80, OUTAGE)


def test_changes_that_are_mostly_zero_may_be_exit_statuses(follow_advice):
    text = f"time,status\n{T0},0\n{T0 + 300},1\n{T0 + 420},0\n{T0 + 900},1\n{T0 + 901},0\n"
    assert follow_advice(text, after="exit status, add").outages() == [*OUTAGE, (900, 901)]
    assert follow_advice(text, after="if 1 does, add").outages() == [
        (0, 300),
        (420, 900),
        (901, 902),
    ]


@pytest.mark.parametrize("stamp", ["[2026-01-01 {}]", "Thu Jan  1 {} UTC 2026:"])
def test_a_timestamp_and_a_sentence_on_each_line(analyze, stamp):
    text = "".join(
        f"{stamp.format(f'00:{n // 2:02}:{n % 2 * 30:02}')} Internet is "
        + ("not reachable\n" if 10 <= n < 14 else "UP\n")
        for n in range(20)
    )
    assert analyze(text, strict=True).outages() == OUTAGE


def test_a_name_in_an_inner_object(analyze):
    rows = [
        {"ts": T0 + 30 * n, "target": {"host": host}, "ok": host == "a" or not 10 <= n < 14}
        for n in range(20)
        for host in "ab"
    ]
    assert analyze(json.dumps(rows)).all_outages() == {"a": [], "b": OUTAGE}


def test_a_time_of_twelve_digits_that_a_spreadsheet_has_grouped(analyze):
    assert analyze('time,up\n"260,101,000,000",1\n260101000100.0,1\n').span == (0, 61)


def test_an_empty_column_of_round_trips_is_not_an_outage(follow_advice):
    assert follow_advice(probes("time,rtt", "", ""), after="was lost, add").outages() == [(0, 600)]


def test_a_log_of_failures_only_gets_a_warning(analyze):
    assert analyze(probes("time,status", "down", "down")).mentions("no row says up")


@pytest.mark.parametrize(("second", "warns"), [("down", True), ("up", False)])
def test_two_links_without_a_name_get_a_warning_if_they_disagree(analyze, second, warns):
    rows = (f"{T0 + 30 * n},{state}\n" for n in range(20) for state in (second, "up"))
    assert analyze("time,status\n" + "".join(rows)).mentions("both up and down at 20") is warns
