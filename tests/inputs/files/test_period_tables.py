"""Tables whose rows have a start and an end or a duration."""

import io
from datetime import date, datetime, time

import openpyxl
import pytest

from monitor.cli.input_options import read_options
from monitor.config import config_from
from monitor.core.errors import AvailmonError
from monitor.reports.datasets.from_files import dataset_from_files

T0 = 1767225600
SESSIONS = [(0, 5000), (5060, 9000), (9300, 20000)]
GAPS = [(5000, 5060), (9000, 9300)]


def periods(header, rows, tail=""):
    return f"{header}\n" + "".join(f"{T0 + a},{b and T0 + b}{tail}\n" for a, b in rows)


@pytest.mark.parametrize(
    ("header", "tail"),
    [
        ("Down at,Up at", ""),
        ("Down,Up", ""),
        ("went_offline,back_online", ""),
        ("Beginn,Ende,Grund", ",Bagger"),
        ("start,end,attempts", ",12"),
        ("start,end,reason", ",timeout"),
        ("start,end,status", ",Closed"),
        ("Time,Recovery time,Status,Problem", ",OK,Link down"),
    ],
)
def test_names_for_the_columns_of_an_outage_log(analyze, header, tail):
    assert analyze(periods(header, GAPS, tail), strict=True).outages() == GAPS


def test_the_end_may_be_the_first_column(analyze):
    assert analyze(periods("Up at,Down at", [gap[::-1] for gap in GAPS])).outages() == GAPS


@pytest.mark.parametrize(
    "header", ["acctstarttime,acctstoptime", "Session start,Session end", "Up at,Down at"]
)
def test_the_time_between_up_periods_is_an_outage(analyze, header):
    result = analyze(periods(header, SESSIONS))
    assert (result.outages(), result.figures().available_seconds) == (GAPS, 19640)
    assert result.dataset.figures("link", T0 - 50, T0 + 20050).unknown_seconds == 100


def test_only_the_newest_up_period_can_be_open(analyze):
    result = analyze(periods("login,logout", [(0, ""), (5060, 9000), (9300, "")]))
    figures = result.dataset.figures("link", T0, T0 + 10000)
    assert (figures.unavailable_seconds, figures.unknown_seconds) == (300, 5059)


def test_periods_that_cover_most_of_the_time_need_an_option(follow_advice):
    text = periods("start,end", SESSIONS)
    assert follow_advice(text, after="was up, add").outages() == GAPS
    assert follow_advice(text, after="are outages, add").outages() == SESSIONS


def test_one_date_for_the_start_and_the_end(analyze):
    text = "Date;Start time;End time\n2026-01-01;00:10;00:12\n2026-01-01;23:50;00:20\n"
    assert analyze(text, strict=True).outages() == [(600, 720), (85800, 87600)]


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("Duration", "1h 1m 30s"),
        ("Downtime (min)", "61.5"),
        ("Dauer", "1:01:30"),
        ("duration_ms", "3690000"),
        ("Duration (h)", "1.025"),
    ],
)
def test_durations_with_their_unit(analyze, column, value):
    assert analyze(f"start,{column}\n{T0},{value}\n").outages() == [(0, 3690)]


def test_a_duration_without_a_unit_is_refused(analyze):
    with pytest.raises(AvailmonError, match="--map seconds=COLUMN or --map minutes=COLUMN"):
        analyze(f"start,duration\n{T0},5\n")


@pytest.mark.parametrize(("good", "bad"), [("Online", "Offline"), ("1", "0"), ("OK", "Timeout")])
def test_periods_with_a_state(analyze, good, bad):
    rows = [(0, 100, good), (100, 130, bad), (130, 300, good)]
    text = "from,to,state\n" + "".join(f"{T0 + a},{T0 + b},{state}\n" for a, b, state in rows)
    assert analyze(text).outages() == [(100, 130)]


def test_periods_with_an_unknown_state_are_not_all_outages(analyze):
    rows = [(0, 100, "grün"), (100, 130, "rot"), (130, 300, "grün")]
    text = "from,to,state\n" + "".join(f"{T0 + a},{T0 + b},{state}\n" for a, b, state in rows)
    with pytest.raises(AvailmonError, match="--status 'grün=STATE' --status rot=STATE"):
        analyze(text)
    assert analyze(text, statuses=["grün=up", "rot=down"]).outages() == [(100, 130)]


def test_a_duration_in_whole_minutes_lasts_until_the_next_change(analyze):
    rows = [(0, "Up", 10), (640, "Down", 0), (675, "Up", 5), (975, "Paused", 5), (1300, "Down", 2)]
    text = "Event,Date-Time,Duration (in mins.)\n" + "".join(
        f"{event},{T0 + start},{minutes}\n" for start, event, minutes in reversed(rows)
    )
    result = analyze(text)
    assert result.outages() == [(640, 675), (1300, 1420)]
    assert result.figures().unknown_seconds == 325


def test_alarms_that_may_not_be_outages_are_named(analyze):
    text = periods("Time,Recovery time,Problem", GAPS, ",High CPU") + f"{T0},{T0 + 60},Link down\n"
    with pytest.raises(AvailmonError, match="--status 'high cpu=down'"):
        analyze(text)
    assert analyze(text, statuses=["High CPU=up"]).outages() == [(0, 60)]


@pytest.mark.parametrize(
    ("row", "unknown"),
    [(f"{T0 + 6000},soon", 3000), (f"{T0 + 6000},", 3000), (f"?,{T0 + 6000}", 940), ("?1,?", 3940)],
)
def test_an_unreadable_outage_is_not_available_time(analyze, row, unknown):
    header, first, last = periods("start,end", GAPS).splitlines()
    result = analyze("\n".join((header, first, row, last)))
    assert (result.outages(), result.figures().unknown_seconds) == (GAPS, unknown)


def test_the_duration_of_the_state_before_is_not_used(analyze):
    rows = [(5000, "down", ""), (5060, "up", "1m"), (9000, "down", ""), (9300, "up", "5m")]
    text = "time,event,duration\n" + "".join(f"{T0 + t},{up},{took}\n" for t, up, took in rows)
    result = analyze(text)
    assert (result.outages(), result.figures().unknown_seconds) == (GAPS, 0)


def test_sessions_with_a_start_and_a_length(analyze):
    rows = "".join(f"{T0 + start},{end - start}\n" for start, end in SESSIONS)
    assert analyze(f"Start,Acct-Session-Time\n{rows}").outages() == GAPS


def test_a_column_of_an_outage_log_that_may_name_the_link(follow_advice):
    text = f"start,end,Filiale\n{T0},{T0 + 300},Nord\n{T0 + 100},{T0 + 400},Ost\n"
    result = follow_advice(text, after="If it does, add")
    assert result.all_outages() == {"Nord": [(0, 300)], "Ost": [(100, 400)]}
    assert follow_advice(text, after="if not, add").outages() == [(0, 400)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.active["A1"] = "Read me first"
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_a_workbook_with_dates_and_times_in_their_own_cells(analyze):
    rows = [["Outages"], [], ["Circuit", "Date", "From", "To", "Note"]]
    rows += [["a", date(2026, 1, 1), time(0, 10), time(0, 12, 30)]]
    assert analyze(workbook(Log=rows), strict=True).outages("a") == [(600, 750)]


def test_a_workbook_with_several_sheets_of_data(tmp_path):
    def read(*names):
        config = config_from({})
        return dataset_from_files(names, config, read_options(config), 2 * T0, lambda text: None)

    row = [datetime.fromisoformat(f"2026-01-01 00:{minute}") for minute in ("00", "05")]
    path = tmp_path / "book.xlsx"
    path.write_bytes(workbook(A=[["start", "end"], row], B=[["start", "end"], row]))
    with pytest.raises(AvailmonError, match="several sheets") as refusal:
        read(str(path))
    dataset = read(*str(refusal.value).partition("instead: ")[2].replace("'", "").split())
    down = [
        dataset.figures(n, T0, T0 + 600).unavailable_seconds for n in dataset.connection_names()
    ]
    assert down == [300, 300]


def test_a_last_row_of_totals_is_left_out(analyze):
    rows = "".join(f"a,{T0 + start},{T0 + end}\n" for start, end in GAPS)
    assert analyze(f"site,start,end\n{rows}Total,{2 * T0},{2 * T0 + 9}\n").names == ["a"]


def test_an_unknown_word_beside_down_is_not_an_outage(follow_advice):
    rows = [(0, 100, "Running"), (100, 130, "Down"), (130, 300, "Running")]
    text = "from,to,event\n" + "".join(f"{T0 + a},{T0 + b},{state}\n" for a, b, state in rows)
    assert follow_advice(text, after="failures, add").outages() == [(0, 300)]


def test_periods_without_gaps_are_not_one_outage(analyze):
    with pytest.raises(AvailmonError, match="cover most of the time"):
        analyze(periods("start,end", [(0, 100), (100, 130), (130, 300)]))
