"""Quality figures of input that is long enough to go into bins, and of imports into a store."""

import json
import random
from contextlib import suppress
from fractions import Fraction

import pytest

from monitor.cli.main import main
from monitor.config import config_from
from monitor.core import state
from monitor.core.accounting.exclusions import Maintenance, Once
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.ordering import OrderedEvents
from monitor.reports.datasets.from_files import dataset_from_files
from monitor.reports.datasets.from_stores import open_stores
from monitor.store.codec import Message
from monitor.store.decisions import add_maintenance
from tests.quality.naive import assert_exact, pings
from tests.quality.test_stored import age, record
from tests.reports.making import DAY, T0, monitor_of, status
from tests.support.events import json_lines
from tests.support.stores import driven_store

START, END = T0 + 1000, T0 + 4000
PINGS = pings(11, START, END - START)


@pytest.fixture(autouse=True)
def frequent_bins(monkeypatch):
    """Make bins after each 70 events, as after each 50,000 of a long file."""
    batches = OrderedEvents.batches
    monkeypatch.setattr(state, "_EVENTS_PER_BINNING", 1)
    monkeypatch.setattr(
        OrderedEvents,
        "batches",
        lambda self: (b[at : at + 70] for b in batches(self) for at in range(0, len(b), 70)),
    )


def between(start, end):
    return [each for each in PINGS if start <= each["time"] < end]


def import_into(directory, events, *options):
    (directory / "log").write_bytes(json_lines(events))
    with suppress(SystemExit):
        main(["import", *map(str, (directory / "log", "--store", directory / "store", *options))])


def assert_imported(directory, events=PINGS, start=START, end=END):
    with open_stores([directory / "store"], None, END + 10) as dataset:
        assert_exact(dataset, events, start, end)


def test_an_import_keeps_the_measurements_up_to_the_ends_of_its_period(tmp_path):
    start, end = START + 333, END - 777
    import_into(tmp_path, PINGS, "--from", start, "--to", end)
    assert_imported(tmp_path, between(start, end))


def test_logs_that_overlap_are_imported_whole(tmp_path):
    for part in ((START + 900, START + 2000), (START + 1500, END), (START, START + 1200)):
        import_into(tmp_path, between(*part))
    assert_imported(tmp_path)


def test_an_import_fills_a_gap_in_an_old_store(tmp_path):
    record(tmp_path / "store", between(START, START + 900) + between(START + 1900, END), {})
    age(tmp_path / "store", END + 101 * DAY, {})
    import_into(tmp_path, PINGS)
    assert_imported(tmp_path)


def test_an_import_is_split_at_the_maintenance_and_the_outages_of_the_store(tmp_path):
    changes = ((START, True), (START + 1733, False), (START + 1790, True), (END, True))
    record(tmp_path / "store", [e for at, up in changes for e in status("a", at - T0, up)], {})
    entry = Maintenance(("a",), Once(START + 100, START + 500))
    add_maintenance(tmp_path / "store", entry, END, "noc")
    import_into(tmp_path, PINGS)
    assert_imported(tmp_path)


def test_an_outage_log_beside_a_ping_log_causes_no_doubt(tmp_path):
    (tmp_path / "log").write_bytes(json_lines(PINGS))
    (tmp_path / "outages.csv").write_text(f"connection,start,end\na,{START + 733},{START + 791}\n")
    files = [str(tmp_path / name) for name in ("log", "outages.csv")]
    dataset = dataset_from_files(files, config_from({}), ReadOptions(), END, print, edges=())
    assert_exact(dataset, PINGS, START, END)


def test_polls_whose_intervals_overlap_by_a_second_all_count(tmp_path):
    chance, common = random.Random(1), {"connection": "a", "type": "frames", "seconds": 60}
    polls = [
        common
        | {"time": T0 + 30 + 60 * n + n % 2, "sent": 1000, "received": chance.randint(950, 1000)}
        for n in range(1600)
    ]
    end, loss = T0 + 2 * DAY, 1 - sum(each["received"] for each in polls) / 1_600_000
    import_into(tmp_path, polls)
    record(tmp_path / "live", polls, {})
    age(tmp_path / "live", T0 + 103 * DAY, {})
    files = [str(tmp_path / "log")]
    read = dataset_from_files(files, config_from({}), ReadOptions(), end, print, edges=())
    assert read.figures("a", T0, end).quality.loss_ratio == pytest.approx(loss, rel=1e-9)
    for name in ("store", "live"):
        with open_stores([tmp_path / name], None, end) as dataset:
            assert dataset.figures("a", T0, end).quality.loss_ratio == pytest.approx(loss, rel=1e-9)
            # Only the poll across midnight is in doubt.
            assert dataset.figures("a", T0, T0 + DAY).quality.samples_in_doubt == 1


@pytest.mark.parametrize(
    ("part", "good", "bad"),
    [
        (
            "bber",
            {"type": "ses", "blocks": 1000},
            {"type": "ses", "blocks": 1000, "errored_blocks": 90},
        ),
        (
            "loss",
            {"type": "loopback", "ok": True},
            {"type": "frames", "sent": 1000, "received": 910},
        ),
    ],
)
def test_a_stream_that_is_wholly_in_doubt_keeps_the_verdict_open(part, good, bad):
    events = [good | {"time": T0 + at, "direction": "forward"} for at in range(100)]
    events.append(bad | {"time": T0, "seconds": 100, "direction": "reverse"})
    monitor = monitor_of([each | {"connection": "a"} for each in events])
    verdicts = [
        monitor.figures("a", T0, T0 + end).quality.exceeds(part, Fraction(1, 100))
        for end in (99, 100)
    ]
    assert verdicts == [None, True]


@pytest.mark.parametrize("invalid", [[], [{"type": "ping"}]])
def test_attempts_without_a_time_in_one_message_all_count(tmp_path, invalid):
    attempts = [{"connection": "a", "type": "loopback", "ok": n != 3} for n in range(10)]
    with driven_store(tmp_path, T0) as store:
        for second in range(20):
            store.at(T0 + second + 1)
            message = Message(json.dumps(attempts + invalid).encode(), T0 + second + 0.5)
            store.durable_state.commit(store.durable_state.journal([message])[1])
    with open_stores([tmp_path], None, T0 + 20) as dataset:
        assert dataset.figures("a", T0, T0 + 20).quality.loss_ratio == 0.1


def test_surplus_frames_in_one_direction_do_not_hide_the_loss_of_the_other():
    common = {"connection": "a", "type": "frames", "sent": 1000}
    events = [
        common | {"time": T0 + at, "direction": direction, "received": received}
        for at in range(20)
        for direction, received in (("forward", 980), ("reverse", 1020))
    ]
    assert monitor_of(events).figures("a", T0, T0 + 20).quality.loss_ratio == 0.01
