import json

T0 = 1767225600
DAY = 86400


def log(*rows, header="down_from,down_until,type"):
    return f"{header}\n" + "".join(
        f"{T0 + start},{'' if end is None else T0 + end},fibre cut\n" for start, end in rows
    )


def test_overlaps_count_once_in_any_order_and_across_files(analyze):
    result = analyze(log((900, 1000), (150, 300), (0, 50)), log((100, 400), (400, 500)))
    assert (result.span, result.outages()) == ((0, 1000), [(0, 50), (100, 500), (900, 1000)])
    assert (result.figures().available_seconds, result.figures().unknown_seconds) == (450, 0)
    assert result.mentions("counts as available")


def test_a_row_that_does_not_end_after_it_starts_is_skipped(analyze):
    result = analyze(log((0, 50), (70, 70), (90, 80)))
    assert (result.outages(), result.dataset.skipped_rows) == ([(0, 50)], 2)
    assert result.mentions("line 3: skipped: the outage of 2026-01-01T00:01:10Z does not end after")


def test_only_the_newest_outage_can_be_ongoing(analyze):
    result = analyze(log((0, None), (100, 200), (300, None)))
    assert result.mentions("line 2: skipped: the outage has no end")
    assert result.dataset.figures("link", T0 + 100, T0 + 1000).unavailable_seconds == 800


def test_the_log_covers_the_whole_requested_period(analyze):
    dataset = analyze(log((100, 200))).dataset
    dataset.set_period_start(T0)
    figures = dataset.figures("link", T0, T0 + 1000)
    assert (figures.available_seconds, figures.unavailable_seconds) == (900, 100)


def test_connections_directions_and_durations(analyze):
    text = (
        "Circuit;From;To;Start date;Start time;Duration;Direction;Status\n"
        "a;Madrid;Lisbon;2026-01-01;00:00;1,5;forward;resolved\n"
        "b;Madrid;Porto;2026-01-01;00:10;2;;resolved\n"
    )
    result = analyze(text, columns=["minutes=Duration"])
    assert (result.outages("a"), result.outages("b")) == ([(0, 90)], [(600, 720)])
    assert [result.figures(name).unknown_seconds for name in "ab"] == [0, 0]


def test_an_outage_across_the_repeated_hour(analyze):
    result = analyze("start,end\n2026-10-25 02:50,2026-10-25 02:10\n", timezone="Europe/Madrid")
    assert result.figures().unavailable_seconds == 1200


def test_an_outage_log_in_json(analyze):
    text = json.dumps([{"startedAt": T0, "resolvedAt": "2026-01-01T00:01:00Z", "service": "api"}])
    assert analyze(text).outages("api") == [(0, 60)]


def test_an_upptime_summary_gives_daily_downtime_and_a_note_on_its_limits(analyze):
    days = {"2026-01-03": 1441, "2026-01-01": 30, "soon": 5}
    sites = [{"name": "api", "dailyMinutesDown": days}, {"name": "www", "dailyMinutesDown": {}}]
    result = analyze(json.dumps(sites, indent=2))
    assert (result.span, result.dataset.skipped_rows) == ((0, 3 * DAY), 1)
    assert result.outages("api") == [(0, 1800), (2 * DAY, 3 * DAY)]
    assert result.figures("www").available_seconds == 3 * DAY
    assert "are not measured" in result.dataset.notes[0]
