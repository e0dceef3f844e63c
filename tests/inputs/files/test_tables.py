import gzip
import lzma

import pytest

from monitor.core.errors import AvailmonError, UsageError

T0 = 1767225600
CLEAN = """connection,type,time,seconds,ok,rtt_ms,sent,received
Málaga,loopback,2026-01-01T00:00:00Z,100,true,38.5,,
Málaga,loopback,2026-01-01T00:01:40Z,20,false,,,
Málaga,loopback,2026-01-01T00:02:00Z,60,true,41.25,,
pvc,frames,2026-01-01T00:00:00Z,10,,,12000,11990
pvc,frames,2026-01-01T00:00:10Z,10,,,12000,900
"""
HEAD, BODY = CLEAN.split("\n", 1)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def test_the_clean_table(analyze):
    result = analyze(CLEAN)
    assert (result.outages("Málaga"), result.outages("pvc")) == ([(100, 120)], [(10, 20)])
    assert (result.span, result.messages, result.dataset.notes) == ((0, 180), [], [])


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("á", "a\u0301", 1),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "xz of utf-16": lzma.compress(CLEAN.encode("utf-16")),
    "semicolons": SEMICOLONS,
    "points for thousands": SEMICOLONS.replace("12000", "12.000").replace("11990", "11.990"),
    "commas for thousands": CLEAN.replace("12000", '"12,000"'),
    "whole numbers with a point": CLEAN.replace("12000", "12000.000").replace(",10,", ",10.0,"),
    "bars": CLEAN.replace(",", " | "),
    "sep line": "sep=;\n" + SEMICOLONS,
    "header words": "Connection, TYPE ,Time,Seconds,OK,RTT (ms),Sent,Received\n" + BODY,
    "titles": f"Link report, January\nDate,2026-02-01\nHost,probe\n\n{CLEAN}",
    "commented header": f"# {HEAD}\n# made by hand\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,,\n  \n"),
    "two files joined": f"{HEAD}\n{BODY}\ufeff{CLEAN}",
    "words for truth": CLEAN.replace("true", "UP", 1).replace("true", "Yes").replace("false", "0"),
    "units": CLEAN.replace("38.5", "38.5 ms").replace(",60,", ",0:01:00,"),
    "newest first": HEAD + "\n" + "\n".join(reversed(BODY.splitlines())),
    "no zone": CLEAN.replace("Z,", ",").replace("01T", "01 "),
    "notes over two lines": CLEAN.replace("\n", ',"see\nticket, 7"\n').replace(
        '"see\nticket, 7"', "note", 1
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it(analyze, form):
    assert analyze(SAVED[form], strict=True).everything() == analyze(CLEAN).everything()


def test_a_guessed_code_page_is_reported_once(analyze):
    assert ["cp1252" in message for message in analyze(SAVED["code page"]).messages] == [True]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,loopback,1767225600,1,perhaps,,,", "`ok`: 'perhaps' is neither up nor down"),
        ("a,loopback,1767225600,1,,,,", "missing the required field `ok`"),
        ("a,loopback,noon,1,true,,,", "`time`: 'noon' is not a date"),
        ("a,loopback,1.76723E+09,1,true,,,", "`time`: a spreadsheet has rounded"),
        (",loopback,1767225600,1,true,,,", "missing the required field `connection`"),
        ("a,ping,1767225600,1,true,,,", "`type` must be one of"),
        ("a,frames,1767225600,1,,,#N/A,5", "`sent`: '#N/A' is not a number"),
        ("a,frames,1767225600,1,,38,5,10,10", "the row has 9 cells, but the header has 8"),
        ("a,ses,17672", "the row has 3 of the header's 8 cells"),
    ],
)
def test_a_bad_row_is_skipped_alone_with_its_line_and_cause(analyze, row, cause):
    text = f"Title\n{HEAD}\n\n{row}\n{BODY}"
    result = analyze(text)
    assert result.mentions(f"link.txt, line 4: skipped: {cause}")
    assert result.everything() == (*analyze(CLEAN).everything()[:2], 1)
    with pytest.raises(AvailmonError, match=r"line 4.*\n.*--strict"):
        analyze(text, strict=True)


def test_many_skipped_rows_are_counted_not_listed(analyze):
    result = analyze(CLEAN + "a,ses,never,,,,,\n" * 50)
    assert (len(result.messages), result.dataset.skipped_rows) == (11, 50)
    assert result.mentions("50 rows skipped")


def test_an_unclosed_quote_does_not_hide_later_rows(analyze):
    rows = "".join(f"{T0 + 60 * n},{n != 2},\n" for n in range(1, 5))
    assert analyze(f'time,up,note\n{T0},1,"19 inch\n{rows}').outages() == [(120, 180)]


def test_an_ambiguous_number_is_not_guessed(analyze):
    result = analyze(f"time;sent;received\n{T0};20;20\n{T0 + 1};1.000;20\n")
    assert result.mentions("line 3: skipped: `sent`: in '1.000' the separator could mark thousands")


def test_mapped_columns_and_fixed_values(analyze):
    text = f"Wann,Leitung,Ergebnis\n{T0},x,1\n{T0 + 10},x,0\n{T0 + 20},x,1\n"
    result = analyze(
        text,
        columns=["time=wann", "connection=Leitung", "ok=Ergebnis"],
        constants=["type=loopback", "seconds=10"],
    )
    assert (result.outages("x"), result.span) == ([(10, 20)], (0, 30))


def test_changes_of_state_with_common_column_names(analyze):
    text = "Date,Time,Service,State\n" + "".join(
        f"2026-01-01,00:0{minute}:00,{name},{state}\n"
        for minute, name, state in [
            (0, "a", "up"),
            (0, "b", "up"),
            (1, "a", "down"),
            (3, "a", "up"),
        ]
    )
    result = analyze(text)
    assert (result.outages("a"), result.outages("b")) == ([(60, 180)], [])
    assert result.mentions("Service as connection")


def test_loss_in_percent_per_burst(analyze):
    text = "t_start,t_end,packet_loss,packets\n" + "".join(
        f"{T0 + 120 * n},{T0 + 120 * n + 25},{loss},250\n" for n, loss in enumerate([10, 10.4, 0])
    )
    with pytest.raises(AvailmonError, match=r"may not be outages.*--map loss_percent="):
        analyze(text)
    result = analyze(text, columns=["sent=packets", "loss_percent=packet_loss"])
    assert (result.outages("link"), result.figures().available_seconds) == ([(120, 145)], 50)


def probes(header, row):
    rtts = [20, 21, -3, 22, 20, -4, "", -4, 23, 20]
    times = [T0 + 240 * n + (n == 3) * 4 for n in range(len(rtts))]
    return header + "".join(
        row.format(time=time, rtt=rtt, ok=rtt not in ("", -3, -4))
        for time, rtt in zip(times, rtts, strict=True)
    )


def test_the_interval_of_a_sampled_log_is_inferred(analyze):
    result = analyze(probes("epoch;rtt\n", "{time};{rtt}\n"))
    assert (result.outages(), result.span) == ([(1200, 1920)], (0, 2400))
    assert result.mentions("every 240 s")


def test_a_configured_interval_is_not_overruled(analyze):
    config = {"defaults": {"loopback": {"interval": 200}}}
    assert analyze(probes("epoch;rtt\n", "{time};{rtt}\n"), config=config).span == (0, 2360)


def test_native_events_get_advice_but_no_inferred_interval(analyze):
    text = probes("connection,type,time,ok\n", "a,loopback,{time},{ok}\n")
    result = analyze(text)
    assert (result.outages(), result.mentions("add --interval 240")) == ([], True)
    assert analyze(text, interval="4m").outages() == [(1200, 1920)]


def test_sparse_counts_cover_their_interval_unless_they_have_a_type(analyze):
    text = "time,sent,lost\n" + "".join(f"{T0 + 60 * n},100,0\n" for n in range(4))
    assert analyze(text).figures().available_seconds == 240
    typed = text.replace("time,", "type,time,").replace("\n1", "\nframes,1")
    assert analyze(typed.replace("lost", "received")).mentions("add --set seconds=60")


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("", {}, "holds no valid event"),
        (HEAD, {}, "holds no valid event"),
        (f"{HEAD}\na,ses,x,,,,,\nb,ses,y,,,,,", {}, "all 2 of its rows were skipped"),
        ("Dear diary\n", {}, "format is not recognised"),
        (f"a,ses,{T0}\n", {}, "no column says whether"),
        ("n,ok\n7,1\n", {}, "--map time=COLUMN\nIts columns are: n, ok"),
        (f"time,flag\n{T0},1\n", {}, "--map up=COLUMN"),
        (f"time,bad\n{T0},1\n", {"constants": ["type=ses"]}, "--map ses=COLUMN"),
        (f"time,ok,ses\n{T0},1,0\n", {}, "--set type="),
        (f"time,ok,ok\n{T0},1,0\n", {}, "two columns are named 'ok'"),
        (CLEAN, {"columns": ["time=when"]}, "no column is named 'when'"),
        (b"PK\x03\x04....", {}, "save the sheet as CSV"),
        (gzip.compress(CLEAN.encode())[:-20], {}, "damaged or truncated"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(analyze, content, flags, message):
    with pytest.raises(AvailmonError, match=message):
        analyze(content, **flags)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"columns": ["time"]}, "FIELD=COLUMN"),
        ({"columns": ["rtt=x"]}, "did you mean rtt_ms"),
        ({"constants": ["type=ping"]}, "--set type: write one of"),
        ({"constants": ["seconds=long"]}, "--set seconds: 'long' is not a number"),
        ({"constants": ["ok=1"], "columns": ["ok=x"]}, "both --map and --set"),
        ({"timezone": "Madrid"}, "Europe/Madrid"),
        ({"encoding": "klingon"}, "not a text encoding"),
        ({"interval": "0"}, "--interval"),
        ({"statuses": ["2=bad"]}, "--status: write VALUE=up"),
        ({"input_format": "pdf"}, "--input-format: write one of"),
        ({"start": "soon"}, "--start"),
    ],
)
def test_wrong_options(analyze, flags, message):
    with pytest.raises(UsageError, match=message):
        analyze(CLEAN, **flags)


def test_a_state_with_an_end_expires_at_that_time(analyze):
    rows = [(0, 100, "up"), (100, 130, "down"), (200, 300, "up")]
    text = "start,end,state\n" + "".join(f"{T0 + a},{T0 + b},{state}\n" for a, b, state in rows)
    figures = analyze(text).figures()
    assert (figures.available_seconds, figures.unavailable_seconds) == (200, 30)


def test_other_columns_are_not_mistaken_for_a_start_or_an_end(analyze):
    text = "timestamp,agent_started,time_to_first_byte,to,ok\n" + "".join(
        f"{T0 + n},{T0 - 500},1200,pvc-1001,1\n" for n in range(5)
    )
    assert analyze(text, strict=True).span == (0, 5)


def test_negative_round_trips_as_a_spreadsheet_shows_them(analyze):
    text = probes("epoch;rtt\n", "{time};{rtt}\n").replace("-4", "(4)", 1).replace("-4", "4-")
    assert analyze(text, strict=True).outages() == [(1200, 1920)]
