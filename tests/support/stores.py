"""Fill a store in the same way as the daemon, without running a daemon."""

import json
import sqlite3
from contextlib import closing, contextmanager

from monitor.config import config_from
from monitor.core.times import FOREVER
from monitor.store.codec import Message
from monitor.store.durable_state import DurableState


class StoreDriver:
    def __init__(self, durable_state):
        self.durable_state, self.live = durable_state, durable_state.live

    def at(self, now):
        self.live.observation = self.live.observation._replace(
            now=now, watermark=now, caught_up=now
        )

    def feed(self, events, received=None):
        message = Message(json.dumps(events).encode(), received or self.live.observation.now)
        sequence, transaction = self.durable_state.journal([message])
        self.durable_state.commit(transaction)
        assert self.durable_state.apply(message).rejections == []
        self.durable_state.applied_sequence = sequence

    def expire(self):
        """As if the daemon had run all the time up to now."""
        self.durable_state.run(self.durable_state.expire(FOREVER))

    def checkpoint(self):
        self.durable_state.run(self.live.refresh_due())
        self.durable_state.run(self.durable_state.checkpoint())


@contextmanager
def driven_store(directory, now, config=None):
    with closing(DurableState(directory, config_from(config or {}), now)) as durable_state:
        durable_state.end_downtime(now)
        durable_state.commit(durable_state.journal([])[1])
        yield StoreDriver(durable_state)


def stored_rows(directory):
    """Return the format and the whole contents of a store, without changing any file."""
    uri = f"{(directory / 'availmon.db').as_uri()}?mode=ro"
    with closing(sqlite3.connect(uri, uri=True)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0], list(database.iterdump())
