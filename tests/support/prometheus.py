"""A real Prometheus and a real Alertmanager, each on a loopback port."""

import json
import re
import subprocess
from pathlib import Path
from urllib.parse import urlencode

from tests.support.daemon import request
from tests.support.processes import wait_until
from tests.support.tools import require


class _Server:
    """Not running until `with`."""

    def __init__(self, directory: Path, config: dict, command: list) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        path = directory / "config.yml"
        path.write_text(json.dumps(config))
        self._command = [*command, f"--config.file={path}", "--web.listen-address=127.0.0.1:0"]
        self._log = directory / "server.log"
        self.address = ""

    def __enter__(self):
        with self._log.open("w") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log)
        try:
            self.address = wait_until(self._listening, 60, f"{self._command[0]} to listen")
            wait_until(lambda: request(f"{self.url}/-/ready").status == 200, 60, "readiness")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_) -> None:
        self._process.kill()
        self._process.wait(30)

    @property
    def url(self) -> str:
        return f"http://{self.address}"

    def _listening(self):
        log = self._log.read_text()
        assert self._process.poll() is None, f"{self._command[0]} ended:\n{log}"
        found = re.search(r'"Listening on".* address=(127\.0\.0\.1:\d+)\s', log)
        return found and found[1]


class Prometheus(_Server):
    def __init__(self, directory: Path, config: dict, *flags: str) -> None:
        command = [require("prometheus"), f"--storage.tsdb.path={directory / 'data'}", *flags]
        super().__init__(directory, config, command)

    def api(self, path: str, **parameters):
        answer = request(f"{self.url}/api/v1/{path}?{urlencode(parameters)}")
        assert answer.status == 200, f"{parameters}: {answer.text}"
        return answer.json()["data"]

    def query(self, expression: str, **parameters) -> list[dict]:
        """Run an instant query, or a range query if `start`, `end` and `step` are given."""
        path = "query_range" if "step" in parameters else "query"
        return self.api(path, query=expression, **parameters)["result"]

    def value(self, expression: str) -> float | None:
        """Return the value of an expression that has one series, or None if it has no series."""
        found = self.query(expression)
        assert len(found) <= 1, found
        return float(found[0]["value"][1]) if found else None

    def firing(self) -> list[dict]:
        return [alert for alert in self.api("alerts")["alerts"] if alert["state"] == "firing"]

    def rule_errors(self) -> list[str]:
        rules = (rule for group in self.api("rules")["groups"] for rule in group["rules"])
        return [f"{rule['name']}: {rule['lastError']}" for rule in rules if rule.get("lastError")]


class Alertmanager(_Server):
    def __init__(self, directory: Path, config: dict) -> None:
        program = require("prometheus-alertmanager")
        command = [program, f"--storage.path={directory / 'data'}", "--cluster.listen-address="]
        super().__init__(directory, config, command)

    def post(self, *label_sets: dict) -> None:
        body = json.dumps([{"labels": labels} for labels in label_sets]).encode()
        headers = {"Content-Type": "application/json"}
        answer = request(f"{self.url}/api/v2/alerts", "POST", body, headers)
        assert answer.status == 200, answer.text

    def alerts(self) -> list[dict]:
        return request(f"{self.url}/api/v2/alerts").json()
