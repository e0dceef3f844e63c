"""The files of deploy/, with only the changes needed to run them on loopback."""

import json
import subprocess
from pathlib import Path

import yaml

from tests.support.daemon import DaemonProcess
from tests.support.mosquitto import Mosquitto
from tests.support.processes import availmon, wait_until
from tests.support.prometheus import Prometheus
from tests.support.tools import require

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
# In the order in which they depend on one another.
RULE_FILES = [
    DEPLOY / "prometheus" / "rules" / f"{name}.yml"
    for name in ("thresholds", "monitor", "connections", "objectives", "network")
]
GROUPS = [group for path in RULE_FILES for group in yaml.safe_load(path.read_text())["groups"]]
ALERTS = {rule["alert"]: rule for group in GROUPS for rule in group["rules"] if "alert" in rule}


def run(program, *arguments, expect=0, **options) -> str:
    command = [program if isinstance(program, Path) else require(program), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == expect, done.stdout + done.stderr
    return done.stdout + done.stderr


def rewritten(name: str, changes: dict) -> str:
    text = (DEPLOY / name).read_text()
    for old, new in changes.items():
        assert old in text, f"{name} no longer contains {old!r}"
        text = text.replace(old, str(new))
    return text


def make_secrets(directory: Path, *clients: str) -> Path:
    require("openssl")
    run(DEPLOY / "make-secrets", directory, "broker")
    run(DEPLOY / "make-secrets", directory, "client", *clients)
    return directory


def bearer(secrets: Path) -> dict:
    return {"Authorization": f"Bearer {(secrets / 'http.token').read_text().strip()}"}


class ShippedBroker(Mosquitto):
    def __init__(self, directory: Path, secrets: Path, more_acl: str = "") -> None:
        super().__init__(directory)
        self.secrets = secrets
        (directory / "acl").write_text((DEPLOY / "mosquitto" / "acl").read_text() + more_acl)

    @property
    def url(self) -> str:
        return f"mqtts://127.0.0.1:{self.port}"

    def start(self) -> None:
        changes = {
            "listener 8883": f"listener {self.port} 127.0.0.1",
            "/mosquitto/data": self.directory,
            "/mosquitto/config": self.directory,
            "/run/secrets": self.secrets,
        }
        path = self.directory / "mosquitto.conf"
        path.write_text("user root\n" + rewritten("mosquitto/mosquitto.conf", changes))
        with self._log.open("w") as log:
            self._process = subprocess.Popen([self._program, "-c", path], stdout=log, stderr=log)
        try:
            wait_until(self._is_up, what="Mosquitto to start")
        except BaseException:
            self.kill()
            raise

    def send(self, client: str, topic: str, events: list[dict], *more):
        """With `availmon publish`, under that client's certificate."""
        return availmon(
            *("publish", "--mqtt", self.url, "--topic", topic, *more),
            *("--ca-file", self.secrets / "ca.pem"),
            *("--cert-file", self.secrets / f"{client}.pem"),
            *("--key-file", self.secrets / f"{client}.key"),
            input=json.dumps(events),
        )


def monitor(directory: Path, broker: ShippedBroker, name="monitor", topics=(), **more):
    changes = {
        "mqtts://mosquitto:8883": broker.url,
        '":9827"': "127.0.0.1:0",
        "/var/lib/availmon": directory / "store",
        "/monitor.": f"/{name}.",
        "/run/secrets": broker.secrets,
    }
    config = yaml.safe_load(rewritten("availmon/availmon.yaml", changes))
    if topics:
        config["mqtt"]["topics"] = topics
    return DaemonProcess(directory, config | more)


def subscribed(daemon: DaemonProcess) -> None:
    wait_until(lambda: "subscribed to" in daemon.log(), what="the monitor to subscribe")


def prometheus(directory: Path, secrets: Path, *monitors, alertmanager=None) -> Prometheus:
    """Run the shipped rules, evaluated every second and without their `for` delays."""
    config = yaml.safe_load(rewritten("prometheus/prometheus.yml", {"/run/secrets": secrets}))
    config["global"] = dict.fromkeys(config["global"], "1s")
    (job,) = config["scrape_configs"]
    job["static_configs"] = [{"targets": [each.url.removeprefix("http://") for each in monitors]}]
    (receiver,) = config["alerting"]["alertmanagers"]
    receiver["static_configs"] = [{"targets": [alertmanager.address] if alertmanager else []}]
    rules = [
        {key: value for key, value in rule.items() if key != "for"}
        for group in GROUPS
        for rule in group["rules"]
    ]
    (directory / "rules").mkdir(parents=True)
    groups = {"groups": [{"name": "all", "rules": rules}]}
    (directory / "rules" / "all.yml").write_text(json.dumps(groups))
    return Prometheus(directory, config)
