"""Net-SNMP's agent on loopback: with this host's tables, or those of a simulated device."""

import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress

from tests.support.processes import wait_until
from tests.support.tools import require

COMMUNITY = "c0mmunity-s3cret"
# snmpd starts this program. It connects snmpd's `pass_persist` protocol to the test's process.
_RELAY = """\
import os, select, socket, sys
with socket.create_connection(("127.0.0.1", int(sys.argv[1]))) as test:
    test.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    other = {0: test.fileno(), test.fileno(): 1}
    while data := os.read(source := select.select(other, [], [])[0][0], 65536):
        os.write(other[source], data)
"""


class Snmpd:
    def __init__(self, directory, lines=(), modules="-smux"):
        self._program, self._directory, self._process = require("snmpd"), directory, None
        self._lines, self._modules, self._boots = list(lines), modules, 0
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.bind(("127.0.0.1", 0))
            self.port = sock.getsockname()[1]
            sock.sendto(b"", sock.getsockname())  # so that the interface has counted something

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._boots += 1
        lines = [
            f"rocommunity {COMMUNITY} 127.0.0.1",
            "engineID test",
            f"engineBoots {self._boots}",
        ]
        config, log = self._directory / "agent.conf", self._directory / "agent.log"
        config.write_text("\n".join([*lines, *self._lines, ""]))
        own = {"MIBS": "", "SNMP_PERSISTENT_DIR": str(self._directory / "state")}
        command = [self._program, "-f", "-Lo", "-C", "-c", config, "-I", self._modules]
        with log.open("w") as file:
            self._process = subprocess.Popen(
                [*command, f"udp:127.0.0.1:{self.port}"], stdout=file, env=os.environ | own
            )
        wait_until(lambda: "NET-SNMP version" in log.read_text(), what="snmpd")

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def read(self, **keys):
        """Return an SNMP object of the configuration."""
        login = {} if "username" in keys else {"community_env": "COMMUNITY"}
        return {"host": "127.0.0.1", "port": self.port, **login, **keys}


class Device(Snmpd):
    """An snmpd that serves only `values`.

    `values` maps an OID to a `pass_persist` type and a value, such as `("gauge", 3)`.
    """

    def __init__(self, directory):
        self.values = {}
        self._listener = socket.create_server(("127.0.0.1", 0))
        relay = directory / "relay.py"
        relay.write_text(_RELAY)
        line = f"pass_persist .1.3 {sys.executable} -S {relay} {self._listener.getsockname()[1]}"
        super().__init__(directory, [line], "vacm_conf,pass_persist")
        threading.Thread(target=self._serve, daemon=True).start()

    def stop(self):
        super().stop()
        self._listener.close()

    def _serve(self):
        with suppress(OSError), self._listener.accept()[0] as sock, sock.makefile() as lines:
            for command in map(str.strip, lines):
                reply = "PONG" if command == "PING" else self._reply(command, next(lines).strip())
                sock.sendall(f"{reply}\n".encode())

    def _reply(self, command, oid):
        oid, values = oid.removeprefix("."), self.values
        if command == "getnext":
            after = _numbers(oid)
            oid = min((key for key in values if _numbers(key) > after), key=_numbers, default="")
        if oid not in values:
            return "NONE"
        kind, value = values[oid]
        if isinstance(value, str | bytes) and kind == "string" and value:
            kind, value = "octet", (value.encode() if isinstance(value, str) else value).hex(" ")
        return f".{oid}\n{kind}\n{value}"


def _numbers(oid):
    return tuple(map(int, oid.split(".")))
