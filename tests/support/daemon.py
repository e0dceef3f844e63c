"""A real `availmon run` process, and clients for its HTTP routes and its reports."""

import json
import re
import signal
import subprocess
import urllib.error
import urllib.request
from pathlib import Path
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import AVAILMON, availmon, wait_until

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Answer(NamedTuple):
    status: int
    text: str
    headers: dict

    def json(self):
        return json.loads(self.text)


def request(url, method="GET", body=None, headers=None, timeout=60) -> Answer:
    try:
        response = _DIRECT.open(
            urllib.request.Request(url, body, headers or {}, method=method), timeout=timeout
        )
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return Answer(response.status, response.read().decode(), dict(response.headers))


class Scrape:
    """`scrape("available", "pvc-17")` is that series' value, or None if it is absent."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.samples = {
            (sample.name.removeprefix("availmon_"), frozenset(sample.labels.items())): sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
        }

    def __call__(self, name, connection=None, **labels):
        if connection is not None:
            labels["connection"] = connection
        return self.samples.get((name, frozenset(labels.items())))

    def counters(self, connection):
        names = ("available_seconds_total", "unavailable_seconds_total", "outages_total")
        return tuple(self(name, connection) for name in names)


class DaemonProcess:
    """Not running until `start()` or `with`. It listens on a free loopback port."""

    def __init__(self, directory: Path, config: dict | None = None, *arguments, prefix=AVAILMON):
        self.directory = Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        self.store = self.directory / "store"
        self.config_path = self.directory / "config.yaml"
        self.configure(config or {})
        self.arguments = ["--config", self.config_path, *arguments]
        self.prefix = prefix
        self.process: subprocess.Popen | None = None
        self.url = ""
        self._log = self.directory / "daemon.log"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def configure(self, config: dict) -> None:
        http = {"listen": "127.0.0.1:0", **config.get("http", {})}
        store = {"path": str(self.store), **config.get("store", {})}
        self.config_path.write_text(json.dumps({**config, "http": http, "store": store}, indent=1))

    def log(self) -> str:
        """Return the log since the last start."""
        return self._log.read_text()

    def launch(self, **options) -> None:
        with self._log.open("w") as log:
            command = [*self.prefix, "run", *map(str, self.arguments)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **options)

    def start(self, ready=True, **options) -> None:
        self.launch(**options)
        try:
            self.url = wait_until(self._listening, 120, "the daemon to listen")
            if ready:
                wait_until(
                    lambda: self.get("/-/ready").status == 200, what="the daemon to be ready"
                )
        except BaseException:
            self.kill()
            raise

    def stop(self) -> int:
        return self._end(signal.SIGTERM)

    def kill(self) -> None:
        self._end(signal.SIGKILL)

    def get(self, path, **options) -> Answer:
        return request(self.url + path, **options)

    def post(self, events, path="/api/v1/events", headers=None) -> Answer:
        body = events if isinstance(events, bytes) else json.dumps(events).encode()
        headers = {"Content-Type": "application/json", **(headers or {})}
        return request(self.url + path, "POST", body, headers)

    def scrape(self) -> Scrape:
        answer = self.get("/metrics")
        assert answer.status == 200, answer.text
        return Scrape(answer.text)

    def wait_for(self, condition, what="the metrics", timeout=30) -> Scrape:
        def check():
            scrape = self.scrape()
            return scrape if condition(scrape) else None

        return wait_until(check, timeout, what)

    def report(self, *arguments) -> dict:
        done = availmon("report", "--store", self.store, "--format", "json", *arguments)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def _listening(self):
        found = re.search(r"listening on (https?://[^\s\"]+)", self.log())
        assert found or self.process.poll() is None, f"the daemon ended:\n{self.log()}"
        return found and found[1]

    def _end(self, how) -> int | None:
        if self.process is None:
            return None
        process, self.process = self.process, None
        process.send_signal(how)
        return process.wait(60)
