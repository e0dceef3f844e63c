"""What delay, jitter and loss cost: CPU time for each event, and bytes for a year."""

import json
import random
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor.core.events import Loopback
from monitor.core.observation import Arrival
from monitor.core.times import DAY, YEAR
from monitor.reports.datasets.from_stores import open_stores
from monitor.store.codec import Message
from tests.benchmarks.measuring import conclude, show
from tests.support.events import T0
from tests.support.stores import driven_store

CONNECTIONS, SECONDS, BATCH, ROUNDS = 2000, 600, 500, 3
# The daemon writes a checkpoint about this often with these connections at one event a second.
CHECKPOINT_SECONDS = 30
LOSS = 0.001


def round_trip(chance: random.Random) -> float | None:
    """A link with a base delay of 20 ms and a long tail, which fills many buckets."""
    return None if chance.random() < LOSS else round(20 + chance.lognormvariate(2, 1), 3)


def event_cost(with_rtt: bool) -> float:
    """Return microseconds for an event: journal, decoding, states, bins and checkpoints."""
    chance, spent = random.Random(1), 0.0
    with TemporaryDirectory() as scratch, driven_store(Path(scratch), T0) as driver:
        durable_state = driver.durable_state
        for second in range(T0, T0 + SECONDS):
            events = [
                {"connection": f"conn-{number:06}", "type": "loopback", "ok": rtt is not None}
                | {"time": round(second + chance.random() / 200, 3)}
                | ({"rtt_ms": rtt} if with_rtt and rtt else {})
                for number in range(CONNECTIONS)
                for rtt in [round_trip(chance)]
            ]
            messages = [
                Message(json.dumps(events[first : first + BATCH]).encode(), second + 1)
                for first in range(0, CONNECTIONS, BATCH)
            ]
            driver.at(second + 1)
            began = time.process_time()
            durable_state.applied_sequence, transaction = durable_state.journal(messages)
            durable_state.commit(transaction)
            for message in messages:
                durable_state.apply(message)
            durable_state.run(driver.live.refresh_due())
            if (second + 1) % CHECKPOINT_SECONDS == 0:
                driver.checkpoint()
            spent += time.process_time() - began
        began = time.process_time()
        driver.expire()
        spent += time.process_time() - began
    return 1e6 * spent / (CONNECTIONS * SECONDS)


def a_year_of_pings(directory: Path) -> None:
    """The events skip the journal, which a checkpoint empties anyway."""
    chance = random.Random(2)
    results = [round_trip(chance) for _ in range(1_000_003)]
    with driven_store(directory, T0) as driver:
        for start in range(T0, T0 + YEAR, 3600):
            driver.at(start + 3600)
            events = [
                Loopback(connection="a", time=at + chance.random() / 200, ok=bool(rtt), rtt_ms=rtt)
                for at in range(start, start + 3600)
                for rtt in [results[at % len(results)]]
            ]
            driver.durable_state.state.apply(events, Arrival(start + 3600))
            driver.checkpoint()
            if start % (DAY // 4) == 0:
                driver.expire()
        driver.durable_state.compact()


def main() -> None:
    rounds = [(event_cost(False), event_cost(True)) for _ in range(ROUNDS)]
    without, with_rtt = map(min, zip(*rounds, strict=True))
    show("a loopback event without rtt_ms", without, "us")
    show("a loopback event with rtt_ms", with_rtt, "us")
    show("    as a multiple of that", with_rtt / without, "times", 1.5)
    with TemporaryDirectory() as scratch:
        a_year_of_pings(Path(scratch))
        size = (Path(scratch) / "availmon.db").stat().st_size
        show("the whole store after a year of one ping a second", size / 1e6, "MB", 2)
        began = time.process_time()
        with open_stores([Path(scratch)], None, T0 + YEAR) as dataset:
            quality = dataset.figures("a", T0, T0 + YEAR).quality
        assert abs(quality.delay_samples / YEAR + quality.loss_ratio - 1) < 1e-9
        show("    reading that year's figures", time.process_time() - began, "s")


if __name__ == "__main__":
    main()
    conclude()
