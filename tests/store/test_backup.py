import itertools
import threading
import time

from tests.support.daemon import DaemonProcess
from tests.support.events import ses
from tests.support.processes import availmon, wait_until


def test_a_backup_taken_during_writes_is_consistent(tmp_path):
    start = int(time.time()) - 86400
    names = [f"c{number}" for number in range(50)]
    acknowledged, done = [], threading.Event()

    def send():
        for second in itertools.takewhile(lambda _: not done.is_set(), range(80_000)):
            assert daemon.post([ses(name, start + second, ".")[0] for name in names]).status == 200
            acknowledged.append(second)

    restored = DaemonProcess(tmp_path / "restored")
    with DaemonProcess(tmp_path / "live") as daemon:
        sender = threading.Thread(target=send)
        sender.start()
        before = wait_until(lambda: len(acknowledged))
        backup = availmon("backup", restored.store, "--store", daemon.store)
        done.set()
        sender.join()
        again = availmon("backup", restored.store, "--store", daemon.store)
    assert (backup.returncode, again.returncode) == (0, 2)
    assert [path.name for path in restored.store.iterdir()] == ["availmon.db"]
    with restored:
        scrape = restored.scrape()
        assert restored.post(ses("new", start, ".")).status == 200
    (seconds,) = {scrape("available_seconds_total", name) for name in names}
    assert before <= seconds <= len(acknowledged)
