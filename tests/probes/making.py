"""Attempts, clocks and channels for tests that send no packets."""

import socket

import pytest

from monitor.core.errors import AvailmonError
from monitor.probes.datagrams import ANSWERED, LOST, UNKNOWN, Attempt, Channel
from monitor.probes.kinds.icmp import open_socket

T0 = 1_800_000_000
HOST = "127.0.0.1"


def attempt(time, outcome="ok", count=None):
    made = Attempt(time, HOST, lambda: None)
    made.state = {"ok": ANSWERED, "lost": LOST, "unknown": UNKNOWN}[outcome]
    made.count = count
    return made


class FakeChannel(Channel):
    """A channel that records sent packets. `unread` holds the replies for the next drain."""

    def __init__(self):
        self.waiting, self.sent, self.unread, self.error = {}, [], [], None

    def send(self, attempt, address):
        if self.error:
            raise OSError(self.error, "refused")
        attempt.token = b"%d" % len(self.sent)
        self.sent.append(attempt.token)

    def _token_in(self, packet):
        return packet

    def drain(self):
        while self.unread:
            self.receive(*self.unread.pop(0))


def need_pings():
    try:
        open_socket(socket.AF_INET).close()
    except AvailmonError as error:
        pytest.skip(str(error))
