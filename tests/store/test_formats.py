"""Every released format must open, whole. The stores in `formats` are never written anew.

Each has half an hour of all six event types, with archived pages, a journal that a crash left, a
change of rules, a time when the daemon was stopped, maintenance, retirements and a group.
"""

import gzip
import json
from pathlib import Path

import pytest

from monitor.store import schema
from monitor.store.recovery import snapshot
from tests.support.events import T0, stretch
from tests.support.processes import availmon
from tests.support.stores import keeping

FORMATS = sorted(Path(__file__).with_name("formats").iterdir())
END = T0 + 1800


def assert_report(store, expected):
    done = availmon("report", "--store", store, "--from", T0, "--to", END, "--format", "json")
    report = json.loads(done.stdout)
    rows = {row["name"]: row for row in report["connections"] + report["services"]}
    for name, figures in expected["seconds"].items():
        assert figures.items() <= rows[name].items()
    for figures, group in zip(expected["groups"], report["groups"], strict=True):
        assert figures.items() <= group.items()


def test_the_present_format_has_its_store():
    assert {int(each.name) for each in FORMATS} == set(range(1, len(schema.MIGRATIONS) + 1))


@pytest.mark.parametrize("released", FORMATS, ids=lambda path: path.name)
def test_a_released_store_is_read_and_carried_on(tmp_path, released):
    expected = json.loads((released / "expected.json").read_text())
    packed = (released / "availmon.db.gz").read_bytes()
    (tmp_path / "availmon.db").write_bytes(gzip.decompress(packed))
    assert_report(tmp_path, expected)

    with snapshot(tmp_path, END) as contents:
        config = json.loads(contents.config.to_stored())["config"]
    with keeping(tmp_path, END, config) as kept:
        kept.take([stretch("new", T0, 10)])
        kept.checkpoint()
        trackers = kept.live.trackers | kept.live.services
        assert {name: [*trackers[name].counters] for name in expected["counters"]} == expected[
            "counters"
        ]
    assert_report(tmp_path, expected)
