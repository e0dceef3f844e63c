"""Fill a store with a year of history."""

import random
from pathlib import Path

from monitor.core.times import YEAR
from tests.benchmarks.traffic import name_of
from tests.support.events import stretch
from tests.support.stores import driven_store

CONFIG = {"ingest": {"max_age": "400d"}}


def fill(store: Path, connections: int, outages: int, end: int) -> None:
    generator = random.Random(1)
    start = end - YEAR
    with driven_store(store, end, CONFIG) as driver:
        for first in range(0, connections, 250):
            events = []
            for name in map(name_of, range(first, min(first + 250, connections))):
                reached = start
                for slot in sorted(generator.sample(range(1, YEAR // 3600 - 1), outages)):
                    down, length = (
                        start + 3600 * slot + generator.randrange(600),
                        generator.randrange(10, 900),
                    )
                    events += (
                        stretch(name, reached, down - reached),
                        stretch(name, down, length, True),
                    )
                    reached = down + length
                events.append(stretch(name, reached, end - reached))
            driver.feed(events)
            driver.checkpoint()
        driver.durable_state.compact()
