"""What the tests of the probes share: attempts, a channel without a socket, and host names."""

import socket

import pytest

from monitor.core.errors import AvailmonError
from monitor.probes.channels import ANSWERED, LOST, UNKNOWN, Attempt
from monitor.probes.datagrams import DatagramChannel
from monitor.probes.kinds.icmp import open_socket
from tests.support.tools import require

T0 = 1_800_000_000
HOST = "127.0.0.1"
# If other tests delayed a probe for a second, it would correctly report that time as unknown.
HIGH_PRIORITY = ["nice", "-n", "-15"]


def attempt(time, outcome="ok", count=None):
    made = Attempt(time, HOST, lambda: None)
    made.state = {"ok": ANSWERED, "lost": LOST, "unknown": UNKNOWN}[outcome]
    made.count = count
    return made


class FakeChannel(DatagramChannel):
    """A flow with one channel that records packets. `unread` holds the next drain's replies."""

    is_open = True

    def __init__(self):
        self.waiting, self.sent, self.unread, self.error = {}, [], [], None
        self._holders = 1
        # For each renewal, the number of packets sent before it.
        self.renewals = []

    def send(self, attempt, address):
        if self.error:
            raise OSError(self.error, "refused")
        attempt.token = b"%d" % len(self.sent)
        self.sent.append(attempt.token)
        return self

    def renew(self, address):
        self.renewals.append(len(self.sent))

    def close(self):
        pass

    def _token_in(self, packet):
        return packet

    def drain(self):
        while self.unread:
            self.receive(*self.unread.pop(0))


def with_hosts_file(hosts):
    """Return a command prefix that gives a program its own /etc/hosts and /etc/resolv.conf."""
    resolv_conf = hosts.with_name("resolv.conf")
    resolv_conf.write_text("nameserver 127.0.0.1\n")
    script = (
        'mount --bind "$1" /etc/hosts && mount --bind "$2" /etc/resolv.conf && shift 2 && exec "$@"'
    )
    return [require("unshare"), "--mount", "sh", "-c", script, "sh", str(hosts), str(resolv_conf)]


def need_pings():
    try:
        open_socket(socket.AF_INET).close()
    except AvailmonError as error:
        pytest.skip(str(error))
