"""Private network namespaces for a test, joined by veth pairs.

They have no names and no mounts, so two test runs cannot conflict. Each is kept by a process that
exits when its input closes. Programs started inside are killed when the test ends, for any reason.
"""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.tools import require

_FETCH = (
    "import sys, urllib.request as u; "
    "print(u.build_opener(u.ProxyHandler({})).open(sys.argv[1]).read().decode())"
)


class Namespace:
    """Start programs from the main thread: they are killed when the starting thread ends."""

    def __init__(self) -> None:
        unshare, nsenter, setpriv = map(require, ("unshare", "nsenter", "setpriv"))
        self._children: list[subprocess.Popen] = []
        self._holder = subprocess.Popen(
            [unshare, "--net", "sh", "-c", "echo ready; exec cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        output = self._holder.stdout.readline().strip()
        if output != "ready":
            self.close()
            pytest.skip(
                f"network namespaces need root, or CAP_SYS_ADMIN and CAP_NET_ADMIN: {output}"
            )
        self.pid = self._holder.pid
        own = Path(f"/proc/{self.pid}/ns/net")
        assert own.readlink() != Path("/proc/self/ns/net").readlink()
        self.prefix = [nsenter, f"--net={own}", setpriv, "--pdeathsig", "KILL"]
        try:
            self.ip("link set lo up")
        except AssertionError as error:
            self.close()
            pytest.skip(f"network namespaces need CAP_NET_ADMIN: {error}")

    def __enter__(self) -> "Namespace":
        return self

    def __exit__(self, *_) -> None:
        self.close()

    def close(self) -> None:
        for child in self._children:
            child.kill()
            child.wait()
        self._holder.communicate()

    def run(self, *command, input: str = "") -> str:
        done = subprocess.run(
            [*self.prefix, *map(str, command)],
            input=input,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == 0, f"{command} failed: {done.stderr}"
        return done.stdout

    def start(self, *command, log: Path) -> subprocess.Popen:
        with log.open("w") as file:
            child = subprocess.Popen([*self.prefix, *map(str, command)], stdout=file, stderr=file)
        self._children.append(child)
        return child

    def fetch(self, url: str) -> str:
        return self.run(sys.executable, "-c", _FETCH, url)

    def ip(self, *lines: str) -> None:
        self.run(require("ip"), "-batch", "-", input="\n".join(lines))

    def nft(self, script: str) -> None:
        self.run(require("nft"), "-f", "-", input=script)

    def allow_ping_sockets(self) -> None:
        self.run("sh", "-c", "echo 0 0 > /proc/sys/net/ipv4/ping_group_range")

    def connect(
        self, other: "Namespace", here: list[str], there: list[str], name: str = "wire"
    ) -> None:
        """A link with the same name at both ends, with these addresses and their prefix lengths."""
        self.ip(f"link add name {name} type veth peer name {name} netns {other.pid}")
        for end, addresses in ((self, here), (other, there)):
            added = (
                f"address add {each} dev {name}" + " nodad" * (":" in each) for each in addresses
            )
            end.ip(*added, f"link set dev {name} up")
