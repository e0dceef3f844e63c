"""kill -9 at random moments, and in the middle of a checkpoint, of retention and of a migration."""

import http.client
import random
import signal
import time
from collections import Counter
from contextlib import suppress

import pytest

from tests.faults.trial import SOAK, Trial
from tests.support.events import ses, stretch
from tests.support.processes import free_port
from tests.support.stores import stored_rows

KILLS = 200 if SOAK else 8
# Run checkpoints and retention very often, with many small transactions and pages.
FREQUENT_WRITES = {
    "daemon.housekeeping._POLL": 0.02,
    "daemon.housekeeping._FIRST_CHECKPOINT": 0,
    "daemon.housekeeping._CHECKPOINT_PERIOD": 0.1,
    "daemon.housekeeping._RETENTION_PERIOD": 0.1,
    "store.checkpoint._CONNECTIONS_PER_TRANSACTION": 2,
    "store.codec.HEAD_RUNS": 4,
    "store.codec.EVIDENCE_PAGE_RUNS": 5,
}
FIRST_STATEMENTS = {
    "random": None,
    "checkpoint": ["REPLACE INTO connections", "REPLACE INTO evidence", "DELETE FROM journal"],
    "retention": ["DELETE FROM connections", "DELETE FROM evidence"],
    "migration": ["ALTER TABLE"],
}
BY_HTTP = ("pvc", "svc")
CONNECTION_ERRORS = (OSError, http.client.HTTPException)


@pytest.mark.timeout(3600)
def test_no_event_is_lost_or_counted_twice_after_a_kill(tmp_path, broker):
    generator, port = random.Random(9), free_port()
    config = {
        "mqtt": {"url": broker.url},
        "http": {"listen": f"127.0.0.1:{port}"},
        "store": {"retention": "1h"},
    }
    trial = Trial(
        tmp_path, config, 3600, ago=4200, copies=3 if SOAK else 1, constants=FREQUENT_WRITES
    )
    unsent, kills = [], Counter()

    def send(count):
        """Each connection uses only HTTP or only MQTT, so that its events stay in order."""
        messages = trial.next(count)
        unsent.extend(
            filter(None, ([e for e in m if e["connection"][:3] in BY_HTTP] for m in messages))
        )
        by_mqtt = ([e for e in m if e["connection"][:3] not in BY_HTTP] for m in messages)
        trial.publish(broker, list(filter(None, by_mqtt)))
        with suppress(*CONNECTION_ERRORS):
            trial.scrape()
            while unsent:  # on a busy machine, more can wait than fits in one message
                trial.send([[event for message in unsent[:500] for event in message]])
                del unsent[:500]

    def expired(number):
        return [stretch(f"expired-{number}", trial.since, 60)]

    with trial:
        send(len(trial.messages) // 4)
        trial.catch_up(broker)
        trial.kill()
        share = len(trial.messages) // (KILLS + 1)
        for number in range(KILLS):
            phase = list(FIRST_STATEMENTS)[number % 4]
            first = FIRST_STATEMENTS[phase]
            die = first and [first, generator.randint(2, 7 if phase == "migration" else 12)]
            trial.control(constants=FREQUENT_WRITES, die=die, migration=phase == "migration")
            trial.launch()
            process, left = trial.process, share
            # Count from the launch, so that some kills happen during recovery.
            deadline = time.monotonic() + (generator.uniform(0.3, 2.5) if die is None else 60)
            while process.poll() is None and time.monotonic() < deadline:
                step = min(left, generator.randint(0, 3)) if "listening" in trial.log() else 0
                left -= step
                send(step)
                with suppress(*CONNECTION_ERRORS):
                    # The late errors correct the counters. Retention deletes the old connection.
                    late = ses(
                        "late", generator.randrange(trial.until - 1500, trial.until - 20), "x" * 12
                    )
                    unsent.append([stretch("late", trial.until - 1500, 1500), *late])
                    trial.post(expired(number))
            assert die is None or process.poll() == -signal.SIGKILL, f"{phase}: {trial.log()}"
            assert "Traceback" not in trial.log()
            trial.kill()
            kills[phase] += 1
            if phase == "migration":
                backups = map(stored_rows, trial.store.glob("backup-format-*"))
                assert stored_rows(trial.store) in backups
            send(left)
        trial.control(constants=FREQUENT_WRITES, migration=True)
        trial.start()
        send(None)
        assert not unsent
        trial.catch_up(broker)
        trial.wait_for(lambda scrape: "expired" not in scrape.text)
        assert trial.stop() == 0
        trial.start()
        # The period starts with a bin, so that no quality measurement is in doubt.
        trial.verdict(since=(trial.until - 1200) // 300 * 300)
    assert set(kills.values()) == {KILLS // 4}
