"""The overview of a large fleet with labels, objectives, delays and outages in progress.

`python -m tests.benchmarks.overview [CONNECTIONS]` runs it alone. It reports the CPU time of the
daemon's thread during each request, which includes any ranking that goes on in the background.
For a customer's token it reports the CPU time of all threads, and the longest step of the event
loop, during which no event is taken in.
"""

import asyncio
import secrets
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor.core.times import DAY
from tests.benchmarks.measuring import conclude, show
from tests.support.events import T0
from tests.support.in_process import running

NOW = T0 + 2 * DAY
SITES = 100
CONFIG = {
    "defaults": {"objective": {"availability": "99.9%"}},
    "connections": {
        f"site{site:02}-*": {"labels": {"site": f"s{site}", "customer": f"c{site % 7}"}}
        for site in range(SITES)
    },
}
PATHS = ("/", "/?page=9", "/?q=site42+7", "/?group=site", "/?label=customer=c3&state=available")
CUSTOMER_PATHS = ("/", "/?group=site", "/connection?name=site03-3", "/metrics")


def events_of(number: int) -> list[dict]:
    """Each connection had one outage today, and one in a hundred is in another."""
    common = {"connection": f"site{number % SITES:02}-{number}", "type": "loopback"}
    down, length = NOW - 1000 - number % 80_000, 10 + number % 300
    edges = [T0, down, down + length, NOW - 100, NOW]
    results = [True, False, True, number % 101 != 0]
    return [
        {**common, "time": start, "seconds": end - start, "ok": ok, "rtt_ms": 20 + number % 9}
        for start, end, ok in zip(edges, edges[1:], results, strict=False)
    ]


async def measure(store: Path, connections: int) -> None:
    target = 0.5 if connections == 100_000 else None
    tokens = [
        {"name": "noc", "role": "admin"},
        {"name": "customer", "role": "read", "labels": {"customer": "c3"}},
    ]
    headers = {}
    for token in tokens:
        secret, file = secrets.token_hex(), store / f"{token['name']}-token"
        file.write_text(secret)
        token["token_file"] = str(file)
        headers[token["name"]] = {"Authorization": f"Bearer {secret}"}
    config = {**CONFIG, "http": {"tokens": tokens}}
    async with running(store / "store", NOW, config, crash=True) as live:
        live.session.headers.update(headers["noc"])

        async def timed(path: str) -> tuple[float, str]:
            started = time.thread_time()
            status, page = await live.get(path)
            assert status == 200
            return time.thread_time() - started, page

        for first in range(0, connections, 2000):
            numbers = range(first, min(first + 2000, connections))
            answer = await live.post([event for number in numbers for event in events_of(number)])
            assert not answer["rejected"], answer
        await live.until(lambda: not live.daemon.durable_state.live.engine.changed, 600)
        seconds, page = await timed("/")
        assert "Outages in progress" in page
        show("overview, first request, CPU", seconds, "s", target)
        started, meanwhile = time.thread_time(), [0.0]
        while 'id="ranking"' in page:
            await asyncio.sleep(1)
            seconds, page = await timed("/")
            meanwhile.append(seconds)
        show("until the ranking is complete, CPU", time.thread_time() - started, "s")
        show("overview, slowest request meanwhile, CPU", max(meanwhile), "s", target)
        for path in PATHS:
            show(f"{path}, CPU", (await timed(path))[0], "s", target)
        live.session.headers.update(headers["customer"])
        for path in CUSTOMER_PATHS:
            steps = [0.0]
            watcher, started = asyncio.create_task(record_steps(steps)), time.process_time()
            await timed(path)
            watcher.cancel()
            limit = None if path == "/metrics" else target
            show(f"customer's {path}, CPU", time.process_time() - started, "s", limit)
            show(f"customer's {path}, longest step, CPU", max(steps), "s", target)


async def record_steps(steps: list[float]) -> None:
    while True:
        started = time.thread_time()
        await asyncio.sleep(0.005)
        steps.append(time.thread_time() - started)


def run(connections: int) -> None:
    print(f"-- the overview of {connections:,} connections", flush=True)
    with TemporaryDirectory() as scratch:
        asyncio.run(measure(Path(scratch), connections))


if __name__ == "__main__":
    run(int([*sys.argv, 100_000][1]))
    conclude()
