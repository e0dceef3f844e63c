"""A daemon under a fault test.

It passes if no counter ever decreases, and its final report equals the output of `analyze` for the
acknowledged events.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from monitor.core.times import format_time
from tests.support.daemon import DaemonProcess
from tests.support.events import json_lines, mixed_network, ses
from tests.support.processes import availmon

SOAK = bool(os.environ.get("AVAILMON_SOAK"))
TOPIC = "availmon/events/trial"


class Trial(DaemonProcess):
    """`messages` holds past events of a simulated network. Send them in order."""

    def __init__(self, directory, config=None, seconds=600, ago=7200, copies=1, **control):
        self._control_file = directory / "control.json"
        rigged = [sys.executable, str(Path(__file__).with_name("rigged.py")), self._control_file]
        super().__init__(directory, config, prefix=rigged)
        self.control(**control)
        self.since = int(time.time()) - ago
        self.until = self.since + seconds
        events = list(mixed_network(7, self.since, seconds, copies))
        self.messages = [events[first : first + 20] for first in range(0, len(events), 20)]
        self._acknowledged = directory / "acknowledged.jsonl"
        self._highest = {}
        self._marks = 0

    def control(self, **settings):
        draft = self._control_file.with_suffix(".new")
        draft.write_text(json.dumps(settings))
        draft.replace(self._control_file)

    def next(self, count=None):
        taken = self.messages[:count]
        del self.messages[:count]
        return taken

    def acknowledged(self, events) -> None:
        with self._acknowledged.open("ab") as file:
            file.write(events if isinstance(events, bytes) else json_lines(events))

    def send(self, messages) -> None:
        for events in messages:
            answer = self.post(events)
            assert (answer.status, answer.json().get("rejected")) == (200, 0), answer.text
            self.acknowledged(events)

    def publish(self, broker, messages) -> None:
        broker.publish(TOPIC, map(json_lines, messages))
        for events in messages:
            self.acknowledged(events)

    def catch_up(self, broker, timeout=60):
        """Wait until the daemon has applied every message that the broker has accepted."""
        self._marks += 1
        time = self.until - 1 + self._marks / 1000
        self.publish(broker, [ses("mark", time, ".")])
        return self.wait_for(
            lambda scrape: scrape("last_event_timestamp_seconds", "mark") == time, timeout=timeout
        )

    def scrape(self):
        scrape = super().scrape()
        for (name, labels), value in scrape.samples.items():
            if name.endswith("_total") and "connection" in dict(labels):
                assert value >= self._highest.get((name, labels), 0), (
                    f"{name} {set(labels)} decreased"
                )
                self._highest[name, labels] = value
        return scrape

    def verdict(self, since=None) -> None:
        self.scrape()
        assert any(self._highest.values())
        assert "Traceback" not in self.log()
        period = {"from": format_time(since or self.since), "to": format_time(self.until)}
        flags = [f"--{key}={value}" for key, value in period.items()]
        flags.append(f"--config={self.config_path}")
        analysis = availmon("analyze", self._acknowledged, *flags, "--format=json", timeout=900)
        assert analysis.returncode == 0, analysis.stderr
        expected = json.loads(analysis.stdout)
        command = [*self.prefix, "report", "--store", self.store, *flags, "--format=json"]
        report = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        assert report["connections"] == expected["connections"]
        assert sum(row["outage_count"] for row in report["connections"]) >= 10
