"""A real Mosquitto on a loopback port."""

import signal
import subprocess
from collections.abc import Iterable
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.processes import free_port, wait_until
from tests.support.tools import require

# If root starts Mosquitto, it switches to its own user, which cannot access pytest's directories.
# `user root` prevents that, and has no effect for other users.
_CONFIG = """\
user root
log_dest stderr
persistence {persistence}
persistence_location {directory}/
max_queued_messages 1000000
set_tcp_nodelay true
listener {port} 127.0.0.1
"""


def publish(port: int, topic: str, payloads: Iterable[bytes | str], retain: bool) -> None:
    """Publish in order with QoS 1, and return once the broker has acknowledged them all."""
    if isinstance(payloads, bytes | str):
        payloads = [payloads]
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        wait_until(client.is_connected, what="the broker to accept the publisher")
        for sent in [client.publish(topic, data, qos=1, retain=retain) for data in payloads]:
            sent.wait_for_publish(30)
            assert sent.is_published(), "the broker did not acknowledge a message"
    finally:
        client.disconnect()
        client.loop_stop()


class Mosquitto:
    """Not running until `start()` or `with`. `extra_config` follows the `listener` line."""

    def __init__(self, directory: Path, extra_config: str = "", persistence: bool = True) -> None:
        self._program = require("mosquitto")
        self._extra_config = extra_config
        self._persistence = persistence
        self._process: subprocess.Popen | None = None
        self.directory = Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        self._log = self.directory / "mosquitto.log"
        self.port = free_port()

    def __enter__(self) -> "Mosquitto":
        self.start()
        return self

    def __exit__(self, *_) -> None:
        self.kill()

    @property
    def url(self) -> str:
        return f"mqtt://127.0.0.1:{self.port}"

    def log(self) -> str:
        """Return the log since the last start."""
        return self._log.read_text(errors="replace")

    def start(self) -> None:
        assert self._process is None, "Mosquitto is running already"
        config = _CONFIG.format(
            persistence=str(self._persistence).lower(), directory=self.directory, port=self.port
        )
        if "allow_anonymous" not in self._extra_config:
            config += "allow_anonymous true\n"
        path = self.directory / "mosquitto.conf"
        path.write_text(f"{config}{self._extra_config}\n")
        with self._log.open("w") as log:
            self._process = subprocess.Popen([self._program, "-c", path], stdout=log, stderr=log)
        try:
            wait_until(self._is_up, what="Mosquitto to start")
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        """A clean stop, which saves sessions and queues if persistence is on."""
        self._end(signal.SIGTERM)

    def kill(self) -> None:
        self._end(signal.SIGKILL)

    def restart(self, forget: bool = False) -> None:
        """Restart on the same port. With `forget`, delete the sessions and retained messages."""
        self.stop()
        if forget:
            (self.directory / "mosquitto.db").unlink(missing_ok=True)
        self.start()

    def publish(self, topic: str, payloads: Iterable[bytes | str], retain: bool = False) -> None:
        publish(self.port, topic, payloads, retain)

    def _is_up(self) -> bool:
        assert self._process.poll() is None, f"Mosquitto ended:\n{self.log()}"
        return " running" in self.log()

    def _end(self, how: signal.Signals) -> None:
        if self._process is not None:
            self._process.send_signal(how)
            self._process.wait(30)
            self._process = None
