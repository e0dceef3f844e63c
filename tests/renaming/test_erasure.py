"""After a deletion, the store's files no longer hold the connection's rows."""

import sqlite3
from contextlib import closing

from monitor.reports import renaming
from monitor.reports.annotating import Signature
from tests.reports.making import T0, link
from tests.support.in_process import running

NOW = T0 + 10_000


def stored_values(store, name):
    """Return the start of each packed value that the store has for a connection."""
    with closing(sqlite3.connect(store / "availmon.db")) as database:
        rows = database.execute("SELECT * FROM connections WHERE name = ?", (name,)).fetchall()
    return {value[:200] for row in rows for value in row if isinstance(value, bytes)}


async def test_neither_the_database_nor_its_wal_keeps_deleted_rows(tmp_path):
    def files():
        return b"".join(path.read_bytes() for path in tmp_path.glob("availmon.db*"))

    async with running(tmp_path, NOW, {"ingest": {"max_age": "1d"}}) as live:
        housekeeping, values = live.daemon.housekeeping, set()
        await live.post([each for n in range(20) for each in link(f"kept-{n}", 500)])
        for end in range(1000, 6000, 1000):
            await live.post(link("gone", end, (end - 777, 33), start=end - 1000))
            await housekeeping.checkpoint()
            values |= stored_values(tmp_path, "gone")
        values -= stored_values(tmp_path, "kept-0")
        assert any(each in files() for each in values)

        renaming.delete(tmp_path, "gone", Signature(NOW, "noc"))
        await housekeeping.load_decisions()
        assert [each for each in values if each in files()] == []
