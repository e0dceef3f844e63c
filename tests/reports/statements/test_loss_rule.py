"""The loss rule in old evidence, and in the evidence file of a closed statement."""

from monitor.reports.datasets.from_stores import open_stores
from monitor.store import codec
from tests.reports.making import DAY, T0
from tests.reports.statements.making import NOW, with_gold
from tests.reports.statements.test_closing import close_month, verified
from tests.reports.test_standards import LOSS_RULE, pings
from tests.support.stores import driven_store


def test_a_lossy_window_stays_an_outage_when_its_counts_are_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(codec, "EVIDENCE_PAGE_RUNS", 16)
    config = with_gold() | LOSS_RULE
    pattern = "." * 900 + ".....x" * 30 + "." * 900
    events = [each | {"connection": "acme-1"} for each in pings(pattern, step=5, seconds=5)]

    def stored_runs():
        with open_stores([tmp_path], None, NOW) as dataset:
            assert dataset.figures("acme-1", T0, T0 + DAY).unavailable_seconds == 900
            ((_, connection),) = dataset.measured("acme-1")
            return len(connection.first_stream.evidence.around(0, NOW))

    with driven_store(tmp_path, T0 + DAY, config) as store:
        store.feed(events)
        store.checkpoint()
        before = stored_runs()
        store.at(NOW)
        store.expire()
        store.checkpoint()
    assert stored_runs() < before / 5
    close_month(tmp_path, 4)
    assert verified(tmp_path, 4).lines[0].unavailable_seconds == 900
