"""An acknowledged event survives a crash and a power cut."""

import json

from monitor.store.codec import Message
from monitor.store.database import editing
from tests.support.events import T0, stretch
from tests.support.in_process import stored_figures
from tests.support.stores import driven_store

SYNCHRONOUS_FULL = 2


def test_a_checkpoint_keeps_a_message_that_is_committed_but_not_yet_applied(tmp_path):
    with driven_store(tmp_path, T0 + 100) as driver:
        driver.feed([stretch("a", T0, 50)])
        message = Message(json.dumps(stretch("a", T0 + 50, 50, bad=True)).encode(), T0 + 100)
        _, transaction = driver.durable_state.journal([message])
        driver.durable_state.commit(transaction)
        driver.checkpoint()
    figures = stored_figures(tmp_path, "a", T0, T0 + 100)
    assert (figures.available_seconds, figures.unavailable_seconds) == (50, 50)


def test_every_commit_is_synced_to_the_disk(tmp_path):
    with driven_store(tmp_path, T0) as driver:
        assert driver.durable_state._write_connection.execute("PRAGMA synchronous").fetchone() == (
            SYNCHRONOUS_FULL,
        )
    with editing(tmp_path) as database:
        assert database.execute("PRAGMA synchronous").fetchone() == (SYNCHRONOUS_FULL,)
