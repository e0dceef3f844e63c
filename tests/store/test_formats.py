"""Every released format must load completely. Never regenerate the stores in `formats`.

Each has half an hour of all six event types, with archived pages, a journal left by a crash, a
change of rules, monitor downtime, maintenance, retirements and a group. Format 2 also has samples,
device counts, a dependency, an import, a re-evaluation, withdrawals and records that are set aside.
Format 3 adds quality bins, the loss rule, a named rule set, monthly maintenance, holidays, an
annotation, a renaming, a deletion, a mute and a closed statement.
"""

import gzip
import json
import sqlite3
from contextlib import closing
from datetime import time
from hashlib import sha256
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from msgspec.structs import astuple

from monitor.core.accounting.exclusions import Calendar, Maintenance, Once, Weekly
from monitor.reports import statements_from_store
from monitor.reports.statements.evidence_file import verify
from monitor.store import schema
from monitor.store.reader import snapshot
from tests.support.events import T0, stretch
from tests.support.in_process import running
from tests.support.processes import availmon
from tests.support.stores import driven_store

FORMATS = sorted(Path(__file__).with_name("formats").iterdir())
END = T0 + 1800


def unpack(released, directory):
    packed = (released / "availmon.db.gz").read_bytes()
    (directory / "availmon.db").write_bytes(gzip.decompress(packed))


def assert_report(store, expected):
    done = availmon("report", "--store", store, "--from", T0, "--to", END, "--format", "json")
    report = json.loads(done.stdout)
    rows = {row["name"]: row for row in report["connections"] + report["services"]}
    for name, figures in expected["seconds"].items():
        assert figures.items() <= rows[name].items()
    for figures, group in zip(expected["groups"], report["groups"], strict=True):
        assert figures.items() <= group.items()


def test_every_format_has_a_fixture():
    assert {int(each.name) for each in FORMATS} == set(range(1, len(schema.MIGRATIONS) + 1))


@pytest.mark.parametrize("released", FORMATS, ids=lambda path: path.name)
async def test_a_released_store_can_be_read_and_written(tmp_path, released):
    expected = json.loads((released / "expected.json").read_text())
    unpack(released, tmp_path)
    assert_report(tmp_path, expected)

    with snapshot(tmp_path, END) as reader:
        config = json.loads(reader.config.to_stored())["config"]
    async with running(tmp_path, END, config) as live:
        await live.post(stretch("new", T0, 10))
        scrape = await live.scrape()
    counters = {name: [*scrape.counters(name)] for name in expected["counters"]}
    assert counters == expected["counters"]
    assert_report(tmp_path, expected)


def test_the_closed_statement_of_format_3_stays_as_it_is_and_can_be_verified(tmp_path):
    unpack(FORMATS[2], tmp_path)
    expected = json.loads((FORMATS[2] / "expected.json").read_text())["statement"]
    (found,) = statements_from_store(tmp_path, month="2026-01").to_dict()["statements"]
    assert {key: found[key] for key in expected} == expected
    # The journal has events that arrived after the closing.
    assert [each["name"] for each in found["adjustments"]] == ["delayed"]
    evidence = availmon("statement", "--store", tmp_path, "--month", "2026-01", "--evidence")
    assert verify(evidence.stdout.encode(), expected["digest"]).differences == []


def test_every_meta_value_of_format_1_is_loaded(tmp_path):
    """These fields have defaults, so a renamed one would load as empty without an error."""
    unpack(FORMATS[0], tmp_path)
    with closing(sqlite3.connect(tmp_path / "availmon.db")) as database, database:
        # The fixture lacks these three values, so add them with the names that format 1 uses.
        database.execute(
            "UPDATE meta SET value = replace(value, '\"kept_from\":0', '\"kept_from\":7')"
        )
        database.execute(
            "INSERT INTO meta VALUES ('topics', '[\"a/#\"]'), ('condensed', '99999999999')"
        )
        # The journal also stores the watermark, and would hide a failure to load it from `meta`.
        database.execute("UPDATE journal SET horizon = 0")
    with snapshot(tmp_path, END + 5) as reader:
        assert reader.observation[:4] == (END + 5, END, T0, ((T0 + 800, T0 + 1000),))
        assert (reader.kept_from, reader.stored_config.since) == (7, T0 + 1000)
        assert reader.config.rules_for("path-0").ses.enter == 5
        config = json.loads(reader.config.to_stored())["config"]
    with driven_store(tmp_path, END, config) as driver:
        assert driver.durable_state.store_id == "0205b91c144f"
        assert driver.durable_state.load_list("topics") == ["a/#"]
        exported = driver.live.exported_counters["path-0"]
        assert (exported.available_seconds, exported.confirmed_until) == (1170, END)
        assert astuple(exported) == (1170, 623, 28, 42, END, 1119, 614, 28, ())
        driver.durable_state._checkpointer.condense = lambda *_: pytest.fail(
            "`condensed` was not read"
        )
        driver.expire()


def test_a_released_migration_never_changes():
    digests = [sha256("\n".join(each).encode()).hexdigest()[:16] for each in schema.MIGRATIONS]
    assert digests[:3] == ["f52426e2a53f87af", "76c43a3684a70337", "8e04e20dcc95d24e"]
    assert schema.APPLICATION_ID == 0x61766D6E


def test_the_stored_fingerprint_of_a_calendar_never_changes():
    """With another fingerprint, every stored timeline would be counted again at the next start."""
    weekly = Weekly((0, 3), time(1, 5), time(1, 7), ZoneInfo("Europe/Madrid"))
    maintenance = [Maintenance(("a",), when) for when in (Once(T0, T0 + 60), weekly)]
    assert Calendar(maintenance, [weekly]).fingerprint.hex() == "b8e9e0fe84f705ce"
