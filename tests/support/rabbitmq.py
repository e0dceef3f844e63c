"""A real RabbitMQ with its MQTT plug-in at the default settings, on loopback ports only."""

import os
import signal
import subprocess
from pathlib import Path

from tests.support.mosquitto import publish
from tests.support.processes import free_port, wait_until
from tests.support.tools import require

# Debian's `rabbitmq-server` on the PATH is a wrapper that uses the system's user and directories.
_DEBIAN_PROGRAM = Path("/usr/lib/rabbitmq/bin/rabbitmq-server")
_CONFIG = """\
listeners.tcp = none
mqtt.listeners.tcp.1 = 127.0.0.1:{port}
distribution.listener.interface = 127.0.0.1
log.console = true
log.file = false
"""


class RabbitMQ:
    """Has the interface of `Mosquitto`. It runs its own epmd, the name server of Erlang."""

    def __init__(self, directory: Path, extra_config: str = "") -> None:
        program = require("rabbitmq-server")
        self._program = _DEBIAN_PROGRAM if _DEBIAN_PROGRAM.exists() else program
        self._epmd_program = require("epmd")
        self._process: subprocess.Popen | None = None
        self._epmd: subprocess.Popen | None = None
        self._data_directories = 0
        self.directory = Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        self._log = self.directory / "rabbitmq.log"
        self.port, self._epmd_port, self._distribution_port = (free_port() for _ in range(3))
        self.url = f"mqtt://127.0.0.1:{self.port}"
        (self.directory / "rabbitmq.conf").write_text(
            f"{_CONFIG.format(port=self.port)}{extra_config}\n"
        )
        (self.directory / "enabled_plugins").write_text("[rabbitmq_mqtt].\n")

    def __enter__(self) -> "RabbitMQ":
        self.start()
        return self

    def __exit__(self, *_) -> None:
        self.kill()

    def log(self) -> str:
        """Return the log since the last start."""
        return self._log.read_text(errors="replace")

    def start(self) -> None:
        assert self._process is None, "RabbitMQ is running already"
        address = ["-address", "127.0.0.1", "-port", str(self._epmd_port)]
        self._epmd = subprocess.Popen([self._epmd_program, *address])
        try:
            with self._log.open("w") as log:
                self._process = subprocess.Popen(
                    [self._program],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    cwd=self.directory,
                    env=self._environment(),
                )
            wait_until(self._is_up, 150, "RabbitMQ to start")
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        self._end(signal.SIGTERM)

    def kill(self) -> None:
        self._end(signal.SIGKILL)

    def restart(self, forget: bool = False) -> None:
        """Restart on the same port. With `forget`, start without sessions and retained messages."""
        self.stop()
        self._data_directories += forget
        self.start()

    def publish(self, topic, payloads, retain: bool = False) -> None:
        publish(self.port, topic, payloads, retain)

    def _environment(self) -> dict[str, str]:
        directory = self.directory
        settings = {
            "NODENAME": "rabbit@localhost",
            "DIST_PORT": self._distribution_port,
            "CONF_ENV_FILE": directory / "no-such-file",
            "CONFIG_FILE": directory / "rabbitmq.conf",
            "ADVANCED_CONFIG_FILE": directory / "advanced.config",
            "ENABLED_PLUGINS_FILE": directory / "enabled_plugins",
            "MNESIA_BASE": directory / f"data-{self._data_directories}",
            "LOG_BASE": directory / "log",
            # `-start_epmd false` stops Erlang from leaving an epmd of its own behind.
            "SERVER_ADDITIONAL_ERL_ARGS": "-start_epmd false +sbwt none +sbwtdcpu none "
            "+sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}",
        }
        return {
            "PATH": os.environ["PATH"],
            "HOME": str(directory),
            "LANG": "C.UTF-8",
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(self._epmd_port),
            # The start script then replaces itself with the server, so there is one process to end.
            "RUNNING_UNDER_SYSTEMD": "true",
            **{f"RABBITMQ_{name}": str(value) for name, value in settings.items()},
        }

    def _is_up(self) -> bool:
        assert self._process.poll() is None, f"RabbitMQ ended:\n{self.log()}"
        return "Server startup complete" in self.log()

    def _end(self, how: signal.Signals) -> None:
        for process in filter(None, (self._process, self._epmd)):
            process.send_signal(how)
            process.wait(60)
        self._process = self._epmd = None
