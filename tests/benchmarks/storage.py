"""How the store grows."""

import random
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor.core.times import DAY
from tests.benchmarks import history
from tests.benchmarks.measuring import conclude, show
from tests.support.events import T0
from tests.support.stores import driven_store

# Evidence is condensed when it is a day older than ingest.max_age.
CONFIG, SETTLED, DAYS = {"ingest": {"max_age": "1d"}}, 3, 10


def size(store: Path) -> int:
    return (store / "availmon.db").stat().st_size


def daily_growth(event_at) -> tuple[float, float]:
    """Bytes a day for one connection, at first and later, with a checkpoint each 2 minutes."""
    sizes = []
    with TemporaryDirectory() as scratch:
        for day in range(DAYS):
            with driven_store(Path(scratch), T0 + day * DAY, CONFIG) as driver:
                for start in range(T0 + day * DAY, T0 + (day + 1) * DAY, 120):
                    driver.at(start + 120)
                    events = filter(None, map(event_at, range(start, start + 120)))
                    driver.feed([{"connection": "a", **event} for event in events])
                    driver.checkpoint()
                driver.expire()
                driver.durable_state.compact()
            sizes.append(size(Path(scratch)))
    return sizes[1] - sizes[0], (sizes[-1] - sizes[SETTLED]) / (DAYS - 1 - SETTLED)


def main() -> None:
    sizes = []
    for outages in (0, 50):
        with TemporaryDirectory() as scratch:
            history.fill(Path(scratch), 2000, outages, T0)
            sizes.append(size(Path(scratch)) / 2000)
    show("a connection with a clean year", sizes[0], "bytes")
    show("each outage", (sizes[1] - sizes[0]) / 50, "bytes")
    chance = random.Random(5).random
    for what, at_most, event_at in (
        ("nothing changes", 0, lambda t: {"type": "ses", "time": t}),
        ("5% random loss", None, lambda t: {"type": "loopback", "time": t, "ok": chance() > 0.05}),
        ("1% of reports dropped", None, lambda t: chance() > 0.01 and {"type": "ses", "time": t}),
        (
            "a status repeated every 10 s",
            None,
            lambda t: t % 10 == 0 and {"type": "status", "time": t + chance() / 10, "up": True},
        ),
    ):
        at_first, later = daily_growth(event_at)
        show(f"growth a day: {what}, at first", at_first, "bytes", at_most)
        show("    and in the long run", later, "bytes", at_most)


if __name__ == "__main__":
    main()
    conclude()
