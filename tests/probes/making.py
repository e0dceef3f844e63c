"""Attempts, clocks and channels for tests that send no packets."""

import socket

import pytest

from monitor.core.errors import AvailmonError
from monitor.probes.datagrams import ANSWERED, LOST, VOID, Attempt, Channel
from monitor.probes.kinds.icmp import open_socket

T0 = 1_800_000_000
HOST = "127.0.0.1"


def attempt(time, fate="ok", count=None):
    made = Attempt(time, HOST, lambda: None)
    made.state = {"ok": ANSWERED, "lost": LOST, "void": VOID}[fate]
    made.count = count
    return made


class Wire(Channel):
    """Keeps what is sent. `unread` is what the kernel holds for the next drain."""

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
            self.take(*self.unread.pop(0))


def need_pings():
    try:
        open_socket(socket.AF_INET).close()
    except AvailmonError as error:
        pytest.skip(str(error))
