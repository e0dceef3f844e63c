"""A store, filled as the daemon would fill it but without one."""

import json
from contextlib import closing, contextmanager

from monitor.config import config_from
from monitor.store.codec import Message
from monitor.store.durable_state import Keeper


class Kept:
    def __init__(self, keeper):
        self.keeper, self.live = keeper, keeper.live

    def at(self, now):
        self.live.sight = self.live.sight._replace(now=now, horizon=now)

    def take(self, events):
        message = Message(json.dumps(events).encode(), self.live.sight.now)
        sequence, transaction = self.keeper.journal([message])
        self.keeper.commit(transaction)
        assert self.keeper.take(message).rejections == []
        self.keeper.taken = sequence

    def checkpoint(self):
        self.keeper.run(self.live.sweep())
        self.keeper.run(self.keeper.checkpoint())


@contextmanager
def keeping(directory, now, config=None):
    with closing(Keeper(directory, config_from(config or {}), now)) as keeper:
        keeper.commit(keeper.regain_sight(now))
        yield Kept(keeper)
