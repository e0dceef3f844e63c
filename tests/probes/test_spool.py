import asyncio
import errno
import json
import os
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from monitor.common.endpoint import Endpoint
from monitor.core.errors import AvailmonError
from monitor.probes import outbox as outbox_module
from monitor.probes.backlog import Backlog
from monitor.probes.outbox import Outbox
from monitor.probes.spool import Spool
from monitor.probes.throttled_log import ThrottledLog
from monitor.transport.sender import Delivery, DeliveryError, Sender
from tests.probes.making import T0


def opened(directory, limit=10**6):
    return closing(Spool(directory, limit, ThrottledLog()))


def fill(spool, numbers):
    for number in numbers:
        spool.append(b"%d %s\n" % (number, os.urandom(20).hex().encode()))


def numbers_in(payload):
    return [int(line.split()[0]) for line in payload.splitlines()]


def drain(spool):
    numbers = []
    while batch := spool.peek(200):
        numbers += numbers_in(batch.payload)
        spool.acknowledge(batch)
    return numbers


def test_only_what_was_not_acknowledged_comes_after_a_restart(tmp_path):
    with opened(tmp_path, 50_000) as spool:
        fill(spool, range(200))
        spool.acknowledge(first := spool.peek(200))
        spool.peek(200)
    with opened(tmp_path, 50_000) as spool:
        fill(spool, range(200, 210))
        assert numbers_in(first.payload) + drain(spool) == list(range(210))
        assert spool.waiting_bytes == 0
    with opened(tmp_path) as spool:
        fill(spool, [210])
        assert (drain(spool), spool.damaged) == ([210], 0)
    assert len(list(tmp_path.glob("*.spool"))) == 1


def test_a_write_interrupted_at_any_byte_loses_only_its_own_record(tmp_path):
    with opened(tmp_path / "whole") as spool:
        ends = [(fill(spool, [number]), spool.waiting_bytes)[1] for number in range(2)]
    (segment,) = (tmp_path / "whole").glob("*.spool")
    data = segment.read_bytes()
    for length in range(len(data)):
        (truncated := tmp_path / str(length)).mkdir()
        # A power cut may also leave zeros where the data should be.
        (truncated / segment.name).write_bytes(data[:length] + bytes(length % 2 * 40))
        with opened(truncated) as spool:
            fill(spool, [9])
            found = drain(spool)
        whole = [n for n, end in enumerate(ends) if not data[length:end].strip(b"\0")]
        assert found in ([*whole, 9], [*(n for n in whole if ends[n] <= length), 9])


def test_damage_in_the_middle_and_a_damaged_cursor_lose_nothing_else(tmp_path, caplog):
    with opened(tmp_path) as spool:
        fill(spool, range(3))
    (segment,) = tmp_path.glob("*.spool")
    data = bytearray(segment.read_bytes())
    data[len(data) // 2] ^= 1
    segment.write_bytes(data)
    (tmp_path / "cursor").write_bytes(b"\1" * 20)
    with opened(tmp_path) as spool:
        assert (drain(spool), spool.damaged) == ([0, 2], 1)
    assert "incomplete or damaged" in caplog.text


def test_a_full_spool_drops_the_oldest_and_counts_each(tmp_path, caplog):
    with opened(tmp_path, 20_000) as spool:
        fill(spool, range(3))
        in_flight = spool.peek(1000)
        for number in range(3, 2000):
            fill(spool, [number])
            assert sum(path.stat().st_size for path in tmp_path.glob("*.spool")) <= 20_000
        spool.acknowledge(in_flight)
        assert drain(spool) == list(range(3 + spool.dropped, 2000))
        assert 1500 < spool.dropped < 1800
    assert caplog.text.count("the spool is full") == 1


def test_the_first_format_stays_readable(tmp_path):
    """Two runs wrote it, and the event of second 0 was acknowledged. Never regenerate it."""
    shutil.copytree(Path(__file__).with_name("spool-format-1"), tmp_path, dirs_exist_ok=True)
    events = []
    with opened(tmp_path) as spool:
        while batch := spool.peek(1):
            events += map(json.loads, batch.payload.splitlines())
            spool.acknowledge(batch)
    assert spool.damaged == 0
    assert events == [
        {"connection": "link", "type": "loopback", "time": T0 + second, "ok": second != 2}
        for second in (1, 2, 3)
    ]


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"")])
def test_a_segment_that_is_removed_or_emptied_loses_only_its_own_events(tmp_path, damage):
    with opened(tmp_path) as spool:
        fill(spool, range(20))
        damage(*tmp_path.glob("*.spool"))
        fill(spool, [20, 21])
        assert (drain(spool), spool.damaged) == ([20, 21], 1)


def test_a_locked_newer_or_unwritable_spool_is_refused(tmp_path):
    with opened(tmp_path), pytest.raises(AvailmonError, match="another probe uses"):
        opened(tmp_path)
    (tmp_path / "000000000001.spool").write_bytes(b"availmon spool 2\n")
    with pytest.raises(AvailmonError, match="a newer availmon"):
        opened(tmp_path)
    with pytest.raises(AvailmonError, match="give a writable directory"):
        opened(tmp_path / "cursor" / "below")


def test_only_waiting_events_are_forced_to_disk(tmp_path):
    with opened(tmp_path) as spool:
        fill(spool, [0])
        drain(spool)
        assert spool.take_unsynced() == []
        fill(spool, [1])
        assert spool.take_unsynced() == [*tmp_path.glob("*.spool"), tmp_path]


def test_the_buffer_in_memory_is_bounded(caplog):
    backlog = Backlog(12, "the store cannot be written", ThrottledLog())
    for number in range(10):
        backlog.add(b"%d\n%d\n" % (number, number))
    assert (backlog.dropped, backlog.take(9), backlog.size) == (14, b"7\n7\n8\n8\n", 4)
    assert "buffer is full" in caplog.text


class Refusing(Sender):
    def __init__(self):
        super().__init__(Endpoint("http://127.0.0.1"))
        self.refusals, self.taken = 2, b""

    async def _send_once(self, payload):
        if self.refusals:
            self.refusals -= 1
            raise DeliveryError("wrong token")
        self.taken += payload
        return Delivery(payload.count(b"\n"))

    async def _close(self):
        pass


async def test_neither_a_refusal_nor_a_full_disk_loses_or_reorders(tmp_path, monkeypatch, caplog):
    def no_space(payload):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(outbox_module, "_REFUSED_RETRY_SECONDS", 0)
    with opened(tmp_path) as spool:
        outbox, sender = Outbox(spool, ThrottledLog()), Refusing()
        outbox.add(b"0\n")
        with monkeypatch.context() as full:
            full.setattr(spool, "append", no_space)
            outbox.add(b"1\n")
            task = asyncio.create_task(outbox.publish(sender))
            await outbox.emptied.wait()
            outbox.add(b"2\n")
        outbox.add(b"3\n")
        await outbox.emptied.wait()
        task.cancel()
    assert (numbers_in(sender.taken), outbox.delivered) == ([0, 1, 2, 3], 4)
    assert caplog.text.count("wrong token") == caplog.text.count("No space left") == 1


async def test_running_out_of_file_descriptors_does_not_count_as_damage(
    tmp_path, monkeypatch, caplog
):
    def too_many(*_):
        raise OSError(errno.EMFILE, "Too many open files")

    monkeypatch.setattr(outbox_module, "_REFUSED_RETRY_SECONDS", 0)
    monkeypatch.setattr(outbox_module, "_UNREADABLE_RETRY_SECONDS", 0)
    with opened(tmp_path) as spool:
        outbox, sender = Outbox(spool, ThrottledLog()), Refusing()
        outbox.add(b"0\n")
        with monkeypatch.context() as short:
            short.setattr(Path, "open", too_many)
            task = asyncio.create_task(outbox.publish(sender))
            await asyncio.sleep(0)
        await outbox.emptied.wait()
        task.cancel()
    assert (sender.taken, spool.damaged) == (b"0\n", 0)
    assert "Too many open files" in caplog.text
